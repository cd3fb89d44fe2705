"""A formula as a pure recurrent cell, which takes one sample of each of many streams.

`plan` says how many of the newest samples each step is computed on, and what it remembers.
`advance` runs the operators of `stlx.semantics` on those samples, as if the signal ended there.
`blocks` does so for many samples at once.
"""

from stlx.recurrent.recurrent import Recurrent

__all__ = ["Recurrent"]
