"""`Code`: the paper's matrices, the choice of columns, distances, and the proof of unique decodability."""

import pickle
from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from ocdma_bench import Code, InputError
from ocdma_bench.coding.distance import minimum_distance
from tests.coding.channel import all_inputs, without_structure

PRINTED = {
    4: "00001 11010 01100 10100",
    8: "0000000000001 1101100100010 0110110010100 1010101011000 0000111110000 1101011010000 0110001100000 "
    "1010010100000",
}


def distinct_words(matrix):
    keys = np.zeros(1, dtype=np.int64)
    for column in 32 ** np.arange(len(matrix)) @ matrix:  # Levels are below 32, so a key is a whole codeword.
        keys = np.concatenate([keys, keys + column])
    return 1 + np.count_nonzero(np.diff(np.sort(keys)))


def pairwise_distance(matrix):
    """The least squared distance and the mean number of neighbours at it, from every pair of codewords."""
    words = all_inputs(matrix.shape[1]) @ matrix.T.astype(float)
    energy = (words**2).sum(axis=1)
    squares = energy[:, None] + energy - 2 * words @ words.T
    least = squares[squares > 0].min()
    return least, np.count_nonzero(squares == least) / len(words)


@pytest.mark.parametrize("length", PRINTED)
def test_matrices_are_the_printed_ones(length):
    assert Code.recursive(length).matrix.tolist() == [list(map(int, row)) for row in PRINTED[length].split()]


def test_each_length_carries_the_papers_number_of_users():
    carried = {1: 1, 2: 2, 3: 4, 5: 7, 6: 9, 7: 12, 12: 22, 15: 32, 16: 33, 32: 81, 64: 193, 128: 449, 256: 1025}
    assert {length: Code.recursive(length).users for length in carried} == carried


@pytest.mark.parametrize("length", range(1, 12))
def test_every_input_has_a_codeword_of_its_own(length):
    code = Code.recursive(length)
    assert distinct_words(code.matrix) == 2**code.users


def test_spread_adds_the_columns_of_users_that_are_on():
    code = Code.recursive(256)
    bits = np.random.default_rng(0).integers(0, 2, (9, code.users), dtype=np.uint8)
    bits[0] = 1
    assert (code.spread(bits) == bits.astype(int) @ code.matrix.T).all()
    assert code.spread(bits).max() == code.top_level > 255


def test_a_stored_matrix_is_recognised_in_any_column_order():
    code = Code.recursive(32).select([80, 3, 40])
    again = Code.from_matrix(code.matrix.astype(float))
    assert again.columns == (80, 3, 40)
    assert again == code == pickle.loads(pickle.dumps(code)) != Code.recursive(32)
    assert hash(again) == hash(code)
    with pytest.raises(ValueError, match="read-only"):
        code.matrix[0, 0] = 1


@pytest.mark.parametrize("length, users", [(4, 3), (5, 4), (6, 5), (6, 7), (8, 3), (9, 3)])
def test_default_columns_are_the_best_of_all(length, users):
    def merit(matrix):
        least, neighbours = pairwise_distance(matrix)
        return least, -neighbours

    full = Code.recursive(length).matrix
    best = max(merit(full[:, list(columns)]) for columns in combinations(range(full.shape[1]), users))
    assert merit(Code.recursive(length, users).matrix) == best


@pytest.mark.parametrize("length, users, squared", [(12, 15, 2), (16, 16, 4), (32, 40, 4)])
def test_default_columns_of_long_codes_lie_farther_apart_than_the_first(length, users, squared):
    chosen = minimum_distance(Code.recursive(length, users))
    assert chosen.exact
    assert chosen.squared == squared > minimum_distance(Code.recursive(length).select(range(users))).squared


def test_default_columns_do_not_change():
    """Bench files name only the number of users."""
    assert Code.recursive(8, 8).columns == (0, 1, 2, 4, 5, 6, 7, 8)
    assert Code.recursive(16, 10).columns == (0, 1, 2, 4, 5, 6, 15, 18, 19, 24)


@pytest.mark.parametrize("length, users", [(1, 1), (4, 5), (6, 9), (8, 6), (8, 10), (32, 9)])
def test_minimum_distance_matches_every_pair(length, users):
    code = Code.recursive(length, users)
    distance = minimum_distance(code)
    assert (distance.squared, distance.neighbours) == pytest.approx(pairwise_distance(code.matrix))


@given(arrays(np.uint8, st.tuples(st.integers(3, 7), st.integers(1, 8)), elements=st.integers(0, 1), fill=st.nothing()))
def test_a_matrix_is_accepted_exactly_when_uniquely_decodable(matrix):
    if distinct_words(matrix) == 2 ** matrix.shape[1]:
        assert Code.from_matrix(matrix).proof
    else:
        assert_collision_is_shown(matrix)


def assert_collision_is_shown(matrix):
    with pytest.raises(InputError, match="not uniquely decodable") as refusal:
        Code.from_matrix(matrix)
    words = str(refusal.value).split("the inputs ")[1].split()
    one, other = (np.array(list(words[place]), dtype=int) for place in (0, 2))
    assert (one != other).any()
    assert (matrix @ one == matrix @ other).all()


def test_a_collision_between_many_users_is_found():
    rng = np.random.default_rng(3)
    assert_collision_is_shown(rng.integers(0, 2, (10, 22)))
    misprinted = Code.recursive(7).matrix.copy()
    misprinted[3, -3:] = 1  # The paper's last block row, as printed.
    assert_collision_is_shown(misprinted)


def test_large_matrices_are_verified_only_where_that_is_possible():
    large = without_structure(Code.recursive(16))
    assert large.proof is None
    assert without_structure(Code.recursive(13)).proof == "by exhaustive search"
    assert Code.from_matrix(np.tri(100)).proof == "its columns are independent"
    assert_collision_is_shown(np.column_stack([large.matrix, large.matrix[:, 0]]))


def test_a_matrix_loads_from_text_csv_and_npy(tmp_path):
    code = Code.recursive(5)
    np.save(tmp_path / "c.npy", code.matrix)
    for name, gap in product(["c.txt", "c.csv"], [" ", ","]):
        np.savetxt(tmp_path / name, code.matrix, fmt="%d", delimiter=gap)
        assert Code.load(tmp_path / name) == Code.load(str(tmp_path / "c.npy")) == code


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: Code.recursive(0), "from 1 to 256"),
        (lambda: Code.recursive(257), "from 1 to 256"),
        (lambda: Code.recursive(8.5), "whole number"),
        (lambda: Code.recursive(8, 14), "from 1 to 13"),
        (lambda: Code.recursive(8).select([1, 1]), "only once"),
        (lambda: Code.recursive(8).select([13]), "from 0 to 12"),
        (lambda: Code.recursive(4).spread(np.zeros((2, 4))), r"\(N, 5\)"),
        (lambda: Code.recursive(4).spread(-np.ones((2, 5))), "other than 0 and 1"),
        (lambda: Code.from_matrix([1, 0]), "shape"),
        (lambda: Code.from_matrix([[1, 0], [1]]), "different lengths"),
        (lambda: Code.from_matrix([[1, -1]]), "-1 in row 1, column 2"),
        (lambda: Code.from_matrix([[np.nan]]), "nan in row 1"),
        (lambda: Code.from_matrix([["1"]]), "real numbers"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
