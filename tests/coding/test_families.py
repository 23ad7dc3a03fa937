"""What every family of codes must do, and what is special to each."""

import pickle
from typing import get_args

import numpy as np
import pytest

from ocdma_bench import Code, InputError, make_decoder
from ocdma_bench.coding.code import stored_code
from ocdma_bench.coding.distance import minimum_distance
from ocdma_bench.coding.families import FAMILIES
from ocdma_bench.coding.limits import FamilyName
from tests.coding.channel import all_inputs, distances, least_distances, light, transmit

every_family = pytest.mark.parametrize("family", FAMILIES)


def test_settings_know_every_family():
    assert get_args(FamilyName) == tuple(FAMILIES)


@every_family
def test_codewords_are_distinct_and_have_the_stated_moments(family):
    code = Code.from_family(family, 5)
    inputs = all_inputs(code.bits_per_symbol)
    words = code.spread(inputs)
    assert (words == light(code, inputs)).all()
    assert len(np.unique(words, axis=0)) == len(inputs)
    assert words.max() == code.top_level
    assert (code.spread(inputs, [0, 3]) + code.spread(inputs, [1, 2, *range(4, code.users)]) == words).all()
    amplitudes = np.linspace(0.8, 1.3, code.users)
    mean, covariance = code.moments(amplitudes)
    unequal = light(code, inputs, amplitudes)
    assert mean == pytest.approx(unequal.mean(axis=0))
    assert covariance == pytest.approx(np.cov(unequal.T, bias=True))


@every_family
def test_a_code_survives_a_run_file_and_a_pickle(family):
    code = Code.from_family(family, 8, levels=8).select([0, 2, 5])
    assert stored_code(code.matrix, {"family": family, "levels": 8}) == pickle.loads(pickle.dumps(code)) == code
    assert code.family == family


def test_a_run_from_before_the_families_is_on_off():
    assert stored_code(Code.recursive(8).matrix, {"length": 8}) == Code.recursive(8)


def test_bipolar_users_send_their_column_or_its_complement():
    for length, users in ((4, 5), (8, 13)):
        code = Code.from_family("bipolar", length)
        bits = all_inputs(users).astype(int)
        assert (code.spread(bits) == bits @ code.matrix.T + (1 - bits) @ (1 - code.matrix.T)).all()
        assert minimum_distance(code).squared == 4


@pytest.mark.parametrize("levels", [2, 4, 8, 16])
def test_neighbouring_pam_levels_differ_in_one_bit(levels):
    code = Code.from_family("pam", users=1, levels=levels)
    inputs = all_inputs(code.bits_per_symbol).astype(int)
    assert (abs(np.diff(inputs[np.argsort(code.spread(inputs)[:, 0])], axis=0)).sum(axis=1) == 1).all()


@pytest.mark.parametrize(
    "family, runs",
    {"recursive": "fda", "light": "fda-general", "bipolar": "fda", "tdma": "threshold", "pam": "threshold"}.items(),
)
def test_the_default_decoder_serves_every_family_and_says_what_it_is(family, runs):
    code = Code.from_family(family, 8)
    amplitudes = np.linspace(0.97, 1.03, code.users)
    for gains in (None, amplitudes):
        bits, y = transmit(code, 200, 26, 1.0 if gains is None else gains)
        decoder = make_decoder("fda", code, amplitudes=gains)
        assert decoder.name == runs
        assert (decoder.decode(y) == bits).all()


@every_family
@pytest.mark.parametrize(
    "length, chosen", [(1, None), (2, None), (6, None), (6, [0, 2, 3]), (6, [-1, 1]), (3, [-1]), (3, [1, 0, 2])]
)
@pytest.mark.parametrize("unequal", [False, True])
def test_ml_equals_exhaustive_search(family, length, chosen, unequal):
    code = Code.from_family(family, length)
    code = code.select([user % code.users for user in chosen]) if chosen else code
    gains = np.linspace(0.7, 1.2, code.users) if unequal else np.ones(code.users)
    y = np.concatenate([transmit(code, 40, snr_db, gains)[1] for snr_db in (-10, 0, 6, 12)])
    bits, unproved = make_decoder("ml", code, amplitudes=gains).decode_counted(y)
    assert not unproved
    assert distances(code, y, bits, gains) == pytest.approx(least_distances(code, y, gains), abs=1e-9)


@pytest.mark.parametrize("length, snr_db", [(16, 7), (64, 8), (256, 9)])
def test_long_bipolar_codes_decode(length, snr_db):
    code = Code.from_family("bipolar", length)
    sent, y = transmit(code, 300, snr_db)
    fast = make_decoder("fda", code).decode(y)
    best, unproved = make_decoder("ml", code).decode_counted(y)
    assert not unproved
    assert (distances(code, y, best) <= distances(code, y, sent) + 1e-9).all()
    assert 0 < (best != sent).mean() < (fast != sent).mean() < 0.1


@pytest.mark.parametrize("name", ["pda", "mmse", "mf"])
def test_baselines_allow_for_the_light_of_a_bipolar_zero(name):
    code = Code.from_family("bipolar", 8, users=2)
    bits, y = transmit(code, 200, 25)
    assert (make_decoder(name, code, 0.05).decode(y) == bits).all()


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: Code.from_family("pam4"), "Did you mean 'pam'"),
        (lambda: Code.from_family("pam", levels=3), "2, 4, 8, 16"),
        (lambda: Code.from_family("bipolar", 8, 14), "from 1 to 13"),
        (lambda: Code.from_family("light", 32), "up to 20 chips"),
        (lambda: stored_code([[1, 1], [0, 1]], {"family": "tdma"}), "no matrix of the tdma family"),
        (lambda: stored_code([[1, 1], [0, 1]], {"family": "bipolar"}), "no matrix of the bipolar family"),
        (lambda: make_decoder("mmse", Code.from_family("pam")), "Choose from: fda, ml, mlse, threshold"),
        (lambda: make_decoder("threshold", Code.recursive(8)), "another family"),
    ],
)
def test_what_a_family_cannot_do_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
