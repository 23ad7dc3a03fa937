"""Frames and loops are planned to suit generators as their fact sheets describe them, or are refused with a remedy."""

import re
from dataclasses import replace

import numpy as np
import pytest

from instruments.roles import GeneratorLimits, Range, ScopeLimits
from instruments.roles.generator import Smoothing
from ocdma_bench.bench.capture.planning.plan import plan_from_limits
from ocdma_bench.errors import InputError
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.settings.bench import Settings
from ocdma_bench.simulation.instruments import SimulatedGenerator, SimulatedScope
from ocdma_bench.text.quantity import parse_quantity

VOLTS = Range(-5, 5, "V")
SCOPE = ScopeLimits(4, 256e9, 10**8, 1e11, VOLTS, True, True)
TRUEFORM = GeneratorLimits(2, 250e6, 32, 10**6, VOLTS, 30e6, smoothing=Smoothing(0.13, 62.5e6))
AFG = GeneratorLimits(2, 250e6, 2, 131_072, VOLTS, 30e6)


def fast(bands_hz, *lengths, **more):
    """Return the limits of a fast generator, which plays only in `bands_hz` and is slow to load."""
    return GeneratorLimits(4, max(bands_hz)[1], *lengths, VOLTS, 1e10, rate_bands_hz=bands_hz, slow_upload=True, **more)


M8195A = fast(((53.76e9, 65e9), (26.88e9, 32.5e9), (13.44e9, 16.25e9)), 2560, 2**31, granule=512)
M8194A = fast(((95.6e9, 100.2e9), (107.2e9, 112.2e9), (115.2e9, 120.2e9)), 128, 2**19, granule=128)
M8190A = fast(((125e6, 8e9),), 240, 2**27, granule=48)
AWG70001 = fast(((1.49e3, 50e9),), 4800, 2**31, granule=2)
TABLE = replace(fast(tuple((125e6 / 2**k,) * 2 for k in range(12)), 16_384, 16_384), slow_upload=False)


def plan(generator, rate_hz, bits=1, scope=SCOPE, **changes):
    """Plan at a chip rate of `rate_hz`. In the names of `changes`, a double underscore stands for the dot."""
    changes = {key.replace("__", "."): value for key, value in changes.items()}
    return plan_from_limits(
        Transmitter(Settings().changed({"frame.chip_rate_hz": rate_hz, **changes})), generator, scope, bits
    )


@pytest.mark.parametrize("generator", [M8195A, M8194A, M8190A, AWG70001, TABLE, TRUEFORM])
@pytest.mark.parametrize("changes", [{}, {"generator__pulse": "rrc"}, {"code__length": 7}], ids=str)
def test_every_rate_in_the_range_that_a_refusal_names_gives_a_loop_that_the_generator_takes(generator, changes):
    with pytest.raises(InputError, match="cannot work") as refusal:
        plan(generator, 1e12, **changes)
    ends_hz = [parse_quantity(end, "Hz") for end in re.search(r"from (.+) to (.+)\.", str(refusal.value)).groups()]
    for rate_hz in np.geomspace(*ends_hz, 25):
        try:
            made = plan(generator, rate_hz, **changes)
        except InputError as gap:  # Between one sample a chip and 1.2, a band of rates may have nothing to offer.
            assert rate_hz > generator.max_sample_rate_hz / 1.2
            assert "set frame.chip_rate_hz to" in str(gap)
            continue
        loop = made.loop
        assert generator.min_points <= loop.points <= generator.max_points
        assert loop.points % generator.granule == 0
        assert any(low_hz <= loop.sample_rate_hz <= high_hz for low_hz, high_hz in generator.bands_hz)
        assert loop.chips == made.transmitter.frame.chips
        assert loop.chip_rate_hz == pytest.approx(rate_hz, rel=0.02 if rate_hz < ends_hz[0] * 1.1 else 5e-3)


@pytest.mark.parametrize(
    ("generator", "rate_hz", "samples"),
    [
        (AFG, 5e6, 4),
        (AFG, 100e6, 2),
        (AFG, 200e6, 1),
        (TRUEFORM, 5e6, 4),
        (TRUEFORM, 20e6, 3),
        (TRUEFORM, 62.5e6, 1),
        (TRUEFORM, 70e6, 3),
        (M8195A, 16e9, 4),
        (M8195A, 25e9, 2.58),
        (M8195A, 50e9, 1.28),
        (M8195A, 56e9, 1),
        (M8190A, 5e6, 25),
    ],
)
def test_whole_samples_a_chip_come_first_and_the_chip_rate_is_exact(generator, rate_hz, samples):
    made = plan(generator, rate_hz)
    assert made.loop.samples_per_chip == pytest.approx(samples, abs=0.005)
    assert made.loop.chip_rate_hz == pytest.approx(rate_hz, rel=1e-12)
    assert made.transmitter.frame.chips == 26_752
    assert made.transmitter.settings.frame.payload_symbols is None


def planned_symbols(generator, rate_hz, bits, **changes):
    return plan(generator, rate_hz, bits, **changes).transmitter.frame.payload_symbols


@pytest.mark.parametrize(("bits", "symbols"), [(1e5, 3072), (1e6, 21_504)])
def test_where_uploads_are_slow_a_frame_grows_with_the_bits_to_count(bits, symbols):
    assert planned_symbols(M8195A, 25e9, bits) == symbols


def test_a_frame_grows_until_its_record_nearly_fills_the_scope():
    assert 44e6 < plan(M8195A, 25e9, 1e9).setup.samples <= 50e6


def test_a_frame_does_not_grow_at_the_cost_of_samples_per_chip():
    assert plan(M8194A, 25e9, 1e9).loop.samples_per_chip == 4


def test_a_frame_whose_length_is_given_does_not_grow():
    assert planned_symbols(M8195A, 25e9, 1e9, frame__payload_symbols=100) == 100


def test_a_frame_does_not_grow_where_uploads_are_quick():
    assert planned_symbols(replace(TRUEFORM, max_points=2**24), 5e6, 1e9) == 3072


def test_a_frame_shrinks_to_a_generators_fixed_table():
    made = plan(TABLE, 5e6)
    assert made.loop.points == 16_384
    assert made.loop.sample_rate_hz == 15.625e6
    assert made.transmitter.frame.chips == 5240
    assert made.transmitter.settings.frame.payload_symbols == 383, "a run's settings say what was sent"


def test_a_frame_shrinks_to_a_scopes_short_record():
    made = plan(AFG, 5e6, scope=replace(SCOPE, max_samples=50_000))
    assert made.setup.samples <= 50_000
    assert made.setup.sample_rate_hz >= 4 * 5e6


@pytest.mark.parametrize(
    ("generator", "rate_hz", "changes", "words"),
    [
        (M8194A, 2e6, {}, "at least 95.6 GHz.*from 421 MHz to 120 GHz"),
        (M8194A, 1e9, {"frame__payload_symbols": 3072}, "from 4.88 GHz.*or remove frame.payload_symbols"),
        (M8195A, 25e9, {"generator__samples_per_chip": 4}, "to 16.2 GHz, or remove generator.samples_per_chip"),
        (M8195A, 10e9, {"generator__samples_per_chip": 2}, "no loop.*to 8.125 GHz, or remove generator.samples_per"),
        (TABLE, 5e6, {"frame__payload_symbols": 1000}, "no loop.*remove frame.payload_symbols"),
        (TABLE, 5e6, {"code__length": 256, "generator__samples_per_chip": 2}, "holds 16,384 points.*shorter code"),
        (
            AFG,
            5e6,
            {"scope": replace(SCOPE, max_samples=10_000), "frame__payload_symbols": 3072},
            r"scope holds 10,000 samples.*Lower frame.payload_symbols \(now 3072\), or remove it",
        ),
        (AFG, 5e6, {"scope": replace(SCOPE, max_sample_rate_hz=8e6)}, "scope samples at most.*to 4 MHz"),
        (AFG, 5e6, {"scope": replace(SCOPE, only_50_ohm=True), "scope__impedance_ohm": 1e6}, "only 50 ohm"),
        (M8194A, 5e6, {"scope": replace(SCOPE, max_sample_rate_hz=1e8)}, "No rate suits both"),
        (replace(AFG, on_off=True), 5e6, {"code__family": "pam"}, "cannot send PAM-4"),
        (replace(AFG, on_off=True), 5e6, {"code__family": "tdma", "generator__pulse": "rrc"}, "cannot shape"),
    ],
)
def test_what_cannot_work_is_refused_with_what_can(generator, rate_hz, changes, words):
    with pytest.raises(InputError, match=words):
        plan(generator, rate_hz, **changes)


def test_a_bit_rate_that_cannot_work_is_refused_with_a_range_of_bit_rates():
    """65 GSa/s carry at most 65 Gchip/s, and 8 chips carry 13 bits."""
    with pytest.raises(InputError, match=r"Set frame\.bit_rate_bps from .* to 105 Gbit/s\."):
        plan_from_limits(Transmitter(Settings().changed({"frame.bit_rate_bps": 200e9})), M8195A, SCOPE)


def test_lanes_that_would_fill_the_pcs_memory_are_refused():
    def plan_for(lanes, length):
        settings = Settings().changed({"generator.lanes": lanes, "code.length": length})
        return plan_from_limits(Transmitter(settings), SimulatedGenerator.limits, SimulatedScope.limits)

    assert plan_for(449, 128).loop.points > 100_000
    with pytest.raises(InputError, match=r"over the limit .* Lower generator\.lanes"):
        plan_for(1025, 256)
