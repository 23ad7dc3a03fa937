"""One scope record: light sampled on the scope's clock, through the detector and into the ADC, a block at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np
from numpy.typing import NDArray

from instruments.cancelling import check_cancelled
from instruments.roles import ScopeSetup
from instruments.trace import Trace
from ocdma_bench.jit import kernel
from ocdma_bench.simulation.detector import noise_densities, saturate
from ocdma_bench.simulation.drift import fading, generator_time_s
from ocdma_bench.simulation.filters import Samples, high_pass, noise_shaper
from ocdma_bench.simulation.noise import BeatNoise, gaussian
from ocdma_bench.simulation.path import LightPath
from ocdma_bench.simulation.sampling import KNOT, Knots, sample
from ocdma_bench.simulation.signals import OpticalSignal

SCOPE_AC_CORNER_HZ = 10.0
_BLOCK = 2**15
_MAX_WARM_UP = 2**20


@dataclass(frozen=True, eq=False)
class LinkState:
    """Everything that one record depends on, fixed at the moment of the trigger."""

    light: OpticalSignal
    scale_w: float
    """Power at the detector where `light` is 1."""
    path: LightPath
    time_s: float
    rng: np.random.Generator


def analogue_record(link: LinkState, setup: ScopeSetup, start_s: float) -> Trace:
    """The volts at the scope's input, as float32."""
    volts = np.empty(setup.samples, dtype=np.float32)
    for where, block in _blocks(link, setup, start_s):
        volts[where] = block
    return Trace(volts, 1.0, 0.0, 1 / setup.sample_rate_hz, start_s, channel=f"ch{setup.channel}")


def digitised_record(link: LinkState, setup: ScopeSetup) -> Trace:
    """The codes of an ADC that spans the screen."""
    bits = link.path.simulation.adc_bits
    half = 2 ** (bits - 1)
    scale_v = (setup.high_v - setup.low_v) / (2 * half)
    offset_v = (setup.high_v + setup.low_v + scale_v) / 2
    noise_codes = (max(4 ** (bits - link.path.simulation.effective_bits) - 1, 0) / 12) ** 0.5
    codes = np.empty(setup.samples, dtype=np.int8 if bits <= 8 else np.int16)
    for where, block in _blocks(link, setup, 0.0):
        check_cancelled()
        if noise_codes:
            block += noise_codes * scale_v * gaussian(link.rng, len(block))
        _quantise(block, offset_v, scale_v, half, codes[where])
    interval_s = 1 / setup.sample_rate_hz
    return Trace(codes, scale_v, offset_v, interval_s, clip_codes=(-half, half - 1), channel=f"ch{setup.channel}")


def _blocks(link: LinkState, setup: ScopeSetup, start_s: float) -> Iterator[tuple[slice, Samples]]:
    light, path, rng = link.light, link.path, link.rng
    detector, settings = path.detector, path.simulation
    wander_rad = rng.uniform(0, 2 * np.pi)
    origin = _trigger_point(link, setup)
    densities = noise_densities(detector, settings, path.background_w)
    if path.is_cable:
        densities[1:] = 0  # Shot and intensity noise come with light alone.
    shaper = noise_shaper(path.bandwidth_hz, setup.sample_rate_hz)
    corner_hz = max(detector.ac_corner_hz, SCOPE_AC_CORNER_HZ if setup.coupling == "ac" else 0.0)
    coupling = high_pass(corner_hz, setup.sample_rate_hz)
    noise_state, coupling_state = np.zeros((2, 2), dtype=np.complex128)

    def knots_from(first: int, count: int) -> Knots:
        times_s = start_s + (first + KNOT * np.arange(ceil(count / KNOT) + 1)) / setup.sample_rate_hz
        points = origin + generator_time_s(settings, times_s, wander_rad) * light.rate_hz
        return Knots(times_s, points, link.scale_w * fading(settings, link.time_s + times_s))

    sources = [source for part in path.parts if (source := part.beat_source(light, path.bandwidth_hz, rng))]
    beats = BeatNoise(sources, light, path.bandwidth_hz, setup.sample_rate_hz) if sources else None
    if beats:
        warm_up = KNOT * ceil(min(beats.settling_samples, _MAX_WARM_UP) / KNOT)
        beats.power_w(knots_from(-warm_up, warm_up))

    for first in range(0, setup.samples, _BLOCK):
        count = min(_BLOCK, setup.samples - first)
        knots = knots_from(first, count)
        power_w, noise = sample(light, knots, densities, count)
        if first == 0:
            shaper.run(noise[0] * gaussian(rng, min(shaper.memory, _MAX_WARM_UP)), noise_state)
            if corner_hz:
                charge_w = _charge_w(link, corner_hz, knots.points[0], knots.times_s[0])
                coupling_state[0] = charge_w / (1 - coupling.poles[0])
        noise *= gaussian(rng, count)
        power_w += shaper.run(noise, noise_state)
        if path.background_w:
            power_w += path.background_w
        if beats:
            power_w += beats.power_w(knots)[:count]
        power_w = saturate(power_w, detector.saturation_w)
        if corner_hz:
            power_w = coupling.run(power_w, coupling_state)
        power_w *= detector.volts_per_watt(setup.impedance_ohm)
        yield slice(first, first + count), power_w


def _trigger_point(link: LinkState, setup: ScopeSetup) -> float:
    """Where on the light's grid the scope's time 0 falls."""
    light, rng = link.light, link.rng
    anywhere, jitter_s = rng.uniform(0, len(light.power)), rng.normal(0, link.path.simulation.trigger_jitter_s)
    return anywhere if setup.trigger == "free" else (light.lead_in or 0) - 1 + jitter_s * light.rate_hz


def _charge_w(link: LinkState, corner_hz: float, point: float, time_s: float) -> float:
    """What the coupling capacitor holds when the record starts: the recent mean of the detector's output."""
    light, saturation_w = link.light, link.path.detector.saturation_w
    ages = np.linspace(0, 6, 256)  # In time constants.
    fades = fading(link.path.simulation, link.time_s + time_s - ages / (2 * np.pi * corner_hz))
    scale_w = float(link.scale_w * np.average(fades, weights=np.exp(-ages)))
    power_w = saturate(light.detected * scale_w + link.path.background_w, saturation_w)
    coupling = high_pass(corner_hz, light.rate_hz)
    if light.lead_in is None:
        state = coupling.state_after(np.roll(power_w, -ceil(point)))
    else:
        idle = coupling.state_after(power_w[:1])
        state = idle.copy()
        coupling.run(power_w[: max(ceil(point), 0)], state)
        state[0] = idle[0] + (state[0] - idle[0]) * coupling.poles[0] ** max(point - len(power_w), 0)
    return float((state[0] * (1 - coupling.poles[0])).real)


@kernel(fastmath=True)
def _quantise(volts: Samples, offset_v: float, scale_v: float, half: int, codes: NDArray[Any]) -> None:
    offset, per_volt, low, high = np.float32(offset_v), np.float32(1 / scale_v), np.float32(-half), np.float32(half - 1)
    for n in range(len(volts)):
        codes[n] = np.int32(np.rint(min(max((volts[n] - offset) * per_volt, low), high)))
