"""What each plot shows, apart from how it is drawn. Start at `base.PlotModel`.

Matplotlib draws these models for print, and pyqtgraph draws them in the window, where matplotlib would be too slow.
Whatever the two must agree on is worked out here: points, ranges, thresholds, axis labels and the exported table.
"""
