"""`ocdma-bench check`: test a bench before any light is switched on."""

from typing import TYPE_CHECKING, Annotated

import typer

from ocdma_bench.cli import options
from ocdma_bench.cli.output_files import TranscriptFile, require_distinct, transcript_to
from ocdma_bench.origins import is_simulated

if TYPE_CHECKING:
    from ocdma_bench.bench.preflight.check import CheckReport

_STYLE_BY_STATUS = {"ok": "green", "warning": "yellow", "fail": "bold red", "skipped": "dim"}


def command(
    bench_file: options.BenchFile = None,
    transcript: TranscriptFile = None,
    settings: options.Set = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
    trial: Annotated[
        bool, typer.Option("--trial", help="Also switch the outputs off and rehearse a measurement, with no light.")
    ] = False,
) -> None:
    """Test each instrument, and whether rate, memory, bandwidth and power fit. Emits no light."""
    from ocdma_bench.bench.preflight.check import check
    from ocdma_bench.cli import display
    from ocdma_bench.settings.benchfile import load_settings

    require_distinct(bench_file, transcript)
    loaded = load_settings(bench_file, options.parse_overrides(settings))
    with transcript_to(transcript, overwrite) as record, display.progress_line() as show:
        report = check(loaded, transcript=record, progress=show, trial=trial)
    if as_json:
        display.print_json(report.to_dict())
    else:
        _print_report(report)
    raise typer.Exit(0 if report.passed else 1)


def _print_report(report: "CheckReport") -> None:
    from rich.table import Column, Table
    from rich.text import Text

    from ocdma_bench.cli import display

    out = display.console()
    if report.origin and is_simulated(report.origin):
        out.print(display.ORIGIN_LABELS[report.origin], style="bold yellow")
    table = Table.grid(Column(no_wrap=True), Column(no_wrap=True), Column(overflow="fold"), padding=(0, 2))
    for finding in report.findings:
        table.add_row(Text(finding.status, _STYLE_BY_STATUS[finding.status]), finding.subject, Text(finding.text))
    out.print(table)
    out.print(f"\n{report.verdict}", style="bold", soft_wrap=True)
    if report.passed and not report.ready:
        out.print("Add --trial to rehearse one, with no light.")
