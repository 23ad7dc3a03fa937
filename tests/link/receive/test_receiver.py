"""The receiver on a linear link: how near the bound it comes, for which codes and records."""

import tracemalloc

import numpy as np
import pytest
from scipy import signal

import ocdma_bench as ob
from ocdma_bench.link.receive.receiver import receive
from ocdma_bench.settings.receiver import ReceiverSettings
from ocdma_bench.statistics.tally import count_errors
from tests.link.channel import FINE, Channel
from tests.link.signals import sent


def pulse_energy(channel):
    """Return the energy of one received chip, in chips. A matched filter's SNR is the channel's times this."""
    if channel.bandwidth is None:
        return 1 - channel.integrate / (3 * channel.samples_per_chip)
    pulse = np.arange(20 * FINE) < FINE
    bessel = signal.bessel(4, channel.bandwidth, norm="mag", fs=FINE, output="sos")
    return np.sum(signal.sosfilt(bessel, pulse) ** 2) / FINE


@pytest.mark.parametrize("length", [4, 8, 16])
@pytest.mark.parametrize("shape", [{}, {"integrate": True}, {"bandwidth": 1.0}], ids=["instant", "mean", "bessel"])
def test_within_0_3_db_of_the_matched_filter_bound(length, shape):
    tx = sent(length)
    channel = Channel(5.3, ppm=100, **shape)
    random = np.random.default_rng(length)
    decoder = ob.make_decoder("ml", tx.frame.code)
    clean = channel.send(tx.levels, 3.2, -1000.3)
    noise = np.float32(10 ** (-16 / 20) * np.sqrt(5.3 * pulse_energy(channel)))
    errors = allowed = 0
    for _ in range(10):
        chips = receive(clean + noise * random.standard_normal(len(clean), np.float32), 5.3, tx.frame).chips
        errors += count_errors(tx.bits, decoder.decode(chips)).errors
        ideal = np.tile(tx.chips, (3, 1)) + 10 ** (-15.7 / 20) * random.standard_normal(chips.shape, np.float32)
        allowed += count_errors(tx.bits, decoder.decode(ideal)).errors
    assert 5e-4 < errors / (30 * tx.bits.size) < 1.5e-3
    assert errors < allowed


@pytest.mark.parametrize("length", [1, 2, 3, 5, 12, 31, 64, 194, 256])
def test_a_code_of_any_length_keeps_its_snr(length):
    tx = sent(length)
    reception = tx.through(Channel(3.3, snr_db=20, ppm=100, integrate=True), periods=1.1)
    assert reception.frames == 1
    assert reception.frames_lost == 0
    assert reception.amplitudes is None
    assert tx.snr_db(reception) > 19.2
    assert reception.diagnostics["hints"] == []


@pytest.mark.parametrize(("length", "users"), [(8, [0]), (8, [12]), (8, [1, 4, 9]), (256, [0]), (64, [3, 100, 192])])
def test_any_users_may_be_off(length, users):
    tx = sent(ob.Code.recursive(length).select(users))
    reception = tx.through(Channel(snr_db=16, ppm=-150), periods=2.1)
    assert reception.frames == 2
    assert reception.frames_lost == 0
    assert tx.snr_db(reception) > 15.6


def test_a_users_own_matrix_keeps_its_snr(shared):
    tx = sent(ob.Code.load(shared / "codes" / "ud_8x14.txt"))
    assert tx.snr_db(tx.through(Channel(snr_db=16, ppm=100))) > 15.8


@pytest.mark.parametrize("length", [1, 8])
@pytest.mark.parametrize("snr_db", [4, 10, 30])
def test_snr_and_scale_are_unbiased(length, snr_db):
    tx = sent(length)
    reception = tx.through(Channel(3.1, snr_db=snr_db, ppm=200), periods=12.1)
    assert reception.frames == 12
    assert reception.frames_lost == 0
    assert tx.snr_db(reception) == pytest.approx(snr_db, abs=0.25)
    assert reception.diagnostics["snr_db"] == pytest.approx(tx.snr_db(reception), abs=0.15)
    slope, offset = np.polyfit(tx.chips.ravel(), tx.error(reception).mean(axis=0).ravel(), 1)
    assert abs(slope) < 0.02
    assert abs(offset) < 0.02


def test_flipped_bits_are_counted_exactly():
    tx = sent()
    flipped = tx.bits.copy()
    flipped[[0, 1, 700, 1500, -1], 4] ^= 1
    samples = Channel(snr_db=35, ppm=80, bandwidth=0.8).send(tx.frame.levels(flipped)[0], 1.2, -2000)
    decoded = ob.make_decoder("fda", tx.frame.code).decode(receive(samples, 5.3, tx.frame).chips)
    assert count_errors(tx.bits, decoded).user_errors == (0, 0, 0, 0, 5) + (0,) * 8


@pytest.mark.parametrize(("samples_per_chip", "periods"), [(1, 1), (1, 3), (2, 1), (8, 2)])
def test_whole_noiseless_periods_are_all_counted(samples_per_chip, periods):
    tx = sent()
    reception = receive(np.tile(tx.levels, periods).repeat(samples_per_chip), samples_per_chip, tx.frame)
    assert reception.frames == periods
    assert reception.frames_lost == 0
    assert np.abs(tx.error(reception)).max() < 0.02
    assert reception.frame_starts.tolist() == [n * tx.frame.chips * samples_per_chip for n in range(periods)]


def test_payload_times_are_the_centres():
    tx = sent()
    reception = tx.through(Channel(5.3, snr_db=20, ppm=200), start_chip=-1000)
    expected = (1000 + 2048.5 + np.arange(20_000)) * 5.3 / 1.0002 - 0.5
    assert reception.payload_times(20_000) == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(
    "convert",
    [
        lambda x: (x * 12).astype(np.int8),
        lambda x: (x * 1000 + 30_000).astype(np.uint16),
        lambda x: (x * 1000).astype(">i2"),
        lambda x: (x * 1000 + 2e9).astype(np.int32),
        lambda x: (x * 1000).astype(np.int16).repeat(2)[::2],
        lambda x: x * 1e-30,
        lambda x: x * -1e-9 + 1e-3,
        lambda x: np.where(np.arange(len(x)) % 50_001 == 77, [np.nan, 9.9e37] * (len(x) // 2), x).astype(np.float32),
    ],
)
def test_samples_of_any_type_gain_and_offset_are_received_and_left_unchanged(convert):
    tx = sent(8, 500)
    samples = convert(Channel(snr_db=20, ppm=50).send(tx.levels, 2.5, -500)[:80_000])
    before = samples.copy()
    assert tx.snr_db(receive(samples, 5.3, tx.frame)) > 19.5
    assert np.array_equal(samples, before, equal_nan=True)


def test_a_long_record_takes_little_memory():
    tx = sent()
    period = Channel(8, snr_db=20, adc_bits=8).send(tx.levels, 1)
    samples = np.tile(period, 47)
    receive(period, 8, tx.frame)
    tracemalloc.start()
    reception = receive(samples, 8, tx.frame)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert reception.frames == 47
    assert len(samples) > 1e7
    assert peak < samples.nbytes


def test_options_fix_the_filters():
    tx = sent()
    channel = Channel(snr_db=26, bandwidth=0.3)
    chosen, linear, bare = (
        tx.through(channel, options=ReceiverSettings(**options))
        for options in ({}, {"equaliser_chips": 15, "feedback_taps": 0}, {"equaliser_chips": 1, "feedback_taps": 0})
    )
    assert [len(linear.diagnostics[key]) for key in ("equaliser_taps", "feedback_taps")] == [15, 0]
    assert chosen.diagnostics["feedback_taps"]
    assert tx.snr_db(chosen) > tx.snr_db(linear) + 0.5
    assert tx.snr_db(linear) > tx.snr_db(bare) + 4.5
