"""Decoders by name, and the one way to call any decoder, ours or a user's.

A code has K users on L chips. Chips are in units of A, the step between two levels. A recursive code has a noiseless
decoding algorithm (NDA), on which the fast one (FDA) and the quickest maximum-likelihood (ML) searches rest.
"""

import inspect
from functools import partial
from numbers import Real
from types import SimpleNamespace
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ocdma_bench.aliases import BitArray, Float64Array
from ocdma_bench.coding.code import Code, number_array, require_code, whole_number
from ocdma_bench.coding.decoders import names
from ocdma_bench.coding.decoders.base import FARTHEST, BlockDecoder
from ocdma_bench.coding.decoders.bipolar import BipolarFda, BipolarMl
from ocdma_bench.coding.decoders.codebook import GeneralFda
from ocdma_bench.coding.decoders.fda import Fda
from ocdma_bench.coding.decoders.linear import matched_filter, mmse
from ocdma_bench.coding.decoders.ml import TREE_SURPLUS, RecursiveMl, TreeMl, tree_serves
from ocdma_bench.coding.decoders.names import DECODER_NAMES, EXHAUSTIVE_USERS
from ocdma_bench.coding.decoders.pda import Pda
from ocdma_bench.coding.decoders.reordered import Reordered
from ocdma_bench.coding.decoders.threshold import Threshold
from ocdma_bench.coding.decoders.unequal import Levelled
from ocdma_bench.errors import InputError, suggest

_DEFAULT_SIGMA = 10 ** (-16 / 20)
_LEAST_SIGMA = 1e-3
"""Less noise is treated as this much, to keep the covariance well conditioned."""
_LEAST_MEAN_AMPLITUDE = 1e-3
_LARGEST_AMPLITUDE = 1e3
"""Amplitudes beyond these two are taken for a mistake of units."""

_LEVELLED_BUDGET = 2000
"""With unequal amplitudes a long search on the equal model proves nothing."""

_BASELINES = {"pda": Pda, "mmse": mmse, "mf": matched_filter}
_ML = ("ml", "mlse")
"""Chips that do not interfere leave a sequence estimator nothing to add."""


@runtime_checkable
class Decoder(Protocol):
    """Anything with this method can be scored. A `name` attribute, if there is one, labels its results."""

    def decode(self, y: NDArray[np.floating], /) -> ArrayLike:
        """Return the bits (N, K) of the chips y (N, L), which are in units of A."""


def make_decoder(
    name: str,
    code: Code,
    sigma: float | None = None,
    *,
    retries: int | None = None,
    budget: int | None = None,
    amplitudes: ArrayLike | None = None,
) -> BlockDecoder:
    """Return the decoder of this name for `code`, such as fda or ml. Each ignores the options it has no use for.

    sigma: noise per chip in units of A, for pda, mmse, mf and `llr`. None stands for an SNR of 16 dB.
    retries: the FDA's N_c.
    budget: branches that ml may try for one symbol when there are more than 20 users.
    amplitudes: (K,) in units of A, if y = C diag(amplitudes) x + noise.

    >>> make_decoder("ml", Code.recursive(4)).decode([[0.9, 1.2, 0.1, 0.8]])
    array([[1, 0, 0, 0, 1]], dtype=uint8)
    """
    name = decoder_that_runs(name, require_code(code))
    sigma = _checked_sigma(sigma)
    retries = names.DEFAULT_RETRIES if retries is None else whole_number(retries, "retries", 0, names.MAX_RETRIES)
    budget = names.DEFAULT_BUDGET if budget is None else whole_number(budget, "budget", 0, names.MAX_BUDGET)
    gains = _checked_amplitudes(amplitudes, code.users)
    decoder = _build(name, code, sigma, retries, budget, gains)
    decoder.name = name
    decoder.sigma = sigma
    decoder.amplitudes = gains
    return decoder


def decoder_that_runs(name: str, code: Code) -> str:
    """Return `name`, except that fda, the default, gives way to the fast decoder of a code that has no NDA."""
    if name not in DECODER_NAMES:
        raise InputError(f"There is no decoder named {name!r}. {suggest(str(name), DECODER_NAMES)}")
    runs = _stand_in(name, code)
    if not _serves(runs, code):
        raise InputError(
            f"Decoder '{name}' cannot serve this {code.title} code. {_why_not(runs, code)} "
            f"Choose from: {', '.join(serving_decoders(code))}."
        )
    return runs


def decode_counted(decoder: Decoder, y: NDArray[np.floating], width: int | None = None) -> tuple[BitArray, int]:
    """Return the bits (N, K) for y (N, L), and how many symbols `ml` could not prove.

    A user's own decoder gets a copy of y, and its answer is checked, against `width` bits a symbol if that is given.
    """
    label = f"The answer of decoder '{decoder_name(decoder)}'"
    answer: ArrayLike
    if isinstance(decoder, BlockDecoder):
        answer, unproved = decoder.decode_counted(y)
    else:
        answer = decoder.decode(y.copy())
        unproved = 0
    bits = number_array(answer, label)
    if bits.ndim != 2 or len(bits) != len(y) or width not in (None, bits.shape[1]):
        raise InputError(
            f"{label} has shape {bits.shape}. It must be ({len(y)}, {width or 'K'}): a row for each symbol of y and "
            "a column for each user."
        )
    if not isinstance(decoder, BlockDecoder) and ((bits != 0) & (bits != 1)).any():
        raise InputError(f"{label} holds values other than 0 and 1. Return hard decisions.")
    return bits.astype(np.uint8, copy=False), unproved


def decoder_name(decoder: str | Decoder) -> str:
    """Return the label for results, and refuse what is neither a name nor a decoder."""
    if isinstance(decoder, str):
        return decoder
    if isinstance(decoder, type) or not callable(getattr(decoder, "decode", None)) or isinstance(decoder, bytes):
        raise InputError(
            f"{decoder!r} is not a decoder. Give one of {', '.join(DECODER_NAMES)}, or an object (not a class or a "
            "function) with a decode(y) method."
        )
    return str(getattr(decoder, "name", type(decoder).__name__))


def fitting(decoder: Decoder, code: Code) -> Decoder:
    """Return `decoder`, but refuse a built-in one that was made for another matrix."""
    if isinstance(decoder, BlockDecoder) and not np.array_equal(decoder.code.alphabet, code.alphabet):
        raise InputError(
            f"The {repr(decoder).strip('<>')} was made for another matrix than the {code.title} one in "
            f"use. Give its name, decoder='{decoder.name}', or make it for this code."
        )
    return decoder


def informed(decoder: Decoder, code: Code, sigma: float, amplitudes: ArrayLike | None = None) -> Decoder:
    """Return `decoder`, told of the noise and the users' amplitudes (K,) if it asks for them, and checked by `fitting`.

    A user's `decode` asks by naming the parameter `sigma` or `amplitudes`, with no default or with None.
    """
    known = {"sigma": sigma, "amplitudes": np.ones(code.users) if amplitudes is None else np.array(amplitudes)}
    try:
        parameters = list(inspect.signature(decoder.decode).parameters.values())[1:]
    except (TypeError, ValueError):  # Compiled functions may have no signature.
        parameters = []
    asked = {}
    for parameter in parameters:
        is_unset = parameter.default is parameter.empty or parameter.default is None
        if parameter.name in known and is_unset and parameter.kind != parameter.POSITIONAL_ONLY:
            asked[parameter.name] = known[parameter.name]
    if not asked:
        return fitting(decoder, code)
    return SimpleNamespace(name=decoder_name(decoder), decode=partial(decoder.decode, **asked))


def serving_decoders(code: Code) -> list[str]:
    """Return the names of the decoders that can decode this code."""
    return [name for name in DECODER_NAMES if _serves(_stand_in(name, code), code)]


def _stand_in(name: str, code: Code) -> str:
    """Return the name of the decoder that would run for `name`, whether or not it can serve this code."""
    if name != "fda" or _has_nda(code):
        return name
    return "threshold" if code.takes_turns else "fda-general"


def _has_nda(code: Code) -> bool:
    return code.columns is not None or code.family == "bipolar"


def _serves(name: str, code: Code) -> bool:
    if name in _ML:
        return code.takes_turns or _has_nda(code) or tree_serves(code)
    if name in _BASELINES:
        return code.bits_per_user == 1
    if name == "fda-general":
        return not code.signalling and not code.takes_turns and code.users <= EXHAUSTIVE_USERS
    return code.takes_turns if name == "threshold" else _has_nda(code)


def _why_not(name: str, code: Code) -> str:
    """Return a sentence on why this decoder does not serve this code."""
    if name in _ML or (name == "fda-general" and code.users > EXHAUSTIVE_USERS):
        return (
            f"Of other matrices than the recursive ones, fda decodes those with up to {EXHAUSTIVE_USERS} users, and ml "
            f"those with up to {TREE_SURPLUS} more users than their rank."
        )
    return "It is made for another family."


def _build(name: str, code: Code, sigma: float, retries: int, budget: int, gains: Float64Array | None) -> BlockDecoder:
    """Return the decoder for checked options. Some wrap another, which is built for the simpler code within."""
    if name in _BASELINES:
        return _BASELINES[name](code, np.ones(code.users) if gains is None else gains, sigma)
    if code.takes_turns:
        return Threshold(code, gains)
    if name in _ML and (gains is not None or not _has_nda(code)) and tree_serves(code):
        return TreeMl(code, budget, gains)
    if gains is not None:
        for_equal_users = _build(name, code, sigma, retries, min(budget, _LEVELLED_BUDGET), None)
        return Levelled(for_equal_users, gains, stands_for_ml=name in _ML)
    if name == "fda-general":
        return GeneralFda(code, retries)
    if code.rows is not None and code.rows != tuple(range(code.length)):
        return Reordered(code, lambda printed: _build(name, printed, sigma, retries, budget, None))
    if code.family == "bipolar":
        inner = "fda" if name in _ML else name
        fast = BipolarFda(code, lambda recursive: _build(inner, recursive, sigma, retries, budget, None))
        return BipolarMl(fast, budget) if name in _ML else fast
    if name in _ML:
        return RecursiveMl(code, budget)
    if name == "nda":
        return Fda(code, retries=0, guides=0)
    return Fda(code, retries)


def _checked_sigma(sigma: object) -> float:
    if sigma is None:
        return _DEFAULT_SIGMA
    if not isinstance(sigma, Real) or not 0 <= float(sigma) < np.inf:
        raise InputError(f"sigma must be a finite number, 0 or more, not {sigma!r}. It is 10 ** (-snr_db / 20).")
    return min(max(float(sigma), _LEAST_SIGMA), FARTHEST)


def _checked_amplitudes(amplitudes: ArrayLike | None, users: int) -> Float64Array | None:
    """Return (K,) the amplitudes, or None if all are 1. A dark user's may fall just below 0, so that is allowed."""
    if amplitudes is None:
        return None
    gains = number_array(amplitudes, "amplitudes").astype(np.float64)
    if gains.shape != (users,):
        raise InputError(f"amplitudes has shape {gains.shape}. Give one for each user: ({users},).")
    if not (np.abs(gains) <= _LARGEST_AMPLITUDE).all() or gains.mean() < _LEAST_MEAN_AMPLITUDE:
        raise InputError(f"amplitudes must be finite and in units of A, so about 1 each, not {gains.tolist()}.")
    return None if (gains == 1).all() else gains
