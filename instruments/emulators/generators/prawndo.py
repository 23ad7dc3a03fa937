"""PrawnDO 1.3.1 on a Raspberry Pi Pico: sixteen on-off outputs that play a program once at each start."""

from collections.abc import Callable
from math import inf
from time import monotonic
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from instruments.emulators.cables import LOGIC_HIGH_V, Outputs, SyncCable
from instruments.emulators.emulator import Emulator
from instruments.roles import EMULATED_SERIAL, Generator

_INSTRUCTION = np.dtype([("word", "<u2"), ("cycles", "<u4")])
_MEMORY = 30_000
_LEAST_CYCLES = 5
_SYNC_PIN = 15
_LONGEST_REPLY = 127
_LINE_BUFFER = 256
_STOPPED = 0
_RUNNING = 2
_ABORTED = 5
_WHILE_RUNNING = "ver", "brd", "sts", "abt", "deb", "ndb"


def _pll_reaches(clock_hz: int) -> bool:
    """Return whether the RP2040 can make this clock from its 12 MHz crystal."""
    oscillators_hz = (clock_hz * first * second for first in range(1, 8) for second in range(1, 8))
    return any(750e6 <= vco_hz <= 1600e6 and vco_hz % 12_000_000 == 0 for vco_hz in oscillators_hz)


class PrawnDo(Emulator):
    """An emulated PrawnDO. GPIO k drives lane k, and GPIO 15 the sync cable. At least `lanes` lanes share the light."""

    SERIAL = True
    CHANNELS = 15
    FAULTS: ClassVar = {"lost-byte": "One byte of an upload is lost, so that `adm` swallows what comes next."}
    terminator = b"\r\n"
    firmware = "1.3.1"

    def __init__(self, generator: Generator, sync: SyncCable | None = None, lanes: int = 1) -> None:
        super().__init__()
        self._outputs = Outputs(generator, sync or SyncCable())
        self._outputs.sync.repeating = False
        self._lanes = lanes
        self._handlers: dict[str, Callable[..., str]] = {
            "ver": lambda: f"Version: {self.firmware} {EMULATED_SERIAL}",
            "brd": lambda: "board: pico1",
            "sts": lambda: f"run-status:{self.status} clock-status:{self._external_clock}",
            "deb": lambda: "ok",
            "ndb": lambda: "ok",
            "gto": lambda: f"{self.pins:x}",
            "len": lambda: f"Number of command lines: {2 * self._count}\r\nNumber of instructions: {self._count}",
            "adm": self._await_upload,
            "swr": lambda: self._start() if self.firmware >= "1.3.1" else self._await_trigger(),
            "run": self._await_trigger,
            "abt": self._abort,
            "cls": self._clear,
            "man": self._manual,
            "get": self._get,
            "clk": self._set_clock,
            "prg": self._leave_for_loader,
        }
        self.power_on()

    def power_on(self) -> None:
        self.program = np.zeros(_MEMORY, _INSTRUCTION)
        self.clock_hz = 100_000_000
        self._external_clock = 0
        self._count = 0
        self._idle_status = _STOPPED
        self._running_until = 0.0
        self._upload: tuple[int, int] | None = None
        self._greeting = "Prawn Digital Output online\r\n"
        self._deaf = False
        self._set_pins(0)

    @property
    def status(self) -> int:
        return _RUNNING if monotonic() < self._running_until else self._idle_status

    def _command_name(self, text: str) -> str | None:
        return text[:3] if text[:3] in self._handlers else None

    def _take_message(self, pending: bytearray) -> bytes | None:
        if self._upload and pending and self._fault("lost-byte"):
            del pending[0]
        size = self._upload[1] * _INSTRUCTION.itemsize if self._upload else pending.find(b"\n") + 1
        if not (size or self._upload) or len(pending) < size:
            return None
        message = bytes(pending[:size])
        del pending[:size]
        return message

    def _respond(self, message: bytes) -> bytes:
        self._deaf |= not self._upload and len(message) > _LINE_BUFFER  # An overrun, taken at its worst.
        if self._deaf:
            return b""
        if self._upload:
            self._begin("adm", f"<{len(message)} bytes>")
            reply = self._store(message, *self._upload)
        else:
            reply = self._run(message.decode("latin-1"))
        greeting = self._greeting
        self._greeting = ""
        if self._deaf:
            return greeting.encode("latin-1")
        return (greeting + f"{reply}\r\n"[:_LONGEST_REPLY]).encode("latin-1")

    def _run(self, line: str) -> str:
        name = self._command_name(line)
        arguments = line[3:].split()
        self._begin(name, line.strip())
        if self.status == _RUNNING and name not in _WHILE_RUNNING:
            return f"Cannot execute command {line} during buffered execution."
        if name is None or self._lacks_command():
            return f"Invalid command: {line}"
        if name in ("man", "clk", "cls", "swr", "run"):
            if self._fault("ignore"):
                return "ok"
            if self._fault("reject"):
                return "Invalid request"
        wanted = {"adm": 2, "clk": 2, "man": 1, "get": 1}.get(name, 0)
        try:
            numbers = [int(arguments[index], 10 if name == "clk" else 16) for index in range(wanted)]
        except (IndexError, ValueError):
            return "Invalid request"
        return "Invalid request" if min(numbers, default=0) < 0 else self._handlers[name](*numbers)

    def _await_upload(self, start: int, count: int) -> str:
        if start + count > _MEMORY:
            return f"Invalid address and/or too many instructions ({start} + {count})."
        self._upload = start, count
        return "ready"

    def _store(self, payload: bytes, start: int, count: int) -> str:
        self._upload = None
        if self._fault("ignore"):
            return "ok"
        instructions = np.frombuffer(payload, _INSTRUCTION).copy()
        short = np.flatnonzero((instructions["cycles"] > 0) & (instructions["cycles"] < _LEAST_CYCLES))
        instructions["cycles"][short] = 0
        self.program[start : start + count] = instructions
        self._count = start + count
        if not short.size:
            return "ok"
        return (
            f"Invalid number of reps in {short.size} instructions, most recent error at instruction "
            f"{start + short[-1] + 1}. Setting reps to zero for these instructions."
        )

    def _volts(self, words: NDArray[np.integer], lanes: int) -> NDArray[np.float32]:
        return ((words >> np.arange(lanes, dtype=np.uint16)[:, None]) & 1).astype(np.float32) * np.float32(LOGIC_HIGH_V)

    def _lanes_of(self, words: NDArray[np.integer]) -> int:
        return max(self._lanes, (int(np.bitwise_or.reduce(words)) & ~(1 << _SYNC_PIN)).bit_length())

    def _set_pins(self, word: int) -> None:
        self.pins = word
        words = np.array([word])
        if word:
            self._outputs.loop(self._volts(words, self._lanes_of(words)), 1e6)
        else:
            self._outputs.off()

    def _start(self) -> str:
        words, cycles = (self.program[field][: self._count] for field in ("word", "cycles"))
        waits = np.flatnonzero(cycles == 0)
        last = int(waits[0]) if waits.size else self._count - 1
        # Anything but two zero holds in a row leaves it waiting: for a trigger, or for more instructions.
        ends = waits.size > 1 and waits[1] == last + 1
        words = np.concatenate([np.array([self.pins], np.uint16), words[: last + 1]])
        begins = np.concatenate([[0], np.cumsum(cycles[: max(last, 0)], dtype=np.int64)])[: last + 1]
        self._idle_status = _STOPPED
        self._running_until = monotonic() + begins[-1] / self.clock_hz if ends else inf
        self._set_pins(int(words[-1]))
        rises = np.flatnonzero(np.diff((words >> _SYNC_PIN).astype(int)) > 0)
        if rises.size:
            tick = int(np.gcd.reduce(begins)) or 1
            lanes = self._lanes_of(words)
            edges = (begins - begins[rises[0]]) // tick
            self._outputs.shoot(
                lambda at: self._volts(words[np.searchsorted(edges, at, side="right")], lanes), self.clock_hz / tick
            )
        return "ok"

    def _await_trigger(self) -> str:
        self._running_until = inf  # Nothing is wired to GPIO 16.
        return "ok"

    def _abort(self) -> str:
        if self.status != _RUNNING:
            return "Can only abort when status is 1 or 2"
        self._running_until = 0.0
        self._idle_status = _ABORTED
        return "ok"

    def _clear(self) -> str:
        self._count = 0
        return "ok"

    def _manual(self, word: int) -> str:
        self._set_pins(word & 0xFFFF)
        return self._start() if word >> 16 & 1 else "ok"

    def _get(self, address: int) -> str:
        if address >= self._count:
            return "Invalid address"
        return f"{self.program['word'][address]:x} {self.program['cycles'][address]:x}"

    def _set_clock(self, external: int, clock_hz: int) -> str:
        if external > 1 or not 0 < clock_hz <= 133_000_000:
            return "invalid clock frequency request"
        clock_hz = clock_hz if external else clock_hz // 1000 * 1000  # The firmware works in kHz.
        if not external and not _pll_reaches(clock_hz):
            return "Failure. Cannot exactly achieve that clock frequency"
        self._external_clock = external
        self.clock_hz = clock_hz
        return "ok"

    def _leave_for_loader(self) -> str:
        self._deaf = True
        return ""
