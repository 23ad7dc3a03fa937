"""What a receiver reports beside its chips. `docs/receiver.md` explains each key."""

from typing import TypedDict

from ocdma_bench.notices import Hint

RECEIVER_VERSION = 3
"""This rises whenever the same samples can give other counts. A run file that names none was counted by version 1."""


class Diagnostics(TypedDict, total=False):
    """The receiver's report on a capture, in the JSON types that run files store.

    A capture that did not lock has only `no_lock`, which says why, and `hints`.
    """

    receiver_version: int
    chain: dict[str, str]
    """The method that each stage used, in the order in which samples pass."""
    chain_captures: int
    """A result's `chain` is the commonest of its captures' chains. This is the number of captures that used it."""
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
