"""Reverse-mode differentiation for frameworks that have none, written against the array API.

`tracked` wraps arrays and records operations, `backward` replays them, `rules`, `indexing` and
`linear_algebra` hold the derivatives, `composites` and `numpy_calls` reduce other functions to
those, and `namespace` serves them all.
"""
