"""Keysight Trueform generators: a 33522B and a 33622A."""

import re
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from instruments.emulators.cables import SyncCable
from instruments.emulators.generators.function_generator import SHAPES, FunctionGenerator, GeneratorOutput
from instruments.emulators.scpi import Call
from instruments.emulators.syntax import FLAG, Choice, Number, ScpiError
from instruments.roles import EMULATED_SERIAL, Generator

_FULL_SCALE = 32_767
_ALLOTMENT = 128
_MOST_LISTED = 65_536
_BUILT_IN = "INT:\\BUILTIN\\EXP_RISE.ARB"
_BUILT_IN_SHAPE = 2 * np.exp(np.linspace(-5, 0, 250)) - 1
_CUTOFFS = {"NORMal": 0.27, "STEP": 0.13}
"""Each waveform filter cuts off at this share of the sample rate."""


def _filtered(shape: NDArray[np.floating], name: str) -> NDArray[np.floating]:
    """Pass a (points,) loop through the waveform filter, which is taken to be Gaussian."""
    if name == "OFF":
        return shape
    gains = 0.5 ** ((np.fft.rfftfreq(shape.size) / _CUTOFFS[name]) ** 2 / 2)
    return np.fft.irfft(np.fft.rfft(shape) * gains, shape.size)


@dataclass
class _TrueformOutput(GeneratorOutput):
    arb: str = _BUILT_IN
    rate_hz: float = 40e3
    filter: str = "STEP"
    advance: str = "SRATe"
    sync_mode: str = "NORMal"
    sync_polarity: str = "NORMal"
    marker: int = 10
    burst_mode: str = "TRIGgered"
    cycles: int = 1
    trigger_source: str = "IMMediate"


class Keysight33500(FunctionGenerator):
    IDENTITY: ClassVar[str] = f"Agilent Technologies,33522B,{EMULATED_SERIAL},4.00-1.19-2.00-58-00"
    OPTIONS: ClassVar[str] = '"0"'
    TOP_RATE_HZ: ClassVar[float] = 250e6
    UNFILTERED_RATE_HZ: ClassVar[float] = 62.5e6
    LEAST_POINTS: ClassVar[int] = 8
    MEMORY: ClassVar[int] = 1 << 20

    def __init__(self, generator: Generator, sync: SyncCable | None = None, load_ohm: float = 50.0) -> None:
        super().__init__(self.IDENTITY, generator, sync, load_ohm)
        self._declare_memory()
        self._declare_playing()
        self._declare_sync()
        self.power_on()

    def power_on(self) -> None:
        self.memory: dict[int, dict[str, NDArray[np.floating]]] = {1: {}, 2: {}}
        super().power_on()

    def reset(self) -> None:
        self.sources = {n: _TrueformOutput(high_v=0.1, low_v=-0.1, frequency_hz=1e3) for n in (1, 2)}
        self.byte_order = "NORMal"
        self.sync_on = True
        self.sync_source = "CH1"
        self.in_step = False

    def _declare_memory(self) -> None:
        self.on("*OPT?", lambda _: self.OPTIONS)
        self.bind("FORMat:BORDer", Choice("NORMal", "SWAPped"), lambda _: self, "byte_order")
        self.on("[SOURce#:]DATA:ARBitrary:DAC", lambda call: self._upload(call, "i2", _FULL_SCALE))
        self.on("[SOURce#:]DATA:ARBitrary", lambda call: self._upload(call, "f4", 1))
        self.on("[SOURce#:]DATA:VOLatile:CLEar", self._clear)
        self.on("[SOURce#:]DATA:VOLatile:FREE?", self._free)
        self.on("[SOURce#:]DATA:VOLatile:CATalog?", lambda c: ",".join(f'"{n}"' for n in (_BUILT_IN, *self._stored(c))))
        self.on("[SOURce#:]FUNCtion:ARBitrary", self._select)
        self.on("[SOURce#:]FUNCtion:ARBitrary?", lambda call: f'"{self._source(call).arb}"')
        self.on("[SOURce#:]FUNCtion:ARBitrary:POINts?", lambda call: self._arb(self._source(call)).size)

    def _declare_playing(self) -> None:
        source = self._source
        self._declare_load("OUTPut#:LOAD")
        self._declare_restart("[SOURce#:]FUNCtion", Choice(*SHAPES, "ARBitrary"), "function")
        self._declare_restart("[SOURce#:]FREQuency", Number(1e-6, 30e6, "HZ"), "frequency_hz")
        self.bind("[SOURce#:]FUNCtion:ARBitrary:ADVance", Choice("SRATe"), source, "advance")
        self.setting(
            "[SOURce#:]FUNCtion:ARBitrary:SRATe",
            Number(1e-6, self.TOP_RATE_HZ),
            lambda call: source(call).rate_hz,
            lambda call, rate_hz: self._set_clock(source(call), rate_hz, source(call).filter),
        )
        self.setting(
            "[SOURce#:]FUNCtion:ARBitrary:FILTer",
            Choice("NORMal", "STEP", "OFF"),
            lambda call: source(call).filter,
            lambda call, word: self._set_clock(source(call), source(call).rate_hz, word),
        )
        for shape in (*SHAPES, "ARBitrary"):
            self.on(f"[SOURce#:]APPLy:{shape}", lambda call, shape=shape: self._apply(call, shape))  # type: ignore[misc]
        self.bind("[SOURce#:]BURSt:MODE", Choice("TRIGgered"), source, "burst_mode")
        self.bind("[SOURce#:]BURSt:NCYCles", Number(1, 1e8, whole=True), source, "cycles")
        self.bind("TRIGger#:SOURce", Choice("IMMediate", "EXTernal", "BUS"), source, "trigger_source")
        self.on("*TRG", lambda _: self._trigger())

    def _declare_sync(self) -> None:
        self.bind("OUTPut:SYNC", FLAG, lambda _: self, "sync_on")
        self.bind("OUTPut:SYNC:SOURce", Choice("CH1", "CH2"), lambda _: self, "sync_source")
        self.bind("OUTPut#:SYNC:MODE", Choice("NORMal", "CARRier", "MARKer"), self._source, "sync_mode")
        self.bind("OUTPut#:SYNC:POLarity", Choice("NORMal", "INVerted"), self._source, "sync_polarity")
        self.bind("[SOURce#:]MARKer:POINt", Number(4, self.MEMORY, whole=True), self._source, "marker")
        self.on("[SOURce#:]FUNCtion:ARBitrary:SYNChronize", lambda _: setattr(self, "in_step", True))
        self.on("[SOURce#:]PHASe:SYNChronize", lambda _: self._align_phases())

    def _real(self, value: float) -> str:
        return f"{value:+.15E}"

    def _sync_enabled(self) -> bool:
        return self.sync_on

    def _stored(self, call: Call) -> dict[str, NDArray[np.floating]]:
        self._source(call)
        return self.memory[call.n]

    def _arb(self, source: _TrueformOutput) -> NDArray[np.floating]:
        return self.memory[1 if source is self.sources[1] else 2].get(source.arb, _BUILT_IN_SHAPE)

    def _shape(self, source: _TrueformOutput) -> tuple[NDArray[np.floating], float]:
        if source.function == "ARBitrary":
            return _filtered(self._arb(source), source.filter), source.rate_hz
        return SHAPES[source.function], SHAPES[source.function].size * source.frequency_hz

    def _free(self, call: Call) -> int:
        return self.MEMORY - sum(-(-shape.size // _ALLOTMENT) * _ALLOTMENT for shape in self._stored(call).values())

    def _clear(self, call: Call) -> None:
        self._stored(call).clear()
        self._source(call).arb = _BUILT_IN

    def _upload(self, call: Call, dtype: str, full_scale: int) -> None:
        name = call.text().upper()
        if not re.fullmatch(r"[A-Z]\w{0,11}", name):
            raise ScpiError(-224)
        if name in self._stored(call):
            raise ScpiError(786, "Specified arb waveform already exists")
        shape = self._values(call, dtype) / full_scale
        if shape.size < self.LEAST_POINTS or not (np.abs(shape) <= 1).all():
            raise ScpiError(-222)
        if shape.size > self._free(call):
            raise ScpiError(-225)
        self._stored(call)[name] = shape
        self._uploads += 1

    def _values(self, call: Call, dtype: str) -> NDArray[np.float64]:
        data = call.arguments[-1]
        if isinstance(data, bytes):
            if len(data) % int(dtype[1]):
                raise ScpiError(-161)
            with np.errstate(invalid="ignore"):  # The wrong byte order makes NaNs.
                return np.frombuffer(data, (">" if self.byte_order == "NORMal" else "<") + dtype).astype(float)
        if len(call.arguments) > _MOST_LISTED + 1:
            raise ScpiError(-223, "Too much data")
        return np.array([Number().parse(call.text(index)) for index in range(1, len(call.arguments))])

    def _select(self, call: Call) -> None:
        name = call.text().strip("\"'").upper()
        if name != _BUILT_IN and name not in self._stored(call):
            raise ScpiError(785, "Specified arb waveform does not exist")
        self._source(call).arb = name
        self.in_step = False

    def _set_clock(self, source: _TrueformOutput, rate_hz: float, filter_name: str) -> None:
        top_hz = self.UNFILTERED_RATE_HZ if filter_name == "OFF" else self.TOP_RATE_HZ
        source.rate_hz = min(rate_hz, top_hz)
        source.filter = filter_name
        self.in_step = False
        if rate_hz > top_hz:
            raise ScpiError(-221)

    def _align_phases(self) -> None:
        self.in_step |= all(source.function != "ARBitrary" for source in self.sources.values())

    def _apply(self, call: Call, shape: str) -> None:
        source = self._source(call)
        source.function = shape
        source.on = True
        self.in_step = False
        headers = "FUNC:ARB:SRAT" if shape == "ARBitrary" else "FREQ", "VOLT", "VOLT:OFFS"
        for header, argument in zip(headers, call.arguments, strict=False):
            if not str(argument).upper().startswith("DEF") and (found := self._find(header)):
                self._handlers[found[0]](Call(call.suffixes, [argument]))

    def _trigger(self) -> None:
        bursting = [source for source in self.sources.values() if source.burst and source.trigger_source == "BUS"]
        if not bursting:
            raise ScpiError(-211)
        if self.sync_on and any(source.on for source in bursting):
            volts, rate_hz = self._waveform()
            points = volts.shape[1]
            end = points * bursting[0].cycles
            self._outputs.shoot(lambda at: volts[:, np.where((at >= 0) & (at < end), at % points, 0)], rate_hz)


class Keysight33600(Keysight33500):
    IDENTITY = f"Keysight Technologies,33622A,{EMULATED_SERIAL},A.02.03-3.15-03-64-02"
    TOP_RATE_HZ = 1e9
    UNFILTERED_RATE_HZ = 250e6
    LEAST_POINTS = 32
    MEMORY = 1 << 22
