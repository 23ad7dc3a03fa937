"""Analogue filters, sampled exactly: a Bessel low-pass, a coupling capacitor, and a delay.

Each filter is a sum of two complex one-pole sections, which is stable at any sample rate. Its "state" holds one complex
number for each section, and lets a long signal be filtered a block at a time.
"""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from math import ceil, floor

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.aliases import Float32Array, Float64Array
from ocdma_bench.jit import kernel

PerPole = NDArray[np.complex128]
"""An array (2,) with a value for each section of a filter."""

_BESSEL = np.array([1.0, 10.0, 45.0, 105.0, 105.0]) * 2.11391767490422 ** np.arange(4, -1, -1) / 105.0
"""This is the denominator of the fourth-order Bessel low-pass, with -3 dB at 1 rad/s.

It is the usual reference response of an optical receiver.
"""
_POLES = np.array([pole for pole in np.roots(_BESSEL) if pole.imag > 0])
_RESIDUES = 2 / np.polyval(np.polyder(_BESSEL), _POLES)  # They are doubled, as each pole stands for its conjugate too.
_SETTLED_NEPERS = 16.0
"""An input counts as forgotten once it has decayed by this much, which is to 1e-7."""
_LEAST_CORNER_RAD = 1e-15
"""Below this a pole rounds to 1, which has no steady state."""
_MOST_CORNER_RAD = 50.0
"""Beyond this many radians a sample, a filter has no memory left to model."""
_UNALIASED_RATE = 16
"""Sampled at this many times its bandwidth, the Bessel response does not alias."""
_FITTED_SAMPLES = 129
"""Where it does alias, the noise shaper is fitted to an impulse response of this length."""
_MAX_TAPS = 32
"""Up to this memory, a filter runs as a convolution, which vectorises as the recursion cannot."""
_LEAST_CONVOLVED = 1024
"""Fewer samples than this are not worth a convolution."""
_TAPS_PER_PASS = 4
_CACHE_SAMPLES = 1024
"""A convolution makes all its passes over this many samples, which stay in the processor's cache."""


def rest_state() -> PerPole:
    """Return the state of a filter that has had no input."""
    return np.zeros(2, dtype=np.complex128)


@dataclass(frozen=True, eq=False)
class Filter:
    """At each sample, state = poles * state + input, and output = direct * input + Re(weights . state)."""

    poles: PerPole
    weights: PerPole
    direct: float = 0.0
    _pulse_responses: dict[tuple[int, int], Float32Array] = field(default_factory=dict, repr=False)

    @cached_property
    def memory(self) -> int:
        """An input is forgotten after this many samples."""
        slowest = np.clip(np.abs(self.poles).max(), 1e-9, 1 - 1e-15)
        return int(_SETTLED_NEPERS / -np.log(slowest)) + 1

    def run(self, samples: Float32Array, state: PerPole) -> Float32Array:
        """Return (N,) `samples` filtered, carrying on from `state`, which is updated."""
        out = np.empty_like(samples)
        taps = _whole_passes(self.memory)
        if taps > _MAX_TAPS or len(samples) < _LEAST_CONVOLVED:
            self._recurse(samples, state, out)
            return out
        # Only the first outputs depend on the old state, and the new state depends only on the last inputs.
        self._recurse(samples[:taps], state, out[:taps])
        _convolve(samples[1:], self._pulse_response(taps, steps=1), out[taps:])
        self._recurse(samples[-taps:], state, np.empty(taps, dtype=np.float32))
        return out

    def state_after(self, period: Float32Array) -> PerPole:
        """Return the state once (N,) `period` has repeated for ever."""
        state = rest_state()
        self.run(period[-self.memory :], state)
        return state / (1 - self.poles ** len(period))

    def run_looped(self, period: Float32Array) -> Float32Array:
        """Return (N,) one period of the steady response to an input that repeats (N,) `period`."""
        return self.run(period, self.state_after(period))

    def run_held(self, period: Float32Array, steps: int) -> Float32Array:
        """Return (N * steps,) what `run_looped` gives if each of the (N,) inputs is held for `steps` samples."""
        taps = _whole_passes(self.memory / steps + 1)
        if taps > min(_MAX_TAPS, len(period)):
            return self.run_looped(np.repeat(period, steps))
        out = np.empty(len(period) * steps, dtype=np.float32)
        with_its_end = np.concatenate([period[1 - taps :], period])
        _convolve(with_its_end, self._pulse_response(taps, steps), out)
        return out

    def _recurse(self, samples: Float32Array, state: PerPole, out: Float32Array) -> None:
        _recurse(samples, self.poles, self.weights, self.direct, state, out)

    def _pulse_response(self, taps: int, steps: int) -> Float32Array:
        """Return (taps, steps) the response to an input of 1 that is held for `steps` samples."""
        if (taps, steps) not in self._pulse_responses:
            pulse = np.zeros(taps * steps, dtype=np.float32)
            pulse[:steps] = 1
            self._recurse(pulse, rest_state(), pulse)
            self._pulse_responses[taps, steps] = pulse.reshape(taps, steps)
        return self._pulse_responses[taps, steps]


def _whole_passes(taps: float) -> int:
    """Round a number of taps up to what `_convolve` takes."""
    return _TAPS_PER_PASS * ceil(taps / _TAPS_PER_PASS)


@kernel(fastmath=True)
def _recurse(
    samples: Float32Array, poles: PerPole, weights: PerPole, direct: float, state: PerPole, out: Float32Array
) -> None:
    """Fill `out` (N,) from `samples` (N,) by the equations of `Filter`, and update `state`."""
    first_pole = poles[0]
    second_pole = poles[1]
    first_weight = weights[0]
    second_weight = weights[1]
    first = state[0]
    second = state[1]
    for n in range(len(samples)):
        value = samples[n] + 1e-60  # This keeps a decaying state out of the slow subnormal range.
        first = first_pole * first + value
        second = second_pole * second + value
        out[n] = direct * value + (first_weight * first).real + (second_weight * second).real
    state[0] = first
    state[1] = second


@kernel(fastmath=True)
def _convolve(samples: Float32Array, response: Float32Array, out: Float32Array) -> None:
    """Fill `out` (N * steps,) from `samples` (taps - 1 + N,) and the `response` (taps, steps) to one of them.

    Each pass over the samples adds four taps, so `taps` is a multiple of four. With more than one step, each step's
    outputs are summed in `scratch`, and then put in their places.
    """
    taps, steps = response.shape
    count = len(out) // steps
    scratch = np.empty(_CACHE_SAMPLES, dtype=np.float32)
    for first in range(0, count, _CACHE_SAMPLES):
        size = min(_CACHE_SAMPLES, count - first)
        sums = out[first:] if steps == 1 else scratch
        for step in range(steps):
            for n in range(size):
                sums[n] = 0
            for age in range(0, taps, _TAPS_PER_PASS):
                w0 = response[age, step]
                w1 = response[age + 1, step]
                w2 = response[age + 2, step]
                w3 = response[age + 3, step]
                x = samples[first + taps - _TAPS_PER_PASS - age :]
                for n in range(size):
                    sums[n] += w0 * x[n + 3] + w1 * x[n + 2] + w2 * x[n + 1] + w3 * x[n]
            if steps > 1:
                for n in range(size):
                    out[np.uint64((first + n) * steps + step)] = sums[n]


def _corner_rad(bandwidth_hz: float, rate_hz: float) -> float:
    """Return the corner frequency in radians a sample."""
    return min(2 * np.pi * bandwidth_hz / rate_hz, _MOST_CORNER_RAD)


@lru_cache(maxsize=16)
def low_pass(bandwidth_hz: float, rate_hz: float) -> Filter:
    """Return the Bessel low-pass, for an input that is held through each sample and an output read at its end."""
    poles = np.exp(_POLES * _corner_rad(bandwidth_hz, rate_hz))
    return Filter(poles, _RESIDUES * (poles - 1) / _POLES)


def bessel_power_gain(frequencies: Float64Array) -> Float64Array:
    """Return the power gain of `low_pass`, at frequencies in units of its bandwidth."""
    return np.asarray(np.abs(np.polyval(_BESSEL, 1j * frequencies)) ** -2)


def settling_s(corner_hz: float) -> float:
    """Return the time in which a filter with this corner forgets an input. 0 Hz stands for no filter."""
    return _SETTLED_NEPERS / (2 * np.pi * corner_hz) if corner_hz else 0.0


def high_pass(corner_hz: float, rate_hz: float) -> Filter:
    """Return the first-order high-pass that a coupling capacitor makes. Its second section is idle."""
    pole = np.exp(-max(_corner_rad(corner_hz, rate_hz), _LEAST_CORNER_RAD))
    return Filter(np.array([pole, 0j]), np.array([pole - 1, 0j]), direct=1.0)


@lru_cache(maxsize=16)
def noise_shaper(bandwidth_hz: float, rate_hz: float) -> Filter:
    """Return the filter that turns white samples of variance 1 into samples of Bessel-filtered noise.

    Before the Bessel filter, that noise has a one-sided density of 1 per Hz. What lies beyond half the rate aliases.
    """
    corner_rad = _corner_rad(bandwidth_hz, rate_hz)
    poles = np.exp(_POLES * corner_rad)
    if rate_hz >= _UNALIASED_RATE * bandwidth_hz:  # The sampled impulse response is then exact.
        return Filter(poles, _RESIDUES * corner_rad * np.sqrt(rate_hz / 2))
    # The sampled autocorrelation gives the aliased spectrum. The weights are fitted to its minimum-phase response.
    powers = poles ** np.arange(_FITTED_SAMPLES)[:, None]
    correlation = (powers @ (_RESIDUES / np.polyval(_BESSEL, -_POLES))).real
    spectrum = np.exp(minimum_phase_log(np.log(np.fft.hfft(correlation)) / 2))
    response = np.fft.ifft(spectrum).real[:_FITTED_SAMPLES] * np.sqrt(np.pi * bandwidth_hz)
    fit = np.linalg.lstsq(np.hstack([powers.real, -powers.imag]), response, rcond=1e-8)[0]
    return Filter(poles, fit[:2] + 1j * fit[2:])


def minimum_phase_log(nepers: Float64Array) -> NDArray[np.complex128]:
    """Return (N,) ln H of the minimum-phase filter that has ln |H| = `nepers`, at the frequencies of an FFT.

    It folds the cepstrum's negative times onto its positive ones.
    """
    cepstrum = np.fft.ifft(nepers).real
    half = len(cepstrum) // 2
    cepstrum[1:half] *= 2
    cepstrum[half + 1 :] = 0
    return np.fft.fft(cepstrum)


def add_delayed(period: Float32Array, points: float, total: Float32Array, total_sq: Float32Array) -> None:
    """Add a looping signal, later by any number of `points`, to `total`, and add its square to `total_sq`.

    All are (N,). An edge that falls within a point shares it by area.
    """
    size = len(period)
    part = points - floor(points)
    whole = floor(points) % size
    split = size - whole
    _add_blend(period[:split], period[-1], part, total[whole:], total_sq[whole:])
    _add_blend(period[split:], period[split - 1], part, total[:whole], total_sq[:whole])


@kernel(fastmath=True)
def _add_blend(values: Float32Array, before: float, part: float, total: Float32Array, total_sq: Float32Array) -> None:
    """Add `values`, later by `part` of a point, as `add_delayed` does. `before` is the value ahead of the first."""
    share = np.float32(part)
    for n in range(len(values)):
        previous = values[np.uint64(n - 1)] if n else np.float32(before)
        blend = values[n] + share * (previous - values[n])
        total[n] += blend
        total_sq[n] += blend * blend
