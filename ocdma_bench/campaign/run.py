"""Run a campaign, or check it without running it."""

import os
import shutil
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from threading import Event
from typing import Any

from instruments.errors import CancelledError, UnreachableError
from ocdma_bench.aliases import PathLike
from ocdma_bench.bench.bench import Bench
from ocdma_bench.bench.cancelling import raise_if_cancelled
from ocdma_bench.bench.reservation import BenchInUseError
from ocdma_bench.bench.rig import Rig, Transcript, open_rig
from ocdma_bench.bench.workers import worker_module
from ocdma_bench.campaign.measuring import PointMeasurer
from ocdma_bench.campaign.outcome import CampaignInterrupted, CampaignResults, OnProgress, Stopped
from ocdma_bench.campaign.plan import Plan
from ocdma_bench.campaign.points import Schedule, describe
from ocdma_bench.campaign.preview import Estimate, check_points, estimate
from ocdma_bench.campaign.resume import COMPLETE, check_same_campaign, fingerprint, history, is_complete
from ocdma_bench.campaign.sources import AnalysisSource, HardwareSource, SimulatedSource
from ocdma_bench.campaign.walk import Reporter, Walk
from ocdma_bench.coding.decoders.progress import watching
from ocdma_bench.errors import InputError
from ocdma_bench.notices import RunEvent
from ocdma_bench.parallel import default_workers, open_pool
from ocdma_bench.statistics.diagnostics import RECEIVER_VERSION
from ocdma_bench.storage.runfile import RunReader, RunWriter
from ocdma_bench.storage.runfile.replacing import recording, resuming
from ocdma_bench.text.decode import as_path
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
    has_run = _check_output(out, resume, overwrite)
    replaces = overwrite and out and Path(out).is_file()
    results, reporter = CampaignResults(), Reporter(len(schedule.points), progress)
    if resume and not has_run:
        reporter.say(f"{out} holds nothing to resume, so the campaign starts from its beginning.")
    if not schedule.base.simulated and (scheduler or (workers or 1) > 1):
        reporter.say("Instruments are driven in order from this PC, so workers and schedulers are not used.")
    try:
        with suppress(Stopped), ExitStack() as stack:
            cancel = stack.enter_context(bench.job(cancel)) if bench else cancel
            sizes = check_points(schedule, None)
            module = worker_module(sizes) if schedule.built_in_decoders else None  # A user's own stay in this process.
            # The file's lock comes first: a second run must not touch the instruments of the one that holds it.
            writer = stack.enter_context(resuming(out)) if out and has_run else None
            earlier = stack.enter_context(RunReader(writer.path)) if writer else None
            origin = _check_bench(schedule, bench, earlier, transcript)
            source: AnalysisSource | None = None
            if schedule.base.simulated:
                pool = stack.enter_context(open_pool(workers, scheduler, processes=module))
                keep = schedule.plan.keep if out else "none"
                source = stack.enter_context(closing(SimulatedSource(schedule, pool, keep, cancel)))
            if writer and earlier:
                _note_resumption(earlier, writer, schedule, reporter)
            else:
                header = {"note": schedule.plan.note, "keep": schedule.plan.keep, "plan": fingerprint(schedule)}
                writer = stack.enter_context(recording(out, overwrite or resume, kind="campaign", **header))
            with ExitStack() as lit:
                if source is None:
                    bench = bench or lit.enter_context(Bench(schedule.first_settings, transcript=transcript))
                    lit.callback(bench.change, bench.settings)
                    check_points(schedule, bench.rig)  # New connections know only their profiles' limits.
                    source = HardwareSource(schedule, bench, lit.enter_context(bench.operate(cancel, writer)))
                meter = PointMeasurer(schedule, source, writer, history(earlier), origin, reporter.say)
                with suppress(Stopped, CancelledError), watching(lambda _: raise_if_cancelled(cancel or Event())):
                    Walk(schedule, meter, reporter, results).run()
            if not results.complete:
                raise Stopped  # So that a run which is to replace another does not do so yet.
            if writer and not (earlier and is_complete(earlier)):
                writer.add_event(COMPLETE)
    except KeyboardInterrupt as interrupt:
        stop = CampaignInterrupted(results)
        for warning in getattr(interrupt, "__notes__", ()):
            stop.add_note(warning)
        raise stop from None
    if replaces and writer and not writer.counted:
        reporter.warn(f"Nothing was counted, so {out} still holds the old run.")
    for failure in () if progress else results.failed:  # A loop over the results would miss them.
        warnings.warn(f"{describe(failure.point)} failed: {failure.cause}", stacklevel=2)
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
    schedule, notices = _lay_out(plan, decoders, overrides, bench), []
    sizes = check_points(schedule, None)
    try:
        with _connected(schedule, bench, transcript) as rig:
            sizes = check_points(schedule, rig) if rig else sizes
    except (UnreachableError, BenchInUseError) as error:
        notices.append(f"{error} The points were checked against the bench file, but NOT against the instruments.")
    cost = estimate(schedule, sizes, workers or default_workers())
    folder = Path(out).absolute().parent if out else Path.cwd()
    if folder.is_dir() and cost.disk_bytes > (free := shutil.disk_usage(folder).free):
        notices.append(f'{folder} has only {free / 1e9:.3g} GB free. Make room, or set keep = "errors" or "none".')
    return cost, notices


def _lay_out(plan: PlanLike, decoders: Any, overrides: Mapping[str, Any] | None, bench: Bench | None) -> Schedule:
    if isinstance(plan, Mapping):
        named = dict(plan)
        own = named.pop("decoders", None)  # In a dict, they may be objects.
        plan, decoders = Plan.from_dict(named), own if decoders is None else decoders
    elif isinstance(plan, str | os.PathLike):
        plan = Plan.load(plan)
    elif not isinstance(plan, Plan):
        raise InputError(f"This {type(plan).__name__} is not a plan. Give a plan file's name, or a dict with its keys.")
    return Schedule(plan, decoders, overrides, bench.settings if bench else None)


def _check_output(out: PathLike | None, resume: bool, overwrite: bool) -> bool:
    """Whether there is a run to go on with."""
    if resume and (overwrite or out is None):
        raise InputError("--resume goes on with the file in --out. Give that file, and leave --overwrite out.")
    if out is None:
        return False
    if as_path(out).is_file() and not (resume or overwrite):
        raise InputError(f"{out} already exists. Add --resume to go on with it, or --overwrite to replace it.")
    path = claim_output(out, overwrite=True, kind="a run")
    return resume and path.exists() and path.stat().st_size > 0  # Empty if it was killed in its first instant.


@contextmanager
def _connected(schedule: Schedule, bench: Bench | None, transcript: Transcript | None) -> Iterator[Rig | None]:
    """The real instruments, to be asked for their limits. No output is changed, not even switched off."""
    if schedule.base.simulated:
        yield None
    elif bench is not None:
        bench.validate(schedule.first_settings)
        yield bench.rig
    else:
        with closing(open_rig(schedule.base, transcript)) as rig:
            yield rig


def _check_bench(
    schedule: Schedule, bench: Bench | None, earlier: RunReader | None, transcript: Transcript | None
) -> str:
    """Check the plan against the instruments, and both against the run to be resumed. Returns their origin."""
    with _connected(schedule, bench, transcript) as rig:
        if rig is not None:
            check_points(schedule, rig)
        if earlier is not None:
            check_same_campaign(earlier, schedule, rig)
            earlier.verify()
        return rig.origin if rig else "simulated"


def _note_resumption(earlier: RunReader, writer: RunWriter, schedule: Schedule, reporter: Reporter) -> None:
    if (began := earlier.versions["ocdma-bench"]) != __version__:
        reporter.warn(f"This run was begun by ocdma-bench {began}, and goes on with {__version__}.")
    if others := sorted({segment.info.receiver_version for segment in history(earlier).values()} - {RECEIVER_VERSION}):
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
