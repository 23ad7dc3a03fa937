# FORWARD: use ocdma_bench.gui.plots.capture
from ocdma_bench.gui.plots.capture import CapturePlot as CapturePlot
