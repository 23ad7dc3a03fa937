"""Maximum-likelihood sequence estimation (MLSE), against exhaustive search and against the decoder `ml`."""

from itertools import product

import numpy as np
import pytest

import ocdma_bench as ob
from ocdma_bench.link.receive.pattern_receiver import receive_pattern
from ocdma_bench.link.receive.receiver import receive
from ocdma_bench.link.receive.stage6_levels.curve import LevelMap
from ocdma_bench.link.receive.stage7_detection.mlse import Observation, search, sequence_gain_db
from ocdma_bench.link.receive.stage7_detection.slicer import Slicer
from ocdma_bench.link.receive.stage7_detection.trellis import code_trellis
from tests.link.optical_links import PLASTIC_FIBRE, through_taps
from tests.link.signals import sent


def both_bers(tx, taps, snr_db, frames=3, levels=None):
    looped = np.tile(tx.levels if levels is None else levels, frames)
    reception = receive(through_taps(looped, taps, 10 ** (-snr_db / 20)), 1, tx.frame)
    assert reception.frames == frames
    assert reception.frames_lost == 0
    ml = ob.make_decoder("ml", tx.frame.code, amplitudes=reception.amplitudes, budget=5000)
    answers = ml.decode(reception.chips), reception.mlse(ml.decode_counted)[0]
    return [np.mean(bits.reshape(-1, *tx.bits.shape) != tx.bits) for bits in answers]


@pytest.mark.parametrize("tail", [0, 3])
@pytest.mark.parametrize(
    ("code", "symbols"),
    [(ob.Code.recursive(4), 3), (ob.Code.recursive(8), 1), (ob.Code.from_family("pam", 2, levels=4), 3)],
    ids=["4x5", "8x13", "pam"],
)
def test_mlse_with_no_pruning_equals_exhaustive_search(code, symbols, tail):
    random = np.random.default_rng(symbols)
    top = code.top_level
    words = code.spread(np.array(list(product((0, 1), repeat=code.bits_per_symbol))))
    every = words[np.array(list(product(range(len(words)), repeat=symbols)))].reshape(-1, symbols * code.length)
    curve = np.cumsum(random.uniform(0.7, 1.3, top + 1))
    count = every.shape[1]
    feedback = (np.outer(curve, [0.9, -0.5, 0.3]) + random.normal(0, 0.1, (top + 1, 3))).astype(np.float32)
    clean = np.pad(curve[every], ((0, 0), (0, 3)))
    for lag in (1, 2, 3):
        clean[:, lag : lag + count] += feedback[every, lag - 1]
    clean = clean[:, : count + tail]
    trellis = code_trellis(code)
    slicer = Slicer(LevelMap(curve, np.ones(1), False, np.zeros(0)), feedback)
    wrong = 0
    for truth in random.integers(len(every), size=25):
        values = (clean[truth] + random.normal(0, 0.7, count + tail)).astype(np.float32)
        best = ((clean - values) ** 2).sum(axis=1).argmin()
        edges = search(
            Observation(values, count, slicer, 0.5, np.ones((2, top + 1), np.float32)),
            trellis,
            code.length,
            paths=10_000,
            beam=np.inf,
        )
        assert np.array_equal(trellis.levels[edges], every[best])
        wrong += best != truth
    assert wrong > 5


def test_the_tree_names_the_bits_of_each_codeword():
    code = ob.Code.from_matrix(ob.Code.recursive(5).matrix[::-1, ::-1])
    trellis = code_trellis(code)
    for leaf, word in enumerate(code.spread(trellis.bits)):
        node = 0
        for level in word:
            (edge,) = [e for e in range(*trellis.first[node : node + 2]) if trellis.levels[e] == level]
            node = trellis.targets[edge]
        assert node == 0
        assert edge == len(trellis.levels) - 2**code.users + leaf


def test_plastic_fibre_reaches_1e_3():
    assert both_bers(sent(), PLASTIC_FIBRE, 27.5)[0] < 1e-3
    ml, mlse = both_bers(sent(), PLASTIC_FIBRE, 21.5)
    assert mlse < 1e-3
    assert ml > 50e-3


@pytest.mark.parametrize(
    ("code", "snr_db", "factor"),
    [
        (1, 14, 3),
        (16, 17, 5),
        (32, 17, 3),
        (ob.Code.recursive(16, 17), 16, 10),
        (ob.Code.from_family("pam", 12), 17, 5),
    ],
    ids=str,
)
def test_mlse_beats_ml_on_any_code(code, snr_db, factor):
    ml, mlse = both_bers(sent(code), [1, 0.9], snr_db, frames=2)
    assert factor * mlse < ml


def test_mlse_is_no_worse_than_ml_with_unequal_users():
    tx = sent()
    powers = 10 ** np.random.default_rng(1).uniform(-0.1, 0.1, 13)
    levels = powers @ tx.frame.levels(tx.bits, [[user] for user in range(13)])
    ml, mlse = both_bers(tx, [1, 0.4], 19, levels=levels)
    assert 0 < mlse <= ml


def test_mlse_equals_ml_on_a_link_with_no_interference():
    ml, mlse = both_bers(sent(), [1.0], 15)
    assert ml == mlse > 0


def test_mlse_also_gains_on_a_long_pattern():
    pattern = np.random.default_rng(1).integers(0, 4, 200_000)
    reception = receive_pattern(through_taps(pattern, PLASTIC_FIBRE, 10 ** (-24 / 20)), 1, pattern)
    assert reception.diagnostics["mlse_gain_db"] > 1
    assert 30 * np.mean(reception.mlse() != reception.sent) < np.mean(reception.decided != reception.sent)


@pytest.mark.parametrize(("taps", "distance"), [([], 1), ([0.3], 1.09), ([1.0], 2), ([2.0, 1.0], 4)])
def test_the_gain_is_that_of_the_least_distance(taps, distance):
    assert sequence_gain_db(np.array(taps)) == pytest.approx(10 * np.log10(distance))
