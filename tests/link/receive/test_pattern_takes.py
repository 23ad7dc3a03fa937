"""Records that are joined from takes, each with a sampling phase of its own."""

import numpy as np
import pytest

import ocdma_bench as ob
from ocdma_bench.link.receive.pattern_receiver import receive_pattern
from tests.link.channel import Channel
from tests.link.joined_takes import joined_takes

BITS = np.random.default_rng(1).integers(0, 2, 12_000)
AFTER_TRAINING = 8980


def hint_kinds(reception):
    return [hint.kind for hint in reception.diagnostics["hints"]]


@pytest.mark.parametrize("rows_joined", [False, True], ids=["as-saved", "joined"])
def test_the_measured_oled_record_is_counted_whole(shared, rows_joined):
    source = shared / "real_waveforms" / "oled_ook_100k.csv"
    result = ob.replay(
        np.loadtxt(source, delimiter=",").ravel() if rows_joined else source,
        pattern=shared / "real_waveforms" / "oled_ook_100k_bits.csv",
        sample_rate_hz=500e3,
        overrides={"frame.chip_rate_hz": 100e3},
    )
    assert result.frames_lost == 0
    assert result.bits > AFTER_TRAINING
    assert result.ber <= 4.4e-2


@pytest.mark.parametrize(("samples_per_bit", "bandwidth", "seed"), [(10, 0.7, 2), (5, None, 0), (2.5, 0.5, 2)])
def test_clean_takes_are_counted_whole(samples_per_bit, bandwidth, seed):
    samples = joined_takes(Channel(samples_per_bit, snr_db=26, bandwidth=bandwidth), BITS, seed=seed)
    reception = receive_pattern(samples, samples_per_bit, BITS)
    assert len(reception.sent) > AFTER_TRAINING
    assert np.count_nonzero(reception.sent != reception.decided) <= 4  # A tenth of the joins may cut into a bit.
    assert "takes" in hint_kinds(reception)


@pytest.mark.parametrize("fault", ["slip", "dropout"])
def test_a_true_gap_among_takes_is_still_lost(fault):
    samples = joined_takes(Channel(5, bandwidth=0.5), BITS, seed=2)
    if fault == "slip":
        samples = np.delete(samples, np.s_[35_000:35_005])
    else:
        samples[35_000:38_000] = 0
    samples += np.random.default_rng(1).normal(0, 0.1, len(samples))
    reception = receive_pattern(samples, 5, BITS)
    assert reception.gaps == 1
    assert len(reception.sent) > AFTER_TRAINING - 1800
    assert np.count_nonzero(reception.sent != reception.decided) <= 4


@pytest.mark.parametrize(
    "link",
    [
        Channel(5, snr_db=12, bandwidth=0.22),
        Channel(5, snr_db=9, bandwidth=0.5, wander_chips=0.4, wander_period_chips=4000),
        Channel(5, snr_db=18, ppm=200),
    ],
    ids=["faded-band", "wander", "drift-by-whole-samples"],
)
def test_a_smooth_clock_is_not_taken_for_takes(link):
    samples = link.send(BITS, 1)
    assert "takes" not in hint_kinds(receive_pattern(samples, 5, BITS))
