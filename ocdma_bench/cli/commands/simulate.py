"""The command `ocdma-bench simulate`, which counts the errors of decoders in white noise, with no bench at all.

It sweeps codes, decoders and the noise, which is given as the SNR or as Eb/N0. Slow imports wait inside the functions,
so that `--help` stays quick.
"""

import re
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise, product
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from ocdma_bench.cli import options
from ocdma_bench.cli.commands.code import FAMILIES_HELP, Levels, Users, check_levels, open_code
from ocdma_bench.coding.decoders.names import DECODER_NAMES, DEFAULT_BUDGET, DEFAULT_RETRIES
from ocdma_bench.coding.limits import DEFAULT_LEVELS
from ocdma_bench.errors import InputError

if TYPE_CHECKING:
    from ocdma_bench.awgn.simulate import Simulation
    from ocdma_bench.coding.code import Code
    from ocdma_bench.figures.models.ber import Curve, Panel
    from ocdma_bench.statistics.result import Result

_DEFAULT_SNR = "12:18:1"
_DEFAULT_LENGTH = "8"
_COMPARED_BER = 1e-3
"""The noise at which each curve falls through this BER is printed, so that decoders can be compared."""
_WIDEST_STEP_DB = 2
"""Over a wider step, the curve bends too much to interpolate."""
_INTERRUPTED_STATUS = 130


class _SweepPoint(NamedTuple):
    """A `_SweepPoint` is one simulation, with the values that tell it from the others in the sweep."""

    simulation: "Simulation"
    values: dict[str, Any]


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

    axis, noises_db = _noise_sweep(snr, ebn0)
    families = _items("--family", family.lower())
    decoder_names = _items("--decoders", decoders.lower())
    check_levels(levels, families)
    codes = list(dict.fromkeys(code for name in families for code in _codes(length, code_file, users, name, levels)))
    _check_outputs(plot, csv, overwrite)

    points = []  # All are made now, so that none is refused an hour into the sweep.
    for code in codes:
        stop = stop_rule(code, bits, errors, target_ber, importance)
        names_that_run = dict.fromkeys(decoder_that_runs(name, code) for name in decoder_names)
        for name, noise_db in product(names_that_run, noises_db):
            snr_db = checked_snr(noise_db) if axis == "snr_db" else snr_for_ebn0(code, noise_db)
            decoder = make_decoder(name, code, sigma_at(snr_db), retries=retries, budget=parse_count(budget))
            simulation = Simulation(code, decoder, snr_db, stop, seed, importance, ngmi)
            points.append(_SweepPoint(simulation, _code_values(code, codes, families) | {axis: noise_db}))
    if codes[0].proof is None:
        display.warn("This matrix is too large to verify. If it is not uniquely decodable, its BER has a floor.")

    results, interrupted = _sweep(points, workers, scheduler)
    status = 0
    if results:
        status = display.report(results, as_json)
        if not as_json:
            _print_crossings(results, axis)
        _save(results, axis, plot, csv)
    raise typer.Exit(_INTERRUPTED_STATUS if interrupted else status)


# Reading the options


def _noise_sweep(snr: str | None, ebn0: str | None) -> tuple[str, list[float]]:
    """Return what is swept, which is "snr_db" or "ebn0_db", and its values."""
    if snr is not None and ebn0 is not None:
        raise InputError("--snr and --ebn0 both set the noise. Give one of them.")
    if ebn0 is not None:
        return "ebn0_db", _decibels("--ebn0", ebn0)
    return "snr_db", _decibels("--snr", _DEFAULT_SNR if snr is None else snr)


def _decibels(option: str, text: str) -> list[float]:
    """Return the values of an option. Its ranges are written as in a campaign's plan."""
    from ocdma_bench.text.ranges import parse_values

    try:
        return parse_values(text, "dB")
    except InputError as error:
        raise InputError(f"{option} {text}: {error}") from None


def _items(option: str, text: str) -> list[str]:
    """Return the items of an option that has commas between them, each once."""
    items = list(dict.fromkeys(item.strip() for item in text.split(",") if item.strip()))
    if not items:
        raise InputError(f"{option} is empty. Give one value, or several with commas between them.")
    return items


def _codes(lengths: str | None, path: Path | None, users: int | None, family: str, levels: int) -> list["Code"]:
    """Return the codes of one family that --length or --code asks for."""
    if path is not None:
        if lengths is not None:
            raise InputError("--length and --code both choose the code. Give one of them.")
        return [open_code(str(path.absolute()), users, family, levels)]
    items = _items("--length", _DEFAULT_LENGTH if lengths is None else lengths)
    if not all(re.fullmatch(r"-?\d+", item) for item in items):
        raise InputError(f"--length {lengths}: give whole numbers, like 8 or 4,8. A matrix file goes after --code.")
    return [open_code(item, users, family, levels) for item in items]


def _check_outputs(plot: Path | None, csv: Path | None, overwrite: bool) -> None:
    """Refuse the files of --plot and --csv now, if they could not be written after the sweep."""
    from ocdma_bench.text.output import claim_output

    if plot is not None:
        from ocdma_bench.figures.drawing.sheet import figure_format

        figure_format(claim_output(plot, overwrite))
    if csv is not None:
        claim_output(csv, overwrite)
        if plot is not None and plot.resolve() == csv.resolve():
            raise InputError(f"--plot and --csv both name {csv}. Give each a file of its own.")


# Running the sweep


def _code_values(code: "Code", codes: Sequence["Code"], families: Sequence[str]) -> dict[str, Any]:
    """Return the family and the length of `code`, each only if the sweep has several."""
    values: dict[str, Any] = {}
    if len(families) > 1:
        values["family"] = code.family
    if len(codes) > len(families):
        values["length"] = code.length
    return values


def _sweep(points: Sequence[_SweepPoint], workers: int | None, scheduler: str | None) -> tuple[list["Result"], bool]:
    """Run the points in turn. Returns their results, and whether Ctrl-C cut them short."""
    from ocdma_bench.cli import display
    from ocdma_bench.parallel import open_pool

    results: dict[int, Result] = {}

    def record(index: int, result: "Result", fraction: float) -> None:
        """Keep a point's counts so far, so that Ctrl-C loses none, and show them."""
        results[index] = replace(result, point=points[index].values, stopped_by=result.stopped_by or "interrupted")
        status = f"{result.decoder} at {result.snr_db:.4g} dB: {display.status_text(result)}"
        show(status, (index + fraction) / len(points))

    try:
        with display.progress_line() as show, open_pool(workers, scheduler) as pool:
            for index, point in enumerate(points):
                result = point.simulation.run(pool, partial(record, index))
                record(index, result, 1.0)
    except KeyboardInterrupt:
        display.warn(f"Interrupted. {len(results)} of {len(points)} points have counts.")
        return list(results.values()), True
    return list(results.values()), False


# Showing the results


def _curves_by_code(results: Sequence["Result"], axis: str) -> list[list["Curve"]]:
    """Return a list for each code, with a curve for each decoder. A curve's label is its code's name."""
    from ocdma_bench.figures.curves import Series, curves_against

    by_code: dict[Hashable, list[Curve]] = {}
    for curve in curves_against(axis, [Series("", results)], always_name_code=True):
        by_code.setdefault(curve.group, []).append(curve)
    return list(by_code.values())


def _print_crossings(results: Sequence["Result"], axis: str) -> None:
    """Print a line for each code, with the noise at which each decoder reaches the compared BER."""
    from ocdma_bench.text.labels import name_of

    for curves in _curves_by_code(results, axis):
        reached = []
        for curve in curves:
            noise_db = _crossing_db(curve)
            if noise_db is not None:
                reached.append(f"{curve.decoder} {noise_db:.2f} dB")
        if reached:
            print(f"{name_of(axis)} for BER 1e-3 on {curves[0].label}, interpolated: {', '.join(reached)}")


def _crossing_db(curve: "Curve") -> float | None:
    """Return where a curve last falls through the compared BER, between two close points whose BER is vouched for."""
    from ocdma_bench.figures.crossings import crossing

    sure_results = {
        noise_db: result
        for noise_db, result in zip(curve.x, curve.whole_results, strict=True)
        if all(hint.kind != "importance_unsure" for hint in result.hints)
    }
    for high_db, low_db in pairwise(sorted(sure_results, reverse=True)):
        if high_db - low_db <= _WIDEST_STEP_DB:
            met = crossing((low_db, high_db), (sure_results[low_db], sure_results[high_db]), _COMPARED_BER)
            if met.value is not None:
                return met.value
    return None


def _save(results: Sequence["Result"], axis: str, plot: Path | None, csv: Path | None) -> None:
    if csv is not None:
        from ocdma_bench.storage.export import result_rows, write_csv

        write_csv(result_rows(results), csv)
    if plot is not None:
        from ocdma_bench.figures.drawing import draw
        from ocdma_bench.figures.drawing.sheet import export

        export(plot, *(partial(draw, panel) for panel in _panels(results, axis)))


def _panels(results: Sequence["Result"], axis: str) -> list["Panel"]:
    """Return a panel for each code, or one for all if families are being compared, and one for any NGMI."""
    from ocdma_bench.figures.curves import panel_against
    from ocdma_bench.figures.models.ber import with_one_range

    def panel(curves: Sequence["Curve"], title: str) -> "Panel":
        return replace(panel_against(axis, curves, limits={}), title=title)

    by_code = _curves_by_code(results, axis)
    panels = []
    if "family" in results[0].point:
        panels.append(panel([curve for curves in by_code for curve in curves], "White noise"))
    else:
        for curves in by_code:  # With one code to a panel, the colours are free to tell the decoders.
            by_decoder = [replace(curve, group=curve.decoder, label=curve.decoder, decoder="") for curve in curves]
            panels.append(panel(by_decoder, f"{curves[0].label} code in white noise"))
    if results[0].ngmi is not None:  # It is the same for every decoder, so the first one's is drawn.
        panels.append(panel([curves[0] for curves in by_code], "Exact LLRs").as_ngmi())
    return with_one_range(panels)
