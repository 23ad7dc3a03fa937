"""Tektronix function generators in basic mode: an AFG3252C and an AFG31021."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from instruments.emulators.cables import SyncCable
from instruments.emulators.generators.function_generator import SHAPES, FunctionGenerator, GeneratorOutput
from instruments.emulators.scpi import Call
from instruments.emulators.syntax import Choice, Number, ScpiError, block
from instruments.roles import EMULATED_SERIAL, Generator

_MIDDLE_CODE = 8191
_POINTS = Number(2, 131_072, whole=True)
_EDIT = "EMEMory"
_EDITS = _EDIT, "EMEMory2"
_MEMORIES = *_EDITS, "USER1", "USER2", "USER3", "USER4"
_CLOCK_HZ = 250e6
_MOST_TICKS = 1 << 22
"""Longer periods are played without the clock's jitter, which by then is a tiny part of each point."""


@dataclass
class _AfgOutput(GeneratorOutput):
    frequency_mode: str = "CW"


class Afg3000(FunctionGenerator):
    NO_ERROR = '0,"No error"'
    IDENTITY: ClassVar[str] = f"TEKTRONIX,AFG3252C,{EMULATED_SERIAL},SCPI:99.0 FV:3.2.3"
    LONGEST_READ: ClassVar[int] = 131_072
    SHORT_RECORD_CLOCK_HZ: ClassVar[float] = 2e9

    def __init__(self, generator: Generator, sync: SyncCable | None = None, load_ohm: float = 50.0) -> None:
        super().__init__(self.IDENTITY, generator, sync, load_ohm)
        self.memory: dict[str, NDArray[np.integer]] = {}
        self._declare_load("OUTPut#:IMPedance")
        self._declare_restart("[SOURce#:]FUNCtion[:SHAPe]", Choice(*SHAPES, *_MEMORIES), "function")
        self._declare_restart("[SOURce#:]FREQuency[:FIXed]", Number(1e-6, 120e6, "HZ"), "frequency_hz")
        self.bind("[SOURce#:]FREQuency:MODE", Choice("CW", "FIXed"), self._source, "frequency_mode")
        self.bind("OUTPut:TRIGger:MODE", Choice("TRIGger", "SYNC"), lambda _: self, "trigger_output")
        self.on("[SOURce#:]PHASe:INITiate", lambda _: setattr(self, "in_step", True))
        for root in ("DATA", "TRACe"):
            self.on(f"{root}:DEFine", self._define)
            self.on(f"{root}[:DATA]", self._upload)
            self.on(f"{root}[:DATA]?", self._download)
            self.on(f"{root}[:DATA]:VALue?", self._value)
            self.on(f"{root}:POINts?", self._points)
            self.on(f"{root}:COPY", self._copy)
        self.power_on()

    def power_on(self) -> None:
        for name in _EDITS:  # The USER memories survive.
            self._store(name, np.full(1000, _MIDDLE_CODE))
        super().power_on()

    def reset(self) -> None:
        self.sources = {n + 1: _AfgOutput(high_v=1.0, low_v=-1.0, frequency_hz=1e6) for n in range(self.CHANNELS)}
        self.trigger_output = "TRIGger"
        self.in_step = False

    def _real(self, value: float) -> str:
        return f"{value:.10E}"

    def _store(self, name: str, codes: NDArray[np.integer]) -> None:
        self.memory[name] = codes
        self._uploads += 1

    def _edit_memory(self, call: Call) -> str:
        return Choice(*_EDITS[: self.CHANNELS]).parse(call.text().removesuffix("1"))

    def _points(self, call: Call) -> int:
        codes = self.memory[self._edit_memory(call)]
        return int(_POINTS.parse(call.text(1))) if len(call.arguments) > 1 else codes.size

    def _download(self, call: Call) -> bytes | None:
        codes = self.memory[self._edit_memory(call)]
        return block(codes.astype(">u2").tobytes()) if codes.size <= self.LONGEST_READ else None

    def _value(self, call: Call) -> int:
        codes = self.memory[self._edit_memory(call)]
        return int(codes[int(Number(1, codes.size, whole=True).parse(call.text(1))) - 1])

    def _define(self, call: Call) -> None:
        points = _POINTS.parse(call.text(1)) if len(call.arguments) > 1 else 1000
        self._store(self._edit_memory(call), np.full(int(points), _MIDDLE_CODE))

    def _upload(self, call: Call) -> None:
        name = self._edit_memory(call)
        data = call.arguments[-1]
        if not isinstance(data, bytes) or len(data) % 2:
            raise ScpiError(-161)
        codes = np.frombuffer(data, ">u2")
        if not _POINTS.low <= codes.size <= _POINTS.high or codes.max() > 2 * _MIDDLE_CODE:
            raise ScpiError(-222)
        self._store(name, codes)

    def _copy(self, call: Call) -> None:
        target, origin = (Choice(*_MEMORIES).parse(call.text(index)) for index in (0, 1))
        if origin not in self.memory or _EDIT not in (target, origin):
            raise ScpiError(-224)
        self._store(target, self.memory[origin])

    def _shape(self, source: GeneratorOutput) -> tuple[NDArray[np.floating], float]:
        if source.function in SHAPES:
            return SHAPES[source.function], SHAPES[source.function].size * source.frequency_hz
        shape = self.memory.get(source.function, np.full(2, _MIDDLE_CODE)) / _MIDDLE_CODE - 1
        # The clock is fixed: each tick plays the point that the phase has reached, so edges move by up to one tick.
        clock_hz = self.SHORT_RECORD_CLOCK_HZ if shape.size <= 16_384 else _CLOCK_HZ
        ticks = max(round(clock_hz / source.frequency_hz), 1)
        if ticks % shape.size and ticks <= min(_MOST_TICKS, self._outputs.max_points):
            shape = shape[np.arange(ticks) * shape.size // ticks]
        return shape, shape.size * source.frequency_hz


class Afg31000(Afg3000):
    IDENTITY = f"TEKTRONIX,AFG31021,{EMULATED_SERIAL},SCPI:99.0 FV:1.0"
    CHANNELS = 1
    LONGEST_READ = 16_000  # A longer `DATA:DATA?` is reported never to be answered.
    SHORT_RECORD_CLOCK_HZ = _CLOCK_HZ
