"""The files that the bench reads and writes.

- `runfile/` records runs and reads them back. `records.py` holds the types that a run is made of.
- `traces/` reads the files that oscilloscopes save.
- `waveforms.py` writes files for waveform generators, and `export.py` writes results as tables.
"""
