"""`ocdma-bench calibrate`: measure how the modulator must be driven, and save that for the bench file."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ocdma_bench.cli import options
from ocdma_bench.cli.output_files import TranscriptFile, require_distinct, transcript_to
from ocdma_bench.text.output import claim_output

if TYPE_CHECKING:
    from ocdma_bench.bench.calibration.calibrate import CalibrationReport


def command(
    bench_file: options.BenchFile = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.json", help="Save here. Default: a dated file beside the bench file.")
    ] = None,
    transcript: TranscriptFile = None,
    settings: options.Set = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Measure the modulator's bias and curve and level the lanes, and name the result in the bench file."""
    from ocdma_bench.bench.bench import Bench
    from ocdma_bench.bench.calibration.adopt import dated_path, name_in_bench_file
    from ocdma_bench.bench.calibration.calibrate import calibrate
    from ocdma_bench.cli import display
    from ocdma_bench.settings.benchfile import load_settings

    require_distinct(bench_file, out, transcript)
    if out is not None:
        claim_output(out, overwrite)
    # The old calibration may be missing or damaged: that is a reason to make a new one.
    loaded = load_settings(bench_file, options.parse_overrides(settings)).changed({"modulator.calibration": None})
    with transcript_to(transcript, overwrite) as record, Bench(loaded, transcript=record) as bench:
        with display.progress_line("Setting up the bench") as show:
            report = calibrate(bench, show)
        calibration = report.calibration
        path = out
        if path is None and bench_file is not None:
            path = dated_path(calibration, bench_file)
        if path is not None:
            calibration.save(path, overwrite)
        if as_json:
            display.print_json(report.to_dict() | {"file": str(path) if path else None})
        else:
            _print_report(report, path)
    if bench_file and path:
        name_in_bench_file(calibration, path, bench_file)
        if not as_json:
            replaces_bias = calibration.bias_v is not None and loaded.modulator.bias_v is not None
            remark = ", in place of its bias_v" if replaces_bias else ""
            print(f"{bench_file} now uses it{remark}.")


def _facts(report: "CalibrationReport") -> Iterator[tuple[str, str]]:
    """Yield the label and the text of each line that describes the calibration."""
    from ocdma_bench.link.transmit.drive import TransferCurve

    calibration = report.calibration
    if calibration.vpi_v is not None:
        yield "Vpi", f"{calibration.vpi_v:.3f} V"
        yield "Bias", "set by hand" if calibration.bias_v is None else f"{calibration.bias_v:.3f} V"
    low_v, high_v = TransferCurve.of(calibration).volts_for([0, 1])
    yield "Drive", f"{low_v:.3f} V for the lowest level, {high_v:.3f} V for the highest"
    yield "Level error", f"{report.level_error:.1%} of a step"
    if calibration.lane_power_db:
        yield "Lanes, dB", " ".join(f"{power_db:.2f}" for power_db in calibration.lane_power_db)
    if calibration.lane_gains:
        yield "Lane gains", " ".join(f"{gain:.3f}" for gain in calibration.lane_gains)


def _print_report(report: "CalibrationReport", path: Path | None) -> None:
    from ocdma_bench.cli import display

    out = display.console()
    origin = report.calibration.origin
    for event in report.events:
        display.warn(event)
    out.print(display.ORIGIN_LABELS[origin], style="bold" if origin == "hardware" else "bold yellow")
    for name, value in _facts(report):
        out.print(f"{name + ':':<14}{value}", soft_wrap=True)
    for hint in report.hints:
        out.print(f"Hint: {hint}", style="yellow", soft_wrap=True)
    out.print(f"Saved as {path}" if path else "Not saved: give a bench file or --out.", soft_wrap=True)
