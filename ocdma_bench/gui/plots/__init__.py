"""The window's plots, which draw the models of `figures/models/` with pyqtgraph. Start at `base.Plot`.

Every plot holds data that are already small, so that drawing never stalls the window. These files are shared by the
plots: `base.py`, `axes.py`, `key.py` and `cursors.py` by all, `ber.py` by those of a BER, and `capture.py` by those of
a capture's samples. Each other file holds one kind of plot.
"""
