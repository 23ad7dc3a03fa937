"""`ocdma-bench report`."""

import re
from pathlib import Path
from typing import Annotated

import typer

from ocdma_bench.cli import options
from ocdma_bench.errors import InputError
from ocdma_bench.text.quantity import parse_quantity
from ocdma_bench.text.terminal import printable

_INCHES = {"": 1.0, "in": 1.0, "cm": 1 / 2.54, "mm": 1 / 25.4}
_SIZE_RANGE_IN = (1.5, 20)
_EXAMPLES = "Write it like --xlim=-22:-14 or --ylim 1e-6:1e-1."
_X_RANGE = (-1e100, 1e100)
_BER_RANGE = (1e-307, 1e100)
"""Near the ends of what a float holds, the ticks that matplotlib puts round an axis overflow."""


def command(
    runs: Annotated[
        list[Path], typer.Argument(metavar="RUN.h5 ...", help="Run files, finished or still being written.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the report. It is created if need be.")],
    label: Annotated[
        list[str] | None, typer.Option(metavar="TEXT", help="A run's name in the legends. Give one for each run.")
    ] = None,
    x: Annotated[
        list[str] | None,
        typer.Option("--x", metavar="AXIS", help="power, snr, ebn0 or a swept setting. Repeatable."),
    ] = None,
    limit: Annotated[
        list[str] | None,
        typer.Option(metavar="[NAME=]BER", help="A level line in place of the FEC limits, or 'none'. Repeatable."),
    ] = None,
    size: Annotated[str | None, typer.Option(metavar="WxH", help="Of a panel: 3.3x2.5 in inches, or 84x64mm.")] = None,
    xlim: Annotated[str | None, typer.Option(metavar="LOW:HIGH", help="The range of the first x axis.")] = None,
    ylim: Annotated[str | None, typer.Option(metavar="LOW:HIGH", help="The range of BER, such as 1e-6:1e-1.")] = None,
    xlabel: Annotated[str | None, typer.Option(metavar="TEXT", help="The label of the first x axis.")] = None,
    ylabel: Annotated[str | None, typer.Option(metavar="TEXT", help="The label of the BER axis.")] = None,
    title: Annotated[str | None, typer.Option(metavar="TEXT", help="Above the BER curves; '' for none.")] = None,
    style: Annotated[str | None, typer.Option(metavar="NAME", help="A matplotlib style, or a .mplstyle file.")] = None,
    white_noise: Annotated[bool, typer.Option(help="Draw the BER that white noise of the same SNR gives.")] = True,
    eye_power: Annotated[
        str | None, typer.Option(metavar="DBM", help="Take the eye nearest this received power, not at the best SNR.")
    ] = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Make figures (PDF, SVG, PNG), CSV tables and an HTML page from one run file or several."""
    from ocdma_bench.campaign.report.exhibits import FigureOptions
    from ocdma_bench.campaign.report.write import write_report
    from ocdma_bench.cli import display
    from ocdma_bench.figures.crossings import FEC_LIMITS

    look = FigureOptions(
        axes=x or (),
        limits=dict(_level(text) for text in limit if text.lower() != "none") if limit else FEC_LIMITS,
        size_in=_size(size) if size else None,
        style=style,
        x_limits=_range("--xlim", xlim, _X_RANGE) if xlim else None,
        y_limits=_range("--ylim", ylim, _BER_RANGE) if ylim else None,
        x_label=xlabel,
        y_label=ylabel,
        title=title,
        white_noise=white_noise,
        eye_power_dbm=parse_quantity(eye_power, "dBm") if eye_power else None,
    )
    files, warnings = write_report(runs, out, labels=label or (), options=look, overwrite=overwrite)
    for warning in warnings:
        display.warn(warning)
    if as_json:
        display.print_json({"files": [str(file) for file in files]})
    else:
        print(*map(printable, files), sep="\n")


def _level(text: str) -> tuple[str, float]:
    name, _, number = text.rpartition("=")
    if not 1e-30 < (ber := parse_quantity(number)) < 1:
        raise InputError(f"--limit {text}: a BER lies between 0 and 1. Write it like --limit 'RS code=1e-4'.")
    return name.strip() or f"BER {ber:g}", ber


def _size(text: str) -> tuple[float, float]:
    if found := re.fullmatch(r"([\d.,]+) ?(?:in|cm|mm)? ?[x\u00d7] ?([\d.,]+) ?(in|cm|mm|)", text.strip().lower()):
        width, height = (parse_quantity(number) * _INCHES[found[3]] for number in found.groups()[:2])
        if all(_SIZE_RANGE_IN[0] <= side <= _SIZE_RANGE_IN[1] for side in (width, height)):
            return width, height
    raise InputError(
        f"--size {text}: give a width and a height of {_SIZE_RANGE_IN[0]} to {_SIZE_RANGE_IN[1]} inches, "
        "like 3.3x2.5 or 84x64mm."
    )


def _range(option: str, text: str, allowed: tuple[float, float]) -> tuple[float, float]:
    ends = [parse_quantity(end) for end in text.split(":")]
    if len(ends) != 2 or not ends[0] < ends[1]:
        raise InputError(f"{option} {text}: give a lower and a higher value. {_EXAMPLES}")
    low, high = ends
    if low < allowed[0] or high > allowed[1]:
        raise InputError(f"{option} {text}: this axis can be drawn from {allowed[0]:g} to {allowed[1]:g}. {_EXAMPLES}")
    return low, high
