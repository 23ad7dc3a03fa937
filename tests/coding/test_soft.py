"""LLRs and NGMI."""

import numpy as np
import pytest
from scipy.special import logsumexp

from ocdma_bench import Code, InputError, make_decoder
from ocdma_bench.coding.soft import equivocation, ngmi
from tests.coding.channel import all_inputs, light, transmit


def assert_direct_sum(code, symbols, snr_db, amplitudes=None):
    gains = 1.0 if amplitudes is None else amplitudes
    sigma = 10 ** (-snr_db / 20)
    y = transmit(code, symbols, snr_db, gains)[1]
    inputs = all_inputs(code.bits_per_symbol)
    words = light(code, inputs, gains)
    logs = (y @ words.T - (words**2).sum(axis=1) / 2) / sigma**2
    direct = np.transpose([logsumexp(logs[:, bit == 0], 1) - logsumexp(logs[:, bit == 1], 1) for bit in inputs.T])
    ours = make_decoder("ml", code, sigma, amplitudes=amplitudes).llr(y)
    assert np.clip(ours, -15, 15) == pytest.approx(np.clip(direct, -15, 15), abs=0.05)


@pytest.mark.parametrize("snr_db", [-5, 6, 9, 12, 15, 70])
def test_llrs_equal_a_sum_over_all_codewords(snr_db):
    assert_direct_sum(Code.recursive(8), 40, snr_db)


@pytest.mark.parametrize("family", ["recursive", "light", "bipolar", "tdma", "pam"])
def test_llrs_of_each_family_allow_for_unequal_users(family):
    code = Code.from_family(family, 4, levels=8)
    assert_direct_sum(code, 50, 9, np.linspace(0.6, 1.3, code.users))


@pytest.mark.slow
@pytest.mark.parametrize("snr_db", [8, 12])
def test_llrs_of_twenty_users_equal_a_sum_over_all_codewords(snr_db):
    assert_direct_sum(Code.recursive(11), 6, snr_db)


@pytest.mark.parametrize("snr_db, reference", [(8, 0.611), (10, 0.759), (12, 0.895), (14, 0.971)])
def test_ngmi_meets_a_separate_computation(snr_db, reference):
    code = Code.recursive(8)
    sent, y = transmit(code, 20_000, snr_db)
    lost = equivocation(code, y, sent, 10 ** (-snr_db / 20), None)
    assert ngmi(sum(lost), sent.size) == pytest.approx(reference, abs=0.005)


def test_equivocation_adds_over_repeats_and_belongs_to_its_user():
    code = Code.from_family("pam", users=3)
    sent, y = transmit(code, 100, 30)
    y[:, 1] = 1.5
    once = equivocation(code, y, sent, 0.3, None)
    assert equivocation(code, np.tile(y, (3, 1)), sent, 0.3, None) == tuple(3 * total for total in once)
    first, spoilt, third = (ngmi(total, 200) for total in once)
    assert first > 0.9
    assert spoilt < 0.9
    assert third > 0.9


def test_soft_output_is_refused_where_there_is_none():
    with pytest.raises(InputError, match="up to 20 users"):
        make_decoder("ml", Code.recursive(12)).llr(np.zeros((1, 12)))
    with pytest.raises(InputError, match="no soft output"):
        make_decoder("fda", Code.recursive(8)).llr(np.zeros((1, 8)))
    with pytest.raises(InputError, match="NaN at symbol 1"):
        make_decoder("ml", Code.recursive(1)).llr([[0], [np.nan]])
