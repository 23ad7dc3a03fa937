"""The plots of reports, the window and notebooks. The way in is `plot.py`, which users know as `ob.plot`.

A plot is made in three steps:

1. Data are arranged. `axes.py` chooses what runs along x, and `curves.py` groups results into curves. `reductions.py`
   boils a capture down to small arrays.
2. A model in `models/` states what the plot shows: its points, ranges, labels and table of data.
3. `drawing/` draws the model with matplotlib, and `gui/plots/` draws the same model with pyqtgraph.

`crossings.py` finds where a curve meets an FEC limit. Only `drawing/` and `plot.py` import matplotlib.
"""
