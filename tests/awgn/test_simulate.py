"""`ob.simulate`: its counts against closed formulas, on any workers, and with a user's own decoder."""

import pickle
import threading
import tracemalloc

import numpy as np
import pytest
from scipy.special import ndtr

from ocdma_bench import Code, InputError, make_decoder, simulate
from ocdma_bench.awgn.simulate import Simulation, stop_rule

CODE = Code.recursive(8)


class PicklingPool:
    """Sends each task through pickle, as a cluster does."""

    def map(self, function, tasks):
        return (pickle.loads(pickle.dumps(function))(task) for task in tasks)


@pytest.mark.parametrize("stop", [{"bits": 700_001}, {"errors": 2000}, {"target_ber": 3.5e-3}])
def test_counts_do_not_depend_on_who_runs_them(stop):
    one, *others = (simulate(CODE, "ml", 15, seed=3, workers=workers, **stop) for workers in (1, 2, 5))
    rule = stop_rule(CODE, stop.get("bits"), stop.get("errors"), stop.get("target_ber"), importance=False)
    remote = Simulation(CODE, make_decoder("ml", CODE), 15.0, rule, 3).run(PicklingPool())
    assert others == [one, one]
    assert remote == one
    assert one.stopped_by in stop
    assert simulate(CODE, "ml", 15, seed=4, **stop).per_user != one.per_user


def test_a_result_describes_the_simulation_and_its_whole_symbols():
    result = simulate(CODE, decoder="ml", snr_db=16, bits=10**5, seed=1)
    assert result.simulated is True
    assert result.decoder == "ml"
    assert result.length == 8
    assert result.users == 13
    assert result.bits == 100_009
    assert result.snr_db == 16
    assert result.unproved == 0
    assert sum(user.errors for user in result.per_user) == result.errors > 0


def test_unproved_symbols_are_reported():
    code = Code.recursive(64)
    result = simulate(code, make_decoder("ml", code, budget=10), 12, bits=50_000)
    assert 0 < result.unproved < result.symbols


def test_one_user_follows_the_closed_formula_on_both_axes():
    result = simulate(Code.recursive(1), ebn0_db=7)
    assert result.ebn0_db == pytest.approx(7)
    assert result.ber == pytest.approx(ndtr(-np.sqrt(10**0.7)), rel=0.03)
    assert result.ber == pytest.approx(ndtr(-0.5 * 10 ** (result.snr_db / 20)), rel=0.03)


def test_a_users_decoder_sees_the_same_noise_on_one_thread():
    class Mine:
        name = "mine"
        threads = frozenset()

        def decode(self, y):
            self.threads |= {threading.get_ident()}
            return make_decoder("nda", CODE).decode(y).astype(bool)

    decoder = Mine()
    mine = simulate(CODE, decoder, 14, bits=2e5)
    ours = simulate(CODE, "nda", 14, bits=2e5)
    assert mine.decoder == "mine"
    assert mine.per_user == ours.per_user
    assert decoder.threads == {threading.get_ident()}


@pytest.mark.slow
def test_memory_does_not_grow_with_the_bits():
    peaks = []
    for bits in (3e6, 2e7):
        tracemalloc.start()
        simulate(CODE, "fda", 16, bits=bits, workers=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"snr_db": None}, "either snr_db or ebn0_db"),
        ({"ebn0_db": 3}, "either snr_db or ebn0_db"),
        ({"snr_db": np.nan}, "SNR"),
        ({"snr_db": [12, 14]}, "one number"),
        ({"seed": -1}, "seed"),
        ({"bits": 0}, "bits"),
        ({"ngmi": True, "importance": True}, "Ask for one"),
        ({"ngmi": True, "code": Code.recursive(16)}, "up to 20 users"),
        ({"workers": 0}, "workers"),
        ({"decoder": 5}, "not a decoder"),
        ({"decoder": make_decoder("fda", Code.recursive(8, 12))}, "another matrix than the 8x13"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        simulate(**{"code": CODE, "snr_db": 16} | arguments)


@pytest.mark.parametrize("family, levels, share", [("tdma", 4, 1), ("pam", 4, 3 / 4), ("pam", 8, 7 / 12)])
def test_users_who_take_turns_follow_the_closed_formula(family, levels, share):
    code = Code.from_family(family, users=5, levels=levels)
    result = simulate(code, snr_db=12, bits=300_000)
    assert result.decoder == "threshold"
    assert result.users == 5
    assert result.bits == sum(user.bits for user in result.per_user)
    assert result.ber == pytest.approx(share * ndtr(-0.5 * 10 ** (12 / 20)), rel=0.04)


def test_ngmi_is_given_on_request():
    result = simulate(CODE, snr_db=12, bits=260_000, ngmi=True)
    assert result.ngmi == pytest.approx(0.895, abs=0.005)
    assert result.ngmi == pytest.approx(np.mean([user.ngmi for user in result.per_user]))
    assert simulate(CODE, snr_db=12, bits=100).ngmi is None


def test_a_users_decoder_is_told_the_noise_if_it_asks():
    class Asking:
        def decode(self, y, sigma):
            self.sigma = sigma
            return make_decoder("nda", CODE).decode(y)

    assert simulate(CODE, decoder := Asking(), 20, bits=100).decoder == "Asking"
    assert decoder.sigma == pytest.approx(0.1)
