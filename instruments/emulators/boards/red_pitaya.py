"""Red Pitaya STEMlab 125-14 with its jumpers at LV. Its conditions choose the OS release and the generation."""

from dataclasses import dataclass
from math import inf
from time import monotonic
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from instruments.emulators.boards.red_pitaya_outputs import CODES_PER_V, TABLE_POINTS, BoardOutput
from instruments.emulators.boards.red_pitaya_releases import RELEASES
from instruments.emulators.cables import Outputs, SyncCable
from instruments.emulators.scopes.acquisition import EXTERNAL, Digitiser, HeldRecord, ScopeInput, SingleShot, Sweep
from instruments.emulators.scpi import Call, ScpiEmulator
from instruments.emulators.server import Peer, SplitEndingPeer
from instruments.emulators.syntax import FLAG, Choice, Number, ScpiError, block
from instruments.errors import InstrumentError
from instruments.roles import EMULATED_SERIAL, Generator, Scope

_CLOCK_HZ = 125e6
_BUFFER_POINTS = 16_384
_RATE_STEP_HZ = _CLOCK_HZ / 65_536
_REGION_START = 0x1000000
_REGION_BYTES = 2 << 20
_TRIGGER_POSITION = 1_046_531
"""The trigger falls near the end of the region, so that a record wraps round."""
_TRIGGERS = {"NOW": EXTERNAL, "AWG_PE": EXTERNAL, "EXT_PE": EXTERNAL, "CH1_PE": 1, "CH2_PE": 2, "DISABLED": EXTERNAL}
_DECIMATIONS = Number(1, 65_536, whole=True)
_INDEX = Number(0, 2**32, whole=True)
_NOT_SUPPORTED = 9524


@dataclass
class _BoardInput:
    gain: str = "LV"
    deep: bool = False
    deep_bytes: int = 0
    deep_delay: int = 0


@dataclass
class _BoardPanel:
    decimation: int = 1
    deep_decimation: int = 1
    averaging: str = "ON"
    level_v: float = 0.0
    format: str = "ASCII"
    units: str = "VOLTS"
    deep_units: str = "VOLTS"
    started: bool = False
    trigger: str = "DISABLED"
    split_trigger: bool = False
    """Each input has a trigger of its own, and the common commands reach only input 1."""


class RedPitaya(ScpiEmulator):
    """The detector is on `channel`, behind a 50 ohm terminator if `terminated`. Output n drives lane n."""

    SENDS_BLOCKS = True
    NO_ERROR = '0,"No error"'
    FAULTS: ClassVar = {
        "no-trigger": "An acquisition never triggers, even when forced.",
        "none-line": "A line `None` comes ahead of the reply, as it does for some queries on OS 2.04-35.",
        "gen-2": "It is a Gen 2 board, whose levels are for an open circuit until it is told otherwise.",
        "split-trigger": "Each input has been left with a trigger of its own.",
        **{f"os-{name}": f"It runs OS {name}." for name in RELEASES},
    }
    CONDITIONS = ("gen-2", "split-trigger", *(f"os-{name}" for name in RELEASES))
    terminator = b"\r\n"
    trigger_hold_off_s = 0.5e-3
    """The FPGA ignores a trigger of the generator that comes this soon after the last."""

    def __init__(
        self,
        generator: Generator | None = None,
        scope: Scope | None = None,
        channel: int = 1,
        sync: SyncCable | None = None,
        terminated: bool = True,
        load_ohm: float = 50.0,
    ) -> None:
        super().__init__("")
        if scope and channel not in (1, 2):
            raise ValueError(f"a Red Pitaya has inputs 1 and 2, and no input {channel}.")
        self._outputs = generator and Outputs(generator, SyncCable())
        self._digitiser = scope and Digitiser(scope, channel, sync or SyncCable())
        self._impedance_ohm = 50.0 if terminated else 1e6
        self._delivered = 2 * load_ohm / (load_ohm + 50)
        self._shot: SingleShot | None = None
        self._playing = ""
        self._release = RELEASES["2.05-37"]
        self._is_gen_2 = False
        self._can_split_triggers = False
        self._triggered_at = -inf
        self.leaked_mappings = 0
        self.on("*IDN?", lambda _: self._release.identity.format(EMULATED_SERIAL))
        self.on("*RST", lambda _: None)
        self.on("SYSTem:BRD:Name?", lambda _: "STEMlab 125-14 v2.0" if self._is_gen_2 else "STEMlab 125-14 v1.0")
        self.on("SYSTem:VERSion?", lambda _: self._release.version)
        self._declare_generator()
        self._declare_scope()
        self.power_on()

    def reset(self) -> None:
        self._reset_generator()
        self._reset_scope()
        self._after_command()

    def unplug(self) -> None:
        self._stop()
        super().unplug()

    def _enter(self, condition: str) -> None:
        if condition == "gen-2":
            self._is_gen_2 = True
            self._can_split_triggers = True
            self._reset_generator()
        elif condition == "split-trigger":
            self._can_split_triggers = True
            self.settings.split_trigger = True
        else:
            self._release = RELEASES[condition.removeprefix("os-")]

    def _framed(self, stream: Peer) -> Peer:
        return super()._framed(SplitEndingPeer(stream, self.terminator))

    def _reset_generator(self) -> None:
        self.sources = {n: BoardOutput(load="INF" if self._is_gen_2 else "L50") for n in (1, 2)}
        for source in self.sources.values():
            source.set_peak(1.0)

    def _reset_scope(self) -> None:
        self.settings = _BoardPanel()
        self.inputs = {n: _BoardInput() for n in (1, 2)}
        self._stop()
        self._record: HeldRecord | None = None
        self._filled = False

    def _declare_generator(self) -> None:
        def source(call: Call) -> BoardOutput:
            return self._numbered(self.sources, call)

        def source_with_load(call: Call) -> BoardOutput:
            self._require(self._release.has_load_command, self._is_gen_2)
            return source(call)

        self.on("GEN:RST", lambda _: self._reset_generator())
        self.on("OUTPUT#:STATE", lambda call: source(call).switch(FLAG.parse(call.text())))
        self.on("OUTPUT#:STATE?", lambda call: "ON" if source(call).on else "OFF")
        self.bind("SOUR#:FUNC", Choice("SINE", "ARBITRARY"), source, "function")
        self.bind("SOUR#:BURS:STAT", Choice("CONTINUOUS", "BURST"), source, "mode")
        self.bind("SOUR#:FREQ:FIX", Number(1, 62.5e6), source, "frequency_hz")
        self.bind("SOUR#:LOAD", Choice("INF", "L50"), source_with_load, "load")
        self.setting(
            "SOUR#:VOLT",
            lambda call: source(call).room_beside(source(call).offset_v),
            lambda call: source(call).peak_v,
            lambda call, peak_v: source(call).set_peak(peak_v),
        )
        self.setting(
            "SOUR#:VOLT:OFFS",
            lambda call: source(call).room_beside(source(call).peak_v),
            lambda call: source(call).offset_v,
            lambda call, offset_v: source(call).set_offset(offset_v),
        )
        self.on("SOUR#:TRAC:DATA:DATA", lambda call: source(call).upload(call))
        self.on("SOUR#:TRAC:DATA:DATA?", lambda call: self._values(source(call).table))
        self.on("SOUR#:TRIG:SOUR", lambda call: Choice("INT").parse(call.text()))
        self.on("SOUR:TRIG:INT", lambda _: self._restart())

    def _declare_scope(self) -> None:
        panel = self._own
        units = Choice("VOLTS", "RAW")

        def input_(call: Call) -> _BoardInput:
            return self._numbered(self.inputs, call)

        def panel_with_split_trigger(_: Call) -> _BoardPanel:
            self._require(self._release.has_split_trigger_command, self._can_split_triggers)
            return self.settings

        self.on("ACQ:RST", lambda _: self._reset_scope())
        self.on("ACQ:START", lambda _: self._start())
        self.on("ACQ:STOP", lambda _: self._stop())
        self.on("ACQ:TRIG", lambda call: self._arm(Choice(*_TRIGGERS).parse(call.text())))
        self.on("ACQ:TRIG:STAT?", lambda _: "WAIT" if self._shot and self._shot.stage == "waiting" else "TD")
        self.on("ACQ:DATA:FORMAT", lambda c: setattr(self.settings, "format", Choice("ASCII", "BIN").parse(c.text())))
        self.bind("ACQ:DATA:UNITS", units, panel, "units")
        self.bind("ACQ:SPLIT:TRig", FLAG, panel_with_split_trigger, "split_trigger")
        self.bind("ACQ:DEC", _DECIMATIONS, panel, "decimation")
        self.bind("ACQ:AVG", Choice("ON", "OFF"), panel, "averaging")
        self.bind("ACQ:TRIG:LEV", Number(-1, 1), panel, "level_v")
        self.bind("ACQ:SOUR#:GAIN", Choice("LV", "HV"), input_, "gain")
        self.on("ACQ:BUF:SIZE?", lambda _: _BUFFER_POINTS)
        self.on("ACQ:TRIG:FILL?", lambda _: self._filled)
        self.on("ACQ:SOUR#:DATA:OLD:N?", lambda c: self._read(c, 0, _INDEX.parse(c.text()), _BUFFER_POINTS, False))
        self.on("ACQ:AXI:START?", lambda _: _REGION_START)
        self.on("ACQ:AXI:SIZE?", lambda _: _REGION_BYTES)
        self.bind("ACQ:AXI:DEC", _DECIMATIONS, panel, "deep_decimation")
        self.bind("ACQ:AXI:DATA:UNITS", units, panel, "deep_units")
        self.bind("ACQ:AXI:SOUR#:TRIG:DLY", Number(0, _REGION_BYTES // 2, whole=True), input_, "deep_delay")
        self.on("ACQ:AXI:SOUR#:ENable", lambda call: self._enable(input_(call), FLAG.parse(call.text())))
        self.on("ACQ:AXI:SOUR#:SET:Buffer", lambda call: self._set_buffer(input_(call), call))
        self.on("ACQ:AXI:SOUR#:TRIG:FILL?", lambda call: self._filled and input_(call).deep)
        self.on("ACQ:AXI:SOUR#:TRIG:POS?", lambda call: _TRIGGER_POSITION % self._ring(input_(call)))
        self.on("ACQ:AXI:SOUR#:DATA:START:N?", lambda call: self._read_deep(input_(call), call))

    def _take_message(self, pending: bytearray) -> bytes | None:
        message, found, _ = pending.partition(b"\r\n")  # A bare LF ends nothing.
        if not found:
            return None
        del pending[: len(message) + len(found)]
        return bytes(message)

    def _respond(self, message: bytes) -> bytes:
        reply = super()._respond(message)
        if self._sent_block:
            return reply if self._release.ends_blocks else reply.removesuffix(self.terminator)
        if reply and self._fault("none-line", whole_message=True):
            return b"None\r\n" + reply
        return reply

    def _real(self, value: float) -> str:
        return f"{value:g}"

    @staticmethod
    def _numbered(parts: dict[int, Any], call: Call) -> Any:
        if call.n not in parts:
            raise ScpiError(-114)
        return parts[call.n]

    def _values(self, values: NDArray[Any]) -> bytes | str:
        if self.settings.format == "BIN":
            return block(values.astype(">i2" if values.dtype.kind == "i" else ">f4").tobytes())
        return "{" + ",".join(f"{value:g}" for value in values.tolist()) + "}"

    @staticmethod
    def _require(in_release: bool, on_board: bool) -> None:
        """Refuse a command that this OS release does not know, or that this board has no hardware for."""
        if not in_release:
            raise ScpiError(-113)
        if not on_board:
            raise ScpiError(_NOT_SUPPORTED, "Command not supported")

    def _enable(self, input_: _BoardInput, enabled: bool) -> None:
        was_enabled = input_.deep
        input_.deep = enabled
        if enabled and was_enabled and self._release.leaks_mappings:
            self.leaked_mappings += 1
        if not enabled and not was_enabled and self._release.unmap_error:
            raise ScpiError(self._release.unmap_error, "Failed to start data capture: Failed to unmap memory device.")

    def _restart(self) -> None:
        if monotonic() - self._triggered_at < self.trigger_hold_off_s:
            return
        self._triggered_at = monotonic()
        for source in self.sources.values():
            source.started = source.on
        self._after_command()
        if self._shot and self.settings.trigger == "AWG_PE" and self.sources[1].on:
            self._shot.force(synced=True)

    def _after_command(self) -> None:
        playing = repr(self.sources)
        if not self._outputs or playing == self._playing:
            return
        self._playing = playing
        if lanes := max((n for n, source in self.sources.items() if source.on), default=0):
            steps = round(self.sources[lanes].frequency_hz * TABLE_POINTS / _RATE_STEP_HZ)
            volts = np.array([self.sources[n].volts() for n in range(1, lanes + 1)])
            self._outputs.loop(volts * self._delivered, steps * _RATE_STEP_HZ)
        else:
            self._outputs.off()

    def _start(self) -> None:
        self._stop()
        self.settings.started = True
        self._filled = False

    def _stop(self) -> None:
        if self._shot:
            self._shot.cancel()
        self._shot = None
        self.settings.started = False

    def _arm(self, trigger: str) -> None:
        """Take a trigger source and wait for it.

        The source counts only if it is given after the acquisition's start.
        """
        settings = self.settings
        if not (settings.started and self._digitiser) or self._shot or trigger == "DISABLED":
            return
        if settings.split_trigger and self._digitiser.channel != 1:
            return
        settings.trigger = trigger
        input_ = self.inputs[self._digitiser.channel]
        decimation = settings.deep_decimation if input_.deep else settings.decimation
        points = max(1, input_.deep_delay) if input_.deep else _BUFFER_POINTS
        level_v = {"EXT_PE": 1.5, "NOW": inf, "AWG_PE": inf}.get(trigger, settings.level_v)
        channels = {n: ScopeInput(on=True, scale_v=0.25, impedance_ohm=self._impedance_ohm) for n in self.inputs}
        sweep = Sweep(_CLOCK_HZ / decimation, points, 0.0, channels, 0.0, 2.0, _TRIGGERS[trigger], level_v, auto=False)
        quirks = frozenset({"no-trigger"} if self._fault("no-trigger") else ())
        self._shot = SingleShot(self._digitiser, sweep, 0.0, quirks, self._store)
        if trigger == "NOW":
            self._shot.force()

    def _store(self, outcome: HeldRecord | InstrumentError) -> None:
        if isinstance(outcome, HeldRecord):
            self._record = outcome
            self._filled = True
        else:
            self.queue(ScpiError(-200, f"Execution error;{outcome}".replace('"', "'")))

    @staticmethod
    def _set_buffer(input_: _BoardInput, call: Call) -> None:
        start, size = (int(_INDEX.parse(call.text(index))) for index in (0, 1))
        if start % 4096 or size % 64 or not _REGION_START <= start < start + size <= _REGION_START + _REGION_BYTES:
            raise ScpiError(-222)
        input_.deep_bytes = size

    @staticmethod
    def _ring(input_: _BoardInput) -> int:
        if not input_.deep_bytes:
            raise ScpiError(-221)
        return input_.deep_bytes // 2

    def _read_deep(self, input_: _BoardInput, call: Call) -> bytes | str:
        first, count = (_INDEX.parse(call.text(index)) for index in (0, 1))
        return self._read(call, first - _TRIGGER_POSITION, count, self._ring(input_), True)

    def _read(self, call: Call, first: float, count: float, ring: int, deep: bool) -> bytes | str:
        """Return `count` samples of a circular buffer, from `first` after the trigger. What was not recorded is 0."""
        if count > ring:
            raise ScpiError(-222)
        at = (int(first) + np.arange(int(count))) % ring
        volts = np.zeros(int(count), np.float32)
        if self._record and self._digitiser and call.n == self._digitiser.channel:
            recorded = at < self._record.signal.size
            volts[recorded] = self._record.signal[at[recorded]]
        codes = np.clip(np.rint(volts * CODES_PER_V), -CODES_PER_V, CODES_PER_V - 1)
        if (self.settings.deep_units if deep else self.settings.units) == "RAW":
            return self._values(codes.astype(np.int16))
        return self._values(codes / CODES_PER_V * (20 if self._numbered(self.inputs, call).gain == "HV" else 1))
