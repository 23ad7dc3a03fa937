"""What every decoder must do."""

import doctest
import pickle
import sys
import tracemalloc

import numpy as np
import pytest
from scipy.special import ndtr

from ocdma_bench import Code, InputError, make_decoder
from ocdma_bench.coding.decoders.registry import decode_counted, decoder_name
from tests.coding.channel import all_inputs, transmit, without_structure

CODE = Code.recursive(8)
every_decoder = pytest.mark.parametrize("name", ["fda", "ml", "nda", "pda", "mmse", "mf"])


def ber(name, code, snr_db, symbols, amplitudes=1.0, told=None):
    bits, y = transmit(code, symbols, snr_db, amplitudes)
    return (make_decoder(name, code, 10 ** (-snr_db / 20), amplitudes=told).decode(y) != bits).mean()


@every_decoder
def test_one_user_alone_is_plain_on_off_keying(name):
    assert ber(name, Code.recursive(1), 8, 100_000) == pytest.approx(ndtr(-0.5 * 10 ** (8 / 20)), rel=0.03)


@every_decoder
def test_a_symbol_is_decoded_alike_in_any_batch_and_layout(name):
    y = np.round(transmit(CODE, 101, 11)[1] * 1024) / 1024 + 1 / 4096  # Exact in float32.
    decoder = make_decoder(name, CODE, 0.28)
    kept = y.copy()
    bits = decoder.decode(y)
    assert bits.shape == (101, 13)
    assert bits.dtype == np.uint8
    assert set(bits.flat) == {0, 1}
    np.testing.assert_array_equal(y, kept)
    for same in (y.astype(np.float32), y.astype(">f8"), np.asfortranarray(y), y.tolist(), y.repeat(2, axis=0)[::2]):
        np.testing.assert_array_equal(decoder.decode(same), bits)
    np.testing.assert_array_equal(np.concatenate([decoder.decode(row[None]) for row in y]), bits)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(decoder)).decode(y), bits)
    assert decoder.decode(y[:0]).shape == (0, 13)


@every_decoder
@pytest.mark.parametrize("value, word", [(np.nan, "NaN"), (np.inf, "infinity"), (-np.inf, "infinity")])
def test_values_that_are_not_finite_are_refused_by_place(name, value, word):
    for symbol, dtype in ((5, np.float32), (40, np.float64), (69, np.float32)):
        y = np.zeros((70, 8), dtype)
        y[symbol, 3] = value
        with pytest.raises(InputError, match=f"{word} at symbol {symbol}, chip 3"):
            make_decoder(name, CODE).decode(y)


@every_decoder
def test_wrong_shapes_and_types_are_refused(name):
    for y in (np.zeros(8), np.zeros((8, 3)), np.zeros((2, 8, 1)), 1.0):
        with pytest.raises(InputError, match=r"needs \(N, 8\)"):
            make_decoder(name, CODE).decode(y)
    with pytest.raises(InputError, match="complex"):
        make_decoder(name, CODE).decode(np.zeros((2, 8), complex))


@every_decoder
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("code", [CODE, Code.recursive(64)], ids=repr)
def test_huge_values_decode(name, code):
    decoder = make_decoder(name, code, budget=1000)
    signs = np.random.default_rng(0).choice([-1, 1], (34, code.length))
    signs[0] = 1
    signs[1] = -1
    for y in (signs * 1.7e308, signs * np.float32(3e38).astype(np.float32), signs * 2**62, signs * 65536):
        bits = decoder.decode(y)
        assert bits.max() == 1
        if name in ("fda", "ml", "nda", "mf"):
            assert bits[0].all()
            assert not bits[1].any()


@every_decoder
def test_silent_users_are_put_to_use(name):
    few = Code.recursive(8, 5)
    bits, y = transmit(few, 20_000, 12)
    unaware = make_decoder(name, CODE, 0.25).decode(y)[:, few.columns]
    assert (make_decoder(name, few, 0.25).decode(y) != bits).sum() < (1.0 if name == "nda" else 0.6) * (
        unaware != bits
    ).sum()


@every_decoder
def test_measured_amplitudes_are_put_to_use(name):
    amplitudes = 1.15 * 10 ** np.random.default_rng(1).uniform(-0.1, 0.1, 13)
    assert ber(name, CODE, 20, 3000, amplitudes, told=amplitudes) < 0.95 * ber(name, CODE, 20, 3000, amplitudes)


@pytest.mark.parametrize("name", ["fda", "ml", "mmse"])
def test_working_memory_does_not_grow_with_the_input(name):
    block = transmit(CODE, 150_000, 12)[1].astype(np.float32)
    decoder = make_decoder(name, CODE)
    peaks = []
    decoder.decode(block)
    for y in (np.tile(block, (2, 1)), np.tile(block, (8, 1))):
        tracemalloc.start()
        bits = decoder.decode(y)
        peaks.append(tracemalloc.get_traced_memory()[1] - bits.nbytes)
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0] < 60e6


@pytest.mark.parametrize("step", [17, pytest.param(1, marks=pytest.mark.slow)])
def test_nda_inverts_random_inputs_for_every_length(step):
    rng = np.random.default_rng(0)
    for length in range(1, 257, step):
        code = Code.recursive(length)
        bits = rng.integers(0, 2, (40, code.users), dtype=np.uint8)
        bits[0] = bits[-1] = 1
        np.testing.assert_array_equal(make_decoder("nda", code).decode(code.spread(bits)), bits, err_msg=str(length))


@pytest.mark.parametrize("name", ["nda", "fda", "ml"])
def test_users_come_out_in_the_order_selected(name):
    code = Code.recursive(21).select(np.random.default_rng(0).permutation(45)[:37])
    bits, y = transmit(code, 100, 30)
    np.testing.assert_array_equal(make_decoder(name, code).decode(y), bits)


def test_baselines_have_their_known_floors():
    assert ber("mmse", CODE, 20, 20_000) == pytest.approx(0.12, abs=0.005)
    assert 4e-3 < ber("pda", CODE, 18, 20_000) < 8e-3


def test_pda_matches_the_textbook_form():
    """Here each user's covariance is inverted afresh."""
    sigma = 0.3
    signatures = CODE.matrix.astype(float)
    y = transmit(CODE, 60, 10.5)[1]
    chances = np.full((len(y), 13), 0.5)
    for user in list(range(13)) * 10:
        own = signatures[:, user]
        chances[:, user] = 0
        covariance = np.einsum("ik,nk,jk->nij", signatures, chances * (1 - chances), signatures) + sigma**2 * np.eye(8)
        odds = ((np.linalg.inv(covariance) @ own) * (y - chances @ signatures.T - own / 2)).sum(axis=1)
        chances[:, user] = 1 / (1 + np.exp(-odds))
    np.testing.assert_array_equal(make_decoder("pda", CODE, sigma).decode(y), chances > 0.5)


@pytest.mark.parametrize(
    "code", [Code.recursive(4), Code.recursive(3), Code.recursive(8, 3), Code.recursive(6)], ids=repr
)
@pytest.mark.parametrize("sigma", [0.05, 0.4])
def test_no_fixed_threshold_beats_the_matched_filter(code, sigma):
    inputs = all_inputs(code.users)
    rng = np.random.default_rng(0)
    bits = np.tile(inputs, (40_000 // len(inputs), 1))
    y = code.spread(bits) + rng.normal(0, sigma, (len(bits), code.length))
    measured = (make_decoder("mf", code, sigma).decode(y) != bits).mean(axis=0)
    for user, column in enumerate(code.matrix.T):
        outputs = code.spread(inputs) @ column
        margins = (outputs[:, None] - np.linspace(0, outputs.max(), 400)) * (2.0 * inputs[:, [user]] - 1)
        assert measured[user] < ndtr(-margins / sigma / np.sqrt(column.sum())).mean(axis=0).min() + 0.006


def test_a_decoder_that_cannot_serve_a_matrix_says_so():
    with pytest.raises(InputError, match=r"'nda' cannot serve this 9x13.*Choose from: fda, ml, pda"):
        make_decoder("nda", without_structure(CODE))
    large = without_structure(Code.recursive(32))
    for name in ("fda", "ml"):
        with pytest.raises(InputError, match=r"up to 20 users.*Choose from: pda, mmse, mf"):
            make_decoder(name, large)


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"name": "mll"}, "Did you mean 'ml'"),
        ({"code": 8}, "must be a Code"),
        ({"sigma": -1}, "sigma"),
        ({"sigma": np.nan}, "sigma"),
        ({"retries": -1}, "retries"),
        ({"budget": 0.5}, "budget"),
        ({"amplitudes": [1, 1]}, r"\(13,\)"),
        ({"amplitudes": [np.nan] * 13}, "finite"),
        ({"amplitudes": [0] * 13}, "about 1"),
    ],
)
def test_bad_options_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        make_decoder(**{"name": "ml", "code": CODE} | arguments)


@pytest.mark.parametrize("documented", [Code.recursive, make_decoder])
def test_docstring_examples(documented):
    outcome = doctest.testmod(sys.modules[documented.__module__])
    assert outcome.attempted
    assert not outcome.failed


class Own:
    def __init__(self, answer):
        self.answer = answer

    def decode(self, y):
        y[:] = 9
        return self.answer


def test_a_users_decoder_is_checked_and_cannot_spoil_the_chips():
    y = np.zeros((2, 8))
    bits, unproved = decode_counted(Own(np.ones((2, 13), bool)), y, 13)
    assert bits.dtype == np.uint8
    assert bits.sum() == 26
    assert unproved == 0
    assert not y.any()
    for answer, message in ((np.ones((2, 12)), r"\(2, 13\)"), (np.full((2, 13), 0.9), "hard"), (None, "real numbers")):
        with pytest.raises(InputError, match=f"'Own'.*{message}"):
            decode_counted(Own(answer), y, 13)
    for wrong in (Own, len, None):
        with pytest.raises(InputError, match="is not a decoder"):
            decoder_name(wrong)
