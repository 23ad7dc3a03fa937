"""What every reader of scope files refuses or warns of: files that are too large or damaged, and unfit records.

A reader does not know the name by which the user gave the file. Its refusals call the file "it", and `reading.py` puts
the name before them.
"""

import re
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from instruments.trace import Trace
from ocdma_bench.errors import InputError
from ocdma_bench.notices import Hint

MAX_FILE_BYTES = 16 * 2**30
MAX_SAMPLES = 500_000_000
"""A file may hold so many samples, in all its channels and segments together."""
MAX_SEGMENTS = 200_000
MAX_UNPACKED_BYTES = 4 * 2**30
MAX_PACKING_RATIO = 200
"""Noise keeps a real record from being compressed this well."""
ALWAYS_UNPACKED_BYTES = 256 * 2**20
"""Up to this size, a file is unpacked however well it was compressed."""

PEAK_DETECT = Hint(
    "peak_detect",
    "This is a peak-detect (envelope) record of minima and maxima, which is unfit for decoding. "
    "Capture again in the scope's normal (sample) mode.",
)
AVERAGED = Hint(
    "averaged",
    "This record is an average of several acquisitions. It has less noise than the link, so its BER is too low. "
    "Capture again in the scope's normal (sample) mode.",
)
AVERAGED_OR_HIGH_RES = Hint(
    "averaged_or_high_resolution",
    "The file marks this record as averaged, but counts no more than one acquisition, as in High Resolution mode. "
    "Check the scope's mode: with averaging, the BER is too low, and High Resolution narrows the bandwidth.",
)

_NEVER_FROM_DATA = (ImportError, NameError)
"""No bytes in a file can cause these errors."""
_SLIPS_IN_CODE = (AssertionError, AttributeError, TypeError)
"""Another author's parser may raise these at damage. In our own code, they mean that it is wrong or lacks a check."""


class UnreadableError(InputError):
    """A reader refuses a file for a `cause`, which is a clause such as "it is cut off". The `remedy` is sentences.

    The `place` is where in the file the fault is, such as "line 31" or "sample 8".
    """

    def __init__(self, cause: str, remedy: str, place: str = "") -> None:
        super().__init__(cause, remedy, place)
        self.finding = f"{place}: {cause}" if place else cause
        """This is the place and the cause, without the remedy."""
        self.remedy = remedy
        self.place = place

    def __str__(self) -> str:
        return f"{self.finding}. {self.remedy}"


def cut_off() -> UnreadableError:
    return UnreadableError("it is cut off", "Copy it from the scope again.")


def not_a_waveform() -> UnreadableError:
    return UnreadableError(
        "it holds no analogue waveform against time", "Save an input channel, not a spectrum or logic lines."
    )


def unknown_format() -> UnreadableError:
    return UnreadableError(
        "its format is not one that can be read",
        "Save the trace as CSV on the scope. For bare samples, give their type and rate, as in --raw int8 "
        "--sample-rate 1e9.",
    )


def damaged(sign: str) -> UnreadableError:
    """Return the refusal of a file whose structure makes no sense. `sign` says how that showed."""
    return UnreadableError(
        f"it is cut off, damaged or of a kind that cannot be read ({sign})",
        "Copy it from the scope again, or save the trace as CSV. If the scope can open it, the fault is the reader's: "
        "please report it, with the file.",
    )


@contextmanager
def parsing_binary() -> Iterator[None]:
    """Refuse the file as damaged if the parsing within fails. This also serves as a decorator.

    Sizes and offsets that a damaged header gives make a parser fail in many ways, which cannot all be checked for
    beforehand. Text, and samples that have been parsed, are checked in full, so their readers must not use this: an
    error there is a fault of the program.
    """
    try:
        yield
    except Exception as error:
        if not _may_be_damage(error):
            raise
        raise damaged(str(error)[:200] or type(error).__name__) from error


def _may_be_damage(error: Exception) -> bool:
    is_the_systems = isinstance(error, MemoryError) or (isinstance(error, OSError) and error.errno)
    if is_the_systems or isinstance(error, (InputError, *_NEVER_FROM_DATA)):
        return False
    *_, (innermost_frame, _) = traceback.walk_tb(error.__traceback__)
    is_in_our_code = innermost_frame.f_globals.get("__name__", "").startswith("ocdma_bench.")
    return not (is_in_our_code and isinstance(error, _SLIPS_IN_CODE))


def check_samples(count: int) -> None:
    """Refuse a file that holds too many samples. Readers call this before they take the memory."""
    if count > MAX_SAMPLES:
        cause = f"it holds {count:,} samples, over the limit of {MAX_SAMPLES:,}"
        raise UnreadableError(cause, "Save a shorter record.")


def check_segments(count: int) -> None:
    """Refuse a file that holds too many separately triggered records."""
    if count > MAX_SEGMENTS:
        raise UnreadableError(f"it holds {count:,} segments, over the limit of {MAX_SEGMENTS:,}", "Save fewer.")


def check_unpacked(size: int, packed_size: int) -> None:
    """Refuse a compressed file of `packed_size` bytes, if `size` is more than it can plausibly unpack to."""
    limit = min(MAX_UNPACKED_BYTES, max(ALWAYS_UNPACKED_BYTES, MAX_PACKING_RATIO * packed_size))
    if size > limit:
        raise UnreadableError(
            f"it unpacks to more than {limit / 2**20:,.0f} MiB, the limit for a compressed file of its size",
            "If it is a real record, save it without compression.",
        )


def mode_warnings(mode: str) -> tuple[str, ...]:
    """Return the warning that a scope's name for its acquisition mode calls for, if any."""
    if re.search(r"(?i)\benv|envelope|peak|pk.?det|pdetect|min.?max", mode):
        return (PEAK_DETECT,)
    if re.search(r"(?i)average", mode):
        return (AVERAGED,)
    return ()


def has_warning(trace: Trace, kind: str) -> bool:
    """Tell whether a trace carries a warning of this `kind`, whatever its words are."""
    return any(Hint.of(warning).kind == kind for warning in trace.warnings)


def is_peak_detect(trace: Trace) -> bool:
    """Tell whether a trace holds the minima and maxima of a peak-detect record, in place of samples."""
    return has_warning(trace, PEAK_DETECT.kind)
