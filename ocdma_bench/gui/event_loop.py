"""Make Python's threads and garbage collector get along with Qt's event loop.

Qt's objects belong to the GUI thread, which runs that loop. Other threads must hand their results to it, and must never
destroy one of its objects, since a crash of the window would leave the light on.
"""

import gc
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from pyqtgraph.util.garbage_collector import GarbageCollector
from PySide6.QtCore import QCoreApplication, QEvent, QObject, Qt, QTimer, Signal

_COLLECT_EVERY_S = 0.05
_LOOK_FOR_LOADED_MS = 100
_THREAD_SWITCH_S = 0.001
"""Painting a plot needs the GIL many times, and by default may wait 5 ms for each."""


class Poster(QObject):
    """A poster is the engine's one way into the event loop.

    `Poster(widget)(function)` calls `function` on the GUI thread, from any thread, for as long as `widget` lives.
    Functions are called in the order in which they were posted.
    """

    _posted = Signal(object)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._posted.connect(self._call, Qt.ConnectionType.QueuedConnection)

    def __call__(self, function: Callable[[], object]) -> None:
        self._posted.emit(function)

    def _call(self, function: Callable[[], object]) -> None:
        function()


@contextmanager
def collecting_between_events() -> Iterator[None]:
    """Collect garbage only on the GUI thread, and only between two events.

    Left alone, the collector runs wherever an object happens to be allocated. Qt crashes if one of its objects is then
    destroyed on another thread, or in the middle of a paint. Whoever opens a window in here must let go of it in here,
    because each plot owns widgets that only the collector frees.
    """
    was_enabled = gc.isenabled()
    collector = GarbageCollector(_COLLECT_EVERY_S)
    try:
        yield
    finally:
        collector.timer.stop()
        del collector
        QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        gc.collect()
        if was_enabled:
            gc.enable()


@contextmanager
def short_pauses(owner: QObject, is_loaded: Callable[[], bool]) -> Iterator[None]:
    """Keep the interpreter's own pauses too short to be felt.

    A full garbage collection stops every thread while it visits all of Qt and numba. So the objects that exist now are
    set aside from collection, and so are those that exist when `is_loaded` first says that the kernels have loaded.
    """

    def freeze_once_loaded() -> None:
        if is_loaded():
            timer.stop()
            gc.freeze()

    timer = QTimer(owner, interval=_LOOK_FOR_LOADED_MS)
    timer.timeout.connect(freeze_once_loaded)
    timer.start()
    usual_switch_s = sys.getswitchinterval()
    sys.setswitchinterval(_THREAD_SWITCH_S)
    gc.freeze()
    try:
        yield
    finally:
        timer.stop()
        sys.setswitchinterval(usual_switch_s)
        gc.unfreeze()
