"""One scope record: light sampled on the scope's clock, through the detector and into the ADC, a block at a time.

The order in which random numbers are drawn here, and the size of a block, decide which noise a seed gives.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np
from numpy.typing import NDArray

from instruments.cancelling import check_cancelled
from instruments.roles import ScopeSetup
from instruments.trace import Trace
from ocdma_bench.aliases import Float32Array
from ocdma_bench.jit import kernel
from ocdma_bench.simulation.beat_noise import BeatNoise
from ocdma_bench.simulation.detector import noise_densities, saturate
from ocdma_bench.simulation.drift import fading, generator_time_s
from ocdma_bench.simulation.filters import high_pass, noise_shaper, rest_state
from ocdma_bench.simulation.path import LightPath
from ocdma_bench.simulation.random_stream import RandomStream
from ocdma_bench.simulation.sampling import KNOT, Knots, LightSampler
from ocdma_bench.simulation.signals import OpticalSignal

SCOPE_AC_CORNER_HZ = 10.0
_BLOCK_SAMPLES = 2**15
_SPAN_SAMPLES = 64 * _BLOCK_SAMPLES
_MAX_WARM_UP_SAMPLES = 2**20
"""A filter runs for up to this long before the record, so that the noise is at full strength from the first sample."""
_CHARGING_AGES = np.linspace(0, 6, 256)
"""The fading is averaged over these ages, in time constants, to find a coupling capacitor's charge."""


@dataclass(frozen=True, eq=False)
class LinkState:
    """This holds everything that one record depends on, fixed at the moment of the trigger."""

    light: OpticalSignal
    scale_w: float
    """This is the power at the detector where `light` is 1."""
    path: LightPath
    time_s: float
    rng: RandomStream


def analogue_record(link: LinkState, setup: ScopeSetup, start_s: float) -> Trace:
    """Return the volts at the scope's input, as float32, from `start_s` after the trigger."""
    volts = np.empty(setup.samples, dtype=np.float32)
    for where, block in _ScopeInput(link, setup, start_s).blocks():
        volts[where] = block
    return Trace(volts, 1.0, 0.0, 1 / setup.sample_rate_hz, start_s, channel=f"ch{setup.channel}")


def digitised_record(link: LinkState, setup: ScopeSetup) -> Trace:
    """Return the codes of an ADC that spans the screen."""
    bits = link.path.simulation.adc_bits
    half_codes = 2 ** (bits - 1)
    scale_v = (setup.high_v - setup.low_v) / (2 * half_codes)
    offset_v = (setup.high_v + setup.low_v + scale_v) / 2
    # Rounding has a variance of 1/12 of a code squared. This noise adds what is missing for the effective bits.
    noise_codes = (max(4 ** (bits - link.path.simulation.effective_bits) - 1, 0) / 12) ** 0.5
    codes = np.empty(setup.samples, dtype=np.int8 if bits <= 8 else np.int16)
    for where, block in _ScopeInput(link, setup, start_s=0.0).blocks():
        check_cancelled()
        if noise_codes:
            block += noise_codes * scale_v * link.rng.gaussian(len(block))
        _quantise(block, offset_v, scale_v, half_codes, codes[where])
    clip_codes = (-half_codes, half_codes - 1)
    interval_s = 1 / setup.sample_rate_hz
    return Trace(codes, scale_v, offset_v, interval_s, clip_codes=clip_codes, channel=f"ch{setup.channel}")


class _ScopeInput:
    """The voltage at the scope's input, through one record. Its filters carry their state from block to block."""

    def __init__(self, link: LinkState, setup: ScopeSetup, start_s: float) -> None:
        path = link.path
        self._link = link
        self._setup = setup
        self._start_s = start_s
        (self._wander_rad,) = link.rng.uniform(2 * np.pi, count=1)
        self._trigger_point = _trigger_point(link, setup)

        densities = noise_densities(path.detector, path.simulation, path.background_w)
        if path.is_cable:
            densities[1:] = 0  # Shot and intensity noise come with light alone.
        self._sampler = LightSampler(link.light, densities)
        self._shaper = noise_shaper(path.bandwidth_hz, setup.sample_rate_hz)
        self._shaper_state = rest_state()
        self._beats = self._settled_beat_noise()

        scope_corner_hz = SCOPE_AC_CORNER_HZ if setup.coupling == "ac" else 0.0
        self._corner_hz = max(path.detector.ac_corner_hz, scope_corner_hz)
        self._coupling = high_pass(self._corner_hz, setup.sample_rate_hz)
        self._coupling_state = rest_state()

    def blocks(self) -> Iterator[tuple[slice, Float32Array]]:
        """Yield each block's place in the record, and its volts."""
        path = self._link.path
        volts_per_watt = path.detector.volts_per_watt(self._setup.impedance_ohm)
        for first, count, knots in self._knots_by_block():
            power_w, sigmas = self._sampler.sample(knots, count)
            if first == 0:
                self._settle_filters(knots, sigmas[0])
            power_w += self._shaper.run(self._link.rng.noise(sigmas), self._shaper_state)
            if path.background_w:
                power_w += path.background_w
            if self._beats is not None:
                power_w += self._beats.power_w(knots)[:count]
            power_w = saturate(power_w, path.detector.saturation_w)
            if self._corner_hz:
                power_w = self._coupling.run(power_w, self._coupling_state)
            power_w *= volts_per_watt
            yield slice(first, first + count), power_w

    def _knots_by_block(self) -> Iterator[tuple[int, int, Knots]]:
        """Yield each block's first sample, its number of samples, and its knots."""
        total = self._setup.samples
        # Steady light has its knots worked out for many blocks at once. Fading is interpolated within each block.
        span = _BLOCK_SAMPLES if self._link.path.simulation.scintillation_index else _SPAN_SAMPLES
        for span_first in range(0, total, span):
            span_count = min(span, total - span_first)
            knots = self._knots(span_first, span_count)
            for offset in range(0, span_count, _BLOCK_SAMPLES):
                count = min(_BLOCK_SAMPLES, span_count - offset)
                yield span_first + offset, count, knots.between(offset // KNOT, (offset + _BLOCK_SAMPLES) // KNOT)

    def _knots(self, first: int, count: int) -> Knots:
        """Return the knots that span `count` samples, from sample number `first` on."""
        link = self._link
        settings = link.path.simulation
        samples = np.arange(first, first + count + KNOT, KNOT, dtype=np.float64)
        times_s = self._start_s + samples / self._setup.sample_rate_hz
        points = self._trigger_point + generator_time_s(settings, times_s, self._wander_rad) * link.light.rate_hz
        return Knots(times_s, points, link.scale_w * fading(settings, link.time_s + times_s))

    def _settled_beat_noise(self) -> BeatNoise | None:
        """Return the beat noise, run up to the start of the record, or None if no part of the path makes any."""
        link = self._link
        bandwidth_hz = link.path.bandwidth_hz
        offered = [part.beat_source(link.light, bandwidth_hz, link.rng) for part in link.path.parts]
        sources = [source for source in offered if source is not None]
        if not sources:
            return None
        beats = BeatNoise(sources, link.light, bandwidth_hz, self._setup.sample_rate_hz)
        warm_up = KNOT * ceil(min(beats.settling_samples, _MAX_WARM_UP_SAMPLES) / KNOT)
        beats.power_w(self._knots(-warm_up, warm_up))
        return beats

    def _settle_filters(self, knots: Knots, first_sigma: np.float32) -> None:
        """Give the noise shaper and the coupling capacitor the states that they would have when the record starts."""
        warm_up = min(self._shaper.memory, _MAX_WARM_UP_SAMPLES)
        self._shaper.run(first_sigma * self._link.rng.gaussian(warm_up), self._shaper_state)
        if self._corner_hz:
            charge_w = _charge_w(self._link, self._corner_hz, knots.points[0], knots.times_s[0])
            self._coupling_state[0] = charge_w / (1 - self._coupling.poles[0])


def _trigger_point(link: LinkState, setup: ScopeSetup) -> float:
    """Return where on the light's grid the scope's time 0 falls."""
    light = link.light
    # Both numbers are always drawn, so that the kind of trigger does not change the noise.
    (anywhere,) = link.rng.uniform(len(light.power), count=1)
    jitter_s = link.rng.normal(link.path.simulation.trigger_jitter_s)
    if setup.trigger == "free":
        return float(anywhere)
    return (light.lead_in or 0) - 1 + jitter_s * light.rate_hz


def _charge_w(link: LinkState, corner_hz: float, point: float, time_s: float) -> float:
    """Return what the coupling capacitor holds at `point` of the grid: the recent mean of the detector's output."""
    light = link.light
    fades = fading(link.path.simulation, link.time_s + time_s - _CHARGING_AGES / (2 * np.pi * corner_hz))
    scale_w = float(link.scale_w * np.average(fades, weights=np.exp(-_CHARGING_AGES)))
    power_w = saturate(light.detected * scale_w + link.path.background_w, link.path.detector.saturation_w)
    coupling = high_pass(corner_hz, light.rate_hz)
    if light.lead_in is None:
        state = coupling.state_after(np.roll(power_w, -ceil(point)))
    else:  # A single shot starts from the idle charge, and decays back to it after its end.
        idle = coupling.state_after(power_w[:1])
        state = idle.copy()
        coupling.run(power_w[: max(ceil(point), 0)], state)
        state[0] = idle[0] + (state[0] - idle[0]) * coupling.poles[0] ** max(point - len(power_w), 0)
    return float((state[0] * (1 - coupling.poles[0])).real)


@kernel(fastmath=True)
def _quantise(volts: Float32Array, offset_v: float, scale_v: float, half_codes: int, codes: NDArray[Any]) -> None:
    """Fill `codes` (N,) with the nearest code to each of `volts`, from -`half_codes` to `half_codes` - 1."""
    offset = np.float32(offset_v)
    per_volt = np.float32(1 / scale_v)
    lowest = np.float32(-half_codes)
    highest = np.float32(half_codes - 1)
    for n in range(len(volts)):
        codes[n] = np.int32(np.rint(min(max((volts[n] - offset) * per_volt, lowest), highest)))
