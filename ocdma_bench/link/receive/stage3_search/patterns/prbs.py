"""Search for a standard PRBS, sent one or B bits to a symbol, by estimating the state of its shift register.

    s[i] = s[i - order] xor s[i - tap]          level[n] = mapping(s[B n], ..., s[B n + B - 1])

Under every mapping, one of a symbol's bits says whether its level is in the upper half. These upper bits are every
B-th bit of s, and are linear in the register, so any `order` of them in a row give the register and all the rest.
The search therefore looks for the upper bits alone, and needs to know no mapping.
"""

from functools import cache

import numpy as np

from ocdma_bench.aliases import Float64Array
from ocdma_bench.link.receive.stage3_search.patterns.known import LEAST_MATCH, ListedPattern, Symbols, correlation
from ocdma_bench.link.receive.stage3_search.patterns.mapping import BitMapping
from ocdma_bench.link.transmit.payload import PRBS_TAPS, continue_prbs, prbs, prbs_tap

_LISTED_ORDER = 15
"""Up to this order a period is written out, and correlation finds it even in a closed eye."""
_CANDIDATE_BATCHES = (16, 48, 192, *[256] * 7)
"""So many runs of chips are tried as the register at a time, the clearest first. In an open eye the first is right."""
_CHECK_CHIPS = 2048
"""A register is judged by so many chips that it predicts. A wrong one then correlates by about 0.02."""
_FAR_CHECKS = 3
"""It is judged again so many such lengths later: with one wrong bit, PRBS-31 still predicts the next few hundred."""
_STEADY_MATCH = 0.8
"""The poorer of those two correlations must reach this share of the better."""
_DOUBT_DECAY = 4.0
"""The odds that a bit is wrong are taken as exp(-this |x| / rms x), as they are for on-off keying at about 8 dB."""


class PrbsPattern:
    """A standard PRBS whose bits `mapping` turns into levels."""

    def __init__(self, order: int, mapping: BitMapping) -> None:
        self.order = order
        self.mapping = mapping
        self.top = 2**mapping.bits_per_symbol - 1
        self.period = 2**order - 1
        self._tap = prbs_tap(order)
        self._step = mapping.bits_per_symbol

    def from_phase(self, phase: int, count: int) -> Symbols:
        return self._mapped(prbs(self.order, self._step * (phase + count)))[phase:]

    def find(self, values: Float64Array, count: int) -> Symbols | None:
        if self.order > _LISTED_ORDER:
            upper_bits = self._read_register(values - values.mean())
        else:
            upper_bits = _listed_upper_bits(self.order, self._step).find(values, self.order)
        return None if upper_bits is None else self.from_upper_bits(upper_bits, count)

    def from_upper_bits(self, upper_bits: Symbols, count: int) -> Symbols:
        """Return (count,) levels, given the upper bits of at least the first `order` of them."""
        register = self._registers(upper_bits[: self.order])
        if not self.mapping.msb_first:
            register = self._rewound(register, self._step - 1)
        return self._mapped(continue_prbs(register, self._tap, self._step * count))

    def upper_bits_of(self, levels: Symbols) -> Symbols:
        """Return the (N,) bits of the PRBS that put these (N,) levels in the upper or lower half."""
        return ((levels > self.top // 2) ^ self.mapping.inverted).astype(np.uint8)

    def _mapped(self, bits: Symbols) -> Symbols:
        if self._step == 1:
            return bits
        return self.mapping.levels(bits.reshape(-1, self._step) ^ np.uint8(self.mapping.inverted))

    def _read_register(self, values: Float64Array) -> Symbols | None:
        """Return the first (order,) upper bits of (N,) centred `values`, or None if they hold no such PRBS.

        Their clearest runs are tried as the register, either way up, until one predicts the rest.
        """
        check = min(_CHECK_CHIPS, len(values) // 2)
        doubts = np.exp(-_DOUBT_DECAY * np.abs(values) / (values.std() or 1.0))
        run_doubts = np.convolve(doubts, np.ones(self.order), "valid")[: len(values) - check + 1]
        batches = np.split(np.argsort(run_doubts, kind="stable"), np.cumsum(_CANDIDATE_BATCHES))[:-1]
        for starts in filter(len, batches):
            seen = values[starts + np.arange(check)[:, None]]
            for upper_bits in (seen[: self.order] > 0, seen[: self.order] < 0):
                registers = self._registers(upper_bits.astype(np.uint8))
                predicted = self._upper_bits(registers, check)
                best = int(np.abs(np.einsum("ij,ij->j", seen, predicted - 0.5)).argmax())
                register = self._rewound(registers[:, best], self._step * int(starts[best]))
                if self._predicts(register, values, check):
                    return self._upper_bits(register, self.order)
        return None

    def _predicts(self, register: Symbols, values: Float64Array, check: int) -> bool:
        """Tell whether `register` predicts the first `check` of `values`, and as many far later, about equally well."""
        far = min(_FAR_CHECKS * check, len(values) - check)
        predicted = self._upper_bits(register, far + check)
        near_match = correlation(values[:check], predicted[:check])
        far_match = correlation(values[far : far + check], predicted[far:])
        return min(near_match, far_match) > max(LEAST_MATCH, _STEADY_MATCH * max(near_match, far_match))

    def _upper_bits(self, registers: Symbols, count: int) -> Symbols:
        """Return the (count, ...) upper bits that (order, ...) `registers` give."""
        return continue_prbs(registers, self._tap, self._step * count)[:: self._step]

    def _registers(self, upper_bits: Symbols) -> Symbols:
        """Return the (order, ...) registers that give these (order, ...) upper bits."""
        return _register_matrix(self.order, self._step) @ upper_bits % 2

    def _rewound(self, register: Symbols, bits: int) -> Symbols:
        """Return the register as it was so many bits earlier. Backwards, a PRBS has the mirrored polynomial."""
        backwards = continue_prbs(register[::-1], self.order - self._tap, bits + self.order)
        return backwards[::-1][: self.order]


def standard_order(pattern: ListedPattern) -> int | None:
    """Return the order of the standard PRBS, inverted or not, whose bits `pattern` lists, or None if there is none."""
    bits = pattern.symbols[:_CHECK_CHIPS]
    if pattern.top > 1 or len(bits) < 2 * max(PRBS_TAPS):
        return None
    for order, tap in PRBS_TAPS.items():
        checks = bits[order:] ^ bits[:-order] ^ bits[order - tap : -tap]
        if checks.min() == checks.max():
            return order
    return None


@cache
def _listed_upper_bits(order: int, step: int) -> ListedPattern:
    """Return one period of every `step`-th bit of the PRBS."""
    return ListedPattern(prbs(order, step * (2**order - 1))[::step])


@cache
def _register_matrix(order: int, step: int) -> Symbols:
    """Return the (order, order) matrix that takes upper bits to the register, by Gauss-Jordan elimination modulo 2."""
    identity = np.eye(order, dtype=np.uint8)
    to_upper_bits = continue_prbs(identity, prbs_tap(order), step * order)[::step]
    rows = np.hstack([to_upper_bits, identity])
    for column in range(order):
        pivot = column + int(rows[column:, column].argmax())
        rows[[column, pivot]] = rows[[pivot, column]]
        others = np.flatnonzero(rows[:, column])
        rows[others[others != column]] ^= rows[column]
    return rows[:, order:]
