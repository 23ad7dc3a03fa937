"""Stage 7, detection: the `slicer` with decision feedback, its `trial` on known chips, and its `bursts` of errors.

The decoder `mlse` searches a `trellis` instead.
"""
