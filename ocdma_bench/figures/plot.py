"""The plots that users call as `ob.plot`.

Each function draws on the matplotlib axes `ax`, or on new ones from pyplot, and returns them.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from instruments.trace import Trace
from ocdma_bench.errors import InputError, NoLockError
from ocdma_bench.figures import axes, curves, reductions
from ocdma_bench.figures.crossings import FEC_LIMITS
from ocdma_bench.figures.drawing import draw
from ocdma_bench.figures.drawing.signals import draw_equaliser
from ocdma_bench.figures.models.history import CAPTURES, SECONDS, BerHistory, HistoryPoint
from ocdma_bench.figures.models.signals import GAIN, POWER_DENSITY, Eye, LevelHistogram, Spectrum, power_in_db
from ocdma_bench.link.receive.stage9_results import views
from ocdma_bench.link.receive.stage9_results.reception import Received
from ocdma_bench.measurement.arrays import DecodedCapture
from ocdma_bench.statistics.point import Point
from ocdma_bench.statistics.result import Result
from ocdma_bench.statistics.tally import Tally
from ocdma_bench.text.labels import ShortLabels, rate_text

__all__ = ["ber", "equaliser", "errors_over_time", "errors_per_user", "eye", "levels", "ngmi", "spectrum"]

Results = Result | Iterable[Result]
_EYE_CHIPS = 4000
_NEW_FIGURE_INCHES = (5, 3.75)
_NYQUIST_PER_CHIP = 0.5
"""An equaliser with a tap for each chip has a response of its own up to this many cycles a chip."""
_DRAWN_ATTRIBUTE = "_ocdma_curves"
"""The attribute of matplotlib's axes in which `ber` and `ngmi` note what they have drawn there."""


def ber(
    results: Results | Mapping[str, Results],
    x: str | None = None,
    *,
    ax: Axes | None = None,
    label: str = "",
    limits: Mapping[str, float] = FEC_LIMITS,
) -> Axes:
    """Plot the BER against "power", "snr", "ebn0" or a swept setting. `limits` are level lines, by name.

    For several runs give {label: results}, or call it again with the same `ax`.
    """
    return _draw_curves(_series(results, label), x, ax, limits, as_ngmi=False)


def ngmi(
    results: Results | Mapping[str, Results], x: str | None = None, *, ax: Axes | None = None, label: str = ""
) -> Axes:
    """Plot the NGMI as `ber` plots the BER. The results must have been counted with `receiver.ngmi`."""
    runs = [
        replace(run, results=[result for result in run.results if result.ngmi is not None])
        for run in _series(results, label)
    ]
    if not any(run.results for run in runs):
        raise InputError("These results have no NGMI. Set receiver.ngmi, or give `simulate` ngmi=True.")
    return _draw_curves(runs, x, ax, {}, as_ngmi=True)


def errors_per_user(results: Results, *, ax: Axes | None = None, limits: Mapping[str, float] = FEC_LIMITS) -> Axes:
    """Plot each user's BER and its interval, with a colour for each result."""
    listed = _listed(results)
    keys = axes.varied_settings(listed)
    words = ShortLabels(result.point for result in listed)
    labels = [words.point_text(Point(result.point).only(keys)) for result in listed]
    if len({result.decoder for result in listed}) > 1:
        labels = [curves.joined([result.decoder, label]) for result, label in zip(listed, labels, strict=True)]
    return draw(curves.user_panel(listed, labels, limits), _axes(ax))


def errors_over_time(captures: Iterable[DecodedCapture], *, ax: Axes | None = None) -> Axes:
    """Plot the BER of each capture and of all so far, in the order given. Only their counts are held in memory."""
    if not isinstance(captures, Iterable):
        captures = [captures]
    points: list[HistoryPoint] = []
    times_s = []
    origins = set()
    errors_so_far = 0
    bits_so_far = 0
    for number, capture in enumerate(captures, 1):
        score = _checked(capture).analysis.score
        tally = score.tallies.get(capture.decoder) or Tally.empty(capture.code.users)
        errors_so_far += tally.errors
        bits_so_far += tally.bits
        ber_so_far = errors_so_far / max(bits_so_far, 1)
        points.append(HistoryPoint(0, number, number, tally, score.frames_lost, (ber_so_far,), (capture.decoder,)))
        times_s.append(datetime.fromisoformat(capture.utc).timestamp())
        origins.add(capture.info.origin)
    if not points:
        raise InputError("There are no captures to plot. Give `run.captures()` of a run that kept its samples.")

    unit = CAPTURES
    if origins == {"hardware"}:  # Only an instrument's captures were taken at the times that they bear.
        unit = SECONDS
        elapsed_s = [time_s - times_s[0] for time_s in times_s]
        points = [replace(point, start=at_s, end=at_s) for point, at_s in zip(points, elapsed_s, strict=True)]
    return draw(BerHistory(points, unit, line_name="all so far", origins=list(origins)), _axes(ax))


def eye(capture: DecodedCapture, *, equalised: bool = False, ax: Axes | None = None) -> Axes:
    """Plot the start of the payload on the recovered clock: the samples as they are, or the equaliser's output."""
    reception = _reception(capture)
    level_range = reductions.level_range(capture.code.peaks)
    phases = reductions.eye_phases(level_range)
    if equalised:
        heights = views.equalised_eye(capture.trace.codes, reception, _EYE_CHIPS, phases)
    else:
        centres = reception.payload_times(_EYE_CHIPS)
        heights = reductions.raw_eye(capture.trace.codes, centres, capture.chips.reshape(-1)[: len(centres)], phases)
    hits = reductions.eye_density(heights, level_range)
    title = _title(capture, "equalised" if equalised else "raw")
    return draw(Eye(hits, level_range, title=title, origins=[capture.info.origin]), _axes(ax))


def levels(capture: DecodedCapture, *, ax: Axes | None = None) -> Axes:
    """Plot the histogram of the chips that the decoder is given."""
    chips = _reception(capture).chips
    level_range = reductions.level_range(capture.code.peaks)
    counts = reductions.level_histogram(chips, level_range)
    return draw(LevelHistogram(counts, level_range, title=_title(capture), origins=[capture.info.origin]), _axes(ax))


def spectrum(capture: DecodedCapture | Trace, *, ax: Axes | None = None) -> Axes:
    """Plot the power density of the samples, by Welch's method. It needs no lock.

    It also takes a trace from `read_trace`.
    """
    if isinstance(capture, Trace):
        trace = capture
        title = capture.channel
        origins = []
    else:
        trace = _checked(capture).trace
        title = _title(capture)
        origins = [capture.info.origin]
    frequencies_hz, density = reductions.power_spectrum(trace.codes, trace.sample_rate_hz, trace.scale_v)
    if not density.any():
        raise InputError("The record is flat, or too short, so it has no spectrum.")
    return draw(Spectrum(frequencies_hz, power_in_db(density), POWER_DENSITY, title=title, origins=origins), _axes(ax))


def equaliser(capture: DecodedCapture, *, ax: Axes | None = None) -> Axes:
    """Plot the gain of the equaliser's forward taps beside that of the link which it undoes. Both are 0 dB at 0 Hz."""
    reception = _reception(capture)
    cycles_per_chip, link_db = views.frequency_response(capture.trace.codes, reception)
    link = Spectrum(
        cycles_per_chip * capture.chip_rate_hz, link_db, GAIN, title=_title(capture), origins=[capture.info.origin]
    )
    taps = np.asarray(capture.diagnostics.get("equaliser_taps") or [1.0])
    below_nyquist = cycles_per_chip[cycles_per_chip <= _NYQUIST_PER_CHIP]
    gains = np.abs(np.exp(-2j * np.pi * np.outer(below_nyquist, np.arange(len(taps)))) @ taps)
    forward_taps = Spectrum(below_nyquist * capture.chip_rate_hz, 20 * np.log10(gains / gains[0]), GAIN)
    ax = _axes(ax)
    draw_equaliser(link, forward_taps, ax)
    return ax


@dataclass(frozen=True)
class _Drawn:
    """A `_Drawn` records what earlier calls of `ber` or `ngmi` put on a pair of axes."""

    runs: list[curves.Series] = field(default_factory=list)
    axis: str | None = None
    artists: list[Artist] = field(default_factory=list)


def _drawn_on(ax: Axes | None) -> _Drawn:
    """Return what has been drawn on `ax`, which is nothing if they have been cleared since."""
    drawn = getattr(ax, _DRAWN_ATTRIBUTE, _Drawn())
    if isinstance(ax, Axes) and set(drawn.artists) <= set(ax.get_children()):
        return drawn
    return _Drawn()


def _draw_curves(
    runs: list[curves.Series], x: str | None, ax: Axes | None, limits: Mapping[str, float], as_ngmi: bool
) -> Axes:
    """Draw `runs` together with those of earlier calls, since the colours and the legend depend on all the curves."""
    earlier = _drawn_on(ax)
    results = [result for run in runs for result in run.results]
    wanted_axis = x or earlier.axis or next(iter(axes.default_axes(results)), "snr")
    axis = axes.checked_axis(wanted_axis, results)
    if earlier.axis not in (None, axis):
        raise InputError(f"These axes show curves against '{earlier.axis}'. Plot against that, or on other axes.")
    runs = earlier.runs + runs
    panel = curves.panel_against(axis, curves.curves_against(axis, runs), limits)
    if as_ngmi:
        panel = panel.as_ngmi()

    ax = _axes(ax)
    for artist in earlier.artists:
        artist.remove()
    other_artists = set(ax.get_children())
    draw(panel, ax)
    new_artists = [artist for artist in ax.get_children() if artist not in other_artists]
    setattr(ax, _DRAWN_ATTRIBUTE, _Drawn(runs, axis, new_artists))
    return ax


def _series(results: Results | Mapping[str, Results], label: str) -> list[curves.Series]:
    """Return the runs of a dict by label, or else one run that is called `label`."""
    if isinstance(results, Mapping) and results:
        return [curves.Series(str(name), _listed(run)) for name, run in results.items()]
    return [curves.Series(str(label), _listed(results))]


def _listed(results: Any) -> list[Result]:
    """Return one result or several as a list, and refuse anything else."""
    listed = list(results) if isinstance(results, Iterable) else [results]
    if not listed or not all(isinstance(result, Result) for result in listed):
        raise InputError("Give a Result or a list of them, as from `measure`, `run_campaign` or a run's `results`.")
    return listed


def _checked(capture: DecodedCapture) -> DecodedCapture:
    if not isinstance(capture, DecodedCapture):
        raise InputError(
            f"Give a capture, such as `next(run.captures())` after `open_run`, not a {type(capture).__name__}."
        )
    return capture


def _reception(capture: DecodedCapture) -> Received:
    """Return what the receiver made of a capture, or raise `NoLockError` if it did not lock."""
    reception = _checked(capture).reception
    if reception is None:
        raise NoLockError(f"{capture.diagnostics.get('no_lock')} Only its spectrum can be drawn.")
    return reception


def _title(capture: DecodedCapture, *more: str) -> str:
    return ", ".join([capture.info.format, rate_text(capture.info.bit_rate_bps), *more])


def _axes(ax: Axes | None) -> Axes:
    """Return the user's axes, or those of a new figure."""
    if ax is None:
        from matplotlib import pyplot  # It starts a window system, which reports must not.

        return pyplot.subplots(figsize=_NEW_FIGURE_INCHES, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be one pair of matplotlib axes, not a {type(ax).__name__}.")
    return ax
