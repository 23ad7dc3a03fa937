"""Analogue filters, sampled exactly. Each is a sum of complex one-pole sections, which is stable at any sample rate."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import ceil, floor

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.jit import kernel

Samples = NDArray[np.float32]
PerPole = NDArray[np.complex128]

# Fourth-order Bessel low-pass, the usual reference response of an optical receiver, with -3 dB at 1 rad/s.
_BESSEL = np.array([1.0, 10.0, 45.0, 105.0, 105.0]) * 2.11391767490422 ** np.arange(4, -1, -1) / 105.0
_POLES = np.array([pole for pole in np.roots(_BESSEL) if pole.imag > 0])
_RESIDUES = 2 / np.polyval(np.polyder(_BESSEL), _POLES)  # Doubled: each pole stands for its conjugate too.
_SETTLED_NEPERS = 16.0
_LEAST_CORNER_RAD = 1e-15
"""Below this a pole rounds to 1, which has no steady state."""
_LEAST_CONVOLVED = 1024
_MAX_TAPS = 32
"""Up to this memory, a filter runs as a convolution, which vectorises as the recursion cannot."""


@kernel(fastmath=True)
def _run(samples: Samples, poles: PerPole, weights: PerPole, direct: float, state: PerPole, out: Samples) -> None:
    pole_a, pole_b, weight_a, weight_b = poles[0], poles[1], weights[0], weights[1]
    a, b = state[0], state[1]
    for n in range(len(samples)):
        value = samples[n] + 1e-60  # Keeps a decaying state out of the slow subnormal range.
        a = pole_a * a + value
        b = pole_b * b + value
        out[n] = direct * value + (weight_a * a).real + (weight_b * b).real
    state[0], state[1] = a, b


@kernel(fastmath=True)
def _convolve(samples: Samples, response: Samples, out: Samples) -> None:
    """Fill `out` (N * steps,) from `samples` (taps - 1 + N,) and the `response` (taps, steps) to one of them.

    It takes four taps to a pass, so `taps` is a multiple of four.
    """
    taps, steps = response.shape
    scratch, count = np.empty(1024, dtype=np.float32), len(out) // steps
    for first in range(0, count, len(scratch)):
        size = min(len(scratch), count - first)
        sums = out[first : first + size] if steps == 1 else scratch[:size]
        for step in range(steps):
            sums.fill(0)
            for age in range(0, taps, 4):
                w0, w1, w2, w3 = response[age : age + 4, step]
                at = first + taps - 1 - age
                x0, x1, x2, x3 = samples[at:], samples[at - 1 :], samples[at - 2 :], samples[at - 3 :]
                for n in range(size):
                    sums[n] += w0 * x0[n] + w1 * x1[n] + w2 * x2[n] + w3 * x3[n]
            if steps > 1:
                for n in range(size):
                    out[np.uint64((first + n) * steps + step)] = sums[n]


@dataclass(frozen=True, eq=False)
class Filter:
    """state = poles * state + input; output = direct * input + Re(weights . state)."""

    poles: PerPole
    weights: PerPole
    direct: float = 0.0

    @cached_property
    def memory(self) -> int:
        """Samples after which an input is forgotten."""
        slowest = np.clip(np.abs(self.poles).max(), 1e-9, 1 - 1e-15)
        return int(_SETTLED_NEPERS / -np.log(slowest)) + 1

    def run(self, samples: Samples, state: PerPole) -> Samples:
        """Filter (N,) samples, carrying on from `state`, which is updated."""
        out, taps = np.empty_like(samples), 4 * ceil(self.memory / 4)
        if taps > _MAX_TAPS or len(samples) < _LEAST_CONVOLVED:
            _run(samples, self.poles, self.weights, self.direct, state, out)
            return out
        _run(samples[:taps], self.poles, self.weights, self.direct, state, out[:taps])
        _convolve(samples[1:], self._pulse_response(taps, 1), out[taps:])
        _run(samples[-taps:], self.poles, self.weights, self.direct, state, np.empty(taps, dtype=np.float32))
        return out

    def state_after(self, period: Samples) -> PerPole:
        """The state once (N,) `period` has repeated for ever."""
        state = np.zeros(2, dtype=np.complex128)
        self.run(period[-self.memory :], state)
        return state / (1 - self.poles ** len(period))

    def run_looped(self, period: Samples) -> Samples:
        """One period of the steady response to a repeating input."""
        return self.run(period, self.state_after(period))

    def run_held(self, period: Samples, steps: int) -> Samples:
        """(N * steps,) as `run_looped`, with each of the (N,) inputs held for `steps` samples."""
        taps = 4 * ceil((self.memory / steps + 1) / 4)
        if taps > min(_MAX_TAPS, len(period)):
            return self.run_looped(np.repeat(period, steps))
        out = np.empty(len(period) * steps, dtype=np.float32)
        _convolve(np.concatenate([period[1 - taps :], period]), self._pulse_response(taps, steps), out)
        return out

    def _pulse_response(self, taps: int, steps: int) -> Samples:
        """(taps, steps) the response to an input of 1 held for `steps` samples."""
        pulse = np.zeros(taps * steps, dtype=np.float32)
        pulse[:steps] = 1
        _run(pulse, self.poles, self.weights, self.direct, np.zeros(2, dtype=np.complex128), pulse)
        return pulse.reshape(taps, steps)


def _corner_rad(bandwidth_hz: float, rate_hz: float) -> float:
    """Radians per sample at the corner. Beyond the cap, a filter has no memory left to model."""
    return min(2 * np.pi * bandwidth_hz / rate_hz, 50.0)


def low_pass(bandwidth_hz: float, rate_hz: float) -> Filter:
    """The Bessel response to an input held through each sample, read at the end of that sample."""
    poles = np.exp(_POLES * _corner_rad(bandwidth_hz, rate_hz))
    return Filter(poles, _RESIDUES * (poles - 1) / _POLES)


def bessel_power_gain(frequencies: NDArray[np.float64]) -> NDArray[np.float64]:
    """Of `low_pass`, at frequencies in units of its bandwidth."""
    return np.asarray(np.abs(np.polyval(_BESSEL, 1j * frequencies)) ** -2)


def settling_s(corner_hz: float) -> float:
    """The time in which a filter with this corner forgets an input. 0 Hz stands for no filter."""
    return _SETTLED_NEPERS / (2 * np.pi * corner_hz) if corner_hz else 0.0


def high_pass(corner_hz: float, rate_hz: float) -> Filter:
    """A coupling capacitor."""
    pole = np.exp(-max(_corner_rad(corner_hz, rate_hz), _LEAST_CORNER_RAD))
    return Filter(np.array([pole, 0j]), np.array([pole - 1, 0j]), 1.0)


@lru_cache(maxsize=16)
def noise_shaper(bandwidth_hz: float, rate_hz: float) -> Filter:
    """Turns unit white samples into samples of Bessel-filtered noise of one-sided density 1/Hz, aliasing included."""
    corner_rad = _corner_rad(bandwidth_hz, rate_hz)
    poles = np.exp(_POLES * corner_rad)
    if rate_hz >= 16 * bandwidth_hz:  # Nothing aliases, so the sampled impulse response is exact.
        return Filter(poles, _RESIDUES * corner_rad * np.sqrt(rate_hz / 2))
    powers = poles ** np.arange(129)[:, None]
    correlation = (powers @ (_RESIDUES / np.polyval(_BESSEL, -_POLES))).real
    spectrum = np.exp(minimum_phase_log(np.log(np.fft.hfft(correlation)) / 2))
    response = np.fft.ifft(spectrum).real[: len(powers)] * np.sqrt(np.pi * bandwidth_hz)
    fit = np.linalg.lstsq(np.hstack([powers.real, -powers.imag]), response, rcond=1e-8)[0]
    return Filter(poles, fit[:2] + 1j * fit[2:])


def minimum_phase_log(nepers: NDArray[np.float64]) -> NDArray[np.complex128]:
    """(N,) ln H of the minimum-phase filter with ln |H| = `nepers` at an FFT's frequencies, by folding the cepstrum."""
    cepstrum = np.fft.ifft(nepers).real
    half = len(cepstrum) // 2
    cepstrum[1:half] *= 2
    cepstrum[half + 1 :] = 0
    return np.fft.fft(cepstrum)


def add_delayed(period: Samples, points: float, total: Samples, power_sq: Samples) -> None:
    """Add a looping signal, later by any number of points, to `total` and its square to `power_sq`.

    An edge that falls within a point shares it by area.
    """
    size, part = len(period), points - floor(points)
    whole = floor(points) % size
    split = size - whole
    _add_blend(period[:split], period[-1], part, total[whole:], power_sq[whole:])
    _add_blend(period[split:], period[split - 1], part, total[:whole], power_sq[:whole])


@kernel(fastmath=True)
def _add_blend(values: Samples, before: float, part: float, total: Samples, power_sq: Samples) -> None:
    """`before` is the value that precedes the first."""
    share = np.float32(part)
    for n in range(len(values)):
        blend = values[n] + share * ((values[np.uint64(n - 1)] if n else np.float32(before)) - values[n])
        total[n] += blend
        power_sq[n] += blend * blend
