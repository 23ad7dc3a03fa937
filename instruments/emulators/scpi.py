"""A SCPI instrument: a table of commands, the common `*` commands and an error queue."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from instruments.emulators.emulator import Emulator
from instruments.emulators.syntax import (
    Argument,
    Choice,
    Flag,
    Number,
    ScpiError,
    short_form,
    spellings,
    split_message,
    take_message,
)
from instruments.errors import InstrumentError, LimitError

_QUEUE_DEPTH = 30


@dataclass(frozen=True)
class Call:
    suffixes: tuple[int, ...]
    """The header's numeric suffixes, 1 where left out."""
    arguments: list[Argument]

    @property
    def n(self) -> int:
        """The channel or slot."""
        return self.suffixes[0] if self.suffixes else 1

    def text(self, index: int = 0) -> str:
        if index >= len(self.arguments):
            raise ScpiError(-109)
        argument = self.arguments[index]
        if isinstance(argument, bytes):
            raise ScpiError(-104)
        return argument


Handler = Callable[[Call], Any]
Snap = Callable[[Any], Any]
Kind = Number | Choice | Flag


class ScpiEmulator(Emulator):
    """The base of emulators that speak SCPI.

    Handlers of queries return a string, a block's bytes, or a bool, int or float to be formatted.
    """

    ABBREVIATE: ClassVar[bool] = False
    NO_ERROR: ClassVar[str] = '+0,"No error"'
    settings: Any

    def __init__(self, identity: str) -> None:
        super().__init__()
        self.errors: list[ScpiError] = []
        self._event_status = 0
        self._handlers: dict[str, Handler] = {}
        self._found: dict[str, tuple[str, tuple[int, ...]]] = {}
        self.on("*IDN?", lambda _: identity)
        self.on("*RST", lambda _: self.reset())
        self.on("*CLS", lambda _: self._clear_status())
        self.on("*OPC?", lambda _: self._finish() or "1")
        self.on("*WAI", lambda _: self._finish())
        self.on("*OPC", lambda _: self._flag_event(1))
        self.on("*ESR?", lambda _: self._read_event_status())
        self.on("*STB?", lambda _: 4 if self.errors else 0)
        self.on("SYSTem:ERRor[:NEXT]?", lambda _: self._next_error())

    def reset(self) -> None:
        """Take on the state that follows `*RST`."""
        raise NotImplementedError

    def power_on(self) -> None:
        self._clear_status()
        self.reset()

    def on(self, pattern: str, handler: Handler) -> None:
        self._handlers[pattern] = handler

    def setting(
        self,
        pattern: str,
        kind: Kind | Callable[[Call], Kind],
        read: Handler,
        write: Callable[[Call, Any], object],
    ) -> None:
        """Declare a command with one argument, and its query."""

        def kind_of(call: Call) -> Kind:
            return kind(call) if callable(kind) else kind

        def command(call: Call) -> None:
            if len(call.arguments) > 1:
                raise ScpiError(-108)
            write(call, kind_of(call).parse(call.text()))

        def query(call: Call) -> Any:
            value = read(call)
            parser = kind_of(call)
            if isinstance(parser, Choice):
                return self._keyword(value)
            if isinstance(parser, Flag):
                return bool(value)
            if call.arguments and (value := parser.limit(call.text())) is None:
                raise ScpiError(-224)
            return int(value) if parser.whole else float(value)

        self.on(pattern, command)
        self.on(pattern + "?", query)

    def bind(
        self,
        pattern: str,
        kind: Kind | Callable[[Call], Kind],
        owner: Handler,
        attribute: str,
        snap: Snap = lambda x: x,
    ) -> None:
        """Declare a setting that is an attribute of the object that `owner` returns.

        It keeps what `snap` makes of a value.
        """
        self.setting(
            pattern,
            kind,
            lambda call: getattr(owner(call), attribute),
            lambda call, value: setattr(owner(call), attribute, snap(value)),
        )

    def fixed(self, pattern: str, keyword: str, *synonyms: str) -> None:
        """Declare a setting of which only one value is emulated."""
        self.setting(
            pattern, Choice(keyword, *synonyms, abbreviate=self.ABBREVIATE), lambda _: keyword, lambda *_: None
        )

    def _own(self, _: Call) -> Any:
        return self.settings

    def queue(self, error: ScpiError) -> None:
        self._flag_event(32 if -200 < error.code <= -100 else 16)
        if len(self.errors) < _QUEUE_DEPTH:
            self.errors.append(error)
        else:
            self.errors[-1] = ScpiError(-350)

    def _flag_event(self, bit: int) -> None:
        self._event_status |= bit

    def _read_event_status(self) -> int:
        status = self._event_status
        self._event_status = 0
        return status

    def _clear_status(self) -> None:
        self.errors.clear()
        self._event_status = 0

    def _next_error(self) -> str:
        if not self.errors:
            return self.NO_ERROR
        error = self.errors.pop(0)
        return f'{error.code:+d},"{error.text}"'

    def _finish(self) -> Any:
        """Wait for operations that are still under way."""

    def _after_command(self) -> None:
        """Pass changed settings on to the role."""

    def _keyword(self, keyword: str) -> str:
        return short_form(keyword)

    def _real(self, value: float) -> str:
        return f"{value:+.8E}"

    def _integer(self, value: int) -> str:
        return f"{value:+d}" if self.NO_ERROR.startswith("+") else str(value)

    def _show(self, value: str | float) -> str:
        if isinstance(value, str):
            return value
        if isinstance(value, bool):
            return str(int(value))
        return self._integer(value) if isinstance(value, int) else self._real(value)

    def _label(self, pattern: str, call: Call) -> bytes:
        """Return the header that precedes the value in a reply."""
        return b""

    def _find(self, header: str) -> tuple[str, tuple[int, ...]] | None:
        if header not in self._found:
            for pattern in self._handlers:
                if match := spellings(pattern, self.ABBREVIATE).fullmatch(header):
                    self._found[header] = pattern, tuple(int(suffix or 1) for suffix in match.groups())
                    break
        return self._found.get(header)

    def _command_name(self, text: str) -> str | None:
        found = self._find(text.strip().removeprefix(":"))
        return found and str(found)

    def _take_message(self, pending: bytearray) -> bytes | None:
        return take_message(pending)

    def _respond(self, message: bytes) -> bytes:
        replies = []
        path = ""
        for written, arguments in split_message(message):
            header = written.removeprefix(":")
            if not header.startswith("*"):
                # Without a leading colon, a command continues from the node of the one before.
                header = header if written.startswith(":") else path + header
                path = header[: header.rfind(":") + 1]
            found = self._find(header)
            shown = (f"<{len(each)} bytes>" if isinstance(each, bytes) else each for each in arguments[:20])
            self._begin(found and str(found), f"{written} {','.join(shown)}".strip())
            try:
                if not found or self._lacks_command():
                    raise ScpiError(-113)
                if (reply := self._run(found[0], Call(found[1], arguments))) is not None:
                    replies.append(reply)
            except ScpiError as error:
                self.queue(error)
            except InstrumentError as error:
                code = -222 if isinstance(error, LimitError) else -200
                self.queue(ScpiError(code, f"{ScpiError(code).text};{error}".replace('"', "'")))
        return b";".join(replies) + self.terminator if replies else b""

    def _run(self, pattern: str, call: Call) -> bytes | None:
        if pattern.endswith("?"):
            value = self._handlers[pattern](call)
            if value is None:
                return None
            self._sent_block |= isinstance(value, bytes)
            data = value if isinstance(value, bytes) else self._show(value).encode("ascii", "replace")
            return self._label(pattern, call) + data
        if self._fault("ignore", unaimed=bool(call.arguments)):
            return None
        if self._fault("reject", unaimed=bool(call.arguments)):
            raise ScpiError(-221)
        try:
            self._handlers[pattern](call)
        finally:
            self._after_command()
        return None
