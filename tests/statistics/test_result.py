"""Lost frames in a result's figures, and results that an earlier version stored."""

import pickle

import numpy as np
import pytest
from scipy import stats

import ocdma_bench as ob
from ocdma_bench.statistics.accumulator import Accumulator
from ocdma_bench.statistics.tally import Score, count_errors

FRAME = np.zeros((100, 2), np.uint8)


def result_of(good, dark):
    """Return the result of captures of four frames, which are either free of errors or lost."""
    totals = Accumulator(ob.Code.recursive(2), ["ml"], "simulated")
    for _ in range(good):
        totals.add(Score(0, "", 0, 4, 0, {"ml": count_errors(FRAME, np.tile(FRAME, (4, 1)))}, {}))
    for _ in range(dark):
        totals.add(Score(0, "", 0, 0, 4, {}, {}))
    return totals.results()[0]


def test_no_bound_claims_a_low_ber_for_a_link_that_loses_frames():
    steady = result_of(8, 0)
    blocked = result_of(8, 2)
    assert steady.bits_lost == 0
    assert steady.ber_with_lost == 0
    assert steady.ber_interval[1] < 1e-3
    assert blocked.ber == 0
    assert blocked.bits_lost == 1600
    assert blocked.to_dict()["ber_with_lost"] == pytest.approx(0.1)
    half_the_most_lost = stats.binomtest(2, 10).proportion_ci().high / 2
    for counted in (blocked, *blocked.per_user):
        assert counted.ber_interval == (0, pytest.approx(half_the_most_lost, rel=0.01))
    assert "8 frames lost (BER 1.00e-01 with them)" in repr(blocked)


def test_a_result_pickled_by_the_first_release_loads():
    result = result_of(8, 2)
    old = object.__new__(ob.Result)
    names = list(vars(result))
    vars(old).update({name: getattr(result, name) for name in names[: names.index("family")]})
    data = pickle.dumps(old, 0).replace(b"statistics.result_fields", b"link.result")
    loaded = pickle.loads(data.replace(b"statistics.result", b"link.result"))
    assert loaded.per_user == result.per_user
    assert loaded.format == "2x2"
    assert loaded.bits_lost == 1600
    assert loaded.ngmi is None
