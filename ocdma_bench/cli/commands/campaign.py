"""`ocdma-bench campaign`: run a plan, resume it, or check it in a dry run."""

from pathlib import Path
from typing import Annotated

import typer

from ocdma_bench.cli import options
from ocdma_bench.cli.output_files import TranscriptFile, require_distinct, require_run_name, transcript_to


def command(
    context: typer.Context,
    plan: Annotated[Path, typer.Argument(metavar="PLAN.toml", help="What to sweep, and when each point stops.")],
    out: Annotated[Path | None, typer.Option(metavar="RUN.h5", help="The run file, written as it goes.")] = None,
    bench: Annotated[
        Path | None, typer.Option(metavar="BENCH.toml", help="Run on this bench, in place of the plan's own.")
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from what is in the run file.")] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check every point and estimate time and disk, with no light on.")
    ] = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    settings: options.Set = None,
    transcript: TranscriptFile = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Sweep any settings, or search for the sensitivity, in a run that can be resumed."""
    from ocdma_bench.link.precompile import compiling_ahead
    from ocdma_bench.parallel import default_workers, head_start

    # A worker starts now, so that it does its imports while this process does the ones below.
    if not (dry_run or scheduler) and (workers or default_workers()) > 1:
        context.with_resource(head_start("ocdma_bench.bench.simulated_source"))
    if not dry_run:
        context.with_resource(compiling_ahead())  # It must come before the decoders are imported.

    from instruments.errors import InstrumentError, LimitError
    from ocdma_bench.campaign import run
    from ocdma_bench.campaign.outcome import CampaignInterrupted
    from ocdma_bench.campaign.plan import Plan
    from ocdma_bench.cli import campaign_display as display
    from ocdma_bench.errors import BenchError, InputError
    from ocdma_bench.interrupts import treat_termination_as_interrupt

    overrides = options.parse_overrides(settings)
    require_distinct(plan, bench, out, transcript)
    if out is not None and not (resume and out.is_file()):
        require_run_name(out)
    loaded = Plan.load(plan)
    if bench is not None:
        loaded = loaded.model_copy(update={"bench": str(bench.absolute())})
    write_line = context.with_resource(transcript_to(transcript, overwrite, append=resume))
    if dry_run:
        cost, warnings = run.dry_run(loaded, out, overrides=overrides, workers=workers, transcript=write_line)
        display.print_estimate(cost, warnings, as_json)
        return
    if out is None:
        raise InputError("A campaign needs a run file. Add --out run.h5, or --dry-run to check the plan only.")
    treat_termination_as_interrupt()
    stamp_before = _file_stamp(out)
    try:
        with display.progress_bars() as progress:
            results = run.run_campaign(
                loaded,
                out,
                overrides=overrides,
                resume=resume,
                overwrite=overwrite,
                workers=workers,
                scheduler=scheduler,
                progress=progress,
                transcript=write_line,
            )
    except CampaignInterrupted as interrupt:
        results = interrupt.results
        results.complete = False
    except (InputError, LimitError):  # These call for another plan, which cannot be resumed.
        raise
    except (BenchError, InstrumentError) as error:
        error.add_note(_next_step(out, stamp_before, overwrite))
        raise
    status = display.print_outcome(results, as_json)
    if not results.complete:
        typer.echo(f"Interrupted. {_next_step(out, stamp_before, overwrite)}", err=True)
        status = options.INTERRUPTED_STATUS
    raise typer.Exit(status)


def _next_step(out: Path, stamp_before: tuple[int, int] | None, overwrite: bool) -> str:
    """Say what a campaign that did not finish has left in `out`, and how to go on."""
    from ocdma_bench.storage.runfile import latest_run

    stamp = _file_stamp(out)
    if stamp is None:
        return "Nothing was recorded."
    if not overwrite:
        return "To go on, run the same command with --resume."
    if stamp == stamp_before and latest_run(out) == out.resolve():
        # To resume it would pass the old counts off as new.
        return f"Nothing was counted, so {out} still holds the old run."
    return "To go on, run the same command with --resume in place of --overwrite."


def _file_stamp(path: Path) -> tuple[int, int] | None:
    """Return a file's time and size, which tell whether it has been written, or None if there is no file."""
    if not path.is_file():
        return None
    status = path.stat()
    return status.st_mtime_ns, status.st_size
