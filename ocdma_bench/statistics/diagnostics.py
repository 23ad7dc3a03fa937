"""What a receiver reports beside its chips. `docs/receiver.md` explains each key."""

from typing import TypedDict

from ocdma_bench.notices import Hint

RECEIVER_VERSION = 3
"""Rises whenever the same samples can give other counts. A run file that names none was counted by version 1."""


class Diagnostics(TypedDict, total=False):
    """JSON types, as run files store them. A capture that did not lock has only `no_lock` and `hints`."""

    receiver_version: int
    chain: dict[str, str]
    """The method that each stage used, in the order in which samples pass."""
    chain_captures: int
    """In how many captures of a result `chain`, the commonest, ran."""
    mlse_gain_db: float
    snr_db: float | None
    user_snrs_db: list[float]
    level_means: list[float]
    level_spreads: list[float]
    clock_offset_ppm: float
    clipped_fraction: float
    user_amplitudes: list[float]
    equaliser_taps: list[float]
    feedback_taps: list[float]
    volterra_terms: int
    ac_corner_per_chip_rate: float
    inverted: bool
    training_bits: int
    white_noise_ber: float
    no_lock: str
    hints: list[Hint]
