"""Requirements files, in the syntax of stlx, RTAMT or Breach."""

from stlx.requirements.files import DIALECTS, load, read_requirements

__all__ = ["DIALECTS", "load", "read_requirements"]
