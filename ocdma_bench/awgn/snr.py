"""The SNR, which is 20 log10(A / sigma): the step A between levels over the noise sigma per chip."""

from numbers import Real

from ocdma_bench.coding.code import Code
from ocdma_bench.errors import InputError

SNR_RANGE_DB = (-60.0, 200.0)


def sigma_at(snr_db: float) -> float:
    """Return the noise per chip at this SNR, in steps between levels."""
    return 10 ** (-snr_db / 20)


def checked_snr(snr_db: object, what: str = "The SNR") -> float:
    """Return the SNR that a user gave as a float, or raise an error that names `what`."""
    low, high = SNR_RANGE_DB
    if isinstance(snr_db, bool) or not isinstance(snr_db, Real) or not low <= float(snr_db) <= high:
        raise InputError(f"{what} must be one number of dB from {low:g} to {high:g}, not {snr_db!r}.")
    return float(snr_db)


def snr_for_ebn0(code: Code, ebn0_db: object) -> float:
    """Return the SNR at which this code has the Eb/N0 that a user gave."""
    return checked_snr(ebn0_db, "Eb/N0") - code.ebn0_db(0.0)
