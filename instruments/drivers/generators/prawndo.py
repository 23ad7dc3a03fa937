"""PrawnDO: a Raspberry Pi Pico that plays one on-off lane on each of GPIO 0 to 14, and a scope trigger on GPIO 15."""

import re
from functools import partial
from time import monotonic
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from instruments.drivers.base import Driver, Spec
from instruments.drivers.generators.base import check_waveform
from instruments.drivers.generators.uploads import STORED_WAVEFORM, compared, is_as_sent, naming_upload, verify_if_able
from instruments.errors import InstrumentError, LimitError
from instruments.profiles import ProfileTable, version_of
from instruments.roles import GeneratorLimits, Precaution, Range, State
from instruments.transport.link import Link
from instruments.transport.port import Fault

_LANES = 15
_TRIGGER = 1 << _LANES
_HIGH_V = 3.3
_MIN_CYCLES = 5
_INSTRUCTION = np.dtype([("word", "<u2"), ("cycles", "<u4")])
_LARGEST_UPLOAD_BYTES = 60_000 * _INSTRUCTION.itemsize
_FILLER = (bytes(127) + b"\n") * 16  # The board's line buffer holds 256 bytes.
_REFUSED_FILLER = re.compile(r"(Invalid command: ?)+")
"""These refusals name no command. They may lack their line ending, and so run into the next reply."""
_FIRST_FIRMWARE = (1, 3, 1)
_IDLE = (0, 5)  # Stopped, aborted.
_REFUSAL = re.compile("invalid|failure|cannot|can only", re.IGNORECASE)
_NOT_FOR_SETUP = {
    ("man", "swr", "run", "abt"): "set the pins without the bench's guards",
    ("adm", "add", "set", "edt", "cls"): "replace the waveform",
    ("prg",): "leave the firmware for the flash loader",
    ("deb", "dmp", "len", "frq", "cur", "ver"): "put the replies out of step",
}
"""The firmware knows a command by its first three letters. Each group comes with what it could do."""

_BOARD = Precaution("the kind of board", "it is taken for a first Pico, which holds half as much as a Pico 2")
_DEBUGGING = Precaution("debugging output", "if it is on, its lines spoil the replies and the run stops")
_CLOCK = Precaution("the clock", "if it was changed before, the chip rate is not the one recorded")
_CLEARING = Precaution("the clearing of the program", "if an upload is lost, the old one plays and counts as errors")


class PrawnLink(Link):
    hello = "ver"
    hello_reply = re.compile(r"Version: \d[ -~]*$")
    repeats_hello = True
    board = ""
    """The kind of board, if it has said."""

    def identify(self) -> tuple[str, str, str, str]:
        if found := re.fullmatch(r"board: (\w+)", self.query("brd")):
            self.board = found[1]
        else:
            # Firmware before 1.3.0 has no `brd`, and runs on the first Pico only. Its refusal takes two lines.
            self.connect()
        return "labscript suite", f"PrawnDO {self.board or 'pico1'}", "", self.greeting.partition(" ")[2]

    def write(self, command: str) -> None:
        self.expect(command)

    def expect(self, command: str, reply: str = "ok") -> None:
        if (got := self.query(command)) != reply:
            raise Fault(f"`{command}` gave {got[:80]!a} where {reply!r} was due")

    def upload(self, program: NDArray[Any]) -> None:
        command = f"adm 0 {program.size:x}"
        # One exchange: between `ready` and `ok` the board would take any command for data.
        with self._exchange(command) as deadline:
            self._send(command)
            if (reply := self._reply(deadline)) == "ready":
                self._note(">", f"<{program.nbytes} bytes>")
                self._send_bytes(program.tobytes())
                if (reply := self._reply(monotonic() + self.timeout_s)) == "ok":
                    return
            raise Fault(f"it answered {reply[:80]!a}")

    def _reply(self, deadline: float) -> str:
        # The board refuses each surplus line of filler, and may still be doing so after it has answered `hello`.
        while _REFUSED_FILLER.fullmatch(line := super()._reply(deadline).removesuffix(self.greeting)):
            pass
        return line

    def _flush_pending_upload(self, deadline: float) -> None:
        # An upload that was cut short has no timeout, and swallows commands until its last byte has come. So feed it,
        # a little at a time, until the board speaks: the surplus is only an invalid command.
        self._note("-", "filling up any unfinished upload")
        for _ in range(0, _LARGEST_UPLOAD_BYTES, len(_FILLER)):
            self._send_bytes(_FILLER)
            if monotonic() >= deadline or self._reader.discard():
                return


class _PrawnDoTable(ProfileTable):
    clock_hz: int = Field(gt=0)
    instructions: int = Field(gt=2)
    bandwidth_hz: float = Field(gt=0)


def compile_program(bits: NDArray[np.bool_], cycles: int) -> NDArray[Any]:
    """Return instructions that hold each column of `bits` (lanes, points) for `cycles`, and then set all pins low."""
    words = (bits.T @ (1 << np.arange(bits.shape[0]))) | _TRIGGER
    starts = np.flatnonzero(np.diff(words, prepend=-1))
    program = np.zeros(starts.size + 2, _INSTRUCTION)  # Two holds of zero end a program.
    program["word"][:-2] = words[starts]
    program["cycles"][:-2] = np.diff(starts, append=words.size) * cycles
    return program


class PrawnDoDriver(Driver):
    """The board has no output switch. Off means that the pins are low and that `fire` plays nothing."""

    link_type = PrawnLink
    sends_setup = True
    link: PrawnLink
    table_type = _PrawnDoTable

    def __init__(self, link: PrawnLink, spec: Spec) -> None:
        super().__init__(link, spec)
        settings = self.table
        if version_of(self.identity.firmware) < _FIRST_FIRMWARE:
            raise InstrumentError(
                f"{self.label} has firmware {self.identity.firmware}, which waits for a hardware trigger when it is "
                "told to start. Flash PrawnDO 1.3.1 or later."
            )
        for command in spec.setup:
            self._check_own_command(command)
        self.limits = GeneratorLimits(
            outputs=_LANES,
            max_sample_rate_hz=settings.clock_hz / _MIN_CYCLES,
            min_points=1,
            max_points=settings.instructions - 2,
            range_v=Range(0.0, _HIGH_V, "V"),
            bandwidth_hz=settings.bandwidth_hz,
            on_off=True,
            one_shot=True,
        )
        self._clock_is_set = False
        self._enabled = False
        self._duration_s = 0.0

    @property
    def output_enabled(self) -> bool:
        return self.run(lambda: self._status() not in _IDLE or self.link.hexadecimal("gto") != 0) or self._enabled

    @output_enabled.setter
    def output_enabled(self, on: bool) -> None:
        if on and "waveform" not in self._kept:
            raise InstrumentError(f"{self.label} holds no known waveform. Load one before switching on.")
        self._enabled = on
        if not on:
            self.run(self._pins_low, off=["abt", "man 0"])

    def load(self, volts: NDArray[np.floating], sample_rate_hz: float) -> float:
        volts = np.asarray(volts)
        check_waveform(self.label, self.limits, volts, sample_rate_hz)
        bits = volts > _HIGH_V / 2
        if np.abs(volts - bits * _HIGH_V).max() > 0.01:
            raise LimitError(f"{self.label} makes only 0 V and {_HIGH_V} V. Give each user a lane of their own.")
        cycles = round(self.table.clock_hz / sample_rate_hz)
        Range(0, (2**32 - 1) / self.table.clock_hz, "s").check(
            f"{self.label}, waveform", bits.shape[1] / sample_rate_hz
        )
        program = compile_program(bits, cycles)
        self.keep("waveform", lambda: self._load(program))
        return self.table.clock_hz / cycles

    def fire(self) -> None:
        if self._enabled and "waveform" not in self._kept:
            raise InstrumentError(f"{self.label} holds no known waveform. Load one before firing.")
        self.run(self._fire)

    def prepare(self) -> None:
        self._clock_is_set = False
        if not self.link.board:
            self.precautions.give_up(_BOARD, "`brd` named no board")
        self.precautions.write(_DEBUGGING, "ndb")

    def read_state(self) -> State:
        return {"output": self._enabled, "running": self._status() not in _IDLE, "clock_hz": self.table.clock_hz}

    def send_own_command(self, command: str) -> None:
        reply = self.link.query(command)
        if _REFUSAL.match(reply):
            raise Fault(f"`{command}` gave {reply[:80]!a}")
        self.log(f"generator.setup: `{command}` gave {reply[:80]!a}")

    def _check_own_command(self, command: str) -> None:
        words = command.lower().split()
        dangers = [danger for names, danger in _NOT_FOR_SETUP.items() if words[0].startswith(names)]
        if dangers:
            raise LimitError(f"generator.setup: `{command}` is refused, since it could {dangers[0]}. Remove it.")
        if words[0].startswith("clk") and words[2:] != [str(self.table.clock_hz)]:
            raise LimitError(
                f"generator.setup: `{command}` is refused, since the bench counts on a clock of {self.table.clock_hz} "
                f"Hz. Write `clk 1 {self.table.clock_hz}` for an external one, or give `clock_hz` in a profile."
            )

    def _send_setup_with_pins_low(self) -> None:
        try:
            self.send_setup(lambda: {"the run status": self._status(), "the pins": self.link.query("gto")})
        except LimitError:
            self._enabled = False
            self._pins_low()
            raise

    def _load(self, program: NDArray[Any]) -> None:
        if not self._clock_is_set:
            self._pins_low()
            self.precautions.write(_CLOCK, f"clk 0 {self.table.clock_hz}")
            self._send_setup_with_pins_low()
            self._clock_is_set = True
        self._wait_until_idle()
        self.precautions.write(_CLEARING, "cls")
        with naming_upload("adm", program.nbytes):
            self.link.upload(program)
        verify_if_able(self, STORED_WAVEFORM, "adm", partial(self._spot_check, program), is_as_sent)
        self._duration_s = float(program["cycles"].sum()) / self.table.clock_hz

    def _spot_check(self, program: NDArray[Any]) -> str:
        """Compare a few instructions. A byte lost or gained on the way would shift everything after it."""

        def holds(address: int) -> bool:
            word, cycles = program[address].tolist()
            reply = self.link.query(f"get {address:x}")
            if reply.startswith("Invalid command"):
                raise Fault(f"`get` gave {reply[:80]!a}")
            return reply == f"{word:x} {cycles:x}"

        addresses = {0, program.size // 2, max(0, program.size - 3), program.size - 1}
        return compared(all(holds(address) for address in sorted(addresses)))

    def _fire(self) -> None:
        self._wait_until_idle()
        if self._enabled:
            self.link.write("swr")
        else:
            # The scope still gets its trigger edge, and so can record the dark.
            self.link.write(f"man {_TRIGGER:x}")
            self.link.write("man 0")

    def _pins_low(self) -> None:
        if self._status() not in _IDLE:
            self.link.query("abt")  # It is refused if the program has just ended.
            self.wait(lambda: self._status() in _IDLE, self.link.timeout_s, "`abt` has not stopped it")
        # Aborting leaves the pins as they are.
        self.link.confirm("man 0", partial(self.link.hexadecimal, "gto"), lambda pins: pins == 0)

    def _wait_until_idle(self) -> None:
        timeout_s = self._duration_s + self.link.timeout_s
        self.wait(lambda: self._status() in _IDLE, timeout_s, "`sts` shows that it is still playing")

    def _status(self) -> int:
        reply = self.link.query("sts")
        if not (found := re.fullmatch(r"run-status:(\d) clock-status:\d", reply)):
            raise Fault(f"`sts` gave {reply[:80]!a}")
        return int(found[1])
