"""Stage 7, detection: the `slicer` with decision feedback, its `trial` on known chips, and `mlse` on a `trellis`."""
