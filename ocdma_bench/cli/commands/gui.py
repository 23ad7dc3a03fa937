"""`ocdma-bench gui`: open the window."""

from pathlib import Path
from typing import Annotated

import typer

from ocdma_bench.cli import options
from ocdma_bench.cli.output_files import TranscriptFile, require_distinct, transcript_to


def command(
    context: typer.Context,
    file: Annotated[
        Path | None,
        typer.Argument(metavar="[FILE]", help="A bench, plan, run or scope file. Default: the simulated bench."),
    ] = None,
    start: Annotated[bool, typer.Option("--start", help="Start counting, or playing, at once.")] = False,
    screenshot: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="Save the window once its plots hold data, and exit.")
    ] = None,
    settings: options.Set = None,
    transcript: TranscriptFile = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Open the front panel: live BER, plots, recording, replay and campaigns."""
    from ocdma_bench.gui.display_check import start_qt
    from ocdma_bench.link.precompile import compiling_ahead
    from ocdma_bench.text.output import claim_output

    overrides = options.parse_overrides(settings)
    require_distinct(file, screenshot, transcript)
    if screenshot is not None:
        claim_output(screenshot, overwrite)
    start_qt()  # This explains a missing display or library, so it comes before the window's modules are imported.
    context.with_resource(compiling_ahead())  # It must come before the decoders are imported.
    from ocdma_bench.gui.launch import run

    with transcript_to(transcript, overwrite) as write_line:
        run(file, overrides, start, screenshot, write_line)
