import pickle
from hashlib import sha256

import numpy as np
import pytest

from ocdma_bench.coding.code import Code
from ocdma_bench.errors import InputError
from ocdma_bench.link.transmit.frame import PREAMBLE_CHIPS, FrameFormat
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.settings.bench import Settings
from tests.link.signals import sent


@pytest.mark.parametrize(
    ("length", "digest"), [(1, "d7dba7aa64d4219f"), (8, "914eff9e5da9fc35"), (256, "8f1ea031ee646f6b")]
)
def test_version_1_never_changes(length, digest):
    """Users' saved captures depend on every chip."""
    assert FrameFormat.version == 1
    assert sha256(sent(length).levels.astype("<i2").tobytes()).hexdigest()[:16] == digest


@pytest.mark.parametrize("length", [1, 3, 8, 33, 256])
def test_training_visits_every_level_and_the_payload_follows(length):
    tx = sent(length)
    frame = tx.frame
    assert set(tx.levels[PREAMBLE_CHIPS : frame.payload_start]) == set(range(frame.code.top_level + 1))
    assert np.array_equal(tx.levels[frame.payload_start : frame.payload_stop], (tx.bits @ frame.code.matrix.T).ravel())
    assert np.linalg.matrix_rank(frame.known.header_users.astype(np.float32)) == frame.code.users


def test_default_frames_fit_a_small_generator():
    assert max(FrameFormat(Code.recursive(length)).chips for length in range(1, 17)) <= 28_000


@pytest.mark.parametrize("lanes", [[[user] for user in range(13)], [range(0, 13, 2), range(1, 13, 2)]])
def test_lanes_add_up_to_the_same_light(lanes):
    tx = sent()
    levels = tx.frame.levels(tx.bits, lanes)
    assert np.array_equal(levels.sum(axis=0), tx.levels)
    assert np.array_equal(levels.max(axis=1), [tx.frame.code.matrix[:, lane].sum(axis=1).max() for lane in lanes])
    assert len(lanes) < 13 or levels.max() == 1


def test_a_frame_format_survives_pickling():
    tx = sent()
    copy = pickle.loads(pickle.dumps(tx.frame))
    assert copy == tx.frame != FrameFormat(tx.frame.code, 100)
    assert np.array_equal(copy.levels(tx.bits)[0], tx.levels)


def test_bad_input_is_refused():
    tx = sent()
    with pytest.raises(InputError, match="at least one"):
        FrameFormat(tx.frame.code, 0)


@pytest.mark.parametrize("family", ["light", "bipolar", "tdma", "pam"])
def test_every_family_has_a_frame_that_trains_every_level_and_splits_over_lanes(family):
    settings = Settings().changed({"code.family": family, "frame.payload_symbols": 64})
    one = Transmitter(settings)
    three = Transmitter(settings.changed({"generator.lanes": 3}))
    frame = one.frame
    bits = one.payload()
    (levels,) = one.levels(bits)
    assert set(levels[PREAMBLE_CHIPS : frame.user_block_start]) == set(range(frame.code.top_level + 1))
    assert np.array_equal(levels[frame.payload_start : frame.payload_stop], frame.code.spread(bits).ravel())
    assert np.linalg.matrix_rank(frame.known.header_users.astype(np.float32)) == frame.code.users
    assert np.array_equal(three.levels(bits).sum(axis=0), levels)
    assert three.levels(bits).max() <= three.top_level


@pytest.mark.parametrize(
    ("family", "digest"), [("bipolar", "04975f3b10864413"), ("tdma", "66ab3662a942fc55"), ("pam", "19e3ffcb537a2bea")]
)
def test_the_frames_of_the_other_families_never_change(family, digest):
    transmitter = Transmitter(Settings().changed({"code.family": family}))
    assert sha256(transmitter.levels(transmitter.payload()).astype("<i2").tobytes()).hexdigest()[:16] == digest


@pytest.mark.parametrize(
    ("changes", "chip_rate_hz"),
    [({}, 8e6), ({"code.family": "tdma"}, 13e6), ({"code.family": "pam"}, 6.5e6), ({"code.active": "1-4"}, 26e6)],
    ids=str,
)
def test_a_bit_rate_sets_the_chip_rate_of_whatever_code_follows(changes, chip_rate_hz):
    first = Transmitter(Settings().changed({"frame.bit_rate_bps": 13e6})).settings
    assert Transmitter(first.changed(changes)).settings.frame.chip_rate_hz == chip_rate_hz


def test_a_bit_rate_and_a_chip_rate_that_disagree_are_refused():
    with pytest.raises(InputError, match="Remove one"):
        Transmitter(Settings(frame={"bit_rate_bps": 13e6, "chip_rate_hz": 7e6}))
