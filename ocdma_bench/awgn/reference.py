"""The BER that white noise would give, which a measured BER is set beside.

It is estimated by importance sampling at SNRs that are half a decibel apart, and interpolated between them. Each
estimate is made when it is first needed, and kept.
"""

import math
from functools import lru_cache

import numpy as np

from ocdma_bench.awgn.importance import LEAST_BER, Mixture, WeightedErrors
from ocdma_bench.awgn.snr import SNR_RANGE_DB, sigma_at
from ocdma_bench.coding.code import Code
from ocdma_bench.coding.decoders.base import BlockDecoder
from ocdma_bench.coding.decoders.registry import make_decoder

_STEP_DB = 0.5
_RELATIVE_ERROR = 0.03
"""An estimate ends once its standard error is this share of it, or at one of the limits below."""

# A value is a chip or a bit, whichever a symbol has more of.
_FIRST_BATCH_VALUES = 4096
_LARGEST_BATCH_VALUES = 1 << 18
_MOST_VALUES = 2_000_000
_LEAST_BATCH_SYMBOLS = 16

_SEARCH_BUDGET = 20_000
"""The decoder `ml` may spend so much on a symbol."""
_MOST_UNPROVED = 50
"""An estimate also ends once so many symbols have each cost `ml` its whole budget."""


def white_noise_ber(code: Code, decoder: str, snr_db: float) -> float:
    """Return the BER that white noise at this SNR would give, to about 10 % and down to 1e-300.

    It is quick, and always gives the same answer.
    """
    least_db, most_db = SNR_RANGE_DB
    steps = min(max(snr_db, least_db), most_db) / _STEP_DB
    step_below = math.floor(steps)
    ber_below = _ber_at_step(code, decoder, step_below)
    # The logarithm of the BER is nearly a straight line in power, and not in dB.
    step_ratio = 10 ** (_STEP_DB / 10)
    share = (step_ratio ** (steps - step_below) - 1) / (step_ratio - 1)
    if not share:
        return ber_below
    ber_above = _ber_at_step(code, decoder, step_below + 1)
    return ber_below * (ber_above / ber_below) ** share


@lru_cache(maxsize=4096)
def _ber_at_step(code: Code, decoder_name: str, step: int) -> float:
    sigma = sigma_at(step * _STEP_DB)
    decoder = make_decoder(decoder_name, code, sigma, budget=_SEARCH_BUDGET)
    return max(estimate_ber(code, decoder, sigma), LEAST_BER)


def estimate_ber(code: Code, decoder: BlockDecoder, sigma: float) -> float:
    """Return the BER in white noise. Batches double in size until it is known to 3 %, or a limit on work is met."""
    mixture = Mixture(code, decoder, sigma)
    rng = np.random.default_rng(0)
    values_per_symbol = max(code.length, code.bits_per_symbol)
    batch = max(_LEAST_BATCH_SYMBOLS, _FIRST_BATCH_VALUES // values_per_symbol)
    symbols = 0
    unproved = 0
    errors = WeightedErrors.none(code.users)
    while symbols * values_per_symbol < _MOST_VALUES and unproved < _MOST_UNPROVED:
        bits = rng.integers(0, 2, (batch, code.bits_per_symbol), dtype=np.uint8)
        noise = mixture.draw(rng, batch)
        decoded, unproved_in_batch = decoder.decode_counted(code.spread(bits) + noise)
        symbols += batch
        unproved += unproved_in_batch
        errors += mixture.weigh(noise, decoded != bits)
        if errors.relative_variance(symbols) < _RELATIVE_ERROR**2:
            break
        batch = min(2 * batch, _LARGEST_BATCH_VALUES // values_per_symbol)
    return float(errors.totals[-1] / symbols)
