"""Acquire each capture while the one before is analysed. The caller's thread only waits, so it can always stop."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import suppress
from contextvars import copy_context
from dataclasses import dataclass
from functools import partial
from itertools import count
from threading import Event
from typing import TypeVar

from instruments.errors import CancelledError, InstrumentError, InterlockError
from ocdma_bench.bench.cancelling import CANCEL_POLL_S, raise_if_cancelled
from ocdma_bench.bench.capture.capturer import Capturer
from ocdma_bench.bench.capture.insertion import InsertedErrors
from ocdma_bench.bench.safety.light import CONFIRM_EVERY_S, LightControl
from ocdma_bench.errors import SafetyError
from ocdma_bench.interrupts import POLL_S
from ocdma_bench.link.receive.stage4_equaliser.own import OwnEqualiser
from ocdma_bench.measurement.analysis import Analyser, Analysis, DecoderChoice
from ocdma_bench.parallel.local import LocalWorkers
from ocdma_bench.storage.records import Capture, SegmentInfo

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Scoring:
    """How captures are to be scored."""

    decoders: DecoderChoice = None
    equaliser: OwnEqualiser | None = None
    decoding: Callable[[float], None] | None = None
    """Called from another thread with the share of a long decode that is done."""

    def analyser(self, info: SegmentInfo) -> Analyser:
        return Analyser(info, self.decoders, self.equaliser)


class Pipeline:
    """`cancel` is the capturer's own, and closing sets it."""

    def __init__(
        self, light: LightControl, capturer: Capturer, scoring: Scoring, inserted: InsertedErrors, cancel: Event
    ) -> None:
        analyser = scoring.analyser(capturer.info)
        self.info, self._analyse = analyser.info, partial(analyser.analyse, cancel=cancel, progress=scoring.decoding)
        self._light, self._capturer = light, capturer
        self._inserted, self._cancel = inserted, cancel
        self._acquiring, self._analysing = LocalWorkers(1), LocalWorkers(1)
        self._in_flight: Future[Capture] | None = None
        self._uncounted: Counter[int] = Counter()
        """Inserted errors that have been taken, but whose capture has not reached the count."""

    def analyses(self, first: int) -> Iterator[Analysis]:
        pending, flips = self._acquire(first)
        for index in count(first + 1):
            self._wait_for(pending)
            self._in_flight = None
            capture, its_flips = pending.result(), flips
            pending, flips = self._acquire(index)
            analysing = self._analysing.submit(partial(self._analyse, capture))
            self._wait_for(analysing)
            self._uncounted -= its_flips
            yield analysing.result()

    def close(self) -> None:
        """Wait for the instruments, but not for a computation. A danger that the last capture met is still raised."""
        self._cancel.set()
        self._inserted.put_back(self._uncounted, self._capturer.info.user_numbers)
        try:
            while self._in_flight is not None and not self._in_flight.done():
                wait([self._in_flight], POLL_S)
        finally:
            self._acquiring.close()
            self._analysing.close()
        if self._in_flight and isinstance(fault := self._in_flight.exception(), SafetyError | InterlockError):
            raise fault

    def _acquire(self, index: int) -> tuple[Future[Capture], Counter[int]]:
        flips = self._inserted.take(self._capturer.info.user_numbers)
        self._uncounted += flips
        # The context says which events end a wait for an instrument.
        self._in_flight = self._acquiring.submit(partial(copy_context().run, self._capture_or_go_dark, index, flips))
        return self._in_flight, flips

    def _capture_or_go_dark(self, index: int, flips: Counter[int]) -> Capture:
        try:
            return self._capturer.capture(index, flips)
        except CancelledError:
            raise
        except Exception as error:  # The caller hears of it only once the capture before has been counted.
            try:
                if isinstance(error, InstrumentError) and not isinstance(error, InterlockError):
                    self._light.confirm_briefly()  # A fault may be retried, but not if the laser has tripped too.
            finally:
                with suppress(SafetyError):  # The operation tries again, and reports.
                    self._light.switch_off()
            raise

    def _wait_for(self, future: Future[T]) -> None:
        confirmed_s = time.monotonic()
        while not wait([future], CANCEL_POLL_S).done:
            raise_if_cancelled(self._cancel)
            idle = self._in_flight is not None and self._in_flight.done() and not self._in_flight.exception()
            if idle and time.monotonic() - confirmed_s >= CONFIRM_EVERY_S:  # No capture is looking at the light.
                self._light.confirm(self._capturer.transmitter.settings, self._cancel)
                confirmed_s = time.monotonic()
