"""Finding and reading a table's clock. A table goes through these files, in this order:

1. `find_clock` picks the columns that hold the time.
2. `compare_clocks` decides between them and any others that keep time too.
3. `read_clock` reads them. It hands dates to `dates`, and long numbers to `digits`.
4. `clock` holds the result, which stays exact until it is turned into seconds.
"""
