"""Online evaluation: the cells of `stlx.semantics`, folded as the samples arrive.

`circuit` plans a formula and `network` holds what a stream has left in it. A block crosses the
network as arrays, and a single sample through the function that `unrolled` writes.
"""

from stlx.monitor.monitor import Monitor

__all__ = ["Monitor"]
