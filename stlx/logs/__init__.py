"""Log files as people save them. A file goes through these parts, in this order:

1. `reader` is `read_log` and `read_groups`. It checks their `options`.
2. `formats/` chooses a reader by the file's first bytes, and gives a table or a recording.
3. `table/` turns text into rows, and rows into columns.
4. `time/` finds a table's clock, and reads it.
5. `signals/` puts each column or channel on its clock.
6. `log` is the mapping that the user gets. It looks a signal up by the rules in `names`.

`live/` applies the same rules to rows as they arrive. `progress` tells how far a read has come.
"""

from stlx.logs.log import Log
from stlx.logs.reader import read_groups, read_log

__all__ = ["Log", "read_groups", "read_log"]
