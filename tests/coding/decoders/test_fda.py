"""The FDA against the algorithm as docs/decoders.md states it, and against the error rates it should reach."""

import numpy as np
import pytest

from ocdma_bench import Code, make_decoder, simulate
from ocdma_bench.coding.construction import split
from tests.coding.channel import all_inputs, transmit, without_structure


def plain_nda(y):
    """The paper's recursion on Python integers, with chips in the order of the construction."""
    if not y:
        return []
    r, p = split(len(y))
    y1 = y[:r]
    y2 = y[r]
    y3 = y[r + 1 :]
    halves = [(y1[j] + y3[j] - y2) // 2 for j in range(p)]
    x4 = [(y1[j] + y3[j] - y2) % 2 for j in range(p)]
    x3 = plain_nda([y1[j] - halves[j] for j in range(p)])
    return [*plain_nda(halves + y1[p:]), y2 - sum(x3), *x3, *x4]


def plain_fda(code, y, retries):
    rows = code.matrix
    tops = code.matrix.sum(axis=1)
    held = np.clip(y, 0, tops)
    lean = held - np.rint(held)

    def attempt(moved):
        z = []
        for i, row in enumerate(rows):
            low = 0
            high = tops[i]
            for j in np.argsort((rows[:i] != row).sum(axis=1), kind="stable")[:3]:
                low = max(low, z[j] - (rows[j] > row).sum())
                high = min(high, z[j] + (row > rows[j]).sum())
            z.append(int(max(low, min(high, np.rint(held[i]) + (i == moved) * np.sign(lean[i])))))
        m = np.clip(plain_nda(z[::-1]), 0, 1)[list(code.columns)]
        return m, z - rows @ m

    first, discrepancy = attempt(None)
    if discrepancy.any():
        has_silent_users = code != Code.recursive(code.length)
        offenders = [i for i in np.argsort(-abs(lean)) if lean[i] and (discrepancy[i] or has_silent_users)]
        for row in offenders[:retries]:
            m, discrepancy = attempt(row)
            if not discrepancy.any():
                return m
    return first


@pytest.mark.parametrize("retries", [0, 1, 4])
@pytest.mark.parametrize(
    "length, users, snr_db", [(4, None, 6), (8, None, 8), (8, 9, 9), (13, None, 11), (32, None, 13)]
)
def test_kernel_follows_the_stated_algorithm(length, users, snr_db, retries):
    code = Code.recursive(length, users)
    y = transmit(code, 800 // length, snr_db)[1]
    np.testing.assert_array_equal(
        make_decoder("fda", code, retries=retries).decode(y), [plain_fda(code, row, retries) for row in y]
    )


@pytest.mark.parametrize("length", [7, 64, 255, 256])
def test_nda_of_any_vector_matches_unbounded_integers(length):
    code = Code.recursive(length)
    y = np.random.default_rng(0).integers(0, 2, (34, length)) * code.matrix.sum(axis=1)
    expected = np.clip([plain_nda(row[::-1]) for row in y.tolist()], 0, 1)
    np.testing.assert_array_equal(make_decoder("nda", code).decode(y), expected)


def test_ranges_help_and_so_does_each_retry():
    code = Code.recursive(8)
    bits, y = transmit(code, 50_000, 12)
    decoders = [make_decoder("nda", code), *(make_decoder("fda", code, retries=n) for n in (0, 1, 2))]
    errors = [(decoder.decode(y) != bits).sum() for decoder in [*decoders, make_decoder("ml", code)]]
    assert (np.diff(errors) < 0).all()


@pytest.mark.parametrize("length, ml_db, gap_db", [(4, 15.95, 0.25), (8, 15.97, 0.6)])
def test_gap_to_ml_at_one_error_in_a_thousand(length, ml_db, gap_db):
    assert simulate(Code.recursive(length), "fda", ml_db + gap_db, errors=10_000).ber_interval[1] < 1e-3


@pytest.mark.parametrize("length, rounding_ber", [(16, 3.6e-3), (32, 4.5e-3), (64, 4.9e-3)])
def test_long_codes_beat_rounding(length, rounding_ber):
    fda, nda = (simulate(Code.recursive(length), name, 16, bits=6e6).ber for name in ("fda", "nda"))
    assert nda == pytest.approx(rounding_ber, rel=0.1)
    assert fda < 0.7 * nda


@pytest.mark.parametrize("length, users", [(4, 5), (8, 13), (40, 11)])
def test_on_an_own_matrix_each_row_takes_the_nearest_level_that_a_codeword_has(length, users):
    code = without_structure(Code.recursive(length, users))
    inputs = all_inputs(users)
    words = code.spread(inputs)
    y = transmit(code, 100, 6)[1]
    for chips, decided in zip(y, make_decoder("fda", code, retries=40).decode(y), strict=True):
        left = np.arange(len(inputs))
        for row, value in enumerate(chips):
            misses = abs(words[left, row] - value)
            left = left[misses == misses.min()]
        np.testing.assert_array_equal(decided, inputs[left[0]])


@pytest.mark.parametrize("length, users", [(4, None), (8, None), (8, 10), (21, None), (64, None)])
@pytest.mark.parametrize("name", ["fda", "nda", "ml"])
def test_the_order_of_rows_changes_no_decision(length, users, name):
    code = Code.recursive(length, users)
    y = transmit(code, 300, 12)[1]
    for rows in (np.r_[1, 0, 2:length], np.random.default_rng(length).permutation(length)):
        decoder = make_decoder(name, Code.from_matrix(code.matrix[rows]))
        assert decoder.name == name
        np.testing.assert_array_equal(decoder.decode(y[:, rows]), make_decoder(name, code).decode(y))


@pytest.mark.parametrize("length, users", [(8, 13), (8, 6), (15, 32), (16, 25), (64, 193)])
def test_a_recursive_code_is_known_with_its_rows_and_columns_shuffled(length, users):
    rng = np.random.default_rng(users)
    whole = Code.recursive(length)
    code = Code.from_matrix(whole.matrix[rng.permutation(length)][:, rng.permutation(whole.users)[:users]])
    bits, y = transmit(code, 100, 30)
    assert code.family == "recursive"
    np.testing.assert_array_equal(make_decoder("nda", code).decode(y), bits)


def test_results_name_the_general_algorithm():
    assert simulate(without_structure(Code.recursive(8)), "fda", 16, bits=100).decoder == "fda-general"
