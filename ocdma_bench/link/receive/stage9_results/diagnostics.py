"""What the receiver learnt about the link, as JSON types.

snr_db = 20 log10(1 / sigma),    a user's SNR = 20 log10(its amplitude / the noise on its chips)
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import Polynomial

from ocdma_bench.aliases import Float64Array
from ocdma_bench.link.receive.chain.link_estimate import LinkEstimate
from ocdma_bench.link.receive.chain.payloads import Demodulation
from ocdma_bench.link.receive.common.layout import Layout
from ocdma_bench.link.receive.stage2_resampling import Sampler
from ocdma_bench.link.receive.stage4_equaliser.terms import orders
from ocdma_bench.link.receive.stage6_levels.noise import FAULTLESS_SIGMA, LEAST_SIGMA
from ocdma_bench.link.receive.stage7_detection.mlse import sequence_gain_db
from ocdma_bench.link.receive.stage9_results import hints
from ocdma_bench.link.receive.stage9_results.skew import skew_and_imbalance
from ocdma_bench.settings.receiver import ReceiverSettings
from ocdma_bench.statistics.diagnostics import RECEIVER_VERSION, Diagnostics

_ENOUGH_CHIPS = 1000
"""Fewer known chips than this measure neither the clock nor each level's noise well enough for a hint."""
_SKEW_HEADERS = 2
"""Skew is measured on this many headers."""


@dataclass(frozen=True, eq=False)
class _Group:
    """This is what is kept of frames that shared a training."""

    link: LinkEstimate
    frame_indices: list[int]
    sigma: float
    learnt: bool
    steered: bool
    bend: Float64Array
    """(top + 1,) how far the Volterra terms move each level from where the link put it."""

    @property
    def frames(self) -> int:
        return len(self.frame_indices)


class Findings:
    """This gathers the groups of one record. Filters and methods are reported for the largest.

    Every group is added before any figure is read.
    """

    def __init__(self) -> None:
        self.starts: list[int] = []
        """These are the first chips of the counted frames."""
        self.spare_feedback_taps: Float64Array = np.zeros(0)
        """The slicer of some group did better without these feedback taps, which `mlse` still uses."""
        self._groups: list[_Group] = []

    def add(self, demodulation: Demodulation) -> None:
        self.starts += [payload.frame.header.start for payload in demodulation.payloads]
        self.spare_feedback_taps = max(self.spare_feedback_taps, demodulation.spare_feedback_taps, key=len)
        group = _Group(
            link=replace(demodulation.link, frames=[]),  # The frames would keep a long record in memory.
            frame_indices=demodulation.frame_indices,
            sigma=demodulation.sigma,
            learnt=demodulation.learnt,
            steered=demodulation.tracker.has_steered,
            bend=_bend(demodulation),
        )
        self._groups.append(group)

    @cached_property
    def sigma(self) -> float:
        noise = sum(group.frames * group.sigma**2 for group in self._groups) / len(self.starts)
        return max(math.sqrt(noise), LEAST_SIGMA)

    @cached_property
    def amplitudes(self) -> Float64Array:
        weighted = [group.frames * group.link.slicer.levels.amplitudes for group in self._groups]
        return np.sum(weighted, axis=0) / len(self.starts)

    @cached_property
    def unequal(self) -> bool:
        """This is true if the users were unequal in at least half of the frames."""
        return 2 * sum(group.frames for group in self._groups if group.link.slicer.levels.unequal) >= len(self.starts)

    def diagnostics(self, sampler: Sampler, options: ReceiverSettings, frames_lost: int = 0) -> Diagnostics:
        main = max(self._groups, key=lambda group: group.frames)
        layout = main.link.layout
        equaliser = main.link.equaliser
        means, spreads = self._level_statistics()
        offset_ppm = sampler.clock.offset_ppm(self.starts, layout.chips)
        clipped_fraction = sampler.record.clipped_fraction()

        trusted_ppm = offset_ppm if len(layout.training) > _ENOUGH_CHIPS else 0.0
        faults = hints.record_faults(clipped_fraction, trusted_ppm, main.link.sizes[main.frame_indices])
        faults |= hints.response_faults(equaliser, self.sigma)
        faults |= hints.distortion_faults(equaliser, main.link.slicer.levels.curve - main.bend, self.sigma)
        # Skew looks like unequal power, unless the equaliser uses a window that avoids the edges. Test in either case.
        if self.unequal or equaliser.windows:
            faults |= self._lane_faults(sampler, layout)
        faults["signal_noise"] = len(self.starts) * len(layout.training) > _ENOUGH_CHIPS and hints.noise_grows(spreads)
        faults["short_equaliser"] = equaliser.is_held_short and self.sigma > FAULTLESS_SIGMA
        faults["pickup"] = any(group.link.pickup for group in self._groups)
        faults["frames_lost"] = frames_lost > 0
        mlse_taps = self.spare_feedback_taps if self.spare_feedback_taps.size else equaliser.feedback_taps
        return {
            "snr_db": -20 * math.log10(self.sigma),
            "user_snrs_db": _rounded(self._user_snrs_db(main.link)),
            "level_means": _rounded(means),
            "level_spreads": _rounded(spreads),
            "clock_offset_ppm": round(offset_ppm, 3),
            "clipped_fraction": clipped_fraction,
            "user_amplitudes": _rounded(self.amplitudes),
            "equaliser_taps": _rounded(equaliser.taps / equaliser.taps[np.abs(equaliser.taps).argmax()]),
            "feedback_taps": _rounded(equaliser.feedback_taps),
            "volterra_terms": equaliser.volterra_terms,
            "ac_corner_per_chip_rate": equaliser.corner / math.tau,
            "inverted": equaliser.inverted,
            "mlse_gain_db": round(sequence_gain_db(mlse_taps), 2),
            "receiver_version": RECEIVER_VERSION,
            "chain": _methods(main, sampler, options),
            "hints": hints.hints_of(faults),
        }

    def _user_snrs_db(self, link: LinkEstimate) -> Float64Array:
        """(K,) each user's own amplitude, over the noise of the chips in which it sends light."""
        snrs_db = np.full(len(self.amplitudes), -20 * math.log10(self.sigma))
        if self.unequal:
            snrs_db += 20 * np.log10(self.amplitudes)
        if link.layout.users is not None and not link.trial.noise.is_uniform:
            noises = link.trial.chip_noises()
            # One chip of the mean noise is added, since a sparse user may have no chip in the training.
            lit = _lit_chips(link.layout)
            snrs_db -= 10 * np.log10((noises / noises.mean() @ lit + 1) / (lit.sum(axis=0) + 1))
        return snrs_db

    def _level_statistics(self) -> tuple[Float64Array, Float64Array]:
        """Return the mean and the standard deviation of each level in the training, as the link gave them."""
        layout = self._groups[0].link.layout
        training = np.concatenate([_training_of_equal_users(group) for group in self._groups])
        sent = layout.training.astype(np.intp)
        count = layout.top + 1
        visits = np.bincount(sent, minlength=count) * len(training)
        means = np.where(visits, np.bincount(sent, training.sum(axis=0), count) / np.maximum(visits, 1), range(count))
        squares = np.bincount(sent, ((training - means[sent]) ** 2).sum(axis=0), count)
        spreads = np.sqrt(squares / np.maximum(visits - 1, 1))
        bend = sum(group.frames * group.bend for group in self._groups) / len(training)
        if np.any(bend):
            spreads *= np.abs(1 - np.gradient(bend) / np.gradient(self._groups[0].link.slicer.levels.curve))
        return means - bend, spreads

    def _lane_faults(self, sampler: Sampler, layout: Layout) -> dict[str, bool]:
        firsts = [start + layout.training_start for start in self.starts[:_SKEW_HEADERS]]
        means = np.array([sampler.means(first, len(layout.training)) for first in firsts], np.float64).mean(axis=0)
        skew_chips, imbalance = skew_and_imbalance(layout, means)
        return hints.lane_faults(skew_chips, imbalance, self.amplitudes if self.unequal else None)


@lru_cache(maxsize=4)
def _lit_chips(layout: Layout) -> Float64Array:
    """(N, K) 1 where a user sends light in a typical chip of the training, and 0 elsewhere."""
    assert layout.users is not None
    return np.sign(layout.users[layout.typical_start :])


def _training_of_equal_users(group: _Group) -> Float64Array:
    """(frames, N) the training without what unequal users add, which would pass for noise and for uneven levels."""
    layout = group.link.layout
    levels = group.link.slicer.levels
    training = group.link.training[group.frame_indices]
    if levels.unequal:
        training -= levels.received(levels.sent[layout.training_start :]) - levels.received(layout.training)
    return training


def _bend(demodulation: Demodulation) -> Float64Array:
    link = demodulation.link
    layout = link.layout
    equaliser = link.equaliser
    if not equaliser.volterra_terms or layout.top < 2:
        return np.zeros(layout.top + 1)
    payload = demodulation.payloads[0]
    is_product = orders(equaliser.terms) > 1
    products = replace(equaliser, terms=equaliser.terms[is_product], weights=equaliser.weights[is_product])
    first_chip = payload.frame.header.start + layout.training_start
    added, _ = products.apply(demodulation.sampler, first_chip, len(layout.training))
    curve = Polynomial.fit(layout.training, added, min(layout.top, 3))
    line = Polynomial.fit(layout.training, added, 1)
    return (curve - line)(np.arange(layout.top + 1.0)) / link.sizes[payload.frame_index]


def _methods(group: _Group, sampler: Sampler, options: ReceiverSettings) -> dict[str, str]:
    """Name the method that each stage used."""
    equaliser = group.link.equaliser
    slicer = group.link.slicer
    methods = {
        "timing": sampler.clock.method,
        "resampling": " and ".join(["half-chip means", *(f"{name} window" for name in equaliser.windows)]),
        "search": "correlation",
        "equaliser": equaliser.describe(),
        "baseline": "AC coupling undone" if equaliser.droop else "DC",
        "levels": "even" if slicer.levels.is_even else "uneven",
        "tracking": "gain and baseline" if group.steered else "known chips",
        "detection": "decision feedback" if equaliser.feedback.size else "slicer",
    }
    additions = [
        ("equaliser", "also from decisions", group.learnt),
        ("baseline", "pick-up removed", group.link.pickup),
        ("levels", "unequal users", slicer.levels.unequal),
        ("levels", "thresholds by each level's noise", slicer.weighs_noise),
    ]
    for stage, words, applies in additions:
        if applies:
            methods[stage] += f", {words}"
    switches = {
        "resampling": sampler.width > 1,
        "search": options.search,
        "baseline": options.baseline,
        "levels": options.level_calibration,
        "tracking": options.tracking,
    }
    return methods | {stage: "off" for stage, is_on in switches.items() if not is_on}


def _rounded(values: Float64Array) -> list[float]:
    return np.round(values, 5).tolist()
