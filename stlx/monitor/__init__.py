"""Online evaluation: the operators of `stlx.semantics`, on samples as they arrive.

`plan` orders a formula's steps for a stream, and `stream` holds what the samples so far have left.
A block passes through as chunks of the evaluator's stages, and a single sample through the function
that `update` writes.
"""

from stlx.monitor.monitor import Monitor

__all__ = ["Monitor"]
