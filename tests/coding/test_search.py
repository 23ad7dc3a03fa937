"""The search for codes that need little light, and the light codes that it has found."""

from hashlib import sha256
from itertools import islice, product

import numpy as np
import pytest

from ocdma_bench import Code, InputError
from ocdma_bench.coding import annealing
from ocdma_bench.coding.families import light, most_users
from ocdma_bench.coding.search import search_codes
from ocdma_bench.parallel import open_pool
from tests.coding.channel import all_inputs


def after_rounds(rounds, length, users, seed=0, workers=1):
    with open_pool(workers) as pool:
        return list(islice(search_codes(pool, length, users, 1e6, seed), rounds))[-1]


def is_uniquely_decodable(matrix):
    keys = np.zeros(1, dtype=np.int64)
    for column in (np.cumprod(np.r_[1, matrix.sum(axis=1)[:-1] + 1]) @ matrix).tolist():
        keys = np.concatenate([keys, keys + column])
    return np.diff(np.sort(keys)).all()


@pytest.mark.parametrize("length, users", [(3, 5), (3, 10), (6, 8)])
def test_collisions_are_those_of_a_search_of_all_differences(length, users):
    matrix = np.random.default_rng(users).integers(0, 2, (length, users))
    differences = np.array(list(product((-1, 0, 1), repeat=users)))
    rows = matrix @ (1 << np.arange(users))
    basis = np.empty((2, users), int)
    collisions = np.empty((2, 2048), int)
    dimensions = annealing._null_space(rows, users, basis)
    count = annealing._list_collisions(rows, basis, dimensions, np.empty((5, 243), int), collisions)
    listed = all_inputs(users)[collisions[0, :count]].astype(int) - all_inputs(users)[collisions[1, :count]]
    expected = differences[~(differences @ matrix.T).any(axis=1) & differences.any(axis=1)]
    assert sorted([*listed.tolist(), *(-listed).tolist()]) == expected.tolist()


def test_the_search_needs_less_light_than_the_paper():
    code = after_rounds(8, 8, 13)
    assert code.matrix.sum() <= 34
    assert is_uniquely_decodable(code.matrix)


def test_the_seed_alone_fixes_what_the_search_finds():
    alone = after_rounds(2, 6, 9, workers=1)
    assert after_rounds(2, 6, 9, workers=2) == alone
    assert after_rounds(2, 6, 9, seed=1) != alone


def test_trivial_impossible_and_oversized_searches_get_their_obvious_answers():
    assert after_rounds(1, 5, 3).matrix.sum() == 3
    assert after_rounds(1, 2, 3) is None
    with pytest.raises(InputError, match="from 1 to 15"):
        after_rounds(1, 8, 16)


@pytest.mark.parametrize("length", [*range(1, 10), *(pytest.param(n, marks=pytest.mark.slow) for n in range(10, 21))])
def test_every_light_code_is_uniquely_decodable_and_no_heavier_than_the_papers(length):
    weights = np.sort(Code.recursive(length).matrix.sum(axis=0))
    for users in range(1, most_users("light", length) + 1):
        matrix = Code.from_family("light", length, users).matrix
        assert matrix.shape == (length, users)
        assert is_uniquely_decodable(matrix)
        assert users > len(weights) or matrix.sum() <= weights[:users].sum()


def test_the_shipped_matrices_stay_as_released():
    """Saved scope files depend on them."""
    assert Code.from_family("light", 8).matrix.sum() == 32
    assert Code.from_family("light", 8, 14).users == 14
    assert sha256(repr(sorted(light._table().items())).encode()).hexdigest()[:16] == "539b7ad27aa0d4c1"
