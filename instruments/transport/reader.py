"""Cuts a port's bytes into lines, prompted replies and IEEE 488.2 blocks, however they are split on the way."""

import re
from time import monotonic

from instruments.cancelling import check_cancelled
from instruments.transport.port import SLICE_S, Fault, Port

_LINE_END = re.compile(rb"[\r\n]")
_CONTROL = re.compile(r"[\x00-\x08\x0a-\x1f\x7f-\x9f]")
_MAX_TEXT_BYTES = 65536
_MAX_PREFIX_BYTES = 64
_SLOWEST_BYTES_PER_S = 50e3


def _text(data: bytes | bytearray) -> str:
    """Decode a reply, and spell out its control characters: a terminal would obey them in a message."""
    text = data.replace(b"\0", b"").decode("latin-1").strip()
    return _CONTROL.sub(lambda found: f"\\x{ord(found[0]):02x}", text)


class Reader:
    """A deadline is a `time.monotonic` value, and holds for the whole reply: a trickle cannot stretch it."""

    def __init__(self, port: Port) -> None:
        self._port = port
        self._buffer = bytearray()
        self._asked_at = monotonic()

    def discard(self) -> bool:
        """Start an exchange: drop what has arrived unasked, and say whether the port held any."""
        self._buffer.clear()
        self._asked_at = monotonic()
        return self._port.discard()

    def line(self, deadline: float) -> str:
        """Return the next line that is not blank. CR, LF or both may end it."""
        while True:
            if end := _LINE_END.search(self._buffer):
                if line := _text(self._take(end.end())):
                    return line
            else:
                self._more_text(deadline)

    def until(self, prompt: bytes, deadline: float) -> list[str]:
        """Return the lines before the next `prompt`, without the blank ones."""
        while (end := self._buffer.find(prompt)) < 0:
            self._more_text(deadline)
        lines = _LINE_END.split(self._take(end + len(prompt))[:end])
        return [text for line in lines if (text := _text(line))]

    def block(self, timeout_s: float, max_bytes: int) -> bytearray:
        """Return the payload of a definite-length block. Its terminators, if any, are skipped with the next reply."""
        length = self._block_length(monotonic() + timeout_s)
        if length > max_bytes:
            raise Fault(f"the block claims {length} bytes, but at most {max_bytes} are due")
        payload = bytearray(length)
        view = memoryview(payload)
        filled = min(length, len(self._buffer))
        view[:filled] = self._take(filled)
        deadline = monotonic() + timeout_s + length / _SLOWEST_BYTES_PER_S
        while filled < length:
            missing = length - filled
            try:
                data = self._receive(missing, min(deadline, monotonic() + timeout_s))
            except OSError as error:
                raise Fault(f"the block stopped after {filled} of {length} bytes ({error})") from error
            view[filled : filled + len(data)] = memoryview(data)[:missing]
            self._buffer += data[missing:]
            filled += len(data)
        return payload

    def _block_length(self, deadline: float) -> int:
        prefix = bytearray()
        while (byte := self._exactly(1, deadline)) != b"#":
            prefix += byte
            # Stray terminators and an echoed header may come first, but not a whole line of something else.
            if len(prefix) > _MAX_PREFIX_BYTES or (byte == b"\n" and prefix.strip()):
                raise Fault(f"expected a block, but got {_text(prefix)!a}")
        digits = self._exactly(1, deadline)
        if digits not in b"123456789":
            raise Fault(f"expected a block of definite length, but got {'#' + _text(digits)!a}")
        length = self._exactly(int(digits), deadline)
        if not length.isdigit():
            raise Fault(f"the block's length is not a number: {_text(length)!a}")
        return int(length)

    def _exactly(self, count: int, deadline: float) -> bytearray:
        while len(self._buffer) < count:
            self._buffer += self._receive(count - len(self._buffer), deadline)
        return self._take(count)

    def _take(self, count: int) -> bytearray:
        data = self._buffer[:count]
        del self._buffer[:count]
        return data

    def _more_text(self, deadline: float) -> None:
        # No reply is this long. It is the rest of an abandoned block, and only what follows it matters.
        del self._buffer[:-_MAX_TEXT_BYTES]
        self._buffer += self._receive(None, deadline)

    def _receive(self, expected: int | None, deadline: float) -> bytes:
        while (left_s := deadline - monotonic()) > 0:
            # A prompt reply is seen through, since breaking off costs a new connection.
            if monotonic() > self._asked_at + SLICE_S:
                check_cancelled()
            if data := self._port.receive(expected, left_s):
                return data
        raise TimeoutError("timed out")
