"""Learning a formula, or the numbers in one, from runs that are labelled good or bad.

`labelled` checks the runs, which `batches` joins. `learn` turns their signals into `channels` on
one even clock, and a `beam` seeks the best of the `rules` that join `clauses` at `thresholds`.
`writing` makes a formula of that. `fit` searches the `parameters` of a formula, along `lines`.
"""
