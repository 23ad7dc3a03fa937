"""The frame that a generator loops: preamble, level block, user block, payload, postamble.

- The preamble and the postamble are random runs of no light and full light, by which a receiver finds the frame.
- The level block holds every level equally often, to measure the levels and train the equaliser.
- The user block holds each user's light at random, to measure the users one by one.

The first three make up the header. A code has K users on L chips, and a symbol carries B bits.
Stored captures can be read only while this layout holds, so any change to it is a new version.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from hashlib import sha256
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ocdma_bench.coding.code import Code
from ocdma_bench.errors import InputError
from ocdma_bench.link.transmit.payload import random_bits, random_bytes

PREAMBLE_CHIPS = 192
POSTAMBLE_CHIPS = 128
_LEVEL_BLOCK_CHIPS = 576
_USER_BLOCK_CHIPS = 1280
"""These two are the least lengths. A code with very many levels or users gets longer blocks."""
_PAYLOAD_CHIPS = 24576
_PAYLOAD_SYMBOLS = 256
"""By default a payload has about _PAYLOAD_CHIPS, but no fewer symbols than this."""

Lanes = Sequence[Sequence[int]] | None
"""This lists the users, counted from 0, that each output of the generator carries."""


class FrameFormat:
    """The layout of a frame: where everything lies, and what is sent in the parts that the receiver knows.

    The known chips are drawn from the code matrix and the payload's length, so a receiver that is set up for another
    frame does not lock. Each gives the level of every user, within what they can send in one chip of a symbol:
    however the users are split over lanes, the sum is the same and no lane goes above its own top level.
    """

    version: ClassVar[int] = 1

    def __init__(self, code: Code, payload_symbols: int | None = None) -> None:
        if payload_symbols is None:
            payload_symbols = max(_PAYLOAD_CHIPS // code.length, _PAYLOAD_SYMBOLS)
        if payload_symbols < 1:
            raise InputError(f"A frame needs at least one payload symbol, not {payload_symbols}.")
        self.code = code
        self.payload_symbols = int(payload_symbols)
        self.user_block_start = PREAMBLE_CHIPS + max(_LEVEL_BLOCK_CHIPS, 2 * (code.top_level + 1))
        self.payload_start = self.user_block_start + max(_USER_BLOCK_CHIPS, 4 * code.users)
        self.payload_stop = self.payload_start + self.payload_symbols * code.length
        self.chips = self.payload_stop + POSTAMBLE_CHIPS

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FrameFormat) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        return f"FrameFormat({self.code!r}, payload_symbols={self.payload_symbols})"

    @cached_property
    def _key(self) -> str:
        """This text identifies the format, and seeds its known chips."""
        digest = sha256(self.code.matrix.astype(np.uint8).tobytes(order="C")).hexdigest()
        key = f"frame {self.version} {self.code.length} {self.code.users} {self.payload_symbols} {digest}"
        return f"{key} {self.code.signalling}".strip()

    @property
    def known(self) -> "KnownChips":
        return _known_chips(self)

    def levels(self, bits: ArrayLike, lanes: Lanes = None) -> NDArray[np.int16]:
        """Return (lanes, chips) the level of each lane through one frame that carries `bits`, (payload_symbols, B).

        `lanes` lists the users of each lane, from 0. None is one lane with all of them.
        """
        lane_users = [tuple(lane) for lane in lanes or [range(self.code.users)]]
        levels = np.zeros((len(lane_users), self.chips), dtype=np.int16)
        for lane, users in zip(levels, lane_users, strict=True):
            if users:
                lane[: self.payload_start], lane[self.payload_stop :] = _known_levels(self, users)
                lane[self.payload_start : self.payload_stop] = self.code.spread(bits, list(users)).ravel()
        return levels


@dataclass(frozen=True, eq=False)
class KnownChips:
    """The chips before the payload (the header) and after it."""

    header_users: NDArray[np.uint8]
    """This is each user's level in each chip of the header, with shape (payload_start, K)."""
    postamble_users: NDArray[np.uint8]
    """This is the same for the postamble, with shape (POSTAMBLE_CHIPS, K)."""

    @cached_property
    def header(self) -> NDArray[np.int64]:
        """These are the (payload_start,) levels of all users together."""
        return self.header_users.sum(axis=1, dtype=np.int64)

    @cached_property
    def postamble(self) -> NDArray[np.int64]:
        return self.postamble_users.sum(axis=1, dtype=np.int64)


@lru_cache(maxsize=64)
def _known_levels(frame: FrameFormat, users: tuple[int, ...]) -> tuple[NDArray[np.int16], NDArray[np.int16]]:
    """Return the levels that these `users` make together in the header, and in the postamble."""
    known = frame.known
    header = known.header_users[:, list(users)].sum(axis=1, dtype=np.int16)
    postamble = known.postamble_users[:, list(users)].sum(axis=1, dtype=np.int16)
    return header, postamble


@lru_cache(maxsize=8)
def _known_chips(frame: FrameFormat) -> KnownChips:
    """Draw the known chips of a format. `peaks` (L, K) is the most that each user can send in each row of the code."""
    peaks = frame.code.peaks.astype(np.uint8)
    key = frame._key
    fullest_row = peaks[peaks.sum(axis=1).argmax()]
    header = [
        np.outer(_shuffled(f"{key} preamble", PREAMBLE_CHIPS, 2), fullest_row),
        _level_block(f"{key} levels", peaks, frame.user_block_start - PREAMBLE_CHIPS),
        _user_block(f"{key} users", frame.code, frame.payload_start - frame.user_block_start),
    ]
    postamble = np.outer(_shuffled(f"{key} postamble", POSTAMBLE_CHIPS, 2), fullest_row)
    return KnownChips(np.concatenate(header).astype(np.uint8), postamble.astype(np.uint8))


def _draws(key: str, count: int) -> NDArray[np.int64]:
    """Return (count,) random 32-bit numbers, which depend only on `key`."""
    return random_bytes(key, 4 * count).view("<u4").astype(np.int64)


def _shuffled(key: str, count: int, values: int) -> NDArray[np.int64]:
    """Return (count,) each of range(values) equally often, in random order."""
    return np.argsort(_draws(key, count), kind="stable") % values


def _level_block(key: str, peaks: NDArray[np.uint8], chips: int) -> NDArray[np.uint8]:
    """Return (chips, K) every level equally often, each time made by random users of a random row that has enough."""
    row_sums = peaks.sum(axis=1, dtype=np.int64)
    users = peaks.shape[1]
    levels = _shuffled(key, chips, int(row_sums.max()) + 1)
    sent = np.zeros((chips, users), dtype=np.uint8)
    for chip, (level, draw) in enumerate(zip(levels, _draws(f"{key} rows", chips), strict=True)):
        rows = np.flatnonzero(row_sums >= level)
        row = rows[draw % len(rows)]
        steps = np.repeat(np.arange(users), peaks[row])  # This names the user of each step of light on offer.
        taken = steps[np.argsort(_draws(f"{key} {chip}", len(steps)), kind="stable")[:level]]
        sent[chip] = np.bincount(taken, minlength=users)
    return sent


def _user_block(key: str, code: Code, chips: int) -> NDArray[np.uint8]:
    """Return (chips, K) random bits on random rows. Levels are as frequent as in a payload, but spectrally white."""
    bits = random_bits(key, chips * code.bits_per_symbol).reshape(chips, code.users, code.bits_per_user)
    values = bits @ (1 << np.arange(code.bits_per_user))
    rows = _shuffled(f"{key} rows", chips, code.length)
    return code.alphabet[np.arange(code.users), values, rows[:, None]].astype(np.uint8)
