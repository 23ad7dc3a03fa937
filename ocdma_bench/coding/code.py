"""A code says which chips each user lights. This file also holds the checks of the numbers and arrays that users give.

Array shapes use L for a symbol's chips, K for the users, B for a symbol's bits, and N for a number of symbols.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ocdma_bench.aliases import Float64Array, PathLike
from ocdma_bench.coding.embedding import Order, find_in_recursive
from ocdma_bench.coding.families import Family, family_named
from ocdma_bench.coding.limits import DEFAULT_LEVELS, MAX_LENGTH, MAX_SIDE
from ocdma_bench.errors import InputError


class Code:
    """An (L, K) matrix of 0 and 1 with a column for each user, and the family that says how it is sent.

    Make one with `recursive`, `from_family`, `from_matrix` or `load`. A symbol carries B = `bits_per_symbol` bits, of
    which bit j belongs to user j % K. B is K except in PAM.

    `columns` holds each user's column (from 0) in the recursive code of this length, and `rows` the chips in that
    code's printed order. Both are None for any other matrix.
    `proof` says how the code is known to be uniquely decodable, and is None if it was too large to verify.
    """

    def __init__(self, matrix: ArrayLike, family: Family | None = None) -> None:
        checked = _checked_matrix(matrix)
        if family is None or family.name == "recursive":
            # A recursive code is recognised by its matrix, so that it is the same code however it was made.
            family = Family()
        self._matrix = _read_only(checked.astype(np.int64))
        self._family = family
        matrix_bytes = checked.tobytes()
        self._key = (self.length, matrix_bytes, family.name, family.signalling)
        self.rows, self.columns, self.proof = _identify(self.length, matrix_bytes, family)

    @classmethod
    def recursive(cls, length: int, users: int | None = None) -> "Code":
        """Return the paper's code on `length` chips. Fewer `users` than it carries get columns that lie far apart.

        >>> Code.recursive(8).users
        13
        """
        return cls.from_family("recursive", length, users)

    @classmethod
    def from_family(
        cls, family: str, length: int = 8, users: int | None = None, levels: int = DEFAULT_LEVELS
    ) -> "Code":
        """Return a code of the family recursive, light, bipolar, tdma or pam. Only pam uses `levels`.

        >>> Code.from_family("pam", users=2).spread([[1, 0, 0, 1]]).tolist()
        [[3, 1]]
        """
        kind = family_named(family, levels)
        length = whole_number(length, "The code length", 1, MAX_LENGTH)
        if users is not None:
            where = "" if kind.takes_turns else f" on {length} chips"
            users = whole_number(users, f"The number of users{where}", 1, kind.most_users(length))
        return cls(kind.matrix(length, users), kind)

    @classmethod
    def from_matrix(cls, matrix: ArrayLike) -> "Code":
        """Return the code of any (L, K) matrix of 0 and 1. One that proves not uniquely decodable is refused."""
        return cls(matrix)

    @classmethod
    def load(cls, path: PathLike) -> "Code":
        """Read a code's matrix from a text, CSV or .npy file, with a row for each chip."""
        from ocdma_bench.text.symbols import read_matrix

        matrix = read_matrix(Path(path))
        try:
            return cls(matrix)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    @property
    def matrix(self) -> NDArray[np.int64]:
        """The (L, K) matrix, which is read-only."""
        return self._matrix

    @property
    def length(self) -> int:
        """The number L of chips in a symbol."""
        return self._matrix.shape[0]

    @property
    def users(self) -> int:
        """The number K of users."""
        return self._matrix.shape[1]

    @property
    def family(self) -> str:
        """The name of the code's family, or "own" for a matrix that belongs to none."""
        if self._family.name == "own" and self.columns:
            return "recursive"
        return self._family.name

    @property
    def title(self) -> str:
        """The code's name in tables and figures, such as "8x13", "bipolar 8x13" or "PAM-4"."""
        return self._family.title(f"{self.length}x{self.users}")

    @property
    def signalling(self) -> str:
        """The kind of signalling, such as "bipolar" or "pam4". It is empty for on-off signalling."""
        return self._family.signalling

    @property
    def takes_turns(self) -> bool:
        """Whether each user has a chip to itself, as in TDMA and PAM."""
        return self._family.takes_turns

    @property
    def bits_per_user(self) -> int:
        """The bits that each user sends in a symbol."""
        return self._family.bits_per_user

    @property
    def bits_per_symbol(self) -> int:
        """The number B of bits that all users together send in a symbol."""
        return self.users * self.bits_per_user

    @cached_property
    def alphabet(self) -> NDArray[np.int64]:
        """(K, 2^bits_per_user, L): the levels that each user sends for each value of its bits, first bit highest."""
        return _read_only(self._family.alphabet(self._matrix))

    @cached_property
    def signatures(self) -> NDArray[np.int64]:
        """(L, K): what each user adds to the chips when the value of its bits goes from 0 to 1."""
        return _read_only((self.alphabet[:, 1] - self.alphabet[:, 0]).T)

    @cached_property
    def peaks(self) -> NDArray[np.int64]:
        """(L, K): each user's highest level on each chip."""
        return _read_only(self.alphabet.max(axis=1).T)

    @cached_property
    def user_means(self) -> Float64Array:
        """(L, K): each user's mean level on each chip."""
        return _read_only(self.alphabet.mean(axis=1).T)

    @cached_property
    def top_level(self) -> int:
        """The highest level of any chip."""
        return int(self.peaks.sum(axis=1).max())

    def moments(self, amplitudes: Float64Array | None = None) -> tuple[Float64Array, Float64Array]:
        """Return the mean (L,) and covariance (L, L) of a symbol's chips, for users of these (K,) amplitudes."""
        gains = np.ones(self.users) if amplitudes is None else amplitudes
        # Users are independent, so the covariance is a sum over each user's swings about its own mean.
        swings = (self.alphabet - self.user_means.T[:, None]) * gains[:, None, None]
        swings = swings.reshape(-1, self.length)
        return self.user_means @ gains, swings.T @ swings / self.alphabet.shape[1]

    def ebn0_db(self, snr_db: float) -> float:
        """Return Eb/N0 at `snr_db`: one user's mean energy per bit, over N0 = 2 sigma^2."""
        return snr_db + 10 * math.log10(self._symbol_energy / self.bits_per_symbol / 2)

    @cached_property
    def _symbol_energy(self) -> float:
        """The sum over users of the mean energy that each sends in a symbol."""
        return int((self.alphabet**2).sum()) / self.alphabet.shape[1]

    def spread(self, bits: ArrayLike, users: Sequence[int] | NDArray[np.integer] | None = None) -> NDArray[np.int32]:
        """Return the chip levels (N, L) of the bits (N, B). With `users`, counted from 0, only those users send."""
        bits = number_array(bits, "bits")
        width = self.bits_per_symbol
        if bits.ndim != 2 or bits.shape[1] != width:
            raise InputError(f"bits has shape {bits.shape}. Give (N, {width}): a row for each symbol.")
        if not _holds_only_bits(bits):
            raise InputError("bits holds values other than 0 and 1. Give on-off bits, not -1 and +1 or levels.")
        if users is None:
            return self._family.spread(self._matrix, bits)
        chosen = self._indices(users)
        bit_columns = np.arange(width).reshape(-1, self.users)[:, chosen].ravel()
        return self._family.spread(self._matrix[:, chosen], bits[:, bit_columns])

    def select(self, columns: Sequence[int]) -> "Code":
        """Return the code of these users alone, counted from 0, in the order given."""
        chosen = self._indices(columns)
        if not chosen or len(set(chosen)) < len(chosen):
            raise InputError(f"Cannot select users {chosen}. Name at least one user, and each only once.")
        return Code(self._matrix[:, chosen], self._family)

    def _indices(self, users: Sequence[int] | NDArray[np.integer]) -> list[int]:
        return [whole_number(user, "A user's index", 0, self.users - 1) for user in users]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Code) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __reduce__(self) -> tuple[object, ...]:
        return Code, (self._matrix.astype(np.uint8), self._family)

    def __repr__(self) -> str:
        family = "own matrix" if self.family == "own" else self.family
        return f"<Code {self.length}x{self.users}, {family}>"


def stored_code(matrix: ArrayLike, section: Mapping[str, Any]) -> Code:
    """Return the code of a run file, from its matrix and its `[code]` settings. Early files name no family."""
    return Code(matrix, family_named(section.get("family", "recursive"), section.get("levels", DEFAULT_LEVELS)))


def whole_number(value: object, what: str, low: int, high: int) -> int:
    """Return `value` as an int, or raise an error that names `what`. A float such as 1e6 will do."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{what} must be a whole number from {low} to {high:,}, not {value!r}.")
    return int(value)


def number_array(values: ArrayLike, what: str) -> NDArray[Any]:
    """Return `values` as an array of real numbers, without a copy, or raise an error that names `what`."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{what} has rows of different lengths. Give a rectangular array.") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{what} holds values of type {array.dtype}. Give real numbers.")
    return array


def require_code(code: object) -> Code:
    """Return a user's argument if it is a `Code`, and otherwise say how to make one."""
    if not isinstance(code, Code):
        raise InputError(
            f"code must be a Code, not {type(code).__name__}. Use Code.recursive(8) or Code.from_matrix(matrix)."
        )
    return code


def _holds_only_bits(values: NDArray[Any]) -> bool:
    if values.dtype.kind in "bu":  # These types cannot be negative or fractional, which allows a quicker test.
        return bool(values.max(initial=0) <= 1)
    return bool(((values == 0) | (values == 1)).all())


def _checked_matrix(values: ArrayLike) -> NDArray[np.uint8]:
    """Return a user's matrix as 0 and 1, or raise an error that says what is wrong with it."""
    matrix = number_array(values, "The code matrix")
    if matrix.ndim != 2 or not matrix.size or max(matrix.shape) > MAX_SIDE:
        raise InputError(
            f"The code matrix has shape {matrix.shape}. Give a row for each chip and a column for each user, "
            f"from 1 to {MAX_SIDE} of each."
        )
    if not _holds_only_bits(matrix):
        row, column = np.argwhere((matrix != 0) & (matrix != 1))[0]
        raise InputError(
            f"The code matrix holds {matrix[row, column]} in row {row + 1}, column {column + 1}. "
            "Light is on or off: use only 0 and 1."
        )
    return matrix.astype(np.uint8)


def _read_only(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array


@lru_cache(maxsize=32)
def _identify(length: int, data: bytes, family: Family) -> tuple[Order | None, Order | None, str | None]:
    """Return `Code.rows`, `Code.columns` and `Code.proof`. The matrix comes as bytes, so that this can be cached."""
    matrix = np.frombuffer(data, dtype=np.uint8).reshape(length, -1)
    if not family.signalling and not family.takes_turns:
        rows, columns = find_in_recursive(matrix)
        if columns:
            return rows, columns, "by construction"
    return None, None, family.proof(matrix)
