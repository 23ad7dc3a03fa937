"""Run a campaign, or check it without running it."""

import math
import os
import shutil
import warnings
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from threading import Event
from typing import Any, Self

from instruments.cancelling import CancelledError, cancelled_by, uncancellable
from instruments.errors import UnreachableError
from ocdma_bench.aliases import PathLike
from ocdma_bench.bench.bench import Bench
from ocdma_bench.bench.reservation import BenchInUseError
from ocdma_bench.bench.rig import Transcript
from ocdma_bench.campaign.measuring import PointMeasurer
from ocdma_bench.campaign.outcome import CampaignInterrupted, CampaignResults, OnProgress, Reporter
from ocdma_bench.campaign.plan import Plan
from ocdma_bench.campaign.preview import Estimate, check_points, estimate
from ocdma_bench.campaign.resume import COMPLETE, check_same_campaign, fingerprint, history, is_complete
from ocdma_bench.campaign.schedule import Schedule
from ocdma_bench.campaign.stations import Station, station_for
from ocdma_bench.campaign.walk import Walk
from ocdma_bench.errors import InputError
from ocdma_bench.notices import RunEvent
from ocdma_bench.parallel import default_workers
from ocdma_bench.statistics.diagnostics import RECEIVER_VERSION
from ocdma_bench.storage.runfile import RunReader, RunWriter, recording, resuming
from ocdma_bench.text.decode import as_path
from ocdma_bench.text.labels import point_as_typed, size_text
from ocdma_bench.text.output import claim_output
from ocdma_bench.version import __version__

PlanLike = Plan | Mapping[str, Any] | PathLike


def run_campaign(
    plan: PlanLike,
    out: PathLike | None = None,
    *,
    decoders: Any = None,
    overrides: Mapping[str, Any] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: OnProgress | None = None,
    cancel: Event | None = None,
    bench: Bench | None = None,
    transcript: Transcript | None = None,
) -> CampaignResults:
    """Measure every point of `plan`, a plan file or a dict with its keys, and record to `out` as it goes.

    `decoders` replaces the plan's: names, objects with `decode(y)`, or classes or functions that make such an object
    from a `Code`. `overrides` is {"section.key": value}. Setting `cancel` stops it, to be resumed later.
    `bench` is a bench that is already open; it is left with its own settings, and its outputs off.
    `transcript` is called with a line for each command and reply.
    """
    schedule = _lay_out(plan, decoders, overrides, bench)
    output = _Output.checked(out, resume, overwrite)
    reporter = Reporter(len(schedule.points), progress)
    if resume and not output.holds_run:
        reporter.say(f"{out} holds nothing to resume, so the campaign starts from its beginning.")
    if not schedule.base.simulated and (scheduler or (workers or 1) > 1):
        reporter.say("Instruments are driven in order from this PC, so workers and schedulers are not used.")
    station = station_for(schedule, bench, transcript, workers, scheduler, recorded=bool(out))
    results = CampaignResults()
    scope = cancelled_by(cancel) if bench is None else bench.job(cancel)
    try:
        with suppress(CancelledError), scope:
            _run(schedule, station, output, reporter, results)
    except KeyboardInterrupt as interrupt:
        stop = CampaignInterrupted(results)
        for warning in getattr(interrupt, "__notes__", ()):
            stop.add_note(warning)
        raise stop from None
    if output.old_run_was_kept:
        reporter.warn(f"Nothing was counted, so {out} still holds the old run.")
    if progress is None:  # A loop over the results would miss the points that failed.
        for failure in results.failed:
            warnings.warn(f"{point_as_typed(failure.point)} failed: {failure.cause}", stacklevel=2)
    return results


def dry_run(
    plan: PlanLike,
    out: PathLike | None = None,
    *,
    decoders: Any = None,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    bench: Bench | None = None,
    transcript: Transcript | None = None,
) -> tuple[Estimate, list[str]]:
    """Check every point against the limits, with no light on. Returns the cost, and any warnings."""
    schedule = _lay_out(plan, decoders, overrides, bench)
    notices = []
    sizes = check_points(schedule, None)
    try:
        with station_for(schedule, bench, transcript).connected() as rig:
            if rig is not None:
                sizes = check_points(schedule, rig)
    except (UnreachableError, BenchInUseError) as error:
        notices.append(f"{error} The points were checked against the bench file, but NOT against the instruments.")
    cost = estimate(schedule, sizes, workers or default_workers())
    folder = Path(out).absolute().parent if out else Path.cwd()
    free_bytes = shutil.disk_usage(folder).free if folder.is_dir() else math.inf
    if cost.disk_bytes > free_bytes:
        notices.append(f'{folder} has only {size_text(free_bytes)} free. Make room, or set keep = "errors" or "none".')
    return cost, notices


def _lay_out(plan: PlanLike, decoders: Any, overrides: Mapping[str, Any] | None, bench: Bench | None) -> Schedule:
    """Return the points of a plan, in whichever form it was given."""
    if isinstance(plan, Mapping):
        keys = dict(plan)
        decoders_of_plan = keys.pop("decoders", None)  # In a dict they may be objects, which a `Plan` cannot hold.
        plan = Plan.from_dict(keys)
        if decoders is None:
            decoders = decoders_of_plan
    elif isinstance(plan, str | os.PathLike):
        plan = Plan.load(plan)
    elif not isinstance(plan, Plan):
        raise InputError(f"This {type(plan).__name__} is not a plan. Give a plan file's name, or a dict with its keys.")
    return Schedule(plan, decoders, overrides, bench.settings if bench else None)


@dataclass
class _Output:
    """The run file of a campaign. With no `path`, nothing is recorded."""

    path: PathLike | None = None
    may_overwrite: bool = False
    holds_run: bool = False
    """Whether it holds a run that is to be resumed."""
    replaces_run: bool = False
    writer: RunWriter | None = None

    @classmethod
    def checked(cls, path: PathLike | None, resume: bool, overwrite: bool) -> Self:
        """Refuse a file that cannot be written, or that would be lost."""
        if resume and (overwrite or path is None):
            raise InputError("--resume goes on with the file in --out. Give that file, and leave --overwrite out.")
        if path is None:
            return cls()
        if as_path(path).is_file() and not (resume or overwrite):
            raise InputError(f"{path} already exists. Add --resume to go on with it, or --overwrite to replace it.")
        file = claim_output(path, overwrite=True, kind="a run")
        # The file of a run that was killed in its first instant is empty.
        holds_run = resume and file.exists() and file.stat().st_size > 0
        return cls(path, overwrite or resume, holds_run, replaces_run=overwrite and file.is_file())

    @property
    def old_run_was_kept(self) -> bool:
        """Whether a run that was to be replaced still stands, because the new one has counted nothing."""
        return self.replaces_run and self.writer is not None and not self.writer.counted


def _run(schedule: Schedule, station: Station, output: _Output, reporter: Reporter, results: CampaignResults) -> None:
    """Check all that can be checked, open the run file, and measure the points into `results`."""
    sizes = check_points(schedule, None)
    with ExitStack() as stack:
        writer = None
        earlier = None
        # The file's lock comes first: a second run must not touch the instruments of the one that holds it.
        if output.path is not None and output.holds_run:
            writer = stack.enter_context(resuming(output.path))
            earlier = stack.enter_context(RunReader(writer.path))
        with uncancellable():  # A cancel must get as far as `operating`, which is what switches off.
            _check_station(schedule, station, earlier)
        stack.enter_context(station.workers(sizes))
        if writer is not None and earlier is not None:
            _note_resumption(earlier, writer, schedule, reporter)
        else:
            header = {"note": schedule.plan.note, "keep": schedule.plan.keep, "plan": fingerprint(schedule)}
            writer = stack.enter_context(recording(output.path, output.may_overwrite, kind="campaign", **header))
        output.writer = writer
        # A cancel is no failure of the operation, and is not logged as one.
        with station.operating(writer), suppress(CancelledError):
            measurer = PointMeasurer(schedule, station, writer, history(earlier), reporter.say)
            Walk(schedule, measurer, reporter, results).run()
        if not results.complete:
            raise CancelledError  # The run file must hear of it: one that is to replace another does not do so yet.
        if writer is not None and not (earlier and is_complete(earlier)):
            writer.add_event(COMPLETE)


def _check_station(schedule: Schedule, station: Station, earlier: RunReader | None) -> None:
    """Check the plan against the instruments, and both against the run that is to be resumed."""
    with station.connected() as rig:
        if rig is not None:
            check_points(schedule, rig)
        if earlier is not None:
            check_same_campaign(earlier, schedule, rig)
            earlier.verify()


def _note_resumption(earlier: RunReader, writer: RunWriter, schedule: Schedule, reporter: Reporter) -> None:
    """Warn of all that differs from when the run was begun, and log that it goes on."""
    began = earlier.versions["ocdma-bench"]
    if began != __version__:
        reporter.warn(f"This run was begun by ocdma-bench {began}, and goes on with {__version__}.")
    others = sorted({segment.info.receiver_version for segment in history(earlier).values()} - {RECEIVER_VERSION})
    if others:
        reporter.warn(
            f"Points that receiver {others[0]} finished keep their counts; the rest get receiver {RECEIVER_VERSION}. "
            "If all samples were kept, `replay` decodes every point with that one."
        )
    if not schedule.built_in_decoders:
        reporter.warn(
            f"The counts in {writer.path} stand. If you have edited your decoder since, start a new run file."
        )
    if not is_complete(earlier):
        writer.add_event(RunEvent("resumed", "Resumed with ocdma-bench {version}.", version=__version__))
