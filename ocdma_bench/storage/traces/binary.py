"""Notice bare samples that were given the wrong type. A waveform is smoothest when it is read as it was written."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_EXAMINED = 100_000


def type_warnings(codes: NDArray[Any], name: str) -> tuple[str, ...]:
    """A warning if `codes`, (N,) read as the raw type `name`, look like another type."""
    codes, plain = codes[:_EXAMINED], name.removesuffix("be")
    if codes.dtype.kind == "f" or len(codes) < 100:
        return ()
    likely, steps = None, _steps(codes)
    if _steps(codes.byteswap()).mean() < steps.mean() / 8:
        likely = f"{plain}be" if name == plain else plain
    elif codes.itemsize < 4:
        resigned = codes.view(f"{'u' if codes.dtype.kind == 'i' else 'i'}{codes.itemsize}")
        # A signal that crosses the middle of the true range then leaps from one end of this one to the other.
        leaps, own_leaps = ((each > 0.9 * 256**codes.itemsize).mean() for each in (_steps(resigned), steps))
        if own_leaps > 1e-3 and leaps < own_leaps / 10:
            likely = name[1:] if name.startswith("u") else f"u{name}"
    return (f"These samples look like {likely}, not {name}. Try --raw {likely}.",) if likely else ()


def _steps(codes: NDArray[Any]) -> NDArray[np.float64]:
    return np.abs(np.diff(codes.astype(np.float64)))
