"""A log that is still arriving, as `stlx watch` reads it. Bytes go through these files in order:

1. `row_stream` gives the cells of each row by name.
2. `row_times` gives that row's time.
"""
