"""Writing a run file. The ways in are `replacing.recording` and `replacing.resuming`, which give a `writer.RunWriter`.

`creation.py` makes an empty file, and `tables.py` appends to one. `locking.py` keeps a second writer off the file, and
`naming.py` saves a run whose file another program has replaced or deleted.
"""
