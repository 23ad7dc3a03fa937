"""Reading a run file. The way in is `reader.RunReader`.

`checked.py` makes the guarded reads on which the reader rests, and `describe.py` summarises a run for `inspect`.
"""
