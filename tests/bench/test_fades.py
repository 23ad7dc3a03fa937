"""A beam that is blocked on one trigger in five must never look like a good link."""

from contextlib import contextmanager

import pytest

import ocdma_bench as ob
from ocdma_bench.bench.emulation import EmulatedBench

LINK = {"attenuator.attenuation_db": 7.5, "scope.frames": 1, "simulation.fade_every": 5}


@contextmanager
def opened(kind, symbols, depth_db):
    """Open a "simulated" or an "emulated" bench on which one trigger in five meets a fade of `depth_db`."""
    overrides = LINK | {"frame.payload_symbols": symbols, "simulation.fade_db": depth_db}
    if kind == "simulated":
        with ob.Bench.open(overrides=overrides) as bench:
            yield bench
    else:
        with EmulatedBench({}, overrides) as lab, ob.Bench.open(lab.bench_settings()) as bench:
            yield bench


@pytest.mark.parametrize(
    ("kind", "symbols", "target_ber", "captures"),
    [
        ("simulated", 512, 1e-3, 20),
        pytest.param("simulated", 3072, 1e-4, 20, marks=pytest.mark.slow),
        # Timing decides which triggers an emulated scope keeps, so a pass must need enough captures to meet a fade.
        pytest.param("emulated", 3072, 3e-5, 60, marks=pytest.mark.slow),
    ],
)
def test_a_deeper_fade_never_gives_a_better_result_and_none_passes(kind, symbols, target_ber, captures):
    judged = []
    counted = []
    bits = captures * 13 * symbols
    for depth_db in (0, 5, 10, 40):
        with opened(kind, symbols, depth_db) as bench:
            judged.append(bench.measure(target_ber=target_ber, bits=bits))
            # A verdict may end the count at the first fade, so its BER depends on which trigger that was.
            counted.append(bench.measure(bits=bits))
    steady, *faded = judged
    assert steady.verdict == "pass"
    assert steady.frames_lost == 0
    assert "pass" not in [result.verdict for result in faded]
    wrong = [result.ber_with_lost for result in counted]
    assert wrong[0] < wrong[1] < min(wrong[2:])
    if kind == "simulated":  # These two are close, and compare only if both runs meet as many fades.
        assert wrong[2] < wrong[3]
    assert faded[-1].frames_lost
    assert faded[-1].ber_interval[1] > 0.05
