"""Sparse codes, whose bright header and dark payload make a step that must mislead neither the search nor the rest."""

import numpy as np
import pytest

import ocdma_bench as ob
from ocdma_bench.link.receive.receiver import receive
from ocdma_bench.link.transmit.frame import FrameFormat
from ocdma_bench.link.transmit.payload import make_payload
from tests.link.channel import Channel
from tests.link.signals import sent
from tests.link.sparse_codes import ooc_31x5, optical_orthogonal, prime, time_slots

CODES = {
    "ooc-31-3": ooc_31x5(),
    "ooc-63-3": optical_orthogonal(63, 3, 7),
    "ooc-101-4": optical_orthogonal(101, 4, 4),
    "ooc-255-5": optical_orthogonal(255, 5, 5),
    "ooc-255-3": optical_orthogonal(255, 3, 20),
    "prime-5": prime(5),
    "prime-11": prime(11),
    "tdma-64": time_slots(64, 64),
    "tdma-256": time_slots(256, 256),
    "eight-in-256": time_slots(256, 8),
    "one-in-256": time_slots(256, 1),
}


def synchronous_record(levels, lead_chips, periods):
    """Return `periods` of the looped `levels` at one sample a chip, beginning `lead_chips` before a frame."""
    return Channel(1, snr_db=32).send(levels, periods, -lead_chips)


def assert_no_record_start_locks_falsely(tx, leads):
    for lead_chips in leads:
        reception = receive(synchronous_record(tx.levels, lead_chips, 2), 1, tx.frame)
        assert reception.frame_starts.tolist() == [lead_chips]


def leads_near_segment_ends(step):
    """Return leads that end a segment of the search shortly before a header, so that its peak is not in it."""
    return [2048 + chips for chips in range(0, 600, step)]


def test_an_optical_orthogonal_code_has_no_errors_on_a_good_link(tmp_path):
    path = tmp_path / "ooc.txt"
    np.savetxt(path, ooc_31x5().matrix, fmt="%d")
    with ob.Bench.open(overrides={"code.file": str(path), "attenuator.attenuation_db": 3}) as bench:
        result = bench.measure(bits=4e4, decoder="ml", workers=1)
    assert result.ber == 0
    assert result.frames_lost == 0


def test_the_step_in_a_header_is_not_taken_for_the_header():
    assert_no_record_start_locks_falsely(sent(CODES["ooc-31-3"]), leads_near_segment_ends(40))


@pytest.mark.slow
@pytest.mark.parametrize("name", CODES)
def test_no_sparse_code_locks_on_the_step_in_its_header(name):
    assert_no_record_start_locks_falsely(sent(CODES[name]), leads_near_segment_ends(20))


@pytest.mark.parametrize("name", ["ooc-31-3", "prime-11"])
def test_no_header_is_found_in_another_sparse_frame(name):
    for symbols in range(96, 102):
        frame = FrameFormat(CODES[name], symbols + 1)
        samples = synchronous_record(sent(CODES[name], symbols).levels, 1000, 3)
        with pytest.raises(ob.NoLockError) as refusal:
            receive(samples, 1, frame)
        assert "held its lock" not in str(refusal.value)


def test_a_false_lock_that_repeats_in_every_frame_gives_no_ber():
    tx = sent(CODES["ooc-31-3"], 300)
    levels = tx.levels.copy()
    levels[4000 : 4000 + tx.frame.payload_start] = levels[: tx.frame.payload_start]  # The payload mimics a header.
    with pytest.raises(ob.NoLockError, match="no frame held its lock"):
        receive(synchronous_record(levels, -3000, 3.5), 1, tx.frame)


def test_the_echo_of_a_header_that_is_cut_off_does_not_lock():
    tx = sent(8, 1000)
    reception = tx.through(Channel(4, snr_db=25, bandwidth=1.0, echo=0.5, echo_chips=60), 3, start_chip=30)
    assert reception.frame_starts[0] / 4 == pytest.approx(tx.frame.chips - 30, abs=1)


@pytest.mark.parametrize("name", ["ooc-255-3", "prime-11"])
def test_a_bright_header_does_not_tilt_the_baseline_behind_ac_coupling(name):
    tx = sent(CODES[name], 100)
    direct = tx.through(Channel(3.1, snr_db=10, bandwidth=0.8), 2.2)
    coupled = tx.through(Channel(3.1, snr_db=10, bandwidth=0.8, ac_corner=1e-4), 2.2)
    assert tx.snr_db(coupled) > tx.snr_db(direct) - 0.5


@pytest.mark.slow
@pytest.mark.parametrize("name", CODES)
@pytest.mark.parametrize("seed", range(10))
def test_sparse_codes_lock_on_random_links(name, seed):
    code = CODES[name]
    random = np.random.default_rng([seed, code.length, code.users])
    frame = FrameFormat(code, max(12_000 // code.length, 64))
    bits = make_payload(code.bits_per_symbol, frame.payload_symbols, seed=seed)
    channel = Channel(
        samples_per_chip=random.uniform(2.5, 5),
        snr_db=random.choice([10, 14, 20, 32]),
        ppm=random.uniform(-100, 100),
        bandwidth=random.uniform(0.6, 1),
        ac_corner=random.choice([0, 1e-4]),
        gain=random.choice([-1, 1]),
        seed=seed,
    )
    start_chip = random.uniform(20, frame.chips - 20)
    samples = channel.send(frame.levels(bits)[0], 3, start_chip)
    reception = receive(samples, channel.samples_per_chip, frame)
    chips_per_sample = (1 + channel.ppm * 1e-6) / channel.samples_per_chip
    assert reception.frames == 2
    assert reception.frames_lost == 0
    assert start_chip + reception.frame_starts[0] * chips_per_sample == pytest.approx(frame.chips, abs=2)


@pytest.mark.slow
@pytest.mark.parametrize("name", CODES)
def test_no_sparse_code_locks_on_noise_that_flickers(name):
    frame = FrameFormat(CODES[name], 64)
    random = np.random.default_rng(1)
    light = random.integers(0, 2, 400).repeat(700)
    with pytest.raises(ob.NoLockError) as refusal:
        receive(light + (0.05 + 0.5 * light) * random.standard_normal(len(light)), 1, frame)
    assert "held its lock" not in str(refusal.value)
