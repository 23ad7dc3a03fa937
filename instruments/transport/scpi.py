"""The SCPI dialect: commands with no acknowledgement, queries, binary blocks and an error queue."""

import re
from contextlib import suppress

from instruments.transport.link import Link, parse_number

Value = bool | int | float | str

_MAX_ERRORS = 40
_KEYWORD = re.compile(r"([A-Z]+)(\d*)")


def same_keyword(reply: str, keyword: str) -> bool:
    """Return whether both spell one keyword, short or long: CHAN1 and CHANnel1, or REA and READY."""
    ours, theirs = (_KEYWORD.fullmatch(word.strip('"').upper()) for word in (keyword, reply))
    if not ours or not theirs or ours[2] != theirs[2]:
        return False
    short, long = sorted((ours[1], theirs[1]), key=len)
    return long.startswith(short) and len(short) >= min(3, len(long))


def spell(value: Value) -> str:
    if isinstance(value, str):
        return value
    return str(int(value)) if isinstance(value, int) else f"{value:.12g}"


def agrees(reply: str, value: Value, tolerance: float = 0.0) -> bool:
    if isinstance(value, str):
        return reply.upper() == value.upper() or same_keyword(reply, value)
    with suppress(ValueError):
        number = float({"ON": "1", "OFF": "0"}.get(reply.upper(), reply))
        return abs(number - value) <= tolerance + (0 if isinstance(value, int) else 1e-6 * abs(value))
    return False


class ScpiLink(Link):
    hello = "*IDN?"
    # LeCroy puts "*IDN " in front until it is told not to.
    hello_reply = re.compile(r"(?<![A-Za-z])(?!IDN )[A-Za-z][\w .&()/-]+,[\w .+/-]+,[\w .:/-]*,[ -~]+$", re.ASCII)

    def identify(self) -> tuple[str, str, str, str]:
        maker, model, serial, firmware = (field.strip() for field in self.greeting.split(",", 3))
        return maker, model, serial, firmware

    def _line(self, deadline: float) -> str:
        return super()._line(deadline).removeprefix("*IDN ")

    def write_data(self, command: str, payload: bytes) -> None:
        """Send `command` with `payload` straight after it, which stays out of transcripts and messages."""
        with self._exchange(command):
            self._send(command, payload)

    def write_secret(self, command: str, secret: str) -> None:
        self.write_data(command, secret.encode("ascii"))

    def write_block(self, command: str, payload: bytes) -> None:
        length = str(len(payload))
        with self._exchange(command):
            self._send(f"{command}#{len(length)}{length}", payload)

    def query_block(self, command: str, max_bytes: int) -> bytearray:
        with self._exchange(command):
            self._send(command)
            payload = self._reader.block(self.timeout_s, max_bytes)
            self._note("<", f"<{len(payload)} bytes>")
            return payload

    def set(self, header: str, value: Value, tolerance: float = 0.0, suffix: str = "") -> str:
        """Send a setting and read it back, since instruments drop settings without a word. Returns the reading."""
        return self.confirm(
            f"{header} {spell(value)}{suffix}", f"{header}?", lambda each: agrees(each, value, tolerance)
        )

    def ensure(self, header: str, value: Value, tolerance: float = 0.0) -> str:
        """Call `set`, unless the setting is already right.

        This is for settings that disturb the instrument when sent.
        """
        reply = self.query(f"{header}?")
        return reply if agrees(reply, value, tolerance) else self.set(header, value, tolerance)

    def errors(self, harmless: tuple[int, ...] = ()) -> list[str]:
        """Empty the error queue."""
        found = []
        for _ in range(_MAX_ERRORS):
            reply = self.query("SYST:ERR?")
            # An Infiniium gives the bare number, behind a header until it is told not to.
            code = parse_number(reply.partition(",")[0].strip().rpartition(" ")[2], "SYST:ERR?")
            if code == 0:
                break
            if code not in harmless:
                found.append(reply)
        return found
