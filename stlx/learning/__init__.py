"""Learning a formula, or the numbers in one, from runs that are labelled good or bad.

`labelled` checks the runs, which `batches` joins. `learn` turns their `signals` into `channels`, by
`resampling`. A `beam` then seeks the best of the `rules` that join `clauses` at `thresholds`, and
`writing` makes a formula of it. `fit` searches the `parameters` of a formula, along `lines`.
"""
