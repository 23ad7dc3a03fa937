"""`ocdma-bench replay`: decode a recording again."""

from pathlib import Path
from typing import Annotated

import typer

from ocdma_bench.cli import options


def command(
    context: typer.Context,
    file: options.RecordingFile,
    bench: options.SentWith = None,
    decoder: Annotated[str | None, typer.Option(metavar="NAMES", help="A decoder, or several: fda,ml,mlse.")] = None,
    channel: options.Channel = None,
    pattern: options.Pattern = None,
    prbs: options.Prbs = None,
    pam: options.Pam = None,
    raw: options.Raw = None,
    sample_rate: options.SampleRate = None,
    ngmi: options.Ngmi = False,
    target_ber: Annotated[str | None, typer.Option(metavar="X", help="Judge the BER against this.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="RUN.h5", help="Save the outcome as a new run file.")] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    settings: options.Set = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Decode a run file or a scope file again."""
    from ocdma_bench.link.precompile import compiling_ahead

    context.with_resource(compiling_ahead())  # It must come before the decoders are imported.
    from ocdma_bench.cli import display
    from ocdma_bench.measurement.replay.replay import replay

    overrides = options.parse_overrides(settings)
    if ngmi:
        overrides["receiver.ngmi"] = "true"
    with display.counting(f"Reading {file.name}", as_json) as watchers:
        results = replay(
            file,
            decoder=decoder,
            bench=bench,
            overrides=overrides,
            channel=channel,
            pattern=pattern,
            prbs=prbs,
            pam=pam,
            raw=raw,
            sample_rate_hz=sample_rate,
            target_ber=target_ber,
            out=out,
            overwrite=overwrite,
            workers=workers,
            scheduler=scheduler,
            **watchers,
        )
    status = display.report(results, as_json)
    if isinstance(results, list) and results[0].point and status != options.INTERRUPTED_STATUS:
        # A sweep is meant to cross its target, so a point that misses it is no failure.
        has_failed = any(result.stopped_by in ("no_lock", "failed") for result in results)
        status = 1 if has_failed else 0
    raise typer.Exit(status)
