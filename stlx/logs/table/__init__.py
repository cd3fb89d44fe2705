"""From text to rows to columns. The text goes through these files, in this order:

1. `decoding` turns bytes into lines of UTF-8.
2. `first_lines` splits the first lines into cells, and `instrument_settings` sets settings aside.
3. `header` finds the separator, the names and the first row of data.
4. `rows` finds where each row starts, and checks that it has the header's cells.
5. `columns` parses the rows into a `Table`, which `table` defines for every format.
6. `cells` turns a column into numbers, when it is read.

`column_names` and `date_patterns` say what a name or a cell looks like. `threads` shares out work.
"""
