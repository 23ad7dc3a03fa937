"""`ocdma-bench campaign`."""

from pathlib import Path
from typing import Annotated

import typer

from ocdma_bench.cli import options
from ocdma_bench.cli.run_name import require_run_name
from ocdma_bench.cli.transcript import TranscriptFile, require_distinct, transcript_to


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
    from ocdma_bench.parallel import default_workers, head_start

    if not (dry_run or scheduler) and (workers or default_workers()) > 1:
        context.with_resource(head_start("ocdma_bench.bench.simulated_source"))

    from instruments.errors import InstrumentError, LimitError
    from ocdma_bench.campaign import run
    from ocdma_bench.campaign.outcome import CampaignInterrupted
    from ocdma_bench.campaign.plan import Plan
    from ocdma_bench.cli import campaign_display as display
    from ocdma_bench.errors import BenchError, InputError
    from ocdma_bench.interrupts import treat_termination_as_interrupt
    from ocdma_bench.storage.runfile.replacing import latest_run

    overrides = options.parse_overrides(settings)
    require_distinct(plan, bench, out, transcript)
    if out is not None and not (resume and out.is_file()):
        require_run_name(out)
    loaded = Plan.load(plan).model_copy(update={"bench": str(bench.absolute())} if bench else {})
    lines = context.with_resource(transcript_to(transcript, overwrite, append=resume))
    if dry_run:
        display.print_estimate(
            *run.dry_run(loaded, out, overrides=overrides, workers=workers, transcript=lines), as_json
        )
        return
    if out is None:
        raise InputError("A campaign needs a run file. Add --out run.h5, or --dry-run to check the plan only.")
    treat_termination_as_interrupt()
    before = _stamp(out)

    def next_step() -> str:
        if _stamp(out) is None:
            return "Nothing was recorded."
        if overwrite and _stamp(out) == before and latest_run(out) == out.resolve():
            # To resume it would pass the old counts off as new.
            return f"Nothing was counted, so {out} still holds the old run."
        return f"To go on, run the same command with --resume{' in place of --overwrite' * overwrite}."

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
                transcript=lines,
            )
    except CampaignInterrupted as interrupt:
        results = interrupt.results
        results.complete = False
    except (InputError, LimitError):  # These call for another plan, which cannot be resumed.
        raise
    except (BenchError, InstrumentError) as error:
        error.add_note(next_step())
        raise
    status = display.print_outcome(results, as_json)
    if not results.complete:
        typer.echo(f"Interrupted. {next_step()}", err=True)
    raise typer.Exit(status if results.complete else 130)


def _stamp(path: Path) -> tuple[int, int] | None:
    return (path.stat().st_mtime_ns, path.stat().st_size) if path.is_file() else None
