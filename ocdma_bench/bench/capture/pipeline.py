"""Acquire each capture while the one before is analysed. The caller's thread only waits, so it can always stop."""

from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextvars import copy_context
from dataclasses import dataclass
from functools import partial
from itertools import count
from threading import Event
from typing import TypeVar

from instruments.errors import InterlockError
from ocdma_bench.bench.cancelling import CANCEL_POLL_S, raise_if_cancelled
from ocdma_bench.bench.capture.capturer import Capturer
from ocdma_bench.bench.capture.insertion import InsertedErrors
from ocdma_bench.bench.safety.watch import Watch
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
        self, watch: Watch, capturer: Capturer, scoring: Scoring, inserted: InsertedErrors, cancel: Event
    ) -> None:
        analyser = scoring.analyser(capturer.info)
        self.info = analyser.info
        self._analyse = partial(analyser.analyse, cancel=cancel, progress=scoring.decoding)
        self._watch = watch
        self._capturer = capturer
        self._inserted = inserted
        self._cancel = cancel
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
        self._in_flight = self._acquiring.submit(partial(copy_context().run, self._capture, index, flips))
        return self._in_flight, flips

    def _capture(self, index: int, flips: Counter[int]) -> Capture:
        with self._watch.turn(), self._watch.dark_after_a_fault():
            return self._capturer.capture(index, flips)

    def _wait_for(self, future: Future[T]) -> None:
        while not wait([future], CANCEL_POLL_S).done:
            raise_if_cancelled(self._cancel)
            self._watch.raise_fault()
