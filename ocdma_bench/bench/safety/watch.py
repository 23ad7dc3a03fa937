"""Watch the light from a thread that does nothing else, so that no decoder, terminal or disk can hold the guards up."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import Event, Lock, Thread

from instruments.errors import CancelledError, InstrumentError, InterlockError
from instruments.waiting import cancelled_by
from ocdma_bench.bench.cancelling import CANCEL_POLL_S, raise_if_cancelled
from ocdma_bench.bench.safety.light import LightControl
from ocdma_bench.errors import SafetyError
from ocdma_bench.interrupts import interrupt_is_waiting

CONFIRM_EVERY_S = 1.0
"""How often the light is looked at while the job leaves the instruments alone."""


class _Stop(Event):
    """Set with `cancel`, and also while Ctrl-C is held back, as it is during a write to the run file."""

    def __init__(self, cancel: Event) -> None:
        super().__init__()
        self._cancel = cancel

    def is_set(self) -> bool:
        return self._cancel.is_set() or interrupt_is_waiting()


class Watch:
    """The guard of one operation. It runs until that operation's `cancel` is set.

    A fault switches the outputs off at once, and is kept until the job asks for it. They also go off at Ctrl-C, and
    when `go_dark` is set.
    """

    def __init__(self, light: LightControl, cancel: Event, go_dark: Event | None = None) -> None:
        self._light = light
        self._cancel = cancel
        self._go_dark = go_dark or Event()
        self._instruments = Lock()
        self._used_s = time.monotonic()
        self._fault: Exception | None = None
        self._thread = Thread(target=self._run, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def join(self) -> None:
        self._thread.join()

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Let the job use the instruments, and confirm the light itself. Raises any fault that has been found."""
        while not self._instruments.acquire(timeout=CANCEL_POLL_S):
            raise_if_cancelled(self._cancel)
        try:
            self.raise_fault()
            yield
        finally:
            self._used_s = time.monotonic()
            self._instruments.release()

    def raise_fault(self) -> None:
        if fault := self._fault:
            raise fault

    def clear_fault(self) -> None:
        """Forget a fault that a retry may mend. A danger is raised, since the job may not have heard of it."""
        fault, self._fault = self._fault, None
        if isinstance(fault, SafetyError | InterlockError):
            raise fault

    @contextmanager
    def dark_after_a_fault(self) -> Iterator[None]:
        """Switch off as soon as the block fails, however long the job takes to hear of it."""
        try:
            yield
        except CancelledError:
            raise
        except Exception as error:
            try:
                if isinstance(error, InstrumentError) and not isinstance(error, InterlockError):
                    self._light.confirm_briefly()  # A fault may be retried, but not if the laser has tripped too.
            finally:
                self._switch_off()
            raise

    def _run(self) -> None:
        stop = _Stop(self._cancel)
        with cancelled_by(stop):
            while not stop.is_set():
                if time.monotonic() - self._used_s >= CONFIRM_EVERY_S:
                    self._confirm(stop)
                self._cancel.wait(CANCEL_POLL_S)
        interrupted = not self._cancel.is_set() or interrupt_is_waiting()
        self._cancel.set()
        if interrupted or self._go_dark.is_set():
            self._switch_off()

    def _confirm(self, stop: Event) -> None:
        if not self._instruments.acquire(blocking=False):
            return
        try:
            if settings := self._light.lit_as:
                with self.dark_after_a_fault():
                    self._light.confirm(settings, stop)
        except CancelledError:
            pass
        except Exception as fault:
            self._fault = self._fault or fault
        finally:
            self._used_s = time.monotonic()
            self._instruments.release()

    def _switch_off(self) -> None:
        with suppress(SafetyError):  # The operation tries again, and reports.
            self._light.switch_off()
