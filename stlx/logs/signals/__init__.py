"""Putting each signal on its clock. What a reader found goes through these files, in this order:

1. `from_table` makes signals of a table's columns. `mixed_rows` tells vehicles or names apart, and
   `clock_warnings` says where the rows are not one run on one clock.
2. `from_recording` does the same for a file whose channels bring their own clocks.
3. `joining` puts the signals of several files on one time axis.
4. `contents` holds the result, which a `Log` wraps.
"""
