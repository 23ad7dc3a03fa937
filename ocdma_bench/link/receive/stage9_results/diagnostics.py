"""What the receiver learnt about the link, as JSON types, and plain hints on what limits it."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

from ocdma_bench.link.receive.calibration import Calibrated
from ocdma_bench.link.receive.chain import Demodulation
from ocdma_bench.link.receive.common.filters import Float64Array
from ocdma_bench.link.receive.common.layout import Layout
from ocdma_bench.link.receive.stage2_resampling import Sampler
from ocdma_bench.link.receive.stage4_equaliser.model import Equaliser
from ocdma_bench.link.receive.stage7_detection.mlse import sequence_gain_db
from ocdma_bench.link.receive.stage9_results.skew import skew_and_imbalance
from ocdma_bench.notices import Hint
from ocdma_bench.settings.receiver import ReceiverSettings
from ocdma_bench.statistics.diagnostics import RECEIVER_VERSION, Diagnostics

_LEAST_SIGMA = 1e-4
"""A noiseless record reports this, 80 dB, which is about what single precision resolves."""
_CLIPPED_SHARE = 1e-3
_CRYSTAL_PPM = 250
_ENOUGH_CHIPS = 1000
"""Fewer known chips measure neither the clock nor each level's noise well enough for a hint."""
_COMPRESSED_STEP = 0.88
_NOISE_GROWTH, _LEAST_NOISE = 3.0, 0.05
_CLEAN_SIGMA = 0.03
"""On a link with less noise, even a harmless trace of distortion is worth third-order terms."""
_UNEQUAL_USERS = 1.06
_SKEW_CHIPS, _SKEW_HEADERS = 0.04, 2
_FADING = 1.25
_BOOST = 2.6
"""Of the equaliser's mean gain near half the chip rate over that near 0."""
_MILD = 1.4
"""Taps whose sizes add up to less than this times the main one cannot boost so much."""
_LEAST_ECHO = 0.04
_HIGH_CORNER = 1e-3
_RESPONSE_POINTS = 512
_HINTS = {
    "clipped": "the scope clips the signal: widen its vertical range or attenuate the light",
    "low_bandwidth": "the link's bandwidth is low for this chip rate: lower the rate or use a faster detector",
    "echo": "there is an echo: check terminations and connectors",
    "ac_coupling": "AC coupling makes the baseline wander: couple DC, or raise the chip rate",
    "clock_offset": "the chip rate is further from the stated one than crystals differ: check frame.chip_rate_hz",
    "compressed_ends": "levels compressed at both ends: recalibrate Vpi, or lower the drive depth",
    "compressed_top": "levels compressed at the top: recalibrate the bias, or attenuate if the detector saturates",
    "compressed_bottom": "levels compressed at the bottom: recalibrate the bias",
    "compressed_middle": "levels crowded in the middle: the predistortion is too strong, so recalibrate Vpi",
    "nonlinear": "neighbouring chips mix nonlinearly: look for dispersion, chirp or a detector that saturates",
    "signal_noise": "noise grows with the level: laser or shot noise limits the link, not the detector's amplifier",
    "unequal_users": "users differ in power: the decoder allows for it, but calibrate can level the lanes",
    "skew": "the lanes are skewed against each other: match their cable and fibre lengths, or lower the chip rate",
    "pickup": "hum or drift is added after the AC coupling: look for a ground loop, or couple DC",
    "fading": "the received power changes from frame to frame: check for fading, a loose connector or drift",
    "frames_lost": "frames were lost: look for dropouts in the light, or for gaps in the generator's or scope's record",
}


@dataclass(frozen=True, eq=False)
class _Group:
    """What is kept of frames that shared a training."""

    link: Calibrated
    rows: list[int]
    noise: float
    learnt: bool
    tracked: set[str]
    bend: Float64Array
    """(top + 1,) by how much the Volterra terms move each level from where the link put it."""


class Findings:
    """Gathers the groups of one record. Filters and methods are reported for the largest."""

    def __init__(self) -> None:
        self.starts: list[int] = []
        """The first chip of each counted frame."""
        self._groups: list[_Group] = []

    def add(self, found: Demodulation) -> None:
        self.starts += [payload.frame.header.start for payload in found.payloads]
        link = replace(found.link, frames=[])
        self._groups.append(_Group(link, found.rows, found.noise, found.learnt, found.tracker.used, _bend(found)))

    @property
    def sigma(self) -> float:
        return max(
            math.sqrt(sum(len(each.rows) * each.noise for each in self._groups) / len(self.starts)), _LEAST_SIGMA
        )

    @property
    def amplitudes(self) -> Float64Array:
        weighted = [len(each.rows) * each.link.slicer.levels.amplitudes for each in self._groups]
        return np.sum(weighted, axis=0) / len(self.starts)

    @property
    def unequal(self) -> bool:
        return 2 * sum(len(each.rows) for each in self._groups if each.link.slicer.levels.unequal) >= len(self.starts)

    def diagnostics(self, sampler: Sampler, options: ReceiverSettings, frames_lost: int = 0) -> Diagnostics:
        main = max(self._groups, key=lambda group: len(group.rows))
        layout, equaliser, sigma, sizes = main.link.layout, main.link.equaliser, self.sigma, main.link.sizes[main.rows]
        means, spreads = self._level_statistics()
        offset_ppm, clipped = sampler.clock.offset_ppm(self.starts, layout.chips), sampler.record.clipped_fraction()
        applies = {
            "clipped": clipped > _CLIPPED_SHARE,
            **_channel_faults(equaliser, sigma),
            "ac_coupling": equaliser.corner > math.tau * _HIGH_CORNER,
            "clock_offset": abs(offset_ppm) > _CRYSTAL_PPM and len(layout.training) > _ENOUGH_CHIPS,
            # Third-order mixing moves the levels too, and no setting of the modulator would put them back.
            **(
                {"nonlinear": True}
                if equaliser.order == 3 and sigma > _CLEAN_SIGMA
                else _compression(main.link.slicer.levels.curve - main.bend)
            ),
            "signal_noise": _noise_grows(spreads) and len(self.starts) * len(layout.training) > _ENOUGH_CHIPS,
            **self._lane_faults(sampler, layout, equaliser),
            "pickup": any(group.link.pickup for group in self._groups),
            "fading": sizes.max() > _FADING * sizes.min(),
            "frames_lost": frames_lost,
        }
        return {
            "snr_db": -20 * math.log10(sigma),
            "level_means": _rounded(means),
            "level_spreads": _rounded(spreads),
            "clock_offset_ppm": round(offset_ppm, 3),
            "clipped_fraction": clipped,
            "user_amplitudes": _rounded(self.amplitudes),
            "equaliser_taps": _rounded(equaliser.taps / equaliser.taps[np.abs(equaliser.taps).argmax()]),
            "feedback_taps": _rounded(equaliser.feedback_taps),
            "volterra_terms": equaliser.volterra_terms,
            "ac_corner_per_chip_rate": equaliser.corner / math.tau,
            "inverted": equaliser.inverted,
            "mlse_gain_db": round(sequence_gain_db(equaliser.feedback_taps), 2),
            "receiver_version": RECEIVER_VERSION,
            "chain": _chain(main, sampler, options),
            "hints": [Hint(kind, _HINTS[kind]) for kind in applies if applies[kind]],
        }

    def _level_statistics(self) -> tuple[Float64Array, Float64Array]:
        """The mean and the standard deviation of each level in the training, as the link gave them."""
        layout, rows = self._groups[0].link.layout, []
        for group in self._groups:
            # Users of unequal strength would pass for noise and for uneven levels, so their share is taken out.
            levels = group.link.slicer.levels
            rows.append(group.link.training[group.rows])
            if levels.unequal:
                rows[-1] -= levels.received(levels.sent[layout.training_start :]) - levels.received(layout.training)
        training, sent, count = np.concatenate(rows), layout.training.astype(np.intp), layout.top + 1
        visits = np.bincount(sent, minlength=count) * len(training)
        means = np.where(visits, np.bincount(sent, training.sum(axis=0), count) / np.maximum(visits, 1), range(count))
        squares = np.bincount(sent, ((training - means[sent]) ** 2).sum(axis=0), count)
        bend = sum(len(group.rows) * group.bend for group in self._groups) / len(training)
        curve = self._groups[0].link.slicer.levels.curve
        stretch = np.abs(1 - np.gradient(bend) / np.gradient(curve)) if np.any(bend) else 1.0
        return means - bend, stretch * np.sqrt(squares / np.maximum(visits - 1, 1))

    def _lane_faults(self, sampler: Sampler, layout: Layout, equaliser: Equaliser) -> dict[str, bool]:
        if not (self.unequal or equaliser.windows):  # Skew shows as the one, unless the other keeps clear of it.
            return {}
        firsts = [start + layout.training_start for start in self.starts[:_SKEW_HEADERS]]
        means = np.array([sampler.means(first, len(layout.training)) for first in firsts], np.float64).mean(axis=0)
        skew_chips, imbalance = skew_and_imbalance(layout, means)
        unequal = self.unequal and self.amplitudes.max() > _UNEQUAL_USERS * self.amplitudes.min()
        skewed = skew_chips > _SKEW_CHIPS
        return {"skew": skewed, "unequal_users": unequal and (not skewed or imbalance > _UNEQUAL_USERS - 1)}


def _bend(found: Demodulation) -> Float64Array:
    equaliser, layout, payload = found.link.equaliser, found.link.layout, found.payloads[0]
    if not equaliser.volterra_terms or layout.top < 2:
        return np.zeros(layout.top + 1)
    products = equaliser.terms[:, 1, 0] >= 0
    alone = replace(equaliser, terms=equaliser.terms[products], weights=equaliser.weights[products])
    added, _ = alone.apply(found.sampler, payload.frame.header.start + layout.training_start, len(layout.training))
    curve, line = (Polynomial.fit(layout.training, added, degree) for degree in (min(layout.top, 3), 1))
    return (curve - line)(np.arange(layout.top + 1.0)) / found.link.sizes[payload.row]


def _chain(group: _Group, sampler: Sampler, options: ReceiverSettings) -> dict[str, str]:
    equaliser, levels = group.link.equaliser, group.link.slicer.levels
    halves = " and ".join(["half-chip means", *(f"{name} window" for name in equaliser.windows)])
    baseline = "AC coupling undone" + ", pick-up removed" * group.link.pickup if equaliser.droop else "DC"
    spacing = ("even" if levels.is_even else "uneven") + ", unequal users" * levels.unequal
    return {
        "timing": sampler.clock.method,
        "resampling": "off" if sampler.width == 1 else halves,
        "search": "correlation" if options.search else "off",
        "equaliser": equaliser.describe() + ", also from decisions" * group.learnt,
        "baseline": baseline if options.baseline else "off",
        "levels": spacing if options.level_calibration else "off",
        "tracking": ", ".join(sorted(group.tracked)) or ("known chips" if options.tracking else "off"),
        "detection": "decision feedback" if equaliser.feedback.size else "slicer",
    }


def _rounded(values: NDArray[Any]) -> list[float]:
    return np.round(values.astype(np.float64), 5).tolist()


def _compression(curve: Float64Array) -> dict[str, bool]:
    top = len(curve) - 1
    if top < 2:
        return {}
    span = max(top // 4, 1)
    bottom_step, top_step = (curve[span] - curve[0]) / span, (curve[-1] - curve[-1 - span]) / span
    middle_step = (curve[-1 - span] - curve[span]) / (top - 2 * span) if top > 2 else max(bottom_step, top_step)
    least = _COMPRESSED_STEP * max(bottom_step, middle_step, top_step)
    where = ("middle", "bottom", "top", "ends")[(bottom_step < least) + 2 * (top_step < least)]
    return {f"compressed_{where}": min(bottom_step, middle_step, top_step) < least}


def _noise_grows(spreads: Float64Array) -> bool:
    span = max(len(spreads) // 3, 1)
    low, high = (float(part @ part) / span for part in (spreads[:span], spreads[-span:]))
    return high > max(_NOISE_GROWTH * low, _LEAST_NOISE**2)


def _channel_faults(equaliser: Equaliser, sigma: float) -> dict[str, bool]:
    """Judged from the linear filter that would do the work of both the forward taps and the feedback."""
    if (
        equaliser.past < 2
        and not equaliser.feedback.size
        and np.abs(equaliser.taps).sum() < _MILD * equaliser.taps.max()
    ):
        return {}
    forward = np.fft.rfft(equaliser.taps[::-1], _RESPONSE_POINTS)
    inverse = forward / (np.fft.rfft(np.append(1.0, equaliser.feedback_taps), _RESPONSE_POINTS) + 1e-9)
    gains, band = np.abs(inverse), _RESPONSE_POINTS // 8
    slow = bool(gains[-band:].sum() > _BOOST * gains[:band].sum())
    # A slow link's taps die away steadily; an echo's stand out again after small ones.
    taps = np.abs(np.fft.irfft(inverse))[: _RESPONSE_POINTS // 2]
    late = taps[taps.argmax() + 1 :] / taps.max()
    echo = bool((late[1:] > np.maximum(2 * np.minimum.accumulate(late)[:-1], max(_LEAST_ECHO, sigma / 3))).any())
    return {"low_bandwidth": slow, "echo": echo and not slow and equaliser.order < 3}
