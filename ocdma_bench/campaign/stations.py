"""Where a campaign's points are measured: on simulated benches in a pool of workers, or on the one real bench.

A *station* holds all that differs between the two, so that the rest of a campaign need not ask which it has.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, nullcontext
from itertools import chain

from instruments.cancelling import uncancellable
from ocdma_bench.bench.bench import Bench
from ocdma_bench.bench.capture.capturer import Request
from ocdma_bench.bench.capture.planning.plan import Size, size_of
from ocdma_bench.bench.operation import Operation
from ocdma_bench.bench.rig import Rig, Transcript, open_rig, simulate_rig
from ocdma_bench.bench.simulated_source import Job, SimulatedSource, worker_module
from ocdma_bench.campaign.preview import check_points
from ocdma_bench.campaign.schedule import PlannedPoint, Schedule
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.measurement.analysis import Analysis, Scoring
from ocdma_bench.measurement.scheduler import Scheduler
from ocdma_bench.parallel import open_pool
from ocdma_bench.storage.records import SegmentInfo
from ocdma_bench.storage.runfile import Keep, RunWriter

Analyses = Iterator[Analysis]

_RECOVERY_S = 10.0
"""Without this pause before a retry, an instrument that is rebooting would fail every point before it is back."""


class Station(ABC):
    """A place to measure points. A campaign enters `connected`, then `workers`, then `operating`."""

    repeatable: bool
    """Whether a capture is the same each time it is taken. A resumed campaign must then end as if never stopped."""
    origin = "simulated"
    """Where the captures come from, as results name it."""

    def connected(self) -> AbstractContextManager[Rig | None]:
        """Give the real instruments, if there are any, to be asked for their limits. No output is changed."""
        return nullcontext()

    def workers(self, sizes: Sequence[Size]) -> AbstractContextManager[None]:
        """Have the workers ready for points of these `sizes`, if any are used."""
        return nullcontext()

    def operating(self, writer: RunWriter | None) -> AbstractContextManager[None]:
        """Allow the light on within the block. It is off at the end, and `writer` is told of a failure."""
        return nullcontext()

    @abstractmethod
    def open(
        self, point: PlannedPoint, attempt: int, first: int, upcoming: Sequence[PlannedPoint]
    ) -> tuple[SegmentInfo, Analyses]:
        """Set up `point`, and give its captures from index `first` on. `upcoming` will probably be asked for next."""

    def switch_off(self) -> None:  # noqa: B027
        """Make the bench safe after a failure. Raises `SafetyError` if that cannot be done."""

    def recover(self) -> None:  # noqa: B027
        """Give the instruments time before the next attempt."""


class RealBench(Station):
    """Instruments, driven in order from this PC. `bench` is one that the caller has open; otherwise one is opened."""

    repeatable = False
    _bench: Bench
    _operation: Operation

    def __init__(self, schedule: Schedule, bench: Bench | None, transcript: Transcript | None) -> None:
        self._schedule = schedule
        self._callers_bench = bench
        self._transcript = transcript

    @contextmanager
    def connected(self) -> Iterator[Rig]:
        if self._callers_bench is not None:
            self._callers_bench.validate(self._schedule.first_settings)
            yield self._callers_bench.rig
        else:  # A `Bench` would switch the outputs off when it closes.
            with closing(open_rig(self._schedule.base, self._transcript)) as rig:
                yield rig

    @contextmanager
    def operating(self, writer: RunWriter | None) -> Iterator[None]:
        with ExitStack() as stack:
            bench = self._callers_bench
            with uncancellable():  # The light may be on already, and it is the operation that switches it off.
                if bench is None:
                    bench = stack.enter_context(Bench(self._schedule.first_settings, transcript=self._transcript))
                stack.enter_context(_settings_restored(bench))
                check_points(self._schedule, bench.rig)  # New connections know only their profiles' limits.
            self.origin = bench.rig.origin
            self._bench = bench
            self._operation = stack.enter_context(bench.operate(writer=writer))
            yield

    def open(
        self, point: PlannedPoint, attempt: int, first: int, upcoming: Sequence[PlannedPoint]
    ) -> tuple[SegmentInfo, Analyses]:
        bench = self._bench
        bench.change(self._schedule.settings(point.values))
        request = Request(bench.transmitter, point.key(attempt), point.stop.bits, point.values)
        scoring = Scoring(self._schedule.decoders(bench.transmitter.code))
        return self._operation.analyses(request, scoring, bench.inserted, first, self._schedule.plan.settle_s)

    def switch_off(self) -> None:
        self._operation.switch_off()

    def recover(self) -> None:
        if self.origin == "hardware":
            self._operation.pause(_RECOVERY_S)


@contextmanager
def _settings_restored(bench: Bench) -> Iterator[None]:
    """Give `bench` its own settings back at the end of the block, even if the campaign was cancelled."""
    settings = bench.settings
    try:
        yield
    finally:
        with uncancellable():
            bench.change(settings)


class SimulatedBenches(Station):
    """Workers with a simulated bench each. They run ahead of the count, into the next points too.

    They are `count` local ones, or those of the Dask cluster at `cluster`. `keep` says which samples they send back.
    """

    repeatable = True
    _scheduler: Scheduler

    def __init__(self, schedule: Schedule, count: int | None, cluster: str | None, keep: Keep) -> None:
        self._schedule = schedule
        self._count = count
        self._cluster = cluster
        self._keep = keep
        self._upcoming: dict[int, SimulatedSource] = {}
        """By the key of its point, each source that workers may have begun on."""

    @contextmanager
    def workers(self, sizes: Sequence[Size]) -> Iterator[None]:
        # A user's own decoders stay in this process, since another might not be able to import them.
        module = worker_module(sizes) if self._schedule.built_in_decoders else None
        with open_pool(self._count, self._cluster, processes=module) as pool, closing(Scheduler(pool)) as scheduler:
            self._scheduler = scheduler
            yield

    def open(
        self, point: PlannedPoint, attempt: int, first: int, upcoming: Sequence[PlannedPoint]
    ) -> tuple[SegmentInfo, Analyses]:
        source = self._upcoming.pop(point.key(attempt), None) or self._new_source(point, attempt)
        analyses = self._scheduler.analyses(source, first, lambda: map(self._upcoming_source, upcoming))
        first_analysis = next(analyses)  # The worker that makes it describes the captures too.
        return source.info, chain([first_analysis], analyses)

    def _upcoming_source(self, point: PlannedPoint) -> SimulatedSource:
        key = point.key(0)
        if key not in self._upcoming:
            self._upcoming[key] = self._new_source(point, 0)
        return self._upcoming[key]

    def _new_source(self, point: PlannedPoint, attempt: int) -> SimulatedSource:
        transmitter = Transmitter(self._schedule.settings(point.values))
        request = Request(transmitter, point.key(attempt), point.stop.bits, point.values)
        job = Job(request, Scoring(self._schedule.decoders(transmitter.code)), self._keep)
        return SimulatedSource(job, size_of(transmitter, simulate_rig(transmitter.settings), point.stop.bits))


def station_for(
    schedule: Schedule,
    bench: Bench | None,
    transcript: Transcript | None,
    workers: int | None = None,
    cluster: str | None = None,
    recorded: bool = False,
) -> Station:
    """Return the station that the plan's bench calls for. Samples are wanted only if the campaign is `recorded`."""
    if schedule.base.simulated:
        return SimulatedBenches(schedule, workers, cluster, schedule.plan.keep if recorded else "none")
    return RealBench(schedule, bench, transcript)
