"""One job with the light on, and the order in which it switches on, captures and switches off."""

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from threading import Event
from typing import Self

from instruments.cancelling import POLL_S, CancelledError, CancelScope, pause
from instruments.errors import InterlockError
from ocdma_bench.bench.capture.capturer import Capturer, Request
from ocdma_bench.bench.capture.insertion import InsertedErrors
from ocdma_bench.bench.capture.planning.plan import size_of
from ocdma_bench.bench.instrument_source import InstrumentSource, start_measuring
from ocdma_bench.bench.rig import detector_of
from ocdma_bench.bench.safety.light import LightControl
from ocdma_bench.bench.safety.meter import MeterCheck
from ocdma_bench.bench.safety.scope_input import signal_input
from ocdma_bench.bench.safety.watch import Watch
from ocdma_bench.bench.simulated_source import Job, SimulatedSource
from ocdma_bench.errors import BenchError, SafetyError, add_warning
from ocdma_bench.measurement.analysis import Analysis, Scoring
from ocdma_bench.measurement.scheduler import Scheduler
from ocdma_bench.notices import RunEvent
from ocdma_bench.parallel import Pool
from ocdma_bench.storage.records import SegmentInfo
from ocdma_bench.storage.runfile import RunWriter


class Operation:
    """The context manager that `Bench.operate` gives. Whatever fails in its block, the outputs go off first.

    Only then is the capture in flight waited for, and the cause logged to `writer`. The block runs in the cancel scope
    `self.cancel`, which follows the caller's scope and the event `cancel`.

    The outputs also go off at the end of the block, and the moment that the caller cancels. With `stay_on`, neither
    switches them off, so that the next count need not ramp the laser up again.
    """

    def __init__(
        self, light: LightControl, cancel: Event | None = None, writer: RunWriter | None = None, stay_on: bool = False
    ) -> None:
        self.rig = light.rig
        self.light = light
        caller = CancelScope(cancel)
        self.cancel = CancelScope(caller)
        self.watch = Watch(light, self.cancel, go_dark=None if stay_on else caller)
        self._writer = writer
        self._stay_on = stay_on
        self._meter_check: MeterCheck | None = None
        self._capturing = CancelScope()
        """The scope of the captures since the last `start`. Switching off cancels them, and not the operation."""
        self._in_flight = ExitStack()
        """Closing this ends the captures that are being taken ahead of the count."""
        self._block = ExitStack()

    def __enter__(self) -> Self:
        self._block.enter_context(self.cancel.applied())
        self.watch.start()
        self._block.callback(self.watch.end)  # It must not darken the next operation.
        self._block.callback(self.cancel.set)
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        with self._block:
            if error is None and self._stay_on:
                self._end_lit()
            else:
                self._end_dark(error)

    def start(self, request: Request) -> Capturer:
        """End any earlier captures, switch on, and range the scope."""
        self._in_flight.close()
        self._capturing = CancelScope(self.cancel)
        with self._capturing.applied(), self.watch.turn():
            return start_measuring(self.light, request)

    def analyses(
        self, request: Request, scoring: Scoring, inserted: InsertedErrors, first: int = 0, settle_s: float = 0.0
    ) -> tuple[SegmentInfo, Iterator[Analysis]]:
        """Switch on, wait `settle_s`, and give what this bench's instruments capture from index `first` on."""
        capturer = self.start(request)
        self.pause(settle_s)
        source = InstrumentSource(self.watch, capturer, scoring, inserted, self._capturing)
        self._in_flight.callback(source.close)
        analyses = source.analyses(first)
        if self.rig.optics is None:  # A simulated capture must not depend on those before it.
            settings = request.transmitter.settings
            load_ohm, _ = signal_input(settings, self.rig.scope.limits)
            self._meter_check = MeterCheck(detector_of(settings), load_ohm, self._meter_check)
            analyses = map(self._meter_check.checked, analyses)
        return source.info, analyses

    def simulated_analyses(
        self, job: Job, inserted: InsertedErrors, pool: Pool
    ) -> tuple[SegmentInfo, Iterator[Analysis]]:
        """Switch a simulated bench on, and give the captures that `analyses` would, made by the workers of `pool`."""
        capturer = self.start(job.request)
        analyser = job.scoring.analyser(capturer.info)
        source = SimulatedSource(job, size_of(job.request.transmitter, self.rig, job.request.bits))
        scheduler = self._in_flight.enter_context(closing(Scheduler(pool)))

        def as_on_this_bench(analysis: Analysis) -> Analysis:
            """The workers have benches of their own, and know nothing of what is done to this one meanwhile."""
            self.light.confirm_settings()
            flips = inserted.take(capturer.info.user_numbers)
            if flips:
                return analyser.analyse(capturer.capture(analysis.score.index, flips))
            return analysis

        return analyser.info, map(as_on_this_bench, scheduler.analyses(source))

    def pause(self, seconds: float) -> None:
        """Wait, unless the operation is cancelled or its watch finds a fault."""
        until_s = time.monotonic() + seconds
        while time.monotonic() < until_s:
            pause(POLL_S)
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

    def _end_lit(self) -> None:
        """Leave the light on, unless the last capture or the watch has met a danger that the job has not heard of."""
        try:
            self._in_flight.close()
            self.watch.end()
            self.watch.clear_fault()
        except BaseException as late_error:
            self._end_dark(late_error)
            raise

    def _end_dark(self, error: BaseException | None) -> None:
        """Switch off, and then log the `error` that has ended the job, if one has."""
        if error:
            self.cancel.set()
        with warning_added_to(error):
            self.switch_off()
        if error and self._writer:
            stopped = RunEvent("stopped", "Stopped: {cause}", cause=str(error) or "interrupted")
            with suppress(BenchError, OSError):  # The run file itself may be what failed.
                for event in (*self.rig.take_events(), stopped):
                    self._writer.add_event(event)


@contextmanager
def warning_added_to(error: BaseException | None) -> Iterator[None]:
    """Keep `error` as the cause of a stop, and add to it that an output may still be on.

    A cancel is no cause to keep. Whoever asked for it would drop it unread, and the warning with it.
    """
    try:
        yield
    except (SafetyError, InterlockError) as warning:
        if error is None or isinstance(error, CancelledError):
            raise
        if str(warning) not in (str(error), *getattr(error, "__notes__", ())):
            add_warning(error, warning)
            if not isinstance(error, Exception):  # An interrupt or an exit may end the program with no message.
                print(warning, file=sys.stderr)
