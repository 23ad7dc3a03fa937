import numpy as np
import pytest

from ocdma_bench import Code, make_decoder, simulate
from ocdma_bench.coding.decoders.registry import decode_counted
from ocdma_bench.coding.decoders.successive import search_successively
from tests.coding.channel import distances, least_distances, transmit, without_structure


def assert_exact(code, y, amplitudes=None, **options):
    gains = 1.0 if amplitudes is None else amplitudes
    bits, unproved = decode_counted(make_decoder("ml", code, amplitudes=amplitudes, **options), y)
    assert unproved == 0
    assert distances(code, y, bits, gains) == pytest.approx(least_distances(code, y, gains), abs=1e-9)


def over_snr(code, symbols, amplitudes=1.0, snrs_db=range(0, 21, 4)):
    return np.concatenate([transmit(code, symbols, snr_db, amplitudes, seed)[1] for seed, snr_db in enumerate(snrs_db)])


@pytest.mark.parametrize("length", range(1, 11))
def test_ml_is_as_near_as_exhaustive_search(length):
    code = Code.recursive(length)
    assert_exact(code, over_snr(code, 200 if length <= 8 else 40))


@pytest.mark.parametrize("length, users", [(2, 2), (5, 7), (8, 13), (8, 2), (8, 7)])
def test_successive_cancellation_alone_is_exact(length, users):
    code = Code.recursive(length, users)
    y = over_snr(code, 100, snrs_db=(-6, 0, 6, 12))
    y = np.concatenate([y, np.round(y * 2) / 2])  # Ties.
    bits, _, proved = search_successively(y, code, 10**9)
    assert proved[200:400].all()
    assert proved.mean() > 0.6
    assert distances(code, y, bits)[proved] == pytest.approx(least_distances(code, y)[proved], abs=1e-9)


def test_near_ties_are_decided_in_full_precision():
    code = Code.recursive(8)
    y = np.round(over_snr(code, 200) * 2.5) / 2.5
    assert_exact(code, y + np.random.default_rng(0).normal(0, 1e-7, y.shape))


@pytest.mark.parametrize("length, users", [(11, 20), (8, 4), (64, 12)])
def test_up_to_20_users_no_snr_or_budget_stops_it(length, users):
    code = Code.recursive(length, users)
    assert_exact(code, over_snr(code, 4, snrs_db=(-30, -10, 0, 10)), budget=0)


@pytest.mark.parametrize("length", [16, 32, 64])
def test_long_codes_are_never_farther_than_the_word_sent(length):
    code = Code.recursive(length)
    for snr_db in (15, 17):
        sent, y = transmit(code, 15_000, snr_db)
        bits, unproved = decode_counted(make_decoder("ml", code), y)
        assert unproved == 0
        assert (distances(code, y, bits) <= distances(code, y, sent) + 1e-9).all()


def test_the_two_searches_agree_where_exhaustive_search_cannot_go():
    code = Code.recursive(16)
    y = transmit(code, 300, 11)[1]
    by_tree = make_decoder("ml", without_structure(code)).decode(np.pad(y, [(0, 0), (0, 1)]))
    np.testing.assert_array_equal(search_successively(y, code, 10**9)[0], by_tree)


@pytest.mark.parametrize("length", [16, 64])
def test_past_its_budget_it_counts_what_it_did_not_prove(length):
    code = Code.recursive(length)
    y = transmit(code, 400, 8 if length == 16 else 12)[1]
    best = distances(code, y, make_decoder("ml", code).decode(y))
    fda = distances(code, y, make_decoder("fda", code).decode(y))
    counts = []
    for budget in (0, 200, 600):
        bits, unproved = decode_counted(make_decoder("ml", code, budget=budget), y)
        assert (distances(code, y, bits) > best + 1e-9).sum() <= unproved
        assert (distances(code, y, bits) <= fda + 1e-9).all()
        counts.append(unproved)
    assert counts[0] > counts[1] > counts[2] > 0


@pytest.mark.parametrize(
    "length, name, reference",
    [
        (4, "ml", (2.75e-2, 7.28e-3, 9.70e-4)),
        (8, "ml", (2.93e-2, 7.50e-3, 9.65e-4)),
        (4, "nda", (4.34e-2, 1.18e-2, 1.59e-3)),
        (8, "nda", (7.24e-2, 2.04e-2, 2.76e-3)),
    ],
)
def test_error_rates_match_a_separate_simulation(length, name, reference):
    """The references come from a separate simulation and are good to about 3 %."""
    bers = [simulate(Code.recursive(length), name, snr_db, errors=10_000).ber for snr_db in (12, 14, 16)]
    assert bers == pytest.approx(reference, rel=0.07)


@pytest.mark.parametrize("length, users, spread_db", [(4, 5, 3), (8, 13, 1), (8, 9, 6), (11, 20, 1)])
def test_measured_amplitudes_equal_exhaustive_search_on_that_model(length, users, spread_db):
    code = Code.recursive(length, users)
    amplitudes = 10 ** (np.random.default_rng(0).uniform(-spread_db, spread_db, users) / 10)
    assert_exact(code, over_snr(code, 100 if users < 20 else 4, amplitudes), amplitudes)


def test_a_dark_user_does_not_upset_the_others():
    code = Code.recursive(8)
    amplitudes = np.r_[0.0, -0.01, np.ones(11)]
    assert_exact(code, over_snr(code, 30, amplitudes), amplitudes)


@pytest.mark.parametrize("length, spread_db, unproved", [(16, 1, 0), (64, 0.1, 300)])
def test_unequal_users_beyond_twenty_decode_and_count_what_is_unproved(length, spread_db, unproved):
    code = Code.recursive(length)
    amplitudes = 10 ** (np.random.default_rng(0).uniform(-spread_db, spread_db, code.users) / 10)
    sent, y = transmit(code, 300, 18, amplitudes)
    bits, count = decode_counted(make_decoder("ml", code, amplitudes=amplitudes), y)
    assert count == unproved
    assert (bits != sent).mean() < 1e-3


def test_ml_is_exact_on_a_matrix_without_structure():
    code = without_structure(Code.recursive(8))
    assert_exact(code, over_snr(code, 100))


def test_fourteen_users_on_eight_chips_are_decoded_by_ml_and_the_fda(shared):
    code = Code.load(shared / "codes" / "ud_8x14.txt")
    assert code.length == 8
    assert code.users == 14
    assert code.proof == "by exhaustive search"
    assert_exact(code, over_snr(code, 50))
    bits, y = transmit(code, 2000, 25)
    np.testing.assert_array_equal(make_decoder("fda", code).decode(y), bits)
