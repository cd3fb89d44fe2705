"""Finding the inputs of a simulator that meet a requirement, or that violate it.

`runs` is the one way to the simulator, and keeps the count and the best run. The two methods,
`climbing` and `evolving`, only propose inputs, in the unit cube of `box`.
"""

from stlx.search.entry_points import falsify, optimize

__all__ = ["falsify", "optimize"]
