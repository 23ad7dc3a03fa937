"""Chip-level simulation: y = C x + white Gaussian noise, with no frame, waveform or receiver."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ocdma_bench.awgn.importance import Mixture, Weighted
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
from ocdma_bench.statistics.stopping import StopRule
from ocdma_bench.statistics.tally import Score, Tally, count_errors

IMPORTANCE_SYMBOLS = 200_000

# Blocks double in size, so that a rule that is met early costs little. Changing these changes every seeded count.
_FIRST_BLOCK_VALUES = 1 << 14
_BLOCK_DOUBLINGS = 6

_PROGRESS_S = 0.1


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
    """The BER of a decoder on uniform bits in white noise.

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
    """White noise is steady, so a verdict need not wait for a fade."""
    if importance and bits is None and errors is None:
        bits = IMPORTANCE_SYMBOLS * code.bits_per_symbol
    stop = StopRule.checked(bits, errors, None if importance else target_ber)
    return replace(stop, target_ber=StopRule.checked(target_ber=target_ber).target_ber, least_captures=1)


@dataclass(frozen=True)
class Simulation:
    """One point of a curve. Raises `InputError` if its parts do not fit together."""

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
        """On a pool that a sweep keeps open. `progress` gets the result so far and the fraction done."""
        code, name, sigma = self.code, decoder_name(self.decoder), sigma_at(self.snr_db)
        mixture = Mixture(code, self.decoder, sigma) if self.importance else None
        point = _Point(code, informed(self.decoder, code, sigma), self.snr_db, int(self.seed), mixture, self.ngmi)
        # The errors that importance sampling provokes say nothing of a target until they are weighed.
        totals = Accumulator(code, [name], "simulated", replace(self.stop, target_ber=None) if mixture else self.stop)
        sums, shown_s = Weighted.none(code.users), -math.inf
        found = Diagnostics(snr_db=self.snr_db, user_snrs_db=[self.snr_db] * code.users)

        def score(block: tuple[Tally, Weighted]) -> Score:
            nonlocal sums
            sums += block[1]
            return Score(0, "", 0, 0, 0, {name: block[0]}, found)

        def result() -> Result:
            counted = totals.results(totals.stopped_by)[0]
            return mixture.estimate(counted, sums, self.stop.target_ber) if mixture else counted

        with closing(pool.map(point.count, self._blocks())) as blocks:
            for _ in totals.count(blocks, score):
                if progress and not totals.stopped_by and time.monotonic() - shown_s > _PROGRESS_S:
                    progress(result(), totals.fraction_done or 0.0)
                    shown_s = time.monotonic()
        return result()

    def _blocks(self) -> Iterator[tuple[int, int]]:
        """The index of each block, and its symbols."""
        assert self.stop.bits is not None
        width = self.code.bits_per_symbol
        index, left = 0, -(-self.stop.bits // width)
        while left:
            symbols = min(left, (_FIRST_BLOCK_VALUES << min(index, _BLOCK_DOUBLINGS)) // max(self.code.length, width))
            yield index, symbols
            index, left = index + 1, left - symbols


@dataclass(frozen=True)
class _Point:
    """What a worker needs."""

    code: Code
    decoder: Decoder
    snr_db: float
    seed: int
    mixture: Mixture | None
    ngmi: bool

    def count(self, block: tuple[int, int]) -> tuple[Tally, Weighted]:
        """A pure function of the seed, the SNR and the block."""
        (index, symbols), code, sigma = block, self.code, sigma_at(self.snr_db)
        rng = np.random.default_rng([round(self.snr_db * 1000) % 2**32, index % 2**32, self.seed])
        packed = rng.integers(0, 256, -(-symbols * code.bits_per_symbol // 8), dtype=np.uint8)
        sent = np.unpackbits(packed, count=symbols * code.bits_per_symbol).reshape(symbols, -1)
        y: NDArray[np.floating]
        if self.mixture:
            y = (noise := self.mixture.draw(rng, symbols)) + code.spread(sent)
        else:
            y = rng.standard_normal((symbols, code.length), dtype=np.float32)
            y *= sigma
            y += code.spread(sent).astype(np.float32)
        with in_short_steps():
            decoded, unproved = decode_counted(self.decoder, y, code.bits_per_symbol)
            tally = count_errors(sent, decoded, users=code.users, cluster_symbols=1, unproved=unproved)
            if self.ngmi:
                tally = replace(tally, equivocation=equivocation(code, y, sent, sigma, None))
        return tally, self.mixture.weigh(noise, decoded != sent) if self.mixture else Weighted.none(code.users)
