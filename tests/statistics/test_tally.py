"""The error counter's sums, against plain loops over the errors."""

import json
from dataclasses import asdict, replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ocdma_bench.notices import Hint
from ocdma_bench.statistics.tally import Score, Spread, Tally, count_errors


@given(st.integers(1, 40), st.integers(1, 5), st.integers(1, 130), st.sampled_from([1, 4, 16]), st.integers(0, 99))
def test_counts_equal_those_of_plain_loops(period, users, symbols, size, seed):
    rng = np.random.default_rng(seed)
    sent = rng.integers(0, 2, (period, users), dtype=np.uint8)
    wrong = rng.random((symbols, users)) < 0.2
    tally = count_errors(sent, sent[np.arange(symbols) % period] ^ wrong, cluster_symbols=size)

    clusters = {}
    for symbol in range(symbols):
        clusters.setdefault(symbol % period // size, []).append(wrong[symbol])
    rows = [np.array(cluster) for cluster in clusters.values()]
    assert tally.user_errors == tuple(wrong.sum(axis=0))
    assert tally.user_squares == tuple(sum(cluster.sum(axis=0) ** 2 for cluster in rows))
    assert tally.bits == wrong.size
    assert tally.symbol_errors == wrong.any(axis=1).sum()
    assert tally.distinct_symbols == min(period, symbols)
    assert tally.clusters.groups == len(rows)
    assert tally.clusters.ee == sum(cluster.sum() ** 2 for cluster in rows)
    assert tally.clusters.en == sum(cluster.sum() * cluster.size for cluster in rows)
    assert tally.clusters.nn == sum(cluster.size**2 for cluster in rows)
    assert Tally.from_dict(asdict(tally)) == tally + Tally.empty(users)


@given(st.integers(1, 20), st.integers(0, 30), st.integers(1, 130))
def test_a_period_within_the_frame_folds_its_clusters(period, more, symbols):
    wrong = np.random.default_rng(symbols).random((symbols, 2)) < 0.3
    tally = count_errors(
        np.zeros((period + more, 2), np.uint8), wrong.astype(np.uint8), cluster_symbols=4, period=period
    )
    cluster = np.arange(symbols) % (period + more) % period // 4
    e = np.bincount(cluster, wrong.sum(axis=1))
    n = 2 * np.bincount(cluster)
    assert tally.clusters.ee == e @ e
    assert tally.clusters.en == e @ n
    assert tally.clusters.nn == n @ n


def test_blocks_and_captures_are_groups_like_the_clusters():
    wrong = np.random.default_rng(1).random((1100, 2)) < 0.3
    tally = count_errors(np.zeros((1100, 2), np.uint8), wrong.astype(np.uint8), cluster_symbols=2, unproved=3)
    for size, spread in zip((16, 128, 1024, 8192, 1100), (*tally.blocks, tally.captures), strict=True):
        group = np.arange(1100) // size
        e = np.bincount(group, wrong.sum(axis=1))
        n = 2 * np.bincount(group)
        assert spread == Spread(len(n), e @ e, e @ n, n @ n)
    assert tally.unproved == 3


def test_a_user_can_have_several_bits_in_a_symbol():
    decoded = np.array([[1, 0, 1, 0], [0, 0, 0, 0], [0, 0, 0, 1]], np.uint8)
    tally = count_errors(np.zeros((2, 4), np.uint8), decoded, users=2, cluster_symbols=1)
    assert tally.user_errors == (2, 1)
    assert tally.user_bits == 6
    assert tally.bits == 12
    assert tally.symbol_errors == 2
    assert tally.unproved == 0
    assert tally.user_squares == (4, 1)
    assert tally.clusters == Spread(2, 9, 24, 80)
    assert tally.blocks == ()
    assert tally.captures == Spread(1, 9, 36, 144)
    assert count_errors(decoded, decoded[:0], users=2) == Tally.empty(2)


def test_every_sum_adds_and_survives_json():
    def tally(n):
        spread = Spread(n, 2 * n, 3 * n, 4 * n)
        return Tally((n, 2 * n), (3 * n, 4 * n), 5 * n, 6 * n, 7 * n, 8 * n, spread, spread, (spread,), 2, (9 * n, n))

    assert tally(1) + tally(10) == tally(11) == Tally.empty(2) + tally(11) + Tally.empty(2)
    score = Score(1, "now", 2, 3, 4, {"d": tally(1)}, {"hints": [Hint("drift", "{ppm} ppm", ppm=5)]}, 1e-3, 6)
    again = Score.from_dict(json.loads(json.dumps(score.to_dict())))
    assert again == score
    assert vars(again.diagnostics["hints"][0]) == {"kind": "drift", "values": {"ppm": 5}}


def test_counts_are_whole_numbers_and_those_of_older_files_still_read():
    tally = count_errors(np.zeros((40, 2), np.uint8), np.ones((50, 2), np.uint8))
    stored = Score(0, "", 0, 1, 0, {"d": tally}, {}).to_dict()
    assert "." not in json.dumps(stored)
    for newer in ("blocks", "bits_per_user", "equivocation"):
        del stored["tallies"]["d"][newer]
    assert Score.from_dict(stored).tallies["d"] == replace(tally, blocks=())
