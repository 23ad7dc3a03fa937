# FORWARD: use ocdma_bench.figures.drawing.sheet
from ocdma_bench.figures.drawing.sheet import Draw as Draw
from ocdma_bench.figures.drawing.sheet import export as export
