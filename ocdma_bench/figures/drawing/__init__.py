"""Draw the models of `figures/models/` with matplotlib. The way in is `draw`, which takes any of them.

`ber.py`, `history.py`, `signals.py` and `bench.py` each draw the models of the module of the same name. They share
`labelling.py` and `legend.py`. `sheet.py` makes and saves a figure in the size and style of a journal.
"""

from matplotlib.axes import Axes

from ocdma_bench.figures.drawing import bench, ber, history, signals
from ocdma_bench.figures.models.base import PlotModel
from ocdma_bench.figures.models.bench import CodeMatrix, TransferCurve
from ocdma_bench.figures.models.ber import Panel
from ocdma_bench.figures.models.history import BerHistory
from ocdma_bench.figures.models.signals import Eye, LevelHistogram, Spectrum, Waveform


def draw(model: PlotModel, axes: Axes) -> Axes:
    """Draw a model on `axes`, and return them."""
    match model:
        case Panel():
            ber.draw_panel(model, axes)
        case BerHistory():
            history.draw_history(model, axes)
        case Waveform():
            signals.draw_waveform(model, axes)
        case Eye():
            signals.draw_eye(model, axes)
        case LevelHistogram():
            signals.draw_levels(model, axes)
        case Spectrum():
            signals.draw_spectrum(model, axes)
        case CodeMatrix():
            bench.draw_code(model, axes)
        case TransferCurve():
            bench.draw_transfer(model, axes)
        case _:
            raise TypeError(f"Nothing draws a {type(model).__name__}.")
    return axes
