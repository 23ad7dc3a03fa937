"""Group the results of one run or several into curves, and the curves into panels.

A curve holds the results of one decoder on one link. A link is told from the others by its code and by the values of
the swept settings that do not change along the x axis. Labels are made afterwards, and only displayed: two files that
are both called s21.csv are two links, and get labels long enough to differ.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from ocdma_bench.awgn.reference import white_noise_ber
from ocdma_bench.coding.code import Code
from ocdma_bench.coding.decoders.names import DECODER_NAMES
from ocdma_bench.figures import axes
from ocdma_bench.figures.models.ber import Curve, CurveStyle, Panel, UserPanel, XAxis, results_of
from ocdma_bench.settings.frame import RATE_SETTINGS
from ocdma_bench.statistics.point import Point
from ocdma_bench.statistics.result import Result
from ocdma_bench.text.labels import ShortLabels, rate_text

ORIGIN_WORDS = {"simulated": "simulated", "emulated": "emulated", "hardware": "measured", "file": "measured"}
_COLOURS_PER_PANEL = 6
_RESULTS_PER_USER_PANEL = 4
_MOST_USERS_WITH_A_TICK_EACH = 14
_DECODER_SETTING = "receiver.decoder"
_BIT_RATE_SETTING = "frame.bit_rate_bps"
_SAME_RATE_RATIO = 1.01
"""Bit rates within this factor count as one rate."""
_WHITE_NOISE_POINTS = 40
_WHITE_NOISE_REACH_DB = 2
"""The white-noise line of a single point reaches this far to either side of it."""


@dataclass(frozen=True)
class Series:
    """A `Series` is the results of one run. Runs with one name share their curves."""

    name: str
    results: Sequence[Result]
    codes: Sequence[Code] = ()
    """The code of each result. If these are given, a curve gets a line for white noise."""
    is_named: bool = True
    """Whether the user chose the name. If not, the legend calls the run's points or lines by their origin."""


@dataclass(frozen=True)
class _Link:
    """A `_Link` holds what tells one colour of curve from the others. What they all share is left empty."""

    format: str
    """The format of the code, such as "8x13"."""
    settings: Point
    run: str = ""

    def label(self, words: ShortLabels) -> str:
        return joined([self.run, self.format, words.point_text(self.settings)])


@dataclass(frozen=True)
class _Member:
    """A `_Member` is one result on its way into a curve."""

    result: Result
    code: Code | None
    run: Series
    link: _Link
    style: CurveStyle = "joined"


# BER against a setting or a measured axis


def curves_against(axis: str, runs: Sequence[Series], *, always_name_code: bool = False) -> list[Curve]:
    """Return a curve for each link and decoder, in the order of their first results.

    Where some results are from the simulated bench and some are not, the first are lines and the others points, and
    a link has the same colour in both.
    """
    members = _with_runs_told_apart(_with_styles(_members(axis, runs, always_name_code)))
    groups: dict[Hashable, list[_Member]] = defaultdict(list)
    for member in members:
        groups[member.link, _decoder_of(member, axis), member.run.name, member.style].append(member)
    words = _words_for(runs)
    rates = _rates_for_labels(members)
    has_numeric_x = all(axes.is_number(axes.x_of(member.result, axis)) for member in members)
    curves = []
    for group in groups.values():
        first = group[0]
        is_named = first.run.is_named and first.run.name
        curve = Curve(
            group=first.link,
            label=joined([first.link.label(words), rates.get(first.link, "")]),
            x=[axes.x_of(member.result, axis) for member in group],
            results=[member.result for member in group],
            decoder=_decoder_of(first, axis),
            style=first.style,
            run=first.run.name,
            source=first.run.name if is_named else ORIGIN_WORDS[first.result.origin],
            label_has_rate=first.link in rates or _BIT_RATE_SETTING in first.link.settings,
            white_noise=_white_noise(axis, group) if has_numeric_x and first.style == "joined" else None,
        )
        curves.append(curve)
    return curves


def panel_against(
    axis: str, curves: Sequence[Curve], limits: Mapping[str, float], planned: Sequence[Any] = ()
) -> Panel:
    """Return one panel with all of `curves`. Its x axis also suits the values that are `planned` but still to come."""
    x_axis = axes.x_axis_for(axis, [*_all_x(curves), *planned])
    return _panel(curves, x_axis, limits)


def panels_against(axis: str, curves: Sequence[Curve], limits: Mapping[str, float]) -> list[Panel]:
    """Return as many panels as `curves` need, so that none has more colours than can be told apart."""
    x_axis = axes.x_axis_for(axis, _all_x(curves))
    groups = list(dict.fromkeys(curve.group for curve in curves))
    panels = []
    for first in range(0, len(groups), _COLOURS_PER_PANEL):
        shown_groups = groups[first : first + _COLOURS_PER_PANEL]
        panels.append(_panel([curve for curve in curves if curve.group in shown_groups], x_axis, limits))
    return panels


def _all_x(curves: Sequence[Curve]) -> list[Any]:
    return [x for curve in curves for x in curve.x]


def _panel(curves: Sequence[Curve], x_axis: XAxis, limits: Mapping[str, float]) -> Panel:
    """Return a panel whose title says what the legend does not. A legend with no labels names the decoder."""
    results = results_of(curves)
    title = common_text(
        results,
        with_decoder=any(curve.label for curve in curves),
        with_rate=not any(curve.label_has_rate for curve in curves),
    )
    return Panel(curves, x_axis, results, limits, title=title, origins=[result.origin for result in results])


def _members(axis: str | None, runs: Sequence[Series], always_name_code: bool = False) -> list[_Member]:
    """Return the results that have a place on `axis`, each with its link. With no axis, every setting is the link's."""
    formats = {result.format for run in runs for result in run.results}
    members = []
    for run in runs:
        pairs = list(zip_longest(run.results, run.codes))
        if axis is not None:
            pairs = [(result, code) for result, code in pairs if axes.has_x(result, axis)]
        results = [result for result, _ in pairs]
        links = _links_of(results, axis, tell_formats=always_name_code or len(formats) > 1)
        members += [_Member(result, code, run, link) for (result, code), link in zip(pairs, links, strict=True)]
    return members


def _links_of(results: Sequence[Result], axis: str | None, tell_formats: bool) -> list[_Link]:
    """Return the link of each of one run's results."""
    along = axes.settings_along(axis, results) if axis else []
    keys = [key for key in axes.varied_settings(results) if key not in along and key != _DECODER_SETTING]
    code_changes_along_axis = any(axes.is_code_setting(key) for key in along)
    if code_changes_along_axis or not tell_formats:
        return [_Link("", Point(result.point).only(keys)) for result in results]
    # A format stands for the settings of its code, apart from any in which two codes of that format differ.
    keys_by_format = {}
    for code_format in {result.format for result in results}:
        varied = axes.varied_settings([result for result in results if result.format == code_format])
        keys_by_format[code_format] = [key for key in keys if key in varied or not axes.is_code_setting(key)]
    return [_Link(result.format, Point(result.point).only(keys_by_format[result.format])) for result in results]


def _with_styles(members: list[_Member]) -> list[_Member]:
    """Make lines of the simulated bench's results and points of the others, if there are some of each."""
    from_model = [member.result.origin == "simulated" for member in members]
    if all(from_model) or not any(from_model):
        return members
    return [
        replace(member, style="line" if is_from_model else "points")
        for member, is_from_model in zip(members, from_model, strict=True)
    ]


def _with_runs_told_apart(members: list[_Member]) -> list[_Member]:
    """Make the run a part of each link if there are several, unless points and lines already tell them apart."""
    runs_that_look_alike: dict[Hashable, set[str]] = defaultdict(set)
    for member in members:
        look = None if member.style == "joined" else (member.style, member.link)
        runs_that_look_alike[look].add(member.run.name)
    if all(len(names) == 1 for names in runs_that_look_alike.values()):
        return members
    return [replace(member, link=replace(member.link, run=member.run.name)) for member in members]


def _decoder_of(member: _Member, axis: str) -> str:
    """Return the decoder of a member's curve, which has none if the decoders lie along the x axis."""
    return "" if axis == _DECODER_SETTING else member.result.decoder


def _words_for(runs: Sequence[Series]) -> ShortLabels:
    return ShortLabels(result.point for run in runs for result in run.results)


def _rates_for_labels(members: Sequence[_Member]) -> dict[_Link, str]:
    """Return each link's bit rate in words, if each has one rate and they differ. Otherwise the title gives it."""
    for key in RATE_SETTINGS:
        if len({member.result.point.get(key) for member in members} - {None}) > 1:
            return {}  # The rate is swept, so a curve's label or its x tells it already.
    results_by_link = defaultdict(list)
    for member in members:
        results_by_link[member.link].append(member.result)
    rates_by_link = {link: _bit_rates(results) for link, results in results_by_link.items()}
    known = {link: rates for link, rates in rates_by_link.items() if rates}
    if not known or not all(_is_one_rate(rates) for rates in known.values()):
        return {}
    first_rates = [rates[0] for rates in known.values()]
    if len(known) == len(rates_by_link) and _is_one_rate(first_rates):
        return {}
    return {link: rate_text(rates[0]) for link, rates in known.items()}


class _NoisePoint(NamedTuple):
    """A `_NoisePoint` holds what is needed to work out the BER in white noise at one x."""

    x: float
    snr_db: float
    code: Code
    decoder: str


def _white_noise(axis: str, members: Sequence[_Member]) -> tuple[list[float], list[float]] | None:
    """Return the x and the BER that a curve would have in white noise at its measured SNR, if that is known."""
    points = [
        _NoisePoint(axes.x_of(member.result, axis), member.result.snr_db, member.code, member.result.decoder)
        for member in members
        if member.code and member.result.snr_db is not None and member.result.decoder in DECODER_NAMES
    ]
    points.sort(key=lambda point: point.x)
    if len(points) == 1 and axis in ("snr", "ebn0"):  # These move with the SNR dB for dB, so one point is enough.
        (only,) = points
        reaches_db = (-_WHITE_NOISE_REACH_DB, _WHITE_NOISE_REACH_DB)
        points = [only._replace(x=only.x + reach_db, snr_db=only.snr_db + reach_db) for reach_db in reaches_db]
    if len(points) < 2:
        return None
    if len({point.code for point in points}) == 1 and axes.is_in_decibels(axis):
        points = _interpolated(points)
    bers = [white_noise_ber(point.code, point.decoder, point.snr_db) for point in points]
    return [point.x for point in points], bers


def _interpolated(points: Sequence[_NoisePoint]) -> list[_NoisePoint]:
    """Return enough points for a smooth line. The SNR is nearly linear in an x that is in dB."""
    xs = np.linspace(points[0].x, points[-1].x, _WHITE_NOISE_POINTS).tolist()
    snrs_db = np.interp(xs, [point.x for point in points], [point.snr_db for point in points]).tolist()
    return [points[0]._replace(x=x, snr_db=snr_db) for x, snr_db in zip(xs, snrs_db, strict=True)]


# BER of each user


def user_panel(results: Sequence[Result], labels: Sequence[str], limits: Mapping[str, float]) -> UserPanel:
    """Return a panel of each user's BER, with a colour and one of `labels` for each result."""
    curves = []
    for number, (result, label) in enumerate(zip(results, labels, strict=True)):
        users = [user.user for user in result.per_user]
        curves.append(Curve(number, _with_caveats(label, result), users, result.per_user, style="points"))
    all_users = sorted(set(_all_x(curves)))
    x_axis = XAxis("User", is_whole=True)
    if len(all_users) <= _MOST_USERS_WITH_A_TICK_EACH:
        x_axis = replace(x_axis, categories={user: str(user) for user in all_users})
    origins = [result.origin for result in results]
    return UserPanel(curves, x_axis, results, limits, title=common_text(results), origins=origins)


def user_panels(runs: Sequence[Series], limits: Mapping[str, float]) -> list[UserPanel]:
    """Return a panel of the users' BERs for each decoder. They all show the same few points of the sweep."""
    members = _with_runs_told_apart(_members(None, runs))
    chosen_links = _even_choice(members)
    words = _words_for(runs)
    shortest_first = sorted(members, key=lambda member: member.result.bits)
    panels = []
    for decoder in dict.fromkeys(member.result.decoder for member in members):
        # Of several counts on one link, the longest comes last and so is kept.
        by_link = {member.link: member.result for member in shortest_first if member.result.decoder == decoder}
        links = [link for link in chosen_links if link in by_link] or list(by_link)[:1]
        panels.append(user_panel([by_link[link] for link in links], [link.label(words) for link in links], limits))
    return panels


def _even_choice(members: Sequence[_Member]) -> list[_Link]:
    """Return a few links, spread evenly over those that have errors, or over all if none has."""
    with_errors = [member for member in members if member.result.ber]
    links = list(dict.fromkeys(member.link for member in with_errors or members))
    places = np.linspace(0, len(links) - 1, _RESULTS_PER_USER_PANEL).round().astype(int)
    return list(dict.fromkeys(links[place] for place in places))


def _with_caveats(label: str, result: Result) -> str:
    """Add to a label what makes the result's BER doubtful, which the users' own figures do not record."""
    if result.frames_lost:
        label += " (lost frames not counted)"
    if result.unproved:
        label += " (not all proved ML)"
    return label.lstrip()


# Words


def common_text(results: Sequence[Result], with_decoder: bool = True, with_rate: bool = True) -> str:
    """Return the format and the decoder if all of `results` share them, and the bit rate or its range."""
    parts = []
    if len({result.format for result in results}) == 1:
        parts.append(results[0].format)
    if with_decoder and len({result.decoder for result in results}) == 1:
        parts.append(results[0].decoder)
    rates = _bit_rates(results)
    if with_rate and rates:
        if _is_one_rate(rates):
            parts.append(rate_text(rates[0]))
        else:
            parts.append(f"{rate_text(min(rates))} to {rate_text(max(rates))}")
    return joined(parts)


def joined(parts: Iterable[str]) -> str:
    """Join the parts of a label with commas, leaving out any that is empty or has been said already."""
    return ", ".join(dict.fromkeys(part for part in parts if part))


def _bit_rates(results: Sequence[Result]) -> list[float]:
    return [result.bit_rate_bps for result in results if result.bit_rate_bps]


def _is_one_rate(rates_bps: Sequence[float]) -> bool:
    return max(rates_bps) < _SAME_RATE_RATIO * min(rates_bps)
