"""Captures from the instruments of an open bench, for the scheduler.

Instruments take one capture at a time and in order, so one thread acquires. A second thread decodes each capture
while the next is acquired. The thread that counts only waits for those two, and so can always stop and switch off.
"""

import itertools
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from functools import partial
from threading import Lock

from instruments.cancelling import POLL_S, CancelScope, cancelled_by, check_cancelled
from instruments.errors import InterlockError
from ocdma_bench.bench.capture.capturer import Capturer, Request, start_capturer
from ocdma_bench.bench.capture.insertion import InsertedErrors
from ocdma_bench.bench.preflight.findings import with_conditions
from ocdma_bench.bench.safety.light import LightControl
from ocdma_bench.bench.safety.watch import Watch
from ocdma_bench.errors import SafetyError
from ocdma_bench.measurement.analysis import Analysis, Scoring
from ocdma_bench.measurement.scheduler import Scheduler, Source
from ocdma_bench.parallel import one_thread
from ocdma_bench.storage.records import Capture

_CAPTURES_UNDER_WAY = 2
"""These are the capture that the count waits for, and the one after it."""


def start_measuring(light: LightControl, request: Request) -> Capturer:
    """Switch on, and return a capturer whose `info` says all that a result must know of the bench."""
    capturer = start_capturer(light, request)
    capturer.info = with_conditions(capturer.info, light.rig, capturer.plan, capturer.first_power_w)
    return capturer


class InstrumentSource(Source[Capture]):
    """The captures that `capturer` takes until `capturing` is cancelled, a capture fails or the source is closed."""

    def __init__(
        self, watch: Watch, capturer: Capturer, scoring: Scoring, inserted: InsertedErrors, capturing: CancelScope
    ) -> None:
        self._analyser = scoring.analyser(capturer.info)
        self.info = self._analyser.info
        self._on_decoding = scoring.decoding
        self._watch = watch
        self._capturer = capturer
        self._inserted = inserted
        self._capturing = capturing
        self._in_flight = Lock()
        """The acquiring thread holds this for as long as it has a capture in hand."""
        self._failure: BaseException | None = None
        self._uncounted_flips: dict[int, Counter[int]] = {}
        """By capture, the inserted errors that have been sent but have not yet reached the count."""
        self._threads = ExitStack()
        self._decoding = self._threads.enter_context(one_thread())
        acquiring = self._threads.enter_context(one_thread(tasks=_CAPTURES_UNDER_WAY))
        self._scheduler = self._threads.enter_context(closing(Scheduler(acquiring)))

    def analyses(self, first: int) -> Iterator[Analysis]:
        """Yield the analyses of the captures from index `first` on."""
        return self._scheduler.analyses(self, first)

    def blocks(self, first: int) -> Iterator[range]:
        return (range(index, index + 1) for index in itertools.count(first))

    def task(self, block: range) -> Callable[[], list[Capture]]:
        return lambda: [self._acquire(index) for index in block]

    def deliver(self, prepared: Capture) -> Analysis:
        """Decode a capture. That waits until it is to be counted, so that a user's decoder sees no other."""
        with cancelled_by(self._capturing):
            decoding = self._decoding.submit(partial(self._analyser.analyse, prepared, self._on_decoding))
            analysis: Analysis = self._decoding.result(decoding, self.raise_fault)
        del self._uncounted_flips[prepared.index]
        return analysis

    def raise_fault(self) -> None:
        self._watch.raise_fault()

    def close(self) -> None:
        """Wait for the instruments, but not for a computation. A danger that the last capture met is still raised."""
        self._capturing.set()
        with self._threads:
            while not self._in_flight.acquire(timeout=POLL_S):
                pass  # On Windows, Ctrl-C is heard only between two waits.
            self._in_flight.release()
        for flips in self._uncounted_flips.values():
            self._inserted.put_back(flips, self._capturer.info.user_numbers)
        if isinstance(self._failure, SafetyError | InterlockError):
            raise self._failure

    def _acquire(self, index: int) -> Capture:
        with self._in_flight, cancelled_by(self._capturing, when=self._has_failed):
            check_cancelled()
            flips = self._inserted.take(self._capturer.info.user_numbers)
            self._uncounted_flips[index] = flips
            try:
                with self._watch.turn(), self._watch.dark_after_a_fault():
                    return self._capturer.capture(index, flips)
            except BaseException as error:
                self._failure = error
                raise

    def _has_failed(self) -> bool:
        """After a failure the outputs are off, and the capture that is queued behind it must not load the generator."""
        return self._failure is not None
