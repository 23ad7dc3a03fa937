"""Requests to stop, which reach a job from its caller, from the bench and from its own end."""

import math
import time
from threading import Event

from instruments.errors import CancelledError

CANCEL_POLL_S = 0.05
"""How often a thread that waits for something else looks for a cancel."""


class LinkedEvent(Event):
    """Set by itself, or through its parent, which it never sets."""

    def __init__(self, parent: Event | None) -> None:
        super().__init__()
        self._parent = parent or Event()

    def is_set(self) -> bool:
        return super().is_set() or self._parent.is_set()

    def wait(self, timeout: float | None = None) -> bool:
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        while not self.is_set():
            left_s = deadline - time.monotonic()
            if left_s <= 0:
                return False
            super().wait(min(left_s, CANCEL_POLL_S))  # The parent cannot wake this event, so it is polled.
        return True


def raise_if_cancelled(cancel: Event) -> None:
    if cancel.is_set():
        raise CancelledError("The measurement was stopped.")
