"""What every operator means, written once against the array API. It knows arrays, and no formulas.

Start at `operators` and `functions`, the two tables. A temporal operator folds a cell (`cells`)
over a window (`windows`), whose edges come from a clock (`clocks`); `temporal` joins the three.
"""
