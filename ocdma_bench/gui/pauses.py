# FORWARD: use gui.event_loop.short_pauses(window, lambda: window.monitor.has_pictures)
from typing import Any

from ocdma_bench.gui import event_loop


def short_pauses(window: Any) -> Any:
    return event_loop.short_pauses(window, lambda: window.monitor.has_pictures)
