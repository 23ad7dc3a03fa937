"""The command `ocdma-bench report`, which reads its options and hands them to `campaign/report/`."""

import re
from pathlib import Path
from typing import Annotated

import typer

from ocdma_bench.cli import options
from ocdma_bench.errors import InputError
from ocdma_bench.text.quantity import parse_quantity
from ocdma_bench.text.terminal import printable

_INCHES_PER_UNIT = {"": 1.0, "in": 1.0, "cm": 1 / 2.54, "mm": 1 / 25.4}
_SIZE = re.compile(r"(?P<width>[\d.,]+) ?(?:in|cm|mm)? ?[x\u00d7] ?(?P<height>[\d.,]+) ?(?P<unit>in|cm|mm|)")
_SHORTEST_SIDE_IN = 1.5
_LONGEST_SIDE_IN = 20
_LOWEST_LIMIT_BER = 1e-30
_RANGE_EXAMPLES = "Write it like --xlim=-22:-14 or --ylim 1e-6:1e-1."
# Near the ends of what a float holds, the ticks that matplotlib puts round an axis overflow.
_WIDEST_X_RANGE = (-1e100, 1e100)
_WIDEST_BER_RANGE = (1e-307, 1e100)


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
    from ocdma_bench.campaign.report.figures import FigureOptions
    from ocdma_bench.campaign.report.write import write_report
    from ocdma_bench.cli import display

    figure_options = FigureOptions(
        axes=x or (),
        limits=_limits(limit),
        size_in=_size(size) if size else None,
        style=style,
        x_limits=_range("--xlim", xlim, _WIDEST_X_RANGE) if xlim else None,
        y_limits=_range("--ylim", ylim, _WIDEST_BER_RANGE) if ylim else None,
        x_label=xlabel,
        y_label=ylabel,
        title=title,
        white_noise=white_noise,
        eye_power_dbm=parse_quantity(eye_power, "dBm") if eye_power else None,
    )
    files, warnings = write_report(runs, out, labels=label or (), options=figure_options, overwrite=overwrite)
    for warning in warnings:
        display.warn(warning)
    if as_json:
        display.print_json({"files": [str(file) for file in files]})
    else:
        print(*map(printable, files), sep="\n")


def _limits(texts: list[str] | None) -> dict[str, float]:
    """Return the BER of each --limit by its name, or the FEC limits if none was given."""
    from ocdma_bench.figures.crossings import FEC_LIMITS

    if not texts:
        return FEC_LIMITS
    limits = {}
    for text in texts:
        if text.lower() == "none":
            continue
        name, _, number = text.rpartition("=")
        ber = parse_quantity(number)
        if not _LOWEST_LIMIT_BER < ber < 1:
            raise InputError(f"--limit {text}: a BER lies between 0 and 1. Write it like --limit 'RS code=1e-4'.")
        limits[name.strip() or f"BER {ber:g}"] = ber
    return limits


def _size(text: str) -> tuple[float, float]:
    """Return the width and the height of --size, in inches."""
    size = _SIZE.fullmatch(text.strip().lower())
    if size:
        width_in = parse_quantity(size["width"]) * _INCHES_PER_UNIT[size["unit"]]
        height_in = parse_quantity(size["height"]) * _INCHES_PER_UNIT[size["unit"]]
        if all(_SHORTEST_SIDE_IN <= side_in <= _LONGEST_SIDE_IN for side_in in (width_in, height_in)):
            return width_in, height_in
    raise InputError(
        f"--size {text}: give a width and a height of {_SHORTEST_SIDE_IN} to {_LONGEST_SIDE_IN} inches, "
        "like 3.3x2.5 or 84x64mm."
    )


def _range(option: str, text: str, widest: tuple[float, float]) -> tuple[float, float]:
    """Return the ends of an axis that is given as LOW:HIGH."""
    ends = [parse_quantity(end) for end in text.split(":")]
    if len(ends) != 2 or not ends[0] < ends[1]:
        raise InputError(f"{option} {text}: give a lower and a higher value. {_RANGE_EXAMPLES}")
    low, high = ends
    lowest, highest = widest
    if low < lowest or high > highest:
        raise InputError(f"{option} {text}: this axis can be drawn from {lowest:g} to {highest:g}. {_RANGE_EXAMPLES}")
    return low, high
