"""Bytes to text, however an editor, spreadsheet or shell saved them."""

import codecs
import locale
import os
import re
from pathlib import Path

# `aliases.PathLike` is not used here, since it would load NumPy and so slow down `--help`.
from ocdma_bench.errors import InputError

MAX_TEXT_BYTES = 64 * 2**20
UNREADABLE = "\ufffd"
"""This character stands for letters whose code page cannot be told."""

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # This must come before UTF-16, whose mark it starts with.
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
ENCODING_HEAD_BYTES = 512
"""The encoding of a file is told from so many of its first bytes."""
_LEAST_ASCII_PER_BYTE = 0.4
"""UTF-16 that is nearly all ASCII gives more than this many ASCII characters for each byte."""
_BYTES_PER_STRAY_CONTROL = 200
_LONGEST_RUN_OF_ACCENTS = 2
_KANA_LEAD_BYTES = b"\x82\x83"
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")
"""This matches the characters that "surrogateescape" makes of bytes that are not UTF-8."""
_CONTROL_BYTES = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_SPREADSHEET_SIGNATURES = (b"PK", b"\xd0\xcf")


def as_path(value: object) -> Path:
    """Return `value` as a Path, or raise InputError if it is of another type than a file's name."""
    if not isinstance(value, str | os.PathLike):
        raise InputError(
            f"This {type(value).__name__} is not the path of a file. Give its name, as a string or a Path."
        )
    return Path(value)


def existing_file(path: str | os.PathLike[str], max_bytes: int) -> Path:
    """Return `path`, once it is known to be a file that is neither empty nor over `max_bytes`."""
    path = as_path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the path of a file.")
    if not path.is_file():
        raise InputError(f"{path}: there is no such file. Check the name and the folder.")
    size = path.stat().st_size
    if size == 0:
        raise InputError(f"{path} is empty. Save it again.")
    if size > max_bytes:
        raise InputError(
            f"{path} holds {size / 2**20:,.0f} MiB, over the limit of {max_bytes / 2**20:,.0f} MiB for this kind of "
            "file. Check that it is the right file, or save a shorter one."
        )
    return path


def first_bytes(path: Path, count: int = 8192) -> bytes:
    with path.open("rb") as file:
        return file.read(count)


def wide_encoding(head: bytes) -> str | None:
    """Return the UTF-16 or UTF-32 codec of a file that starts with `head`, or None if ASCII takes one byte in it."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    head = head[:ENCODING_HEAD_BYTES]
    for encoding in ("utf-16-le", "utf-16-be"):
        letters = head.decode(encoding, "ignore").encode("ascii", "ignore")
        if len(letters) > _LEAST_ASCII_PER_BYTE * len(head) and not _CONTROL_BYTES.search(letters):
            return encoding
    return None


def looks_like_text(head: bytes) -> bool:
    """Tell whether a file that starts with `head` is text. A stray control character does not count against it."""
    encoding = wide_encoding(head)
    narrow = head.decode(encoding, "replace").encode() if encoding else head
    return len(_CONTROL_BYTES.findall(narrow)) <= 1 + len(narrow) // _BYTES_PER_STRAY_CONTROL


def decode_bytes(data: bytes) -> str:
    """Return text with "\\n" line ends. Bytes that are not Unicode are read in this PC's code page, or as Western."""
    encoding = wide_encoding(data)
    text = data.decode(encoding, "replace") if encoding else _decode_narrow(data)
    text = text.replace("\ufeff", "").rstrip("\x1a")  # These are byte-order marks, and the end-of-file mark of DOS.
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decode_narrow(data: bytes) -> str:
    """Decode a file in which ASCII takes one byte. If no one encoding fits, it is UTF-8 with Western letters in it."""
    for encoding in ("utf-8", locale.getencoding()):
        try:
            return data.decode(encoding)
        except (UnicodeDecodeError, LookupError):
            continue
    return _STRAY_BYTES.sub(_as_western_letters, data.decode("utf-8", "surrogateescape"))


def _as_western_letters(stray: re.Match[str]) -> str:
    data = stray[0].encode("utf-8", "surrogateescape")
    # Western words hold an accent or two in a row. A longer run is another script, and guessing it gives nonsense.
    if len(data) > _LONGEST_RUN_OF_ACCENTS or data[0] in _KANA_LEAD_BYTES:
        return UNREADABLE
    return data.decode("cp1252", "replace")


def read_text(path: str | os.PathLike[str], max_bytes: int = MAX_TEXT_BYTES) -> str:
    """Return the text of a file, as `decode_bytes` gives it. Raises InputError if the file is not text."""
    data = existing_file(path, max_bytes).read_bytes()
    if looks_like_text(data[:4096]):
        return decode_bytes(data)
    if data.startswith(_SPREADSHEET_SIGNATURES):
        raise InputError(f"{path} is not a text file. Save the sheet as CSV.")
    raise InputError(f"{path} is not a text file. Check that it is the right one.")
