"""Keep the interpreter's own pauses too short to be felt."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from PySide6.QtCore import QTimer

from ocdma_bench.gui.window import Window

_SWITCH_S = 0.001
"""Painting a plot needs the GIL many times, and by default may wait 5 ms for each."""


@contextmanager
def short_pauses(window: Window) -> Iterator[None]:
    """A full garbage collection stops every thread while it visits all of Qt and numba, so those are set aside."""

    def freeze_once_loaded() -> None:
        if window.monitor.has_pictures:
            timer.stop()
            gc.freeze()

    timer, switch_s = QTimer(window, interval=100), sys.getswitchinterval()
    timer.timeout.connect(freeze_once_loaded)
    timer.start()
    sys.setswitchinterval(_SWITCH_S)
    gc.freeze()
    try:
        yield
    finally:
        timer.stop()
        sys.setswitchinterval(switch_s)
        gc.unfreeze()
