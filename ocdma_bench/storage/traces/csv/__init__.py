"""Scope files that are text tables. The way in is `table.read_csv`, which goes through these steps:

1. `first_lines.py` finds the dialect, the columns of numbers, and the line on which the samples begin.
2. `named_layouts.py` holds what is special to each maker's files, and gives the columns their headings.
3. `header.py` reads the settings that stand above or beside the samples.
4. `layout.py` puts those together, and says which columns are times and which are channels.
5. `rows.py` reads the numbers of the whole file, most of them with the compiled parser in `kernel.py`.
"""
