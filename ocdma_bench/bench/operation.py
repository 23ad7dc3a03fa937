"""One job with the light on, and the order in which it switches on, captures and switches off."""

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from threading import Event
from typing import Self

from instruments.errors import InterlockError
from instruments.waiting import cancelled_by
from ocdma_bench.bench.cancelling import CANCEL_POLL_S, LinkedEvent, raise_if_cancelled
from ocdma_bench.bench.capture.capturer import Capturer, Request
from ocdma_bench.bench.capture.insertion import InsertedErrors
from ocdma_bench.bench.capture.pipeline import Pipeline, Scoring
from ocdma_bench.bench.capture.timing import plan_capture
from ocdma_bench.bench.conditions import with_conditions
from ocdma_bench.bench.rig import detector_of, simulate_rig
from ocdma_bench.bench.safety.light import LightControl
from ocdma_bench.bench.safety.meter import MeterCheck
from ocdma_bench.bench.safety.scope_input import signal_input
from ocdma_bench.bench.safety.watch import Watch
from ocdma_bench.errors import BenchError, SafetyError
from ocdma_bench.measurement.analysis import Analysis
from ocdma_bench.notices import RunEvent
from ocdma_bench.storage.records import SegmentInfo
from ocdma_bench.storage.runfile import RunWriter


class Operation:
    """The context manager that `Bench.operate` gives. Whatever fails in its block, the outputs go off first.

    Only then is the capture in flight waited for, and the cause logged. Once cancelled, it raises `CancelledError`.
    The outputs also go off at its end, and the moment that `cancel` is set, unless they are to `stay_on`.
    """

    def __init__(
        self, light: LightControl, cancel: Event | None = None, writer: RunWriter | None = None, stay_on: bool = False
    ) -> None:
        self.rig = light.rig
        self.light = light
        self.cancel = LinkedEvent(cancel)
        self.watch = Watch(light, self.cancel, go_dark=None if stay_on else cancel)
        self._writer = writer
        self._stay_on = stay_on
        self._meter_check: MeterCheck | None = None
        self._capturing = Event()
        self._in_flight = ExitStack()
        self._block = ExitStack()

    def __enter__(self) -> Self:
        self._block.enter_context(cancelled_by(self.cancel))
        self.watch.start()
        self._block.callback(self.watch.end)  # It must not darken the next operation.
        self._block.callback(self.cancel.set)
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        with self._block:
            if error is None and self._stay_on:
                try:
                    self._in_flight.close()
                    self.watch.end()
                    return self.watch.clear_fault()
                except BaseException as late_error:
                    self._end(late_error)
                    raise
            self._end(error)

    def start(self, request: Request) -> Capturer:
        """End any earlier captures, switch on, and range the scope."""
        self._in_flight.close()
        self._capturing = LinkedEvent(self.cancel)
        with self.watch.turn():
            timing = plan_capture(request.transmitter, self.rig, request.bits)
            self.light.switch_on(request.transmitter, self._capturing)
            capturer = Capturer(self.light, request, timing, self._capturing)
        capturer.info = with_conditions(capturer.info, self.rig, timing, capturer.first_power_w)
        return capturer

    def analyses(
        self, request: Request, scoring: Scoring, inserted: InsertedErrors, first: int = 0, settle_s: float = 0.0
    ) -> tuple[SegmentInfo, Iterator[Analysis]]:
        """`start`, and give the captures from index `first` on, each acquired while the one before is decoded."""
        capturer = self.start(request)
        self.pause(settle_s)
        pipeline = Pipeline(self.watch, capturer, scoring, inserted, self._capturing)
        self._in_flight.callback(pipeline.close)
        analyses = pipeline.analyses(first)
        if self.rig.optics is None:  # A simulated capture must not depend on those before it.
            settings = request.transmitter.settings
            load_ohm, _ = signal_input(settings, self.rig.scope.limits)
            self._meter_check = MeterCheck(detector_of(settings), load_ohm, self._meter_check)
            analyses = map(self._meter_check.checked, analyses)
        return pipeline.info, analyses

    def pause(self, seconds: float) -> None:
        """Wait, unless the operation is cancelled or its watch finds a fault."""
        until_s = time.monotonic() + seconds
        while time.monotonic() < until_s:
            self.cancel.wait(CANCEL_POLL_S)
            raise_if_cancelled(self.cancel)
            self.watch.raise_fault()

    def switch_off(self) -> None:
        """Go dark; a later `start` switches on again. Raises `SafetyError` if an output may still be on."""
        self._capturing.set()
        try:
            self.light.switch_off()
        except BaseException as error:
            with warning_added_to(error):
                self._in_flight.close()
            raise
        self._in_flight.close()
        self.watch.clear_fault()

    def _end(self, error: BaseException | None) -> None:
        if error:
            self.cancel.set()
        with warning_added_to(error):
            self.switch_off()
        if error and self._writer:
            stopped = RunEvent("stopped", "Stopped: {cause}", cause=str(error) or "interrupted")
            with suppress(BenchError, OSError):  # The run file itself may be what failed.
                for event in (*self.rig.take_events(), stopped):
                    self._writer.add_event(event)


def simulated_capturer(request: Request, cancel: Event | None = None) -> Capturer:
    """On a simulated bench of its own, which needs no switching off."""
    return Operation(LightControl(simulate_rig(request.transmitter.settings)), cancel).start(request)


@contextmanager
def warning_added_to(error: BaseException | None) -> Iterator[None]:
    """Keep `error` as the cause of a stop, and add to it that an output may still be on."""
    try:
        yield
    except (SafetyError, InterlockError) as warning:
        if error is None:
            raise
        if str(warning) not in (str(error), *getattr(error, "__notes__", ())):
            error.add_note(str(warning))
            if not isinstance(error, Exception):  # An interrupt or an exit may end the program with no message.
                print(warning, file=sys.stderr)
