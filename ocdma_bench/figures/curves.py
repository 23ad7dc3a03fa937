"""Arrange the results of one run or several as curves, and the curves as panels."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np

from ocdma_bench.awgn.reference import white_noise_ber
from ocdma_bench.coding.code import Code
from ocdma_bench.coding.decoders.names import DECODER_NAMES
from ocdma_bench.figures import axes
from ocdma_bench.figures.axes import MEASURED_AXES, x_of
from ocdma_bench.figures.ber import Curve, Panel
from ocdma_bench.figures.signals import prefixed_unit
from ocdma_bench.settings.validation import unit_of
from ocdma_bench.statistics.result import Result
from ocdma_bench.statistics.summary import format_bit_rate

COLOURS_PER_PANEL = 6
ORIGIN_WORDS = {"simulated": "simulated", "emulated": "emulated", "hardware": "measured", "file": "measured"}
_USER_CURVES = 4
_USERS_AS_CATEGORIES = 14
_SAME_RATE = 1.01
_RATE_SETTINGS = ("frame.chip_rate_hz", "frame.bit_rate_bps")
"""Where one of these is swept, a curve's label or x already tells its rate."""
_LOG_X_RATIO = 30


@dataclass(frozen=True)
class Series:
    """The results of one run. Runs with one label share their curves."""

    label: str
    results: Sequence[Result]
    codes: Sequence[Code] = ()
    """Of each result. Given these, a curve has a line for white noise."""
    is_named: bool = True
    """Whether the label was chosen. Points and lines of a run that has only its file's name go by their origin."""


@dataclass(frozen=True)
class _Point:
    run: str
    label: str
    result: Result
    code: Code | None


def curves_against(axis: str, runs: Sequence[Series]) -> list[Curve]:
    """Where some results are from the simulated bench and some not, the first are lines and the others points."""
    details = _details(runs)
    points = [point for run in runs for point in _points(axis, run, runs, details)]
    overlay = len({point.result.origin == "simulated" for point in points}) > 1

    def is_line(point: _Point) -> bool:
        return overlay and point.result.origin == "simulated"

    # A run's label is part of a curve's unless points and lines tell the runs apart.
    owners = defaultdict(set)
    for point in points:
        owners[is_line(point), point.label if overlay else ""].add(point.run)
    if any(len(each) > 1 for each in owners.values()):
        points = [replace(point, label=_joined([point.run, point.label])) for point in points]
    by_label, groups = defaultdict(list), defaultdict(list)
    for point in points:
        by_label[point.label].append(point.result)
        groups[point.label, point.result.decoder * (axis != "receiver.decoder"), point.run, is_line(point)].append(
            point
        )
    rates = {label: bit_rate_text(results) for label, results in by_label.items()}
    tells_rate = len(set(rates.values())) > 1 and not any(" to " in rate for rate in rates.values())
    tells_rate &= not any(len({p.result.point.get(key) for p in points} - {None}) > 1 for key in _RATE_SETTINGS)
    named = {run.label for run in runs if run.label and run.is_named}
    numeric = all(_is_number(x_of(point.result, axis)) for point in points)
    curves = []
    for (label, decoder, run, line), group in groups.items():
        results = [point.result for point in group]
        xs = [x_of(result, axis) for result in results]
        if not numeric:
            xs = [axes.value_text(x, detail=details.get(axis, 0)) for x in xs]
        curves.append(
            Curve(
                _joined([label, rates[label] * (tells_rate and rates[label] not in label)]),
                xs,
                results,
                decoder,
                "line" if line else "points" if overlay else "joined",
                run,
                run if run in named else ORIGIN_WORDS[results[0].origin],
                _white_noise(axis, group) if numeric and not overlay else None,
            )
        )
    return curves


def panels_against(axis: str, curves: Sequence[Curve], limits: Mapping[str, float], room: int = 0) -> list[Panel]:
    """With `room` colours each, or else with as many as can be told apart."""
    xs, unit = [x for curve in curves for x in curve.x], unit_of(axis)
    numeric = all(map(_is_number, xs))
    log_x = numeric and axis not in MEASURED_AXES and unit[:2] != "dB" and 0 < _LOG_X_RATIO * min(xs) < max(xs)
    factor, unit = prefixed_unit(max(map(abs, xs)), unit) if numeric else (1.0, unit)
    labels, room = list(dict.fromkeys(curve.label for curve in curves)), room or COLOURS_PER_PANEL
    panels = []
    for first in range(0, len(labels), room):
        own = [curve for curve in curves if curve.label in labels[first : first + room]]
        title = common_text(results_of(own), with_decoder=bool(own[0].label), with_rate="bit/s" not in own[0].label)
        panels.append(Panel(own, axes.axis_label(axis, unit), title, limits, log_x=log_x, x_factor=factor))
    return panels


def user_panels(runs: Sequence[Series], limits: Mapping[str, float]) -> list[Panel]:
    """A panel per decoder, with an even choice of the points that have errors: the same ones in every panel."""
    details = _details(runs)
    named = [
        (_joined([run.label * (len(runs) > 1), point.label]), point.result)
        for run in runs
        for point in _points(None, run, runs, details)
    ]
    longest = sorted(named, key=lambda each: each[1].bits)  # Of several counts at one setting, the last here is shown.
    labels = list(dict.fromkeys(label for label, result in named if result.ber) or dict(named))
    picked = dict.fromkeys(labels[n] for n in np.linspace(0, len(labels) - 1, _USER_CURVES).round().astype(int))
    panels = []
    for decoder in dict.fromkeys(result.decoder for run in runs for result in run.results):
        own = {label: result for label, result in longest if result.decoder == decoder}
        chosen = {label: own[label] for label in picked if label in own} or dict([next(iter(own.items()))])
        panels.append(user_panel(list(chosen.items()), limits))
    return panels


def user_panel(named: Sequence[tuple[str, Result]], limits: Mapping[str, float]) -> Panel:
    users = {user.user for _, result in named for user in result.per_user}
    curves = [
        Curve(
            label
            + " (lost frames not counted)" * bool(result.frames_lost)
            + " (not all proved ML)" * bool(result.unproved),
            [str(user.user) if len(users) <= _USERS_AS_CATEGORIES else user.user for user in result.per_user],
            result.per_user,
            drawn="points",
        )
        # Categories are laid out as they come, so the point with most users goes first.
        for label, result in sorted(named, key=lambda each: -each[1].users)
    ]
    results = [result for _, result in named]
    return Panel(curves, "User", common_text(results), limits, [result.origin for result in results])


def results_of(curves: Iterable[Curve]) -> list[Result]:
    return [result for curve in curves for result in curve.results if isinstance(result, Result)]


def common_text(results: Sequence[Result], with_decoder: bool = True, with_rate: bool = True) -> str:
    """What all of `results` have in common, and their bit rate."""
    formats, decoders = {result.format for result in results}, {result.decoder * with_decoder for result in results}
    shared = [each.pop() for each in (formats, decoders) if len(each) == 1]
    return _joined([*shared, bit_rate_text(results) * with_rate])


def bit_rate_text(results: Sequence[Result]) -> str:
    rates = [result.bit_rate_bps for result in results if result.bit_rate_bps]
    if not rates or max(rates) < _SAME_RATE * min(rates):
        return format_bit_rate(rates[0]) if rates else ""
    return f"{format_bit_rate(min(rates))} to {format_bit_rate(max(rates))}"


def _details(runs: Sequence[Series]) -> dict[str, int]:
    """Points with one label are one curve, so labels must differ wherever settings do, in all the runs together."""
    return axes.details_needed([result for run in runs for result in run.results])


def _points(axis: str | None, run: Series, runs: Sequence[Series], details: Mapping[str, int]) -> list[_Point]:
    """Return the points of `run` that have an x, each with the label of its curve."""
    coded = zip_longest(run.results, run.codes)
    if not (shown := [(result, code) for result, code in coded if axis is None or axes.has_x(result, axis)]):
        return []
    by_format, keys = _label_parts(axis, [result for result, _ in shown], runs)
    points = []
    for result, code in shown:
        words = axes.settings_text(result.point, keys, details)
        if by_format:
            words.insert(0, result.format)
        points.append(_Point(run.label, _joined(words), result, code))
    return points


def _label_parts(axis: str | None, results: Sequence[Result], runs: Sequence[Series]) -> tuple[bool, list[str]]:
    """Return whether labels name the code, and the settings that tell the curves of one run's `results` apart."""
    along = axes.keys_along(axis, results) if axis else []
    keys = [key for key in axes.varied(results) if key not in along and key != "receiver.decoder"]
    formats = {result.format for each in runs for result in each.results}
    by_format = len(formats) > 1 and not any(map(axes.is_of_code, along))
    codes = {
        (result.format, *(repr(result.point.get(key)) for key in keys if axes.is_of_code(key))) for result in results
    }
    if by_format and len(codes) == len({result.format for result in results}):
        keys = [key for key in keys if not axes.is_of_code(key)]
    return by_format, keys


def _white_noise(axis: str, group: list[_Point]) -> tuple[list[float], list[float]] | None:
    known = [
        (x_of(point.result, axis), point.result.snr_db, point.code, point.result.decoder)
        for point in group
        if point.code and point.result.snr_db is not None and point.result.decoder in DECODER_NAMES
    ]
    if len(known) < (1 if axis in ("snr", "ebn0") else 2):
        return None
    xs, snrs_db, codes, decoders = zip(*sorted(known, key=lambda row: row[0]), strict=True)
    if len(set(codes)) == 1 and (axis in MEASURED_AXES or unit_of(axis)[:2] == "dB"):  # SNR is near linear in these.
        if len(xs) == 1:
            xs, snrs_db = (xs[0] - 2, xs[0] + 2), (snrs_db[0] - 2, snrs_db[0] + 2)
        fine = np.linspace(xs[0], xs[-1], 40).tolist()
        return fine, [white_noise_ber(codes[0], decoders[0], snr_db) for snr_db in np.interp(fine, xs, snrs_db)]
    return list(xs), [white_noise_ber(*row) for row in zip(codes, decoders, snrs_db, strict=True)]


def _is_number(x: object) -> bool:
    return isinstance(x, int | float) and not isinstance(x, bool)


def _joined(parts: Iterable[str]) -> str:
    return ", ".join(dict.fromkeys(filter(None, parts)))
