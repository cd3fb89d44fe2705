"""Finding the inputs of a simulator that meet a requirement, or that violate it.

`entry_points` checks the arguments. `gradient_method`, `black_box_method` or `sampling_method` then
proposes inputs, in the unit cube of `bounds`. `runs` is the one way to the simulator, and keeps the
count and the best run, which becomes the `result`.

`under_noise` runs that search on `scenarios`, several times, for a plan with a given chance.
`planner` runs it at each step, and judges a run by its `priorities`, after its `past`.
"""

from stlx.search.entry_points import falsify, optimize
from stlx.search.planner import Planner

__all__ = ["Planner", "falsify", "optimize"]
