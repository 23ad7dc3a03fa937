"""One case put to every receiver, and the claims that are made about their counts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

import ocdma_bench as ob
from ocdma_bench.link.receive.pattern_receiver import receive_pattern
from ocdma_bench.link.receive.receiver import receive
from ocdma_bench.link.transmit.frame import FrameFormat
from ocdma_bench.link.transmit.payload import make_payload, prbs
from ocdma_bench.settings.receiver import ReceiverSettings
from tests.link.optical_links import textbook_payloads
from tests.link.survey.chance import CHANCE_SIGMAS, GUESSED_BER, Count, excess_sigmas, in_blocks

FRAMES = 3
MORE_LIGHT_DB = 1.0
CLAIMS = {
    "linear": ("default", "linear"),
    "textbook": ("default", "textbook"),
    "prbs": ("default", "prbs"),
    "pattern": ("random_pattern", "prbs_pattern"),
    "light": ("brighter", "default"),
}
"""Each claim names two counts of a `Trial`, and says that the first has no more errors than the second."""

_PERIODS = FRAMES + 0.1
PATTERN_BITS = {"OOK": 1, "PAM-4": 2}
"""The bits in a symbol, for the families that can be sent as a bare pattern."""
_PATTERN_CHIPS = 65_536
_COMPARED_CHIPS = 45_056
"""So many of a pattern's chips are compared. The receiver trains on a quarter of the record, and counts the rest."""
_UNRECEIVED_BER = 0.1
"""A PRBS with this BER has not been received, since the textbook receiver has about 1e-2 or less on these links."""
_GRAY = np.array([0, 1, 3, 2])
_SET_BITS = np.array([0, 1, 1, 2])


@dataclass(frozen=True)
class Verdict:
    sigmas: float
    """By how much the counts go against the claim."""
    holds: bool
    message: str


class Record:
    """The samples of FRAMES whole frames that carry one payload."""

    def __init__(self, case, link, payload="random"):
        self.code = case.code
        self.link = link
        self.frame = FrameFormat(self.code)
        self.bits = make_payload(self.code.bits_per_symbol, self.frame.payload_symbols, case.seed, kind=payload)
        self.levels = self.frame.levels(self.bits)[0]
        self.samples, self.time = link.send(self.levels, _PERIODS)

    def receive(self, options=None):
        """The reception, or the error that says why there is none."""
        try:
            return receive(self.samples, self.link.samples_per_chip, self.frame, options)
        except ob.NoLockError as error:
            return error

    def count(self, reception, mlse=False):
        if isinstance(reception, ob.NoLockError):
            return self.count_bits(self.bits[:0], chain=str(reception))
        ml = ob.make_decoder("ml", self.code, amplitudes=reception.amplitudes)
        bits = reception.mlse(ml.decode_counted)[0] if mlse else ml.decode(reception.chips)
        return self.count_bits(bits, **_findings(reception))

    def count_bits(self, bits, **findings):
        frames = bits.reshape(-1, *self.bits.shape)
        lost = FRAMES - len(frames)
        assert lost >= 0, f"{len(frames)} frames were counted in a record of {FRAMES}."
        wrong = (frames != self.bits).sum(axis=(0, 2)) + lost * GUESSED_BER * self.code.bits_per_symbol
        return Count(in_blocks(wrong, self.code.length), FRAMES * self.bits.size, lost, **findings)


class Trial:
    """Each count is made when it is first asked for, and is None if it does not apply to the case.

    All records of a trial have the same clock and the same draw of noise.
    """

    def __init__(self, case):
        self.case = case

    def applies(self, claim):
        if claim == "pattern":
            return self.case.family in PATTERN_BITS
        if claim == "light":
            return not self.case.link.saturates
        return True

    def judge(self, claim):
        first, second = CLAIMS[claim]
        count = getattr(self, first)
        other = getattr(self, second)
        sigmas = excess_sigmas(count, other)
        case = self.case
        name = f"seed {case.seed}, {case.family} on {case.kind}"
        if "prbs" in second:
            name += f", PRBS-{case.prbs_order}"
        message = f"{name}: {first} has {count}, {second} {other}; {sigmas:+.1f} sigma"
        # A PRBS that is not received beats nothing, and would pass without having been put to the test.
        if "prbs" in second and other.ber >= _UNRECEIVED_BER:
            return Verdict(sigmas, holds=False, message=f"{message}; the PRBS gave nothing to judge: {other.chain}")
        return Verdict(sigmas, sigmas <= CHANCE_SIGMAS, message)

    @cached_property
    def record(self):
        return Record(self.case, self.case.link)

    @cached_property
    def reception(self):
        return self.record.receive()

    @cached_property
    def default(self):
        return self.record.count(self.reception)

    @cached_property
    def mlse(self):
        return self.record.count(self.reception, mlse=True)

    @cached_property
    def linear(self):
        return self.record.count(self.record.receive(ReceiverSettings(volterra_order=1)))

    @cached_property
    def textbook(self):
        """The best of the four textbook receivers, which are given the true clock."""
        record = self.record
        ml = ob.make_decoder("ml", record.code)
        payloads = textbook_payloads(record.samples, record.time, record.frame, record.levels, FRAMES)
        return min((record.count_bits(ml.decode(chips)) for chips in payloads), key=lambda count: count.errors)

    @cached_property
    def prbs(self):
        record = Record(self.case, self.case.link, f"prbs{self.case.prbs_order}")
        return record.count(record.receive())

    @cached_property
    def brighter(self):
        if not self.applies("light"):
            return None
        record = Record(self.case, self.case.link.brighter(MORE_LIGHT_DB))
        return record.count(record.receive())

    @cached_property
    def random_pattern(self):
        if not self.applies("pattern"):
            return None
        levels = 2 ** PATTERN_BITS[self.case.family]
        symbols = np.random.default_rng([self.case.seed, levels]).integers(0, levels, _PATTERN_CHIPS)
        return self._count_pattern(symbols, symbols)

    @cached_property
    def prbs_pattern(self):
        if not self.applies("pattern"):
            return None
        order = self.case.prbs_order
        period = 2**order - 1
        if self.case.family == "OOK":
            return self._count_pattern(prbs(order, period).astype(int), order)
        symbols = _GRAY[prbs(order, 2 * period).reshape(period, 2) @ [2, 1]]
        return self._count_pattern(symbols, symbols)

    def _count_pattern(self, symbols, expected):
        link = self.case.link
        bits_per_symbol = PATTERN_BITS[self.case.family]
        bits = _COMPARED_CHIPS * bits_per_symbol
        # An amplifier's noise repeats with what is sent, so a short pattern is written out to the record's length.
        looped = np.tile(symbols, -(-_PATTERN_CHIPS // len(symbols)))
        samples, _ = link.send(looped, _PATTERN_CHIPS / len(looped))
        wrong = np.full(_COMPARED_CHIPS, GUESSED_BER * bits_per_symbol)
        try:
            reception = receive_pattern(samples, link.samples_per_chip, expected)
        except ob.NoLockError as error:
            return Count(in_blocks(wrong, 1), bits, lost=1, chain=str(error))
        counted = _SET_BITS[_GRAY[reception.sent] ^ _GRAY[reception.decided]][-_COMPARED_CHIPS:]
        wrong[-len(counted) :] = counted
        return Count(in_blocks(wrong, 1), bits, reception.gaps, **_findings(reception))


def _findings(reception):
    diagnostics = reception.diagnostics
    return {"snr_db": diagnostics["snr_db"], "chain": "; ".join(diagnostics["chain"].values())}
