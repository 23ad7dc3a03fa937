"""Codes whose payload is much darker than their header."""

from itertools import permutations

import numpy as np

from ocdma_bench.coding.code import Code


def _from_pulses(length, pulses):
    """Return the code in which each user lights the chips that `pulses` lists for it."""
    matrix = np.zeros((length, len(pulses)), dtype=int)
    for user, chips in enumerate(pulses):
        matrix[list(chips), user] = 1
    return Code(matrix)


def optical_orthogonal(length, weight, users):
    """Return a (length, weight, 1) optical orthogonal code, in which no distance between two pulses occurs twice."""
    taken = set()
    words = []
    for _ in range(users):
        word = [0]
        for chip in range(1, length):
            distances = [(a - b) % length for a, b in permutations([*word, chip], 2)]
            if len(word) < weight and len(set(distances)) == len(distances) and taken.isdisjoint(distances):
                word.append(chip)
        assert len(word) == weight
        taken.update((a - b) % length for a, b in permutations(word, 2))
        words.append(word)
    return _from_pulses(length, words)


def prime(p):
    """Return the prime code of p users on p * p chips."""
    return _from_pulses(p * p, [[p * block + user * block % p for block in range(p)] for user in range(p)])


def time_slots(length, users):
    """Return the code that gives one chip in `length` to each user."""
    return _from_pulses(length, [[user] for user in range(users)])


def ooc_31x5():
    """Return five words of weight 3 on 31 chips."""
    return _from_pulses(31, [(0, 1, 7), (0, 2, 11), (0, 3, 15), (0, 4, 14), (0, 5, 13)])
