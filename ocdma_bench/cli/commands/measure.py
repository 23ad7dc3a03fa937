"""`ocdma-bench measure`: count errors at one setting of the bench."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ocdma_bench.cli import options
from ocdma_bench.cli.output_files import TranscriptFile, require_distinct, require_run_name, transcript_to
from ocdma_bench.errors import InputError, SafetyError

if TYPE_CHECKING:
    from ocdma_bench.bench.bench import Bench
    from ocdma_bench.measurement.counting import OnUpdate, Update

_LONG_RUN_BITS = 10**7
"""From this many bits on, it pays to start a worker while this process is still importing."""


def command(
    context: typer.Context,
    bench_file: options.BenchFile = None,
    bits: options.Bits = None,
    errors: options.Errors = None,
    target_ber: options.TargetBer = None,
    out: Annotated[Path | None, typer.Option(metavar="RUN.h5", help="Record the run to this file.")] = None,
    decoder: Annotated[str | None, typer.Option(metavar="NAME", help="Same as --set receiver.decoder=NAME.")] = None,
    note: Annotated[str, typer.Option(metavar="TEXT", help="Store a note in the run file.")] = "",
    insert_errors: Annotated[
        str | None, typer.Option(metavar="USER:N", help="Invert N bits of one user at the transmitter, as a test.")
    ] = None,
    ngmi: options.Ngmi = False,
    workers: options.Workers = None,
    transcript: TranscriptFile = None,
    fallback: options.Fallback = None,
    settings: options.Set = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Measure the BER of every user, by default over a million bits."""
    from ocdma_bench.parallel import default_workers, head_start

    if _is_long_run(bits) and (workers or default_workers()) > 1:
        context.with_resource(head_start("ocdma_bench.bench.simulated_source"))

    from ocdma_bench.cli import display
    from ocdma_bench.link.precompile import compiling_ahead
    from ocdma_bench.statistics.stopping import StopRule
    from ocdma_bench.text.output import claim_output

    # Mistakes in the command are reported before any instrument is waited for.
    StopRule.checked(bits, errors, target_ber)
    require_distinct(bench_file, out, transcript)
    if out is not None:
        require_run_name(out)
        claim_output(out, overwrite, kind="a run")
    user_and_count = _parse_inserted_errors(insert_errors) if insert_errors else None
    overrides = options.parse_overrides(settings)
    if decoder:
        overrides["receiver.decoder"] = decoder
    if ngmi:
        overrides["receiver.ngmi"] = "true"
    context.with_resource(compiling_ahead())  # It must come before the decoders are imported.
    from ocdma_bench.bench.bench import Bench

    # The bench is opened last and closed first: a terminal can be paused, and must not keep the light on.
    with (
        transcript_to(transcript, overwrite) as log,
        display.counting("Setting up the bench", as_json, live=True) as watchers,
    ):
        result = None
        try:
            with Bench.open(bench_file, overrides=overrides, fallback=fallback, transcript=log) as bench:  # type: ignore[arg-type]
                if user_and_count:
                    bench.insert_errors(*user_and_count)
                watchers["progress"] = _dark_at_the_end(bench, watchers["progress"])
                result = bench.measure(
                    bits, errors, target_ber, out=out, overwrite=overwrite, note=note, workers=workers, **watchers
                )
        except BaseException as error:
            if result is not None:  # An output that will not switch off must not cost the result.
                vars(error)["results"] = [result]  # `display.counting` prints these.
            raise
    raise typer.Exit(display.report(result, as_json))


def _is_long_run(bits: str | None) -> bool:
    """Return whether a worker process is worth starting early. The stop rule will name a mistake in `bits`."""
    from ocdma_bench.errors import InputError
    from ocdma_bench.text.quantity import parse_count

    try:
        return bits is not None and parse_count(bits) >= _LONG_RUN_BITS
    except InputError:
        return False


def _parse_inserted_errors(text: str) -> tuple[int, int]:
    """Return the user and the number of errors in "USER:N"."""
    user, _, count = text.partition(":")
    if not (user.strip().isdecimal() and count.strip().isdecimal()):
        raise InputError(f"--insert-errors {text}: write it like 3:10, for ten errors of user 3.")
    return int(user), int(count)


def _dark_at_the_end(bench: "Bench", progress: "OnUpdate") -> "OnUpdate":
    """Return a `progress` that first switches the outputs off if the count is over.

    All that is left then is writing, which may stall.
    """

    def on_update(update: "Update") -> None:
        if update.last:
            with suppress(SafetyError):  # Closing the bench tries again, and reports.
                bench.outputs_off()
        progress(update)

    return on_update
