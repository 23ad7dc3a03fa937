"""What the window says about a count, a link and a result. The words for settings are in `text/labels.py`."""

from typing import Any

from ocdma_bench.statistics.intervals import Interval
from ocdma_bench.statistics.result import Result
from ocdma_bench.statistics.summary import format_ber, interval_text
from ocdma_bench.storage.records import SegmentInfo
from ocdma_bench.text import labels

NOTHING = "\u2014"
"""A dash stands where there is no value yet."""


def editor_text(key: str, value: Any, digits: int = 6) -> str:
    """Return what a setting's editor holds. It is empty for an automatic value, so that its placeholder shows."""
    return "" if value is None else labels.value_text(key, value, digits)


def ber_text(errors: int, bits: int, interval: Interval) -> str:
    """Return the BER of a running count, or its upper bound where no error was seen."""
    return f"{errors / bits:.2e}" if errors else f"< {interval[1]:.2e}"


def link_text(info: SegmentInfo) -> str:
    """Return the code and the chip rate of a count, such as "13 users on 8 chips, 5 Mchip/s"."""
    rate = labels.rate_text(info.chip_rate_hz, "chip")
    if info.pattern:
        return f"a pattern of {info.pattern['levels']} levels with no frame, {rate}"
    length, users = info.matrix.shape
    code = f"{labels.counted(users, 'user')} on {labels.counted(length, 'chip')}"
    family = info.settings["code"].get("family", "recursive")
    if family != "recursive":
        code += f" ({family})"
    return f"{code}, {rate}"


def result_sentence(result: Result) -> str:
    """Return a result as one line of the log."""
    counts = f"{result.errors:,} errors in {result.bits:,} bits"
    if result.frames_lost:
        counts += f", {result.frames_lost:,} frames lost"
    conditions = f"{result.origin}, {result.format}, {result.decoder}"
    if result.power_dbm is not None:
        conditions += f", {result.power_dbm:.2f} dBm"
    return f"BER {format_ber(result)} ({interval_text(result.ber_interval)}): {counts} [{conditions}]"
