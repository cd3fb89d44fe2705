"""Log files as people save them."""

from stlx.logs.log import Log
from stlx.logs.reader import read_groups, read_log

__all__ = ["Log", "read_groups", "read_log"]
