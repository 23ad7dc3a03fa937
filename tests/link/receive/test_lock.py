"""Which frames count, which are lost, and what is said when none locks."""

import numpy as np
import pytest
from scipy import signal

import ocdma_bench as ob
from ocdma_bench.link.receive.receiver import receive
from ocdma_bench.link.transmit.frame import FrameFormat
from tests.link.channel import Channel
from tests.link.signals import sent

RATE = 4.3
LEAD_CHIPS = 1000


def light(periods=4.3):
    return Channel(RATE, ppm=120, bandwidth=1.0).send(sent(8, 1000).levels, periods, -LEAD_CHIPS)


def detected(samples, snr_db, ac_coupled=False):
    if ac_coupled:
        samples = signal.lfilter(*signal.butter(1, 1 / 2000, "highpass", fs=RATE), samples - samples[0])
    return samples + 10 ** (-snr_db / 20) * np.sqrt(RATE) * np.random.default_rng(1).standard_normal(len(samples))


def in_second_frame(chip):
    return round((LEAD_CHIPS + sent(8, 1000).frame.chips + chip) * RATE)


@pytest.mark.parametrize(("snr_db", "ac_coupled"), [(20, False), (20, True), (6, False)])
@pytest.mark.parametrize(
    ("first_chip", "chips", "counted"),
    [
        (5000, 400, [0, 2, 3]),
        (1000, 200, [0, 2, 3]),
        (-300, 2500, [2, 3]),
        (4000, 12_000, [0, 3]),
        (-11_000, 15_000, [2, 3]),
    ],
    ids=["payload", "training", "across-frames", "long", "from-the-start"],
)
def test_a_dropout_loses_only_the_frames_it_hits(first_chip, chips, counted, snr_db, ac_coupled):
    tx = sent(8, 1000)
    samples = light()
    samples[in_second_frame(first_chip) : in_second_frame(first_chip + chips)] = 0
    reception = receive(detected(samples, snr_db, ac_coupled), RATE, tx.frame)
    assert (reception.frame_starts // (RATE * tx.frame.chips)).tolist() == counted
    assert reception.frames_lost == 4 - len(counted)
    assert tx.snr_db(reception) > snr_db - 1.3
    assert any("lost" in hint for hint in reception.diagnostics["hints"])


@pytest.mark.parametrize("missing", [4, 43, 1001])
def test_missing_samples_lose_the_frame_and_the_next_one_locks(missing):
    tx = sent(8, 1000)
    at = in_second_frame(5000)
    reception = receive(detected(np.delete(light(), np.s_[at : at + missing]), 20), RATE, tx.frame)
    assert reception.frames == 3
    assert reception.frames_lost == 1
    assert tx.snr_db(reception) > 18.8


def test_a_frame_full_of_errors_is_counted():
    tx = sent(8, 1000)
    samples = detected(light(), 20)
    burst = slice(in_second_frame(2500), in_second_frame(9500))
    samples[burst] = detected(samples[burst], 0)
    reception = receive(samples, RATE, tx.frame)
    assert reception.frames == 4
    assert reception.frames_lost == 0
    wrong = (np.abs(tx.error(reception)) > 0.5).mean(axis=(1, 2))
    assert wrong[1] > 0.4
    assert wrong[[0, 2, 3]].max() < 1e-3


@pytest.mark.parametrize("start_chip", [0, 20, 100.5, 2000, 6000.25, 10_100])
def test_a_record_may_start_anywhere(start_chip):
    tx = sent(8, 1000)
    reception = tx.through(Channel(RATE, snr_db=16, ppm=-200, bandwidth=0.7), 3, start_chip)
    assert reception.frames == (2 if start_chip else 3)
    assert reception.frames_lost == 0


@pytest.mark.parametrize(("snr_db", "ac_coupled"), [(20, False), (20, True), (6, False)])
def test_a_frame_that_is_played_once_is_counted(snr_db, ac_coupled):
    tx = sent()
    played = np.concatenate([np.zeros(9000), tx.levels[-256:], tx.levels, tx.levels[:256], np.zeros(20_000)])
    samples = detected(Channel(RATE, ppm=120, bandwidth=1.0).send(played, 1), snr_db, ac_coupled)
    reception = receive(samples, RATE, tx.frame)
    assert reception.frames == 1
    assert reception.frames_lost == 0
    assert tx.snr_db(reception) > snr_db - 1.1


def noise(count=200_000):
    return np.random.default_rng(2).standard_normal(count)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (noise, "only noise.*laser"),
        (lambda: signal.lfilter([1], [1, -0.98], noise()), "only noise"),
        (lambda: np.zeros(200_000), "flat"),
        (lambda: np.full(200_000, np.nan), "flat"),
        (lambda: np.full(200_000, 127, np.int8), "100% of the samples are clipped"),
        (lambda: np.sin(np.pi / RATE * np.arange(200_000)), "tone"),
        (lambda: light()[:0], "too short"),
        (lambda: light(0.5), "too short.*87,514 samples"),
        (lambda: light(1.05), "too short.*none is whole"),
        (lambda: light()[::2], "chip rate is wrong.* 2(.000.)? times"),
        (lambda: Channel(RATE / 1.01, snr_db=15).send(sent(8, 1000).levels), "chip rate is wrong.* 1.01 times"),
        (lambda: Channel(RATE * 10, snr_db=15).send(sent(8, 1000).levels, 2), "chip rate is wrong.* 0.1 times"),
        (lambda: Channel(RATE).send(sent(ob.Code.recursive(8, 12), 1000).levels), "not this frame"),
        (lambda: Channel(RATE).send(sent(8, 999).levels), "not this frame"),
    ],
)
def test_no_lock_names_a_likely_cause(make, cause):
    with pytest.raises(ob.NoLockError, match=f"^no lock: .*{cause}"):
        receive(make(), RATE, FrameFormat(ob.Code.recursive(8), 1000), clip_codes=(-128, 127))


def test_a_generator_that_plays_part_of_the_frame_gives_no_ber():
    tx = sent(8, 1000)
    with pytest.raises(ob.NoLockError, match="no frame held its lock"):
        receive(Channel(RATE, snr_db=20).send(tx.levels[:8192], 4), RATE, tx.frame)


def test_loud_noise_in_place_of_a_header_loses_that_frame_alone():
    tx = sent(8, 1000)
    samples = light()
    drowned = samples[in_second_frame(1000) : in_second_frame(1900)]
    drowned[:] = np.random.default_rng(2).normal(2, 6, len(drowned))
    reception = receive(detected(samples, 22), RATE, tx.frame)
    assert reception.frames == 3
    assert reception.frames_lost == 1
    assert tx.snr_db(reception) > 20.7


def test_a_glitch_in_a_header_does_not_lower_the_snr():
    tx = sent(32, 256)
    samples = Channel(RATE, ppm=120, bandwidth=1.0).send(tx.levels, 3.3, -LEAD_CHIPS)
    at = round((LEAD_CHIPS + tx.frame.chips + 1500) * RATE)
    samples[at : at + 12] = 0
    reception = receive(detected(samples, 22), RATE, tx.frame)
    assert reception.frames == 3
    assert reception.diagnostics["snr_db"] == pytest.approx(tx.snr_db(reception), abs=0.5)


def test_feedback_does_not_hide_a_gap_filled_with_zeros():
    tx = sent(2, 4000)
    channel = Channel(2.3, snr_db=25, bandwidth=0.4, ac_corner=5e-4)
    samples = channel.send(tx.levels, 3.3, -LEAD_CHIPS)
    at = round((LEAD_CHIPS + tx.frame.chips + 5000) * 2.3)
    samples[at : at + 4000] = 0
    reception = receive(samples, 2.3, tx.frame)
    assert reception.diagnostics["feedback_taps"]
    assert reception.frames == 2
    assert reception.frames_lost == 1


def test_a_burst_on_the_postamble_loses_no_frame_if_the_next_is_in_step():
    tx = sent(8, 1000)
    samples = light()
    burst = samples[in_second_frame(-300) : in_second_frame(0)]
    burst[:] = np.random.default_rng(2).normal(2, 3, len(burst))
    reception = receive(detected(samples, 22), RATE, tx.frame)
    assert reception.frames == 4
    assert reception.frames_lost == 0
    assert np.abs(tx.error(reception)[0, -20:]).mean() > 0.5
