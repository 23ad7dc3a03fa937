"""Simulated captures for the scheduler. Each worker makes and scores them on a simulated bench of its own.

A simulated capture depends only on its request and its index, so it does not matter who takes it, or how often.
"""

import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from ocdma_bench.bench.capture.capturer import Capturer, Request
from ocdma_bench.bench.capture.planning.plan import Size
from ocdma_bench.bench.instrument_source import start_measuring
from ocdma_bench.bench.rig import simulate_rig
from ocdma_bench.bench.safety.light import LightControl
from ocdma_bench.measurement.analysis import Analyser, Analysis, Scoring
from ocdma_bench.measurement.scheduler import Source
from ocdma_bench.storage.records import SegmentInfo
from ocdma_bench.storage.runfile import Keep, keeps

WORKER_MODULE = __name__
"""A worker process imports this module, and with it all that it needs."""

_BLOCK_SAMPLES = 1_000_000
"""A block holds about this many samples, beside which the cost of handing it to a worker is small."""
_MAX_BLOCK_CAPTURES = 16
_RUN_AHEAD_DIVISOR = 4
"""A block is at most this part of the count so far, since a stop rule may end the count at any capture."""
_CAPTURE_OVERHEAD_SAMPLES = 300_000
"""Whatever its length, a capture costs as much as this many more samples."""
_PROCESS_START_SAMPLES = 60_000_000
"""Starting a worker process takes as long as simulating this many samples."""

_worker = threading.local()
"""Its `kept` is the token of the job that this worker did last, and the capturer and analyser for it."""

_Scored = tuple[SegmentInfo, Analysis]


def simulated_capturer(request: Request) -> Capturer:
    """Return a capturer on a simulated bench of its own, which needs no switching off."""
    return start_measuring(LightControl(simulate_rig(request.transmitter.settings)), request)


def worker_module(sizes: Sequence[Size]) -> str | None:
    """Return the module that worker processes must import, or None if counts of these sizes do not repay them."""
    work_samples = sum(size.captures * (size.samples + _CAPTURE_OVERHEAD_SAMPLES) for size in sizes)
    return WORKER_MODULE if work_samples > _PROCESS_START_SAMPLES else None


@dataclass(frozen=True, eq=False)
class Job:
    """All that a worker needs to simulate and score any capture of one count.

    `keep` says which captures' samples the run file wants. If the count is `viewed`, plots want whole analyses too.
    """

    request: Request
    scoring: Scoring
    keep: Keep
    viewed: bool = False
    token: str = field(default_factory=lambda: uuid.uuid4().hex)
    in_other_process: bool = False

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the callback, which cannot cross to another process."""
        return vars(self) | {"scoring": replace(self.scoring, decoding=None), "in_other_process": True}

    def run(self, block: range) -> list[_Scored]:
        """Simulate and score the captures of `block`."""
        capturer, analyser = self._take_bench()
        # After the first block, the captures themselves show that the count is moving.
        on_decoding = self.scoring.decoding if block.start == 0 or self.viewed else None
        # A whole analysis is costly to send. The plots need the first, and after that those made here are enough.
        ends_whole = self.viewed and (block.start == 0 or not self.in_other_process)
        scored = []
        for index in block:
            analysis = analyser.analyse(capturer.capture(index), on_decoding)
            if not (ends_whole and index == block[-1]):
                analysis = self._slimmed(analysis)
            scored.append((analyser.info, analysis))
        _worker.kept = self.token, (capturer, analyser)
        return scored

    def _take_bench(self) -> tuple[Capturer, Analyser]:
        """Use the bench of the block before if it is this job's, since ranging the scope costs as much as a capture.

        It is put back only after a whole block. One that was cancelled midway may have its scope at another range.
        """
        token, bench = vars(_worker).pop("kept", (None, None))
        if token == self.token:
            return bench
        capturer = simulated_capturer(self.request)
        return capturer, self.scoring.analyser(capturer.info)

    def _slimmed(self, analysis: Analysis) -> Analysis:
        """Leave out of an analysis all that the run file has no use for."""
        capture = analysis.capture
        if capture is not None and (capture.events or keeps(self.keep, analysis.score)):
            return Analysis(analysis.score, capture)
        return Analysis(analysis.score)


class SimulatedSource(Source[_Scored]):
    """The captures of `job`. `size` says how long each is, and how many its budget of bits takes."""

    info: SegmentInfo
    """The description of the captures. Workers make it, so it is known once a capture has been delivered."""

    def __init__(self, job: Job, size: Size) -> None:
        self._job = job
        self._size = size

    def blocks(self, first: int) -> Iterator[range]:
        """Give the blocks up to the end of the budget, or one more capture where lost frames have put that end off."""
        longest = max(1, min(_BLOCK_SAMPLES // self._size.samples, _MAX_BLOCK_CAPTURES))
        has_budget = self._job.request.bits is not None
        end = max(self._size.captures, first + 1)
        while first < end or not has_budget:
            length = min(longest, 1 + first // _RUN_AHEAD_DIVISOR)
            if has_budget:
                length = min(length, end - first)
            yield range(first, first + length)
            first += length

    def task(self, block: range) -> Callable[[], list[_Scored]]:
        return partial(self._job.run, block)

    def deliver(self, prepared: _Scored) -> Analysis:
        self.info, analysis = prepared
        return analysis
