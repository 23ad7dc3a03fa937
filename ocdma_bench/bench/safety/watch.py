"""Watch the light from a thread that does nothing else, so that no decoder, terminal or disk can hold the guards up.

A job, such as a count or a calibration, confirms the light after each record. While the job is busy with something
else, the watch does so in its place. The two take turns with the instruments.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import Event, Lock, Thread

from instruments.cancelling import POLL_S, CancelledError, cancelled_by, check_cancelled
from instruments.errors import InstrumentError, InterlockError
from ocdma_bench.bench.safety.light import LightControl
from ocdma_bench.errors import SafetyError
from ocdma_bench.interrupts import interrupt_is_waiting

CONFIRM_EVERY_S = 1.0
"""The light is confirmed this often while the job leaves the instruments alone."""


class Watch:
    """A watch guards one operation. It runs until that ends, which can be long after its `cancel` is set.

    A fault switches the outputs off at once, and is kept until the job asks for it. They also go off when `go_dark`
    is set, and at a Ctrl-C that is being held back, as it is during a write to the run file. In those two cases the
    watch also sets `cancel`, so that the job switches nothing on again.
    """

    def __init__(self, light: LightControl, cancel: Event, go_dark: Event | None = None) -> None:
        self._light = light
        self._cancel = cancel
        self._go_dark = go_dark or Event()
        self._ended = Event()
        self._instruments = Lock()
        """This lock is held by whichever of the job and the watch is using the instruments."""
        self._used_s = time.monotonic()
        """The instruments were last used at this time."""
        self._fault: Exception | None = None
        self._thread = Thread(target=self._run, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def end(self) -> None:
        """Stop watching, and wait until the thread has let go of the instruments."""
        self._ended.set()
        self._thread.join()

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Give the instruments to the job, which must confirm the light itself meanwhile.

        If the watch has found a fault, that is raised and the block does not run.
        """
        while not self._instruments.acquire(timeout=POLL_S):
            check_cancelled()
        try:
            self.raise_fault()
            yield
        finally:
            self._used_s = time.monotonic()
            self._instruments.release()

    def raise_fault(self) -> None:
        """Raise the fault that the watch has found, if it has found one."""
        fault = self._fault
        if fault:
            raise fault

    def clear_fault(self) -> None:
        """Forget a fault that a retry may mend. A danger is raised, since the job may not have heard of it."""
        fault = self._fault
        self._fault = None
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
        while not self._ended.wait(POLL_S):
            if self._must_go_dark():
                self._cancel.set()
                self._switch_off()
                return
            if time.monotonic() - self._used_s >= CONFIRM_EVERY_S:
                self._confirm()

    def _must_go_dark(self) -> bool:
        return self._go_dark.is_set() or interrupt_is_waiting()

    def _look_is_needless(self) -> bool:
        """Say whether a confirmation that is under way should be given up, since the light is off or about to be."""
        return self._ended.is_set() or self._must_go_dark() or self._light.lit_as is None

    def _confirm(self) -> None:
        """Look at the light, unless the job has the instruments. A slow answer must not hold up switching off."""
        if not self._instruments.acquire(blocking=False):
            return
        try:
            settings = self._light.lit_as
            if settings:
                with cancelled_by(when=self._look_is_needless), self.dark_after_a_fault():
                    self._light.confirm(settings)
        except CancelledError:
            pass
        except Exception as fault:
            self._fault = self._fault or fault  # The first fault is the cause.
        finally:
            self._used_s = time.monotonic()
            self._instruments.release()

    def _switch_off(self) -> None:
        with suppress(SafetyError):  # The operation tries again, and reports.
            self._light.switch_off()
