"""Finding the inputs of a simulator that meet a requirement, or that violate it.

`entry_points` checks the arguments. `gradient_method` or `black_box_method` then proposes inputs,
in the unit cube of `bounds`. `runs` is the one way to the simulator, and keeps the count and the
best run, which becomes the `result`.
"""

from stlx.search.entry_points import falsify, optimize

__all__ = ["falsify", "optimize"]
