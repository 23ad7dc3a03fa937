"""Averages over the captures of a run, kept in constant memory.

The receiver reports an SNR and other diagnostics for each capture. A result gives one set of them for the whole run.
"""

import copy
import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, Self, cast

import numpy as np

from ocdma_bench.statistics.diagnostics import Diagnostics

_AVERAGED_NUMBERS = ("clock_offset_ppm", "clipped_fraction", "mlse_gain_db")
_AVERAGED_LISTS = ("level_means", "level_spreads", "user_amplitudes")
_MOST_CHAINS = 100
"""At most so many different chains are counted, so that memory stays bounded."""
_SNR_DECIMALS = 9
"""An SNR is rounded, so that the mean of captures which all have 16 dB is exactly 16 dB."""

_Chain = tuple[tuple[str, str], ...]
"""The method that each stage of the receiver used on one capture, as pairs of stage and method."""


class Mean:
    """The running weighted mean of a number."""

    def __init__(self) -> None:
        self._sum = 0.0
        self._weight = 0

    def add(self, value: float | None, weight: int = 1) -> None:
        """Take in a value. None and NaN stand for a missing one, and are left out."""
        if value is not None and not math.isnan(value):
            self._sum += weight * float(value)
            self._weight += weight

    @property
    def value(self) -> float | None:
        """The mean, or None if no value has been added."""
        return self._sum / self._weight if self._weight else None

    def copy(self) -> "Mean":
        twin = Mean()
        twin._sum = self._sum
        twin._weight = self._weight
        return twin


class _ListMean:
    """The running weighted mean of each element of a list, whose length does not change."""

    def __init__(self) -> None:
        self._means: list[Mean] | None = None

    def add(self, values: Sequence[float | None] | None, weight: int) -> None:
        if values is None:
            return
        if self._means is None:
            self._means = [Mean() for _ in values]
        for mean, value in zip(self._means, values, strict=True):
            mean.add(value, weight)

    @property
    def value(self) -> list[float | None] | None:
        """The means, or None if no list has been added."""
        return None if self._means is None else [mean.value for mean in self._means]

    def copy(self) -> "_ListMean":
        twin = _ListMean()
        if self._means is not None:
            twin._means = [mean.copy() for mean in self._means]
        return twin


class AveragedDiagnostics:
    """The diagnostics of many captures as one.

    SNRs are averaged as noise powers, and the keys named above as they are. The chain is the commonest one. All other
    keys, such as an equaliser's taps, are those of the latest capture that locked.
    """

    def __init__(self, users: int) -> None:
        self._users = users
        self._noise = Mean()
        self._user_noises = _ListMean()
        self._means: dict[str, Mean | _ListMean] = {key: Mean() for key in _AVERAGED_NUMBERS}
        self._means |= {key: _ListMean() for key in _AVERAGED_LISTS}
        self._latest: dict[str, Any] = {}
        self._chain_captures = Counter[_Chain]()

    def add(self, diagnostics: Diagnostics, weight: int) -> None:
        """Take in the diagnostics of one capture. `weight` is its number of frames."""
        self._count_chain(tuple(diagnostics.get("chain", {}).items()))
        snr_db = diagnostics.get("snr_db")
        if snr_db is None:  # The capture did not lock.
            return
        self._noise.add(10 ** (-snr_db / 10), weight)
        if user_snrs_db := diagnostics.get("user_snrs_db"):
            user_noises = 10 ** (-np.array(user_snrs_db, dtype=float) / 10)
            self._user_noises.add(user_noises.tolist(), weight)
        self._latest = {key: value for key, value in diagnostics.items() if key != "hints"}
        for key, mean in self._means.items():
            mean.add(self._latest.get(key), weight)

    def copy(self) -> Self:
        """Return the averages as they are now. Later captures do not change the copy."""
        twin = copy.copy(self)
        twin._noise = self._noise.copy()
        twin._user_noises = self._user_noises.copy()
        twin._means = {key: mean.copy() for key, mean in self._means.items()}
        twin._chain_captures = self._chain_captures.copy()
        return twin

    def _count_chain(self, chain: _Chain) -> None:
        has_room = chain in self._chain_captures or len(self._chain_captures) < _MOST_CHAINS
        if chain and has_room:
            self._chain_captures[chain] += 1

    def snr_db(self) -> float | None:
        """Return the SNR of the mean noise power, or None if no capture has locked."""
        return _snr_db(self._noise.value)

    def user_snrs_db(self) -> list[float | None]:
        """Return each user's own SNR. It is None where the receiver did not measure it."""
        noises = self._user_noises.value
        if noises is None:
            return [None] * self._users
        return [_snr_db(noise) for noise in noises]

    def as_dict(self) -> Diagnostics:
        """Return the diagnostics that a result holds."""
        averaged = dict(self._latest)
        for key, mean in self._means.items():
            if key in averaged:
                averaged[key] = mean.value
        if "user_snrs_db" in averaged:
            averaged["user_snrs_db"] = self.user_snrs_db()
        if self._chain_captures:
            chain, captures = self._chain_captures.most_common(1)[0]
            averaged["chain"] = dict(chain)
            averaged["chain_captures"] = captures
        averaged["snr_db"] = self.snr_db()
        return cast(Diagnostics, averaged)


def _snr_db(noise: float | None) -> float | None:
    """Return the SNR of a noise power, if one is known. Its unit is the square of the step between levels."""
    if not noise:
        return None
    return round(-10 * math.log10(noise), _SNR_DECIMALS) + 0.0  # Adding 0.0 turns -0.0 into 0.0.
