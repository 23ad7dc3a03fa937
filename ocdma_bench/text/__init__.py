"""Reading what people type and save, and putting values into words for them.

- Files are read by `toml.py` (settings), `symbols.py` (code matrices and patterns), `tables.py` (measured values) and
  `arrays.py` (.npy). `size.py` limits how large a table may be.
- Those rest on `decode.py` (bytes to text), `cells.py` (lines to cells), `headings.py` (the names and units of
  columns), `typed_rows.py` (the data of a typed matrix) and `numbers.py`.
- `quantity.py` and `ranges.py` read values with units, and `labels.py` and `terminal.py` write them for people.
- A file is written by checking its name with `output.py`, and then writing a draft from `replacing.py`.
"""
