"""The grammar of SCPI: messages, headers and arguments."""

import re
from dataclasses import dataclass
from functools import cache
from math import inf, isfinite

Argument = str | bytes

_MESSAGE_MARK = re.compile(rb'\n|"[^"\n]*"|#[1-9]')
_TOKEN = re.compile(rb'[;,]|#[1-9]|"[^"]*"|[^;,#"]+|.', re.DOTALL)
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d+)?)\s*([A-Z]*)")
_PREFIXES = {"": 1.0, "P": 1e-12, "N": 1e-9, "U": 1e-6, "M": 1e-3, "K": 1e3, "MA": 1e6, "G": 1e9}
_ERROR_TEXTS = {
    -104: "Data type error",
    -108: "Parameter not allowed",
    -109: "Missing parameter",
    -113: "Undefined header",
    -114: "Header suffix out of range",
    -131: "Invalid suffix",
    -161: "Invalid block data",
    -200: "Execution error",
    -211: "Trigger ignored",
    -221: "Settings conflict",
    -222: "Data out of range",
    -224: "Illegal parameter value",
    -225: "Out of memory",
    -230: "Data corrupt or stale",
    -241: "Hardware missing",
    -350: "Queue overflow",
}


class ScpiError(Exception):
    """An error that goes to the error queue. The command that raised it gets no reply."""

    def __init__(self, code: int, text: str = "") -> None:
        self.code = code
        self.text = text or _ERROR_TEXTS[code]


def _block_span(data: bytes | bytearray, mark: int) -> tuple[int, int] | None:
    """Return where the payload of the block whose '#' is at `mark` starts and ends, or None if no length follows."""
    start = mark + 2 + data[mark + 1] - ord("0")
    digits = data[mark + 2 : start]
    return (start, start + int(digits)) if digits.isdigit() else None


def take_message(pending: bytearray) -> bytes | None:
    """Remove one message, up to an LF that is not inside a block."""
    position = 0
    while mark := _MESSAGE_MARK.search(pending, position):
        position = mark.end()
        if mark[0] == b"\n":
            message = bytes(pending[: mark.start()])
            del pending[:position]
            return message
        if mark[0].startswith(b"#") and (span := _block_span(pending, mark.start())):
            position = span[1]
    return None


def split_message(message: bytes) -> list[tuple[str, list[Argument]]]:
    """Return the header and arguments of each command. Blocks come as bytes."""
    commands = []
    fields: list[Argument] = []
    text = ""
    position = 0
    message += b";"
    while token := _TOKEN.match(message, position):
        position = token.end()
        if token[0] in (b",", b";"):
            fields += text.split(None, 1) if not fields else [text] if text.strip() else []
            text = ""
            if token[0] == b";" and fields:
                header, *arguments = (field.strip() if isinstance(field, str) else field for field in fields)
                commands.append((str(header), arguments))
                fields = []
        elif token[0][:1] == b"#" and len(token[0]) == 2 and (span := _block_span(message, token.start())):
            fields += [*text.split(), message[span[0] : span[1]]]
            text = ""
            position = span[1]
        else:
            text += token[0].decode("latin-1")
    return commands


def block(payload: bytes, digits: int = 0) -> bytes:
    """Return an IEEE 488.2 definite-length block, with a length of at least `digits` digits."""
    length = str(len(payload)).zfill(digits)
    return f"#{len(length)}{length}".encode("ascii") + payload


def short_form(keyword: str) -> str:
    return re.sub("[a-z]", "", keyword)


@cache
def spellings(pattern: str, abbreviate: bool = False) -> re.Pattern[str]:
    """Return a pattern that matches every spelling of a header.

    The header is written as in a manual, such as `[SOURce#:]VOLTage[:LEVel]?`, with `#` for a numeric suffix.

    With `abbreviate`, any length between the short and the long form is accepted.
    """

    def translate(part: re.Match[str]) -> str:
        if not part[1]:
            return {"[": "(?:", "]": ")?", "#": r"(\d{0,4})"}.get(part[0], re.escape(part[0]))
        rest = part[1].upper()
        tails = [rest[:count] for count in range(1, len(rest) + 1)] if abbreviate else [rest]
        return f"(?:{'|'.join(tails)})?"

    return re.compile(re.sub(r"([a-z]+)|[^A-Z0-9]", translate, pattern), re.IGNORECASE)


def split_number(text: str) -> tuple[float, str]:
    """Return a number, and its unit suffix in capitals."""
    match = _NUMBER.fullmatch(text.upper())
    if not match:
        raise ScpiError(-104)
    if not isfinite(value := float(match[1])):
        raise ScpiError(-222)
    return value, match[2]


@dataclass(frozen=True)
class Number:
    low: float = -inf
    high: float = inf
    unit: str = ""
    whole: bool = False
    clamp: bool = False
    """Substitute the nearest legal value without raising an error."""

    def limit(self, text: str) -> float | None:
        """Return the value that MINimum or MAXimum stands for."""
        for keyword, value in (("MINimum", self.low), ("MAXimum", self.high)):
            if spellings(keyword).fullmatch(text) and isfinite(value):
                return value
        return None

    def parse(self, text: str) -> float:
        value = self.limit(text)
        if value is None:
            value, suffix = split_number(text)
            prefix = "MA" if suffix == "MHZ" else suffix.removesuffix(self.unit)
            if prefix not in _PREFIXES:
                raise ScpiError(-131)
            value *= _PREFIXES[prefix]
        nearest = min(max(value, self.low), self.high)
        if not self.clamp and abs(value - nearest) > 1e-12 * abs(nearest):
            raise ScpiError(-222)
        return round(nearest) if self.whole else nearest


class Choice:
    """One of some keywords. The value is the keyword as written here, with its numeric suffix in place of `#`."""

    def __init__(self, *keywords: str, abbreviate: bool = False) -> None:
        self._keywords = keywords
        self._abbreviate = abbreviate

    def parse(self, text: str) -> str:
        for keyword in self._keywords:
            if match := spellings(keyword, self._abbreviate).fullmatch(text):
                return keyword.replace("#", match[1] or "1") if "#" in keyword else keyword
        raise ScpiError(-224)


class Flag:
    def parse(self, text: str) -> bool:
        return Choice("ON", "1", "OFF", "0").parse(text) in ("ON", "1")


FLAG = Flag()
