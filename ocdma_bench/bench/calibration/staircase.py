"""A shuffled staircase of drive states, and the detector's settled response to each. No instrument is touched.

Nothing is assumed of the response, so it is found with no trigger, at any bias and in either polarity.
"""

from dataclasses import dataclass

import numpy as np

from ocdma_bench.aliases import Float64Array

HOLD_CHIPS = 8
_READ_CHIPS = 4
_STEPS = 512


@dataclass(frozen=True, eq=False)
class StepResponse:
    """What one period of the staircase gave."""

    volts: Float64Array
    """(states,) about their own mean."""
    error_v: float
    """Standard error of each."""


class Staircase:
    """Every state in turn, again and again in new orders, so that echoes and slow drifts favour none."""

    def __init__(self, states: int) -> None:
        self.states = states
        rounds = np.tile(np.arange(states), (_STEPS // states, 1))
        self.order = np.random.default_rng(states).permuted(rounds, axis=1).ravel()
        self.chips = len(self.order) * HOLD_CHIPS
        self._visits = np.eye(states)[self.order]
        marks = np.zeros((states, self.chips))
        marks[:, ::HOLD_CHIPS] = self._visits.T
        self._marks_spectrum = np.fft.rfft(marks).conj()

    def waveform(self, state_volts: Float64Array) -> Float64Array:
        """(lanes, chips) one period, given (lanes, states) volts."""
        return state_volts[:, self.order].repeat(HOLD_CHIPS, axis=1)

    def read(self, volts: Float64Array, samples_per_chip: float) -> list[StepResponse]:
        """A reading for each whole period of (N,) `volts` in which the staircase stands out from the noise."""
        edges = np.arange(int(len(volts) / samples_per_chip) + 1) * samples_per_chip
        sums = np.concatenate([[0.0], np.cumsum(volts - volts.mean())])
        charge = np.interp(edges, np.arange(len(sums)), sums) / samples_per_chip
        starts = range(0, len(charge) - self.chips - _READ_CHIPS + 1, self.chips)
        readings = (self._read_period(charge[start : start + self.chips + _READ_CHIPS]) for start in starts)
        return [reading for reading in readings if reading is not None]

    def _read_period(self, charge: Float64Array) -> StepResponse | None:
        """`charge` is the running sum of the signal at each chip edge, from anywhere in the loop."""
        means = (charge[_READ_CHIPS:] - charge[:-_READ_CHIPS]) / _READ_CHIPS
        by_state = np.fft.irfft(np.fft.rfft(means - means.mean()) * self._marks_spectrum, self.chips)
        lag = np.argmax(np.sum(by_state**2, axis=0))
        steps = (lag + HOLD_CHIPS * np.arange(len(self.order))) % self.chips
        # A coupling capacitor takes away a multiple of its output's running sum, and a scope's offset adds a ramp.
        slow = np.column_stack([charge[steps + _READ_CHIPS // 2], steps])
        design = np.hstack([self._visits, (slow - slow.mean(axis=0)) / (slow.std(axis=0) + 1e-300)])
        terms = np.linalg.lstsq(design, means[steps], rcond=None)[0]
        variance = np.sum((means[steps] - design @ terms) ** 2) / (len(steps) - design.shape[1])
        error_v = float(np.sqrt(variance * self.states / len(steps)))
        volts = terms[: self.states] - terms[: self.states].mean()
        # Noise alone gives a chi-squared of `states` degrees, and the best of some thousand lags stays below this.
        return StepResponse(volts, error_v) if np.sum(volts**2) > (2 * self.states + 60) * error_v**2 else None


def combine(readings: list[StepResponse]) -> StepResponse:
    error_v = np.sqrt(np.mean([reading.error_v**2 for reading in readings]) / len(readings))
    return StepResponse(np.mean([reading.volts for reading in readings], axis=0), float(error_v))
