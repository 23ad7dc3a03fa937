"""Patterns that the signal carries otherwise than stated: a PRBS on several levels, labels, and other formats."""

from itertools import product

import numpy as np
import pytest

import ocdma_bench as ob
from ocdma_bench.link.receive.pattern_receiver import receive_pattern
from ocdma_bench.link.receive.stage3_search.patterns.mapping import BitMapping
from ocdma_bench.link.transmit.payload import prbs
from ocdma_bench.settings.receiver import ReceiverSettings
from tests.link.channel import Channel

RATE = 3.3
LINK = Channel(RATE, snr_db=30, bandwidth=0.6, ppm=50)


def pam_from_prbs(order, bits_per_symbol, gray=True, msb_first=True, inverted=False, symbols=3000):
    """The levels, made without the receiver's own mapping, and their (N, B) bits."""
    bits = prbs(order, 70_001 + bits_per_symbol * symbols)[70_001:].reshape(-1, bits_per_symbol) ^ int(inverted)
    digits = bits if msb_first else bits[:, ::-1]
    if gray:
        digits = np.bitwise_xor.accumulate(digits, axis=1)
    return digits @ (1 << np.arange(bits_per_symbol))[::-1], bits


def every_pam_prbs():
    quick = {
        (7, 2, True, False, True),
        (9, 4, False, False, False),
        (23, 3, True, True, True),
        (31, 2, False, True, True),
    }
    for case in product([7, 9, 15, 23, 31], [2, 3, 4], [True, False], [True, False], [True, False]):
        yield pytest.param(*case, marks=() if case in quick else pytest.mark.slow)


@pytest.mark.parametrize(("order", "bits_per_symbol", "gray", "msb_first", "inverted"), list(every_pam_prbs()))
@pytest.mark.parametrize("polarity", [1, -1])
def test_the_mapping_of_a_prbs_is_found(order, bits_per_symbol, gray, msb_first, inverted, polarity):
    levels, _ = pam_from_prbs(order, bits_per_symbol, gray, msb_first, inverted)
    samples = polarity * LINK.send(levels, 1)
    reception = receive_pattern(samples, RATE, order, prbs_bits_per_symbol=bits_per_symbol)
    assert reception.mapping == BitMapping(bits_per_symbol, gray, msb_first, inverted and gray)
    assert len(reception.sent) > 2200
    assert np.count_nonzero(reception.sent != reception.decided) == 0


@pytest.mark.parametrize(
    ("order", "sent", "stated"), [(15, 2, 1), (31, 2, 1), (15, 1, 2), (9, 3, 1), (7, 2, 3), (15, 4, 2)]
)
def test_a_prbs_on_other_levels_is_refused_with_the_option_that_counts_it(order, sent, stated):
    levels, _ = pam_from_prbs(order, sent)
    full_swing = np.sin(np.pi / 2 * levels / levels.max()) ** 2 if sent == 2 else levels
    with pytest.raises(ob.NoLockError, match=f"--prbs {order} --pam {2**sent}$"):
        receive_pattern(LINK.send(full_swing, 1), RATE, order, prbs_bits_per_symbol=stated)


@pytest.mark.parametrize(("sent", "stated"), [(2, 1), (2, 2), (3, 1), (3, 3)])
def test_a_bit_rate_that_is_given_as_the_symbol_rate_is_named(sent, stated):
    levels, _ = pam_from_prbs(15, sent, gray=False)
    samples = Channel(6, snr_db=26, bandwidth=0.6).send(levels, 1)
    with pytest.raises(ob.NoLockError, match=r"\(6 samples per chip\)"):
        receive_pattern(samples, 6 / sent, 15, prbs_bits_per_symbol=stated)


def test_every_third_symbol_of_a_prbs_does_not_pass_for_pam_8():
    levels, _ = pam_from_prbs(15, 4, msb_first=False, symbols=4000)
    samples = Channel(12, snr_db=32, bandwidth=0.35).send(levels, 1)
    with pytest.raises(ob.NoLockError, match="runs at 3 times"):
        receive_pattern(samples, 36, 15, prbs_bits_per_symbol=3)


@pytest.mark.parametrize("stated", [1, 2])
def test_four_levels_whose_lower_bit_is_another_stream_get_no_ber(stated):
    levels = 2 * prbs(15, 4000) + np.random.default_rng(1).integers(0, 2, 4000)
    with pytest.raises(ob.NoLockError, match="not its bits taken in groups"):
        receive_pattern(LINK.send(levels, 1), RATE, 15, prbs_bits_per_symbol=stated)


def test_a_listed_prbs_does_not_pass_for_the_upper_bits_of_uneven_levels():
    levels, _ = pam_from_prbs(9, 2)
    samples = Channel(RATE, snr_db=34, bandwidth=0.6).send(np.sin(np.pi / 6 * levels) ** 2, 1)
    with pytest.raises(ob.NoLockError, match="--prbs 9 --pam 4"):
        receive_pattern(samples, RATE, prbs(9, 511))


def test_bits_that_follow_only_the_halves_of_uneven_levels_get_no_ber():
    levels = np.random.default_rng(1).integers(0, 4, 4000)
    with pytest.raises(ob.NoLockError, match="4 or more levels"):
        receive_pattern(LINK.send(np.sin(np.pi / 6 * levels) ** 2, 1), RATE, levels // 2)


@pytest.mark.parametrize(
    "fault",
    [
        {"echo": 0.45, "echo_chips": 30},
        {"gain_swing": 0.4, "gain_period_chips": 900},
        {"hum": 0.3, "hum_period_chips": 4},
    ],
    ids=["echo", "fading", "tone"],
)
def test_faults_of_a_two_level_link_are_not_taken_for_levels(fault):
    bits = np.random.default_rng(1).integers(0, 2, 5000)
    assert receive_pattern(Channel(RATE, snr_db=30, bandwidth=0.8, **fault).send(bits, 1), RATE, bits).levels == 2


@pytest.mark.parametrize("count", [4, 8, 16])
def test_gray_labels_are_counted_as_the_levels_that_they_stand_for(count):
    levels = np.random.default_rng(count).integers(0, count, 4000)
    reception = receive_pattern(-LINK.send(levels, 1), RATE, levels ^ levels >> 1)
    assert np.count_nonzero(reception.sent != reception.decided) == 0
    assert "gray_labels" in [hint.kind for hint in reception.diagnostics["hints"]]


def test_labels_in_another_order_are_refused_with_that_order():
    levels = np.random.default_rng(1).integers(0, 4, 4000)
    with pytest.raises(ob.NoLockError, match="in the order 0, 2, 1, 3"):
        receive_pattern(LINK.send(levels, 1), RATE, np.array([0, 2, 1, 3])[levels])


@pytest.mark.parametrize("slots_per_chip", [4, 2], ids=["symbols", "bits"])
def test_pulse_positions_are_refused_with_advice_that_counts_them(slots_per_chip):
    positions = np.random.default_rng(1).integers(0, 4, 1500)
    slots = np.eye(4)[positions].ravel()
    pattern = positions if slots_per_chip == 4 else (positions[:, None] >> [1, 0] & 1).ravel()
    samples = LINK.send(slots, 1)
    with pytest.raises(ob.NoLockError, match=f"4-PPM.* {slots_per_chip} times as high"):
        receive_pattern(samples, RATE * slots_per_chip, pattern)
    reception = receive_pattern(samples, RATE, slots)
    assert np.array_equal(reception.sent, reception.decided)


def test_there_is_no_ber_where_it_would_be_chance():
    sent, stated = np.random.default_rng(1).integers(0, 2, (2, 3000))
    with pytest.raises(ob.NoLockError, match="hardly better than guesses"):
        receive_pattern(LINK.send(sent, 1), RATE, stated, ReceiverSettings(search=False))
