"""A white-noise channel and exhaustive search, in plain NumPy."""

import numpy as np

from ocdma_bench import Code


def all_inputs(users):
    return (np.arange(1 << users)[:, None] >> np.arange(users) & 1).astype(np.uint8)


def light(code, bits, amplitudes=1.0):
    """Each user's levels, looked up in the code's alphabet, and added."""
    planes = np.reshape(bits, (len(bits), code.bits_per_user, code.users)).astype(np.intp)
    values = (planes << np.arange(code.bits_per_user)[::-1, None]).sum(axis=1)
    levels = code.alphabet * np.reshape(amplitudes, (-1, 1, 1))
    return sum((values == value) @ levels[:, value] for value in range(levels.shape[1]))


def transmit(code, symbols, snr_db, amplitudes=1.0, seed=0):
    rng = np.random.default_rng(seed)
    bits = rng.integers(0, 2, (symbols, code.bits_per_symbol), dtype=np.uint8)
    return bits, light(code, bits, amplitudes) + rng.normal(0, 10 ** (-snr_db / 20), (symbols, code.length))


def distances(code, y, bits, amplitudes=1.0):
    return ((y - light(code, bits, amplitudes)) ** 2).sum(axis=1)


def least_distances(code, y, amplitudes=1.0):
    words = np.zeros((1, code.length))
    for levels in code.alphabet * np.reshape(amplitudes, (-1, 1, 1)):
        words = np.concatenate([words + level for level in levels])
    energy = (words**2).sum(axis=1)
    return np.array([(energy - 2 * (words @ row)).min() + row @ row for row in y])


def without_structure(code):
    """The same code with a dark chip added, so that it is no longer a recursive one."""
    padded = Code.from_matrix(np.vstack([code.matrix, np.zeros(code.users)]))
    assert padded.family == "own"
    return padded
