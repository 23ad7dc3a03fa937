"""Plain on-off keying where the record, or the pattern's file, slips."""

import numpy as np
import pytest
from scipy.special import ndtr

import ocdma_bench as ob
from ocdma_bench.link.receive.pattern_receiver import receive_pattern
from ocdma_bench.link.transmit.payload import prbs
from tests.link.channel import Channel

RATE = 3.7


def random_bits(count):
    return np.random.default_rng(count).integers(0, 2, count)


def replayed(folder, samples, pattern_text):
    samples.astype(np.float32).tofile(folder / "scope.f32")
    (folder / "bits.txt").write_text(pattern_text, encoding="ascii")
    return ob.replay(folder / "scope.f32", raw="float32", sample_rate_hz=RATE * 5e6, pattern=folder / "bits.txt")


@pytest.mark.parametrize("expected", [31, prbs(31, 40_000)], ids=["prbs", "bits"])
@pytest.mark.parametrize("at_bit", [4000, 25_000], ids=["in-training", "in-count"])
@pytest.mark.parametrize(("missing", "dark"), [(5, 0), (3701, 0), (0, 4000)], ids=["slip", "skip", "dark"])
def test_the_receiver_relocks_after_a_gap_and_counts_the_links_own_errors(expected, at_bit, missing, dark):
    light = Channel(RATE, ppm=80).send(prbs(31, 40_000), 0.99)
    at = round(at_bit * RATE)
    light[at : at + dark] = 0
    light = np.delete(light, np.s_[at : at + missing])
    noise = np.random.default_rng(1).normal(0, 10 ** (-12 / 20) * RATE**0.5, len(light))
    reception = receive_pattern(light + noise, RATE, expected)
    assert np.mean(reception.sent != reception.decided) == pytest.approx(ndtr(-(10**0.6) / 2), rel=0.2)
    assert reception.diagnostics["snr_db"] == pytest.approx(12, abs=0.4)
    assert reception.gaps == 1
    assert len(reception.sent) > 22_000
    assert "not counted" in reception.diagnostics["hints"][-1]


def test_a_short_burst_is_counted_and_a_gap_is_lost(tmp_path):
    pattern = random_bits(500)
    sent = np.tile(pattern, 40)
    sent[9000:9030] ^= 1
    samples = Channel(RATE, snr_db=24).send(np.delete(sent, np.s_[14_000:14_007]), 1)
    result = replayed(tmp_path, samples, "".join(map(str, pattern)))
    assert result.errors == 30
    assert result.frames == 2
    assert result.frames_lost == 1


def test_a_slip_just_before_the_end_is_not_counted():
    samples = Channel(RATE, snr_db=24).send(np.delete(prbs(15, 9000), 8900), 1)
    reception = receive_pattern(samples, RATE, 15)
    assert np.sum(reception.sent != reception.decided) == 0
    assert reception.gaps == 1


@pytest.mark.parametrize("bandwidth", [None, 0.25])
@pytest.mark.parametrize("extra", [-1, 1, -40])
@pytest.mark.parametrize(
    ("period", "cause"), [(127, "repeats every 127 bits"), (1000, "repeats every 1,000"), (20_000, "to its end")]
)
def test_a_pattern_of_the_wrong_length_gives_no_ber(period, cause, extra, bandwidth):
    pattern = random_bits(period)
    samples = Channel(RATE, snr_db=24, bandwidth=bandwidth).send(pattern, 8000 / period, start_chip=period - 4000)
    with pytest.raises(ob.NoLockError, match=f"{cause}.*whole periods"):
        receive_pattern(samples, RATE, np.resize(pattern, period + extra))


@pytest.mark.parametrize("first_line", ["", "one"])
def test_a_first_bit_that_passes_for_a_title_gives_no_ber(tmp_path, first_line):
    pattern = random_bits(3000)
    samples = Channel(RATE, snr_db=24).send(pattern, 2.5)
    with pytest.raises(ob.NoLockError, match="whole periods"):
        replayed(tmp_path, samples, "\n".join([first_line, *map(str, pattern[1:])]))


def test_a_mistyped_bit_is_pointed_out():
    pattern = random_bits(200)
    samples = Channel(RATE, snr_db=14).send(pattern, 50)
    assert not receive_pattern(samples, RATE, pattern).diagnostics["hints"]
    pattern[77] ^= 1
    assert "the same 1 bit" in receive_pattern(samples, RATE, pattern).diagnostics["hints"][-1]


@pytest.mark.parametrize("expected", [31, random_bits(3000)], ids=["prbs", "bits"])
@pytest.mark.parametrize("inverted", [True, False], ids=["inverted", "random"])
@pytest.mark.parametrize(("at", "count"), [(12_000, 400), (12_000, 4000), (5100, 400), (19_200, 400)])
def test_a_burst_is_counted_while_the_lock_holds(expected, inverted, at, count):
    bits = prbs(31, 60_000)[-20_000:] if isinstance(expected, int) else np.resize(expected, 20_000).astype(np.uint8)
    flips = np.ones(count, dtype=np.uint8) if inverted else random_bits(count).astype(np.uint8)
    bits[at : at + count] ^= flips
    reception = receive_pattern(Channel(RATE, snr_db=24, ppm=80).send(bits, 1), RATE, expected)
    assert np.sum(reception.sent != reception.decided) == flips.sum()
    assert reception.gaps == 0


def test_a_long_burst_that_delays_the_training_is_reported():
    bits = prbs(31, 140_000)[-100_000:]
    bits[3000:60_000] = random_bits(57_000)
    reception = receive_pattern(Channel(RATE, snr_db=24).send(bits, 1), RATE, 31)
    assert reception.gaps == 1
    assert reception.diagnostics["hints"][-1].kind == "gaps"
