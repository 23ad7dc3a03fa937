"""Made-up results, for the tests of how results are grouped and drawn."""

from dataclasses import replace

from ocdma_bench.statistics.result import Result, UserResult

ATTENUATION = "attenuator.attenuation_db"
BOUND = 5e-5
"""The upper end of the interval of a result with no errors."""
_BITS = 100_000


def result(ber=1e-3, **fields):
    """Return a simulated result of two users, with an interval from half to twice its BER."""
    errors = round(ber * _BITS)
    interval = (ber / 2, 2 * ber) if ber else (0.0, BOUND)
    per_user = tuple(UserResult(user, _BITS // 2, errors // 2, ber, interval) for user in (1, 2))
    counts = dict.fromkeys(
        ("frames", "frames_lost", "captures", "samples", "symbols", "distinct_symbols", "symbol_errors", "unproved"), 0
    )
    usual = Result(
        simulated=True,
        origin="simulated",
        decoder="fda",
        length=8,
        users=13,
        bits=_BITS,
        errors=errors,
        ber=ber,
        ber_interval=interval,
        per_user=per_user,
        snr_db=15.0,
        ebn0_db=None,
        power_dbm=-18.0,
        stopped_by="bits",
        bit_rate_bps=8.125e6,
        **counts,
    )
    return replace(usual, **fields)


def sweep(point=None, **fields):
    """Return the results at three attenuations, with the further settings `point`. The last has no errors."""
    return [
        result(ber, point=(point or {}) | {ATTENUATION: db}, power_dbm=-7 - db, snr_db=38 - 2 * db, **fields)
        for db, ber in ((12.0, 2e-2), (11.0, 4e-3), (2.0, 0.0))
    ]
