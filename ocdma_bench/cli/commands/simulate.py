"""`ocdma-bench simulate`."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby, pairwise, product
from operator import attrgetter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ocdma_bench.cli import options
from ocdma_bench.cli.commands.code import FAMILIES_HELP, Levels, Users, check_levels, open_code
from ocdma_bench.coding.decoders.names import DECODER_NAMES, DEFAULT_BUDGET, DEFAULT_RETRIES
from ocdma_bench.coding.limits import DEFAULT_LEVELS
from ocdma_bench.errors import InputError

if TYPE_CHECKING:
    from ocdma_bench.awgn.simulate import Simulation
    from ocdma_bench.coding.code import Code
    from ocdma_bench.statistics.result import Result

_MOST_LEVELS = 1000
_DEFAULT_SNR = "12:18:1"
_GAP_BER = 1e-3
_WIDEST_STEP_DB = 2
"""Over a wider step, the curve bends too much to interpolate."""


def command(
    length: Annotated[str | None, typer.Option(metavar="L[,L...]", help="Code lengths. Default: 8.")] = None,
    code_file: Annotated[Path | None, typer.Option("--code", metavar="FILE", help="Your own matrix instead.")] = None,
    users: Users = None,
    family: Annotated[str, typer.Option(metavar="A[,B...]", help=FAMILIES_HELP)] = "recursive",
    levels: Levels = DEFAULT_LEVELS,
    decoders: Annotated[
        str, typer.Option("--decoders", "--decoder", metavar="A[,B...]", help=f"From {', '.join(DECODER_NAMES)}.")
    ] = "fda",
    snr: Annotated[
        str | None,
        typer.Option(metavar="DB", help=f"20 log10(A / sigma): 16, 12,14,16 or FROM:TO:STEP. Default: {_DEFAULT_SNR}."),
    ] = None,
    ebn0: Annotated[str | None, typer.Option(metavar="DB", help="Sweep Eb/N0 instead, written like --snr.")] = None,
    bits: options.Bits = None,
    errors: options.Errors = None,
    target_ber: options.TargetBer = None,
    importance: Annotated[bool, typer.Option("--importance", help="Reach any BER by importance sampling.")] = False,
    ngmi: Annotated[bool, typer.Option("--ngmi", help="Also give the NGMI of exact LLRs, up to 20 users.")] = False,
    seed: Annotated[int, typer.Option(min=0, help="Fixes the counts, whatever the workers.")] = 0,
    retries: Annotated[int, typer.Option(metavar="N", help="The FDA's N_c.")] = DEFAULT_RETRIES,
    budget: Annotated[str, typer.Option(metavar="N", help="Work limit of ml for a symbol.")] = str(DEFAULT_BUDGET),
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the curves: .pdf, .svg or .png.")] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a row for each point.")] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """BER curves of decoders in white noise, at chip level, by default over a million bits a point."""
    from ocdma_bench.awgn.simulate import Simulation, stop_rule
    from ocdma_bench.awgn.snr import checked_snr, sigma_at, snr_for_ebn0
    from ocdma_bench.cli import display
    from ocdma_bench.coding.decoders.registry import decoder_that_runs, make_decoder
    from ocdma_bench.text.quantity import parse_count

    if snr is not None and ebn0 is not None:
        raise InputError("--snr and --ebn0 both set the noise. Give one of them.")
    axis = "snr_db" if ebn0 is None else "ebn0_db"
    noises = _decibels("--ebn0", ebn0) if ebn0 is not None else _decibels("--snr", _DEFAULT_SNR if snr is None else snr)
    families, names = _items("--family", family.lower()), _items("--decoders", decoders.lower())
    check_levels(levels, families)
    codes = list(dict.fromkeys(code for each in families for code in _codes(length, code_file, users, each, levels)))
    _check_outputs(plot, csv, overwrite)
    points = []  # All are made now, so that none is refused an hour into the sweep.
    for code in codes:
        stop = stop_rule(code, bits, errors, target_ber, importance)
        label: dict[str, Any] = {"family": code.family} if len(families) > 1 else {}
        label |= {"length": code.length} if len(codes) > len(families) else {}
        for name, noise in product(dict.fromkeys(decoder_that_runs(name, code) for name in names), noises):
            snr_db = checked_snr(noise) if axis == "snr_db" else snr_for_ebn0(code, noise)
            decoder = make_decoder(name, code, sigma_at(snr_db), retries=retries, budget=parse_count(budget))
            points.append((Simulation(code, decoder, snr_db, stop, seed, importance, ngmi), label | {axis: noise}))
    if codes[0].proof is None:
        display.warn("This matrix is too large to verify. If it is not uniquely decodable, its BER has a floor.")

    results, interrupted = _sweep(points, workers, scheduler)
    status = display.report(results, as_json) if results else 0
    if not as_json:
        for line in _crossings(results, axis):
            print(line)
    if results:
        _save(results, axis, plot, csv)
    raise typer.Exit(130 if interrupted else status)


def _sweep(
    points: list[tuple["Simulation", dict[str, Any]]], workers: int | None, scheduler: str | None
) -> tuple[list["Result"], bool]:
    """The results, and whether Ctrl-C cut them short."""
    from ocdma_bench.cli import display
    from ocdma_bench.parallel import open_pool

    results: dict[int, Result] = {}

    def record(index: int, result: "Result", fraction: float) -> None:
        results[index] = replace(result, point=points[index][1], stopped_by=result.stopped_by or "interrupted")
        where = f"{result.decoder} at {result.snr_db:.4g} dB: {display.status_text(result)}"
        show(where, (index + fraction) / len(points))

    try:
        with display.progress_line() as show, open_pool(workers, scheduler) as pool:
            for index, (simulation, _) in enumerate(points):
                record(index, simulation.run(pool, partial(record, index)), 1.0)
    except KeyboardInterrupt:
        display.warn(f"Interrupted. {len(results)} of {len(points)} points have counts.")
        return list(results.values()), True
    return list(results.values()), False


def _items(option: str, text: str) -> list[str]:
    items = list(dict.fromkeys(item.strip() for item in text.split(",") if item.strip()))
    if not items:
        raise InputError(f"{option} is empty. Give one value, or several with commas between them.")
    return items


def _decibels(option: str, text: str) -> list[float]:
    """Values and FROM:TO[:STEP] ranges, which include both ends."""
    from ocdma_bench.text.quantity import parse_quantity

    levels = []
    for item in _items(option, text):
        try:
            numbers = [parse_quantity(part, "dB") for part in item.split(":")]
        except InputError as error:
            raise InputError(f"{option} {text}: {error}") from None
        start, end = numbers[0], numbers[min(1, len(numbers) - 1)]
        step = numbers[2] if len(numbers) > 2 else 1.0 if end >= start else -1.0
        if (
            len(numbers) > 3
            or not step
            or not 0 <= (end - start) / step < _MOST_LEVELS
            or abs(step) > abs(end - start) > 0
        ):
            raise InputError(
                f"{option} {item} is not a range of 2 to {_MOST_LEVELS} points. Write FROM:TO:STEP, like 12:18:0.5."
            )
        levels += [round(start + index * step, 9) for index in range(int((end - start) / step + 1e-9) + 1)]
    return list(dict.fromkeys(levels))


def _codes(lengths: str | None, path: Path | None, users: int | None, family: str, levels: int) -> list["Code"]:
    if path is not None:
        if lengths is not None:
            raise InputError("--length and --code both choose the code. Give one of them.")
        return [open_code(str(path.absolute()), users, family, levels)]
    items = _items("--length", "8" if lengths is None else lengths)
    if not all(re.fullmatch(r"-?\d+", item) for item in items):
        raise InputError(f"--length {lengths}: give whole numbers, like 8 or 4,8. A matrix file goes after --code.")
    return [open_code(item, users, family, levels) for item in items]


def _check_outputs(plot: Path | None, csv: Path | None, overwrite: bool) -> None:
    from ocdma_bench.text.output import claim_output

    if plot is not None:
        from ocdma_bench.figures.sheet import figure_format

        figure_format(claim_output(plot, overwrite))
    if csv is not None:
        claim_output(csv, overwrite)
        if plot is not None and plot.resolve() == csv.resolve():
            raise InputError(f"--plot and --csv both name {csv}. Give each a file of its own.")


def _curves(results: Sequence["Result"]) -> Iterator[tuple[str, list[list["Result"]]]]:
    """For each code, its name and a list of results for each decoder."""
    for (title, _), of_code in groupby(results, lambda result: (result.format, result.length)):
        yield title, [list(curve) for _, curve in groupby(of_code, lambda result: result.decoder)]


def _crossings(results: Sequence["Result"], axis: str) -> Iterator[str]:
    """Where each curve falls through BER 1e-3, between two close points whose BER is vouched for."""
    from ocdma_bench.figures.crossings import crossing

    for size, curves in _curves(results):
        found = {}
        for curve in curves:
            sure = [point for point in curve if all(hint.kind != "importance_unsure" for hint in point.hints)]
            for pair in pairwise(sorted(sure, key=attrgetter(axis))):
                low, high = (getattr(point, axis) for point in pair)
                if high - low <= _WIDEST_STEP_DB and (level := crossing((low, high), pair, _GAP_BER).value) is not None:
                    found[curve[0].decoder] = level
        if found:
            reached = ", ".join(f"{name} {level:.2f} dB" for name, level in found.items())
            yield f"{'SNR' if axis == 'snr_db' else 'Eb/N0'} for BER 1e-3 on {size}, interpolated: {reached}"


def _save(results: Sequence["Result"], axis: str, plot: Path | None, csv: Path | None) -> None:
    if csv is not None:
        from ocdma_bench.storage.export import result_rows, write_csv

        write_csv(result_rows(results), csv)
    if plot is not None:
        from ocdma_bench.figures.ber import Curve, Panel, ber_figure
        from ocdma_bench.figures.sheet import save_figure

        def curve(label: str, points: list["Result"], decoder: str = "") -> Curve:
            return Curve(label, [getattr(result, axis) for result in points], points, decoder)

        x_label = "SNR, 20 log\u2081\u2080(A / \u03c3) (dB)" if axis == "snr_db" else "Eb/N0 (dB)"
        codes = list(_curves(results))
        if "family" in results[0].point:  # Families are there to be compared, so they share their axes.
            curves = [curve(title, points, points[0].decoder) for title, each in codes for points in each]
            panels = [Panel(curves, x_label, "White noise")]
        else:
            panels = [
                Panel([curve(points[0].decoder, points) for points in each], x_label, f"{title} code in white noise")
                for title, each in codes
            ]
        if results[0].ngmi is not None:  # It is the same for every decoder.
            panels.append(Panel([curve(title, each[0]) for title, each in codes], x_label, "Exact LLRs", ngmi=True))
        save_figure(ber_figure(*panels), plot)
