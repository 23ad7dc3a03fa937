"""`ob.plot`: each function draws on the matplotlib axes `ax`, or on new ones from pyplot, and returns them."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from instruments.trace import Trace
from ocdma_bench.errors import InputError, NoLockError
from ocdma_bench.figures import axes, curves, reductions, signals
from ocdma_bench.figures.ber import draw_panel
from ocdma_bench.figures.crossings import FEC_LIMITS
from ocdma_bench.figures.history import draw_history
from ocdma_bench.figures.legend import add_legend
from ocdma_bench.figures.sheet import colour
from ocdma_bench.link.receive.stage9_results import views
from ocdma_bench.link.receive.stage9_results.reception import Received
from ocdma_bench.measurement.arrays import DecodedCapture
from ocdma_bench.statistics.intervals import pooled_interval
from ocdma_bench.statistics.result import Result
from ocdma_bench.statistics.summary import format_bit_rate

__all__ = ["ber", "equaliser", "errors_over_time", "errors_per_user", "eye", "levels", "ngmi", "spectrum"]

Results = Result | Iterable[Result]
_EYE_CHIPS = 4000


def ber(
    results: Results | Mapping[str, Results],
    x: str | None = None,
    *,
    ax: Axes | None = None,
    label: str = "",
    limits: Mapping[str, float] = FEC_LIMITS,
) -> Axes:
    """BER against "power", "snr", "ebn0" or a swept setting. `limits` are level lines, by name.

    For several runs give {label: results}, or call it again with the same `ax`.
    """
    return _draw_curves(_series(results, label), x, ax, limits, False)


def ngmi(
    results: Results | Mapping[str, Results], x: str | None = None, *, ax: Axes | None = None, label: str = ""
) -> Axes:
    """As `ber`, for results that were counted with `receiver.ngmi`."""
    runs = [replace(run, results=[r for r in run.results if r.ngmi is not None]) for run in _series(results, label)]
    if not any(run.results for run in runs):
        raise InputError("These results have no NGMI. Set receiver.ngmi, or give `simulate` ngmi=True.")
    return _draw_curves(runs, x, ax, {}, True)


def errors_per_user(results: Results, *, ax: Axes | None = None, limits: Mapping[str, float] = FEC_LIMITS) -> Axes:
    """Each user's BER and its interval, with a colour for each result."""
    listed = _listed(results)
    keys, several = axes.varied(listed), len({result.decoder for result in listed}) > 1
    details = axes.details_needed(listed)
    named = [(", ".join([r.decoder] * several + axes.settings_text(r.point, keys, details)), r) for r in listed]
    return draw_panel(_axes(ax), curves.user_panel(named, limits))


def errors_over_time(captures: Iterable[DecodedCapture], *, ax: Axes | None = None) -> Axes:
    """The BER of each capture and of all so far, in the order given. Only their counts are held."""
    rows, origins = [], set()
    for capture in captures if isinstance(captures, Iterable) else [captures]:
        score = _checked(capture).analysis.score
        tally, time_s = score.tallies.get(capture.decoder), datetime.fromisoformat(capture.utc).timestamp()
        each = (tally.errors / tally.bits or pooled_interval(tally)[1]) if tally and tally.bits else np.nan
        rows.append((time_s, each, tally.errors if tally else 0, tally.bits if tally else 0, score.frames_lost))
        origins.add(capture.info.origin)
    if not rows:
        raise InputError("There are no captures to plot. Give `run.captures()` of a run that kept its samples.")
    times_s, bers, errors, bits, lost = np.array(rows).T
    # Only an instrument's captures were taken at the times that they bear.
    x, x_label = (
        (times_s - times_s[0], "Time (s)") if origins == {"hardware"} else (np.arange(len(rows)) + 1, "Capture")
    )
    so_far = np.where(np.cumsum(errors) > 0, np.cumsum(errors) / np.maximum(np.cumsum(bits), 1), np.nan)
    running = {"all so far": (x, so_far)} if errors.any() else {}
    is_bound = (errors == 0) & (bits > 0)
    return draw_history(_axes(ax), x, bers, is_bound, lost > 0, running, x_label, origins=list(origins))


def eye(capture: DecodedCapture, *, equalised: bool = False, ax: Axes | None = None) -> Axes:
    """The start of the payload, folded on the recovered clock: the samples as they are, or the equaliser's output."""
    reception, span = _reception(capture), reductions.level_range(capture.code.peaks)
    phases = reductions.eye_phases(span)
    if equalised:
        heights = views.equalised_eye(capture.trace.codes, reception, _EYE_CHIPS, phases)
    else:
        centres = reception.payload_times(_EYE_CHIPS)
        heights = reductions.raw_eye(capture.trace.codes, centres, capture.chips.reshape(-1)[: len(centres)], phases)
    title = _title(capture, "equalised" if equalised else "raw")
    return signals.draw_eye(_axes(ax), reductions.eye_density(heights, span), span, title, [capture.info.origin])


def levels(capture: DecodedCapture, *, ax: Axes | None = None) -> Axes:
    """The histogram of the chips that the decoder is given."""
    chips, span = _reception(capture).chips, reductions.level_range(capture.code.peaks)
    return signals.draw_levels(
        _axes(ax), reductions.level_histogram(chips, span), span, _title(capture), [capture.info.origin]
    )


def spectrum(capture: DecodedCapture | Trace, *, ax: Axes | None = None) -> Axes:
    """The power density of the samples, by Welch's method. It needs no lock, and takes what `read_trace` gives too."""
    if isinstance(capture, Trace):
        trace, title, origins = capture, capture.channel, []
    else:
        trace, title, origins = _checked(capture).trace, _title(capture), [capture.info.origin]
    frequencies_hz, density = reductions.power_spectrum(trace.codes, trace.sample_rate_hz, trace.scale_v)
    if not density.any():
        raise InputError("The record is flat, or too short, so it has no spectrum.")
    level_db = 10 * np.log10(np.maximum(density, np.finfo(float).tiny))
    return signals.draw_spectrum(_axes(ax), frequencies_hz, level_db, title=title, origins=origins)


def equaliser(capture: DecodedCapture, *, ax: Axes | None = None) -> Axes:
    """The gain of the equaliser's forward taps, beside that of the link which it undoes. Both are 0 dB at 0 Hz."""
    frequencies, link_db = views.frequency_response(capture.trace.codes, _reception(capture))
    taps, ax = np.asarray(capture.diagnostics.get("equaliser_taps") or [1.0]), _axes(ax)
    signals.draw_spectrum(
        ax, frequencies * capture.chip_rate_hz, link_db, "Gain (dB)", _title(capture), [capture.info.origin]
    )
    link, within = ax.lines[-1], frequencies <= 0.5
    gains = np.abs(np.exp(-2j * np.pi * np.outer(frequencies[within], np.arange(len(taps)))) @ taps)
    (own,) = ax.plot(np.asarray(link.get_xdata())[within], 20 * np.log10(gains / gains[0]), color=colour(1))
    add_legend(ax, [(link, "link"), (own, "equaliser, a tap for each chip")])
    return ax


def _draw_curves(
    runs: list[curves.Series], x: str | None, ax: Axes | None, limits: Mapping[str, float], as_ngmi: bool
) -> Axes:
    """Colours and the legend depend on all the curves, so those of earlier calls are drawn again with these."""
    earlier, earlier_x, artists = getattr(ax, "_ocdma_curves", ([], None, []))
    if ax is None or not set(artists) <= set(ax.get_children()):  # The axes have been cleared since.
        earlier, earlier_x, artists = [], None, []
    results = [result for run in runs for result in run.results]
    axis = axes.checked_axis(x or earlier_x or next(iter(axes.default_axes(results)), "snr"), results)
    if earlier_x not in (None, axis):
        raise InputError(f"These axes show curves against '{earlier_x}'. Plot against that, or on other axes.")
    runs, ax = earlier + runs, _axes(ax)
    for artist in artists:
        artist.remove()
    others, drawn = set(ax.get_children()), curves.curves_against(axis, runs)
    (panel,) = curves.panels_against(axis, drawn, limits, room=len(drawn))
    draw_panel(ax, replace(panel, ngmi=as_ngmi))
    vars(ax)["_ocdma_curves"] = runs, axis, [each for each in ax.get_children() if each not in others]
    return ax


def _series(results: Results | Mapping[str, Results], label: str) -> list[curves.Series]:
    runs: Mapping[Any, Any] = results if isinstance(results, Mapping) and results else {label: results}
    return [curves.Series(str(name), _listed(each)) for name, each in runs.items()]


def _listed(results: Results) -> list[Result]:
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
    if (reception := _checked(capture).reception) is None:
        raise NoLockError(f"{capture.diagnostics.get('no_lock')} Only its spectrum can be drawn.")
    return reception


def _title(capture: DecodedCapture, *more: str) -> str:
    return ", ".join([capture.info.format, format_bit_rate(capture.info.bit_rate_bps), *more])


def _axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(figsize=(5, 3.75), layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be one pair of matplotlib axes, not a {type(ax).__name__}.")
    return ax
