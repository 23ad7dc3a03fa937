"""Chip-level simulation: y = C x + white Gaussian noise, with no frame, waveform or receiver.

The symbols are simulated in blocks, on any number of workers. A block's bits and noise depend only on the seed, the SNR
and the block's number, and blocks are counted in order. So the counts do not depend on the workers.
"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.aliases import BitArray
from ocdma_bench.awgn.importance import Mixture, WeightedErrors
from ocdma_bench.awgn.snr import checked_snr, sigma_at, snr_for_ebn0
from ocdma_bench.coding.code import Code, require_code, whole_number
from ocdma_bench.coding.decoders.base import BlockDecoder
from ocdma_bench.coding.decoders.progress import in_short_steps
from ocdma_bench.coding.decoders.registry import Decoder, decode_counted, decoder_name, informed, make_decoder
from ocdma_bench.coding.soft import equivocation, require_soft_output
from ocdma_bench.errors import InputError
from ocdma_bench.parallel import Pool, open_pool
from ocdma_bench.statistics.accumulator import Accumulator
from ocdma_bench.statistics.diagnostics import Diagnostics
from ocdma_bench.statistics.result import Result
from ocdma_bench.statistics.stopping import StopRule, checked_target
from ocdma_bench.statistics.tally import Score, Tally, count_errors

IMPORTANCE_SYMBOLS = 200_000
"""Importance sampling draws so many symbols, unless it is given a limit on bits or errors."""

# Blocks double in size, so that a rule that is met early costs little. Changing these changes every seeded count.
# A value is a chip or a bit, whichever a symbol has more of.
_FIRST_BLOCK_VALUES = 1 << 14
_BLOCK_DOUBLINGS = 6

_PROGRESS_S = 0.1
"""Progress is reported at most this often."""


def simulate(
    code: Code,
    decoder: str | Decoder = "fda",
    snr_db: float | None = None,
    bits: float | None = None,
    errors: float | None = None,
    target_ber: float | None = None,
    seed: int = 0,
    *,
    ebn0_db: float | None = None,
    importance: bool = False,
    ngmi: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Result:
    """Return the BER of a decoder on uniform bits in white noise.

    decoder: a name, or an object with `decode(y)`.
    snr_db: 20 log10(A / sigma), one user's chip amplitude over the noise per chip. Or give `ebn0_db`.
    bits, errors, target_ber: stop at whichever is met first; by default after a million bits.
    seed: fixes the counts, whatever the workers. Every decoder sees the same bits and noise.
    importance: reach any depth by importance sampling, by default from 200,000 symbols.
    ngmi: also give the NGMI of exact LLRs, for up to 20 users.
    workers: threads; by default one per core, or one for your own decoder, which need not be thread-safe.
    scheduler: the address of a Dask scheduler to run on instead.
    """
    code = require_code(code)
    if (snr_db is None) == (ebn0_db is None):
        raise InputError("Give the noise level once: either snr_db or ebn0_db. For example, snr_db=16.")
    snr_db = checked_snr(snr_db) if ebn0_db is None else snr_for_ebn0(code, ebn0_db)
    stop = stop_rule(code, bits, errors, target_ber, importance)
    if isinstance(decoder, str):
        decoder = make_decoder(decoder, code, sigma_at(snr_db))
    if workers is None and not isinstance(decoder, BlockDecoder):
        workers = 1
    simulation = Simulation(code, decoder, snr_db, stop, seed, importance, ngmi)
    with open_pool(workers, scheduler) as pool:
        return simulation.run(pool)


def stop_rule(
    code: Code, bits: float | str | None, errors: float | str | None, target_ber: float | str | None, importance: bool
) -> StopRule:
    """Return the stop rule of a simulation, from what a user gave."""
    if importance:
        # The errors that importance sampling provokes say nothing of how long the test of a target should take.
        if bits is None and errors is None:
            bits = IMPORTANCE_SYMBOLS * code.bits_per_symbol
        stop = replace(StopRule.checked(bits, errors), target_ber=checked_target(target_ber))
    else:
        stop = StopRule.checked(bits, errors, target_ber)
    return replace(stop, least_captures=1)  # White noise is steady, so a verdict need not wait for a fade.


class _Block(NamedTuple):
    """A block is one task for a worker."""

    number: int
    symbols: int


class _BlockErrors(NamedTuple):
    """The errors of one block, as counted and as weighted. Without importance sampling the weighted ones are zeros."""

    tally: Tally
    weighted: WeightedErrors


@dataclass(frozen=True)
class Simulation:
    """The simulation of one point of a curve. Making one raises `InputError` if its parts do not fit together."""

    code: Code
    decoder: Decoder
    snr_db: float
    stop: StopRule
    seed: int = 0
    importance: bool = False
    ngmi: bool = False

    def __post_init__(self) -> None:
        decoder_name(self.decoder)
        whole_number(self.seed, "seed", 0, 2**64 - 1)
        if self.ngmi:
            require_soft_output(self.code)
        if self.ngmi and self.importance:
            raise InputError("The NGMI is a mean over ordinary noise, which importance sampling avoids. Ask for one.")

    def run(self, pool: Pool, progress: Callable[[Result, float], None] | None = None) -> Result:
        """Count until the stop rule is met. `progress` is called with the result so far and the fraction done."""
        sigma = sigma_at(self.snr_db)
        mixture = Mixture(self.code, self.decoder, sigma) if self.importance else None
        decoder = informed(self.decoder, self.code, sigma)
        point = _Point(self.code, decoder, self.snr_db, int(self.seed), mixture, self.ngmi)
        totals = _Totals(self, mixture)
        reported_s = -math.inf
        with closing(pool.map(point.count, self._blocks())) as blocks:
            for _ in totals.counted.count(blocks, totals.score):
                if progress and not totals.counted.stopped_by and time.monotonic() - reported_s > _PROGRESS_S:
                    progress(totals.result(), totals.counted.fraction_done or 0.0)
                    reported_s = time.monotonic()
        return totals.result()

    def _blocks(self) -> Iterator[_Block]:
        """Yield the blocks that together hold the stop rule's limit of bits."""
        assert self.stop.bits is not None
        width = self.code.bits_per_symbol
        values_per_symbol = max(self.code.length, width)
        symbols_left = (self.stop.bits + width - 1) // width
        number = 0
        while symbols_left:
            values = _FIRST_BLOCK_VALUES << min(number, _BLOCK_DOUBLINGS)
            symbols = min(symbols_left, values // values_per_symbol)
            yield _Block(number, symbols)
            symbols_left -= symbols
            number += 1


class _Totals:
    """The errors of a simulation's blocks so far, both as counted and as weighted."""

    def __init__(self, simulation: Simulation, mixture: Mixture | None) -> None:
        code = simulation.code
        stop = simulation.stop
        self._mixture = mixture
        self._target_ber = stop.target_ber
        if mixture:  # The errors that importance sampling provokes say nothing of a target until they are weighed.
            stop = replace(stop, target_ber=None)
        self._decoder_name = decoder_name(simulation.decoder)
        self._diagnostics = Diagnostics(snr_db=simulation.snr_db, user_snrs_db=[simulation.snr_db] * code.users)
        self._weighted = WeightedErrors.none(code.users)
        self.counted = Accumulator(code, [self._decoder_name], "simulated", stop)

    def score(self, errors: _BlockErrors) -> Score:
        """Add a block's weighted errors, and return its counted ones as the score of a capture that has no frames."""
        self._weighted += errors.weighted
        tallies = {self._decoder_name: errors.tally}
        return Score(
            index=0, utc="", samples=0, frames=0, frames_lost=0, tallies=tallies, diagnostics=self._diagnostics
        )

    def result(self) -> Result:
        (result,) = self.counted.results(self.counted.stopped_by)
        if self._mixture:
            return self._mixture.estimate(result, self._weighted, self._target_ber)
        return result


@dataclass(frozen=True)
class _Point:
    """All that a worker needs to simulate the blocks of one point. It is sent to a cluster with each task."""

    code: Code
    decoder: Decoder
    snr_db: float
    seed: int
    mixture: Mixture | None
    ngmi: bool

    def count(self, block: _Block) -> _BlockErrors:
        """Send a block through the noise, decode it, and return its errors."""
        code = self.code
        rng = np.random.default_rng([round(self.snr_db * 1000) % 2**32, block.number % 2**32, self.seed])
        sent = _random_bits(rng, block.symbols, code.bits_per_symbol)
        if self.mixture:
            noise = self.mixture.draw(rng, block.symbols)
            decoded, tally = self._decode(sent, noise + code.spread(sent))
            return _BlockErrors(tally, self.mixture.weigh(noise, decoded != sent))
        # Single precision and arithmetic in place make this path quicker.
        y = rng.standard_normal((block.symbols, code.length), dtype=np.float32)
        y *= sigma_at(self.snr_db)
        y += code.spread(sent).astype(np.float32)
        _, tally = self._decode(sent, y)
        return _BlockErrors(tally, WeightedErrors.none(code.users))

    def _decode(self, sent: BitArray, y: NDArray[np.floating]) -> tuple[BitArray, Tally]:
        """Return the bits (N, B) that the decoder makes of the chips `y` (N, L), and their tally."""
        code = self.code
        with in_short_steps():
            decoded, unproved = decode_counted(self.decoder, y, code.bits_per_symbol)
            tally = count_errors(sent, decoded, users=code.users, cluster_symbols=1, unproved=unproved)
            if self.ngmi:
                tally = replace(tally, equivocation=equivocation(code, y, sent, sigma_at(self.snr_db), None))
        return decoded, tally


def _random_bits(rng: np.random.Generator, symbols: int, width: int) -> BitArray:
    """Return (symbols, width) uniform bits. Drawing whole bytes is quicker than drawing each bit."""
    bits = symbols * width
    packed = rng.integers(0, 256, (bits + 7) // 8, dtype=np.uint8)
    return np.unpackbits(packed, count=bits).reshape(symbols, width)
