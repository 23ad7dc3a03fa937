"""Decide when Python's garbage collector runs, since a crash of the window would leave the light on."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

from pyqtgraph.util.garbage_collector import GarbageCollector
from PySide6.QtCore import QCoreApplication, QEvent

_LOOK_EVERY_S = 0.05


@contextmanager
def collecting_between_events() -> Iterator[None]:
    """Collect garbage only on the GUI thread, and only between two events.

    Left alone, the collector runs wherever an object happens to be allocated. Qt crashes if one of its objects is then
    destroyed on another thread, or in the middle of a paint. Whoever opens a window in here must let go of it in here,
    because each plot owns widgets that only the collector frees.
    """
    was_enabled = gc.isenabled()
    collector = GarbageCollector(_LOOK_EVERY_S)
    try:
        yield
    finally:
        collector.timer.stop()
        del collector
        QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        gc.collect()
        if was_enabled:
            gc.enable()
