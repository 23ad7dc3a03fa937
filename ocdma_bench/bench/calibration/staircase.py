"""The test pattern of a calibration, and how to read the detector's answer to it. No instrument is touched.

A state is one steady drive voltage for each lane. The pattern is a shuffled staircase, each step of which holds one
state for several chips. It is found in a record by correlation, with nothing assumed about the light that each state
gives. So it needs no trigger, and works at any bias and in either polarity.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.aliases import Float64Array

HOLD_CHIPS = 8
"""Each step lasts this many chips."""
_READ_CHIPS = 4
"""A step is read as the mean of this many of its chips. The others give the signal time to settle."""
_STEPS = 512
"""One period has at most this many steps."""
_NOISE_MARGIN = 60
"""The chi-squared of a reading must pass twice its degrees of freedom by this much, which noise alone does not."""
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class StepResponse:
    """A reading of the detector's settled voltage in each state, from one period of the staircase or from several."""

    volts: Float64Array
    """The shape is (states,), and the mean over the states has been taken away."""
    error_v: float
    """This is the standard error of each of the voltages."""


class Staircase:
    """A staircase visits every state in turn, again and again in new orders, so that echoes and drifts favour none."""

    def __init__(self, states: int) -> None:
        self.states = states
        rounds = np.tile(np.arange(states), (_STEPS // states, 1))
        self.order = np.random.default_rng(states).permuted(rounds, axis=1).ravel()
        """This gives the state of each step."""
        self.chips = len(self.order) * HOLD_CHIPS
        """This is the length of one period."""
        self._visits = np.eye(states)[self.order]
        """The shape is (steps, states), with a 1 where the step holds the state."""
        step_starts = np.zeros((states, self.chips))
        step_starts[:, ::HOLD_CHIPS] = self._visits.T
        self._starts_spectrum = np.fft.rfft(step_starts).conj()

    def waveform(self, state_volts: Float64Array) -> Float64Array:
        """Return one period, with shape (lanes, chips), for `state_volts` with shape (lanes, states)."""
        return state_volts[:, self.order].repeat(HOLD_CHIPS, axis=1)

    def read(self, volts: Float64Array, samples_per_chip: float) -> list[StepResponse]:
        """Return a reading for each whole period of the record `volts` in which the staircase stands out from noise."""
        chip_edges = np.arange(int(len(volts) / samples_per_chip) + 1) * samples_per_chip
        running_sum = np.concatenate([[0.0], np.cumsum(volts - volts.mean())])
        integral = np.interp(chip_edges, np.arange(len(running_sum)), running_sum) / samples_per_chip
        length = self.chips + _READ_CHIPS
        starts = range(0, len(integral) - length + 1, self.chips)
        readings = (self._read_period(integral[start : start + length]) for start in starts)
        return [reading for reading in readings if reading is not None]

    def _read_period(self, integral: Float64Array) -> StepResponse | None:
        """Read one period, which may start anywhere in the pattern. Return None if it shows nothing but noise.

        `integral` is the integral of the signal up to each chip edge, in volts times chips.
        """
        means = (integral[_READ_CHIPS:] - integral[:-_READ_CHIPS]) / _READ_CHIPS
        step_chips = self._find_steps(means)
        step_v = means[step_chips]

        # Fit a voltage to each state, beside two slow terms. A coupling capacitor takes away a multiple of its output's
        # integral, and a scope's offset adds a ramp to that integral.
        slow = np.column_stack([integral[step_chips + _READ_CHIPS // 2], step_chips])
        design = np.hstack([self._visits, (slow - slow.mean(axis=0)) / (slow.std(axis=0) + _TINY)])
        terms = np.linalg.lstsq(design, step_v, rcond=None)[0]
        variance = np.sum((step_v - design @ terms) ** 2) / (len(step_v) - design.shape[1])
        error_v = float(np.sqrt(variance * self.states / len(step_v)))
        volts = terms[: self.states] - terms[: self.states].mean()

        # Noise alone gives a chi-squared of `states` degrees, and the best of some thousand lags stays below this.
        if np.sum(volts**2) > (2 * self.states + _NOISE_MARGIN) * error_v**2:
            return StepResponse(volts, error_v)
        return None

    def _find_steps(self, means: Float64Array) -> NDArray[np.intp]:
        """Return the chip at which to read each step, given the signal's mean over a window that starts at each chip.

        The right lag is the one at which the states differ most from each other.
        """
        sums_by_state = np.fft.irfft(np.fft.rfft(means - means.mean()) * self._starts_spectrum, self.chips)
        lag = np.argmax(np.sum(sums_by_state**2, axis=0))
        return (lag + HOLD_CHIPS * np.arange(len(self.order))) % self.chips


def combine(readings: list[StepResponse]) -> StepResponse:
    """Average independent readings of the same states into one that is more precise."""
    error_v = np.sqrt(np.mean([reading.error_v**2 for reading in readings]) / len(readings))
    return StepResponse(np.mean([reading.volts for reading in readings], axis=0), float(error_v))
