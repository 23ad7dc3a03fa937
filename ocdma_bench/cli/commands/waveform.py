"""`ocdma-bench waveform`: one period of the drive, as a file for a generator that has no driver.

The generator repeats the file, which is called the loop. It holds a whole number of frames, in a number of points that
the file's format allows and that is a multiple of the granule. The chip rate may have to move a little for that.
"""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ocdma_bench.cli import options
from ocdma_bench.errors import InputError
from ocdma_bench.text.labels import rate_text
from ocdma_bench.text.quantity import format_quantity, parse_quantity

if TYPE_CHECKING:
    from ocdma_bench.bench.capture.planning.loop import Loop
    from ocdma_bench.link.transmit.transmitter import Transmitter
    from ocdma_bench.storage.waveforms import WaveformFormat

_SCOPE_SAMPLES_PER_CHIP = 4
_RECORD_FRAMES = 2.1
"""A record that starts anywhere holds a whole frame if it is a little over two frames long."""
_HIGH_IMPEDANCE_OHM = 1e4
_DIGITS = 10
"""Rates are shown in full, since they are to be typed into the generator."""


def command(
    out: Annotated[Path, typer.Option(metavar="FILE", help="Ends in .csv, .npy, .arb, .tfw or .raf.")],
    bench: options.BenchFile = None,
    levels: Annotated[bool, typer.Option("--levels", help="Write time_s,level, a row per chip, not volts.")] = False,
    file_format: Annotated[
        str | None,
        typer.Option(
            "--format", metavar="NAME", help="csv, npy, keysight, tektronix, rigol or siglent. Default: by the ending."
        ),
    ] = None,
    sample_rate: Annotated[
        str | None, typer.Option(metavar="RATE", help="The generator's clock, if it is fixed, such as 64e9.")
    ] = None,
    granule: Annotated[int, typer.Option(metavar="N", min=1, help="Make the length a multiple of this.")] = 1,
    changes: options.Set = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Write one period of the drive for any generator, and say how to set it."""
    from ocdma_bench.cli.display import print_json
    from ocdma_bench.link.transmit.transmitter import Transmitter
    from ocdma_bench.settings.benchfile import load_settings
    from ocdma_bench.storage.waveforms import choose_format

    chosen = choose_format(out, file_format)
    if levels and chosen.generators:
        raise InputError("--levels writes a table, not a generator's file. End the name in .csv or .npy.")
    if levels and (sample_rate or granule > 1):
        raise InputError("--levels writes a row for each chip. Leave out --sample-rate and --granule.")
    transmitter = Transmitter(load_settings(bench, options.parse_overrides(changes)))
    clock_hz = parse_quantity(sample_rate, "Sa/s") if sample_rate else None
    loop = _choose_loop(transmitter, chosen, levels, clock_hz, granule)
    summary = _write(transmitter, loop, out, chosen, levels, overwrite)
    if as_json:
        print_json(summary)
    else:
        rate_moved = loop.rate_error(transmitter.settings.frame.chip_rate_hz) > 0
        _print_instructions(summary, levels, rate_moved)


def _choose_loop(
    transmitter: "Transmitter", chosen: "WaveformFormat", as_levels: bool, clock_hz: float | None, granule: int
) -> "Loop":
    """Return the loop whose chip rate is nearest to the one asked for. `clock_hz` is a fixed sample rate, if any."""
    from instruments.roles import GeneratorLimits, Range
    from ocdma_bench.bench.capture.planning.loop import RATE_TOLERANCE, Loop, nearest_loop

    settings = transmitter.settings.generator
    chips = transmitter.frame.chips
    rate_hz = transmitter.settings.frame.chip_rate_hz
    if as_levels:
        return Loop(chips, 1, chips, rate_hz)
    if clock_hz is not None and (settings.samples_per_chip or not clock_hz > 0):
        raise InputError("--sample-rate must be above 0, and takes the place of generator.samples_per_chip.")
    # A generator's own format has a file for each lane. In a table, the lanes share the limit.
    points = chosen.max_points if chosen.generators else chosen.max_points // settings.lanes
    bands = ((clock_hz, clock_hz),) if clock_hz else ()
    # The file stands in for a generator that has no limit but its length, its granule and its clock.
    limits = GeneratorLimits(1, math.inf, 1, points, Range(0, 0, "V"), math.inf, granule=granule, rate_bands_hz=bands)
    loop = nearest_loop(chips, rate_hz, settings, limits)
    if loop is None:
        granule_advice = "--granule, " if granule > 1 else ""
        raise InputError(
            f"A {chosen.suffix} file holds at most {chosen.max_points:,} points, too few for {chips:,} chips. "
            f"Lower {granule_advice}frame.payload_symbols or generator.samples_per_chip."
        )
    if loop.rate_error(rate_hz) > RATE_TOLERANCE:
        raise InputError(
            f"At that sample rate and in a {chosen.suffix} file, the nearest chip rate is "
            f"{format_quantity(loop.chip_rate_hz, 'Hz')}. Set frame.chip_rate_hz to it, or change --sample-rate."
        )
    return loop


def _write(
    transmitter: "Transmitter", loop: "Loop", out: Path, chosen: "WaveformFormat", as_levels: bool, overwrite: bool
) -> dict[str, Any]:
    """Write the loop, in volts or `as_levels`, and return what `--json` prints."""
    import numpy as np

    from ocdma_bench.bench.safety.drive import check_drive
    from ocdma_bench.storage.waveforms import write_waveform

    settings = transmitter.settings
    if not as_levels:
        check_drive(settings, *transmitter.swing_v)
    levels = np.tile(transmitter.levels(transmitter.payload()), loop.frames)
    volts = transmitter.volts(levels, loop.samples_per_chip)
    kind = "level" if as_levels else "volts"
    names = [kind] if len(levels) == 1 else [f"lane{number}_{kind}" for number in range(1, len(levels) + 1)]
    if as_levels:
        columns = {"level": levels.sum(axis=0)} | dict(zip(names, levels, strict=True))
    else:
        columns = dict(zip(names, volts, strict=True))
    paths = write_waveform(out, chosen, columns, loop.sample_rate_hz, overwrite)
    return {
        "format": chosen.name,
        "length": transmitter.code.length,
        "users": transmitter.code.users,
        "chips": loop.chips,
        "frames": loop.frames,
        "points": loop.points,
        "chip_rate_hz": loop.chip_rate_hz,
        "sample_rate_hz": loop.sample_rate_hz,
        "period_s": loop.points / loop.sample_rate_hz,
        "load_ohm": settings.generator.load_ohm,
        "bias_v": transmitter.bias_v if settings.modulator.kind == "mach-zehnder" else None,
        "lanes": [
            {"file": str(paths[name]), "low_v": float(lane.min()), "high_v": float(lane.max()), "top_level": int(top)}
            for name, lane, top in zip(names, volts, levels.max(axis=1), strict=True)
        ],
    }


def _print_instructions(summary: dict[str, Any], as_levels: bool, rate_moved: bool) -> None:
    """Say how to set the generator and the scope, and how to decode the record."""
    files = ", ".join(dict.fromkeys(lane["file"] for lane in summary["lanes"]))
    print(f"Wrote {files}: {summary['users']} users on {summary['length']} chips, {summary['points']:,} points.")
    print("Set the generator to repeat it:")
    for name, value in _generator_settings(summary, as_levels):
        print(f"  {name + ':':<17}{value}")
    scope_rate = format_quantity(_SCOPE_SAMPLES_PER_CHIP * summary["chip_rate_hz"], "Sa/s")
    record_s = _RECORD_FRAMES * summary["period_s"] / summary["frames"]
    print(f"Save at least {format_quantity(record_s, 's', 3)} from the scope, at {scope_rate} or more.")
    print("Then run `ocdma-bench replay` on its file, with the same bench file (--bench) and --set options.")
    if rate_moved:
        print(
            f"The chip rate has moved to fill the loop, so add --set frame.chip_rate_hz={summary['chip_rate_hz']:.10g}"
        )


def _generator_settings(summary: dict[str, Any], as_levels: bool) -> Iterator[tuple[str, str]]:
    """Yield the label and the value of each thing that the user must set by hand."""
    period_s = summary["period_s"]
    frequency = format_quantity(1 / period_s, "Hz", _DIGITS)
    yield "Sample rate", rate_text(summary["sample_rate_hz"], "Sa", _DIGITS)
    yield "or frequency", f"{frequency} (period {format_quantity(period_s, 's', _DIGITS)})"
    yield "Chip rate", rate_text(summary["chip_rate_hz"], "chip", _DIGITS)
    for number, lane in enumerate(summary["lanes"], 1):
        label = "Levels" if len(summary["lanes"]) == 1 else f"Lane {number}"
        if as_levels:
            yield label, f"0 to {lane['top_level']}, in even steps of light"
        else:
            yield label, _swing_text(lane["low_v"], lane["high_v"])
    if as_levels:
        return
    load_ohm = summary["load_ohm"]
    yield "Load", "high impedance" if load_ohm >= _HIGH_IMPEDANCE_OHM else f"{load_ohm:g} ohm"
    if summary["bias_v"] is not None:
        yield "Modulator bias", f"rising quadrature ({summary['bias_v']:g} V by these settings)"


def _swing_text(low_v: float, high_v: float) -> str:
    """Return a lane's drive in both ways that generators take it: as two levels, and as amplitude and offset."""
    amplitude_v = high_v - low_v
    offset_v = (high_v + low_v) / 2
    return f"low {low_v:.4f} V, high {high_v:.4f} V ({amplitude_v:.4f} Vpp, offset {offset_v:z.4f} V)"
