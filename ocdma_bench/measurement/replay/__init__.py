"""Captures that come from a file, or from samples in memory, and are decoded again.

The way in is `replay.replay`, which counts a recording, and `recording.Recording`, which opens one. A recording is a
list of parts (`part.py`). Those of a run file are in `runs.py`, and that of a scope file is in `scope_files.py`, which
picks a channel with `channels.py`. `pattern_files.py` reads what was sent, for a signal that has no frame.
"""
