"""Keysight Infiniium: a DSAV334A, which has 50 ohm inputs only and no command to force a trigger."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from instruments.emulators.scopes.acquisition import HeldRecord, Sweep
from instruments.emulators.scopes.base import SCOPE_FAULTS, ScopeEmulator, ladder, three_digits
from instruments.emulators.scpi import Call
from instruments.emulators.syntax import FLAG, Choice, Number, ScpiError, block, short_form
from instruments.errors import InstrumentError
from instruments.roles import EMULATED_SERIAL

_RATES_HZ = [*ladder((1, 2, 2.5, 4, 5), 1e3, 5e9), 10e9, 20e9, 40e9, 80e9]
_DEPTHS = Number(16, 50_000_000, whole=True, clamp=True)
_BANDWIDTH_HZ = 33e9
_TOP_CODE = 26_188
_INTERPOLATION = 4
_RAW = 1
_AVERAGED = 2
_INTERPOLATED = 6
_FORMATS = "ASCii", "BYTE", "WORD"
_SOURCES = Choice("CHANnel#", "AUX")


@dataclass
class _InfiniiumPanel:
    rate_hz: float = 80e9
    depth: int = 1024
    range_s: float = 1e-8
    position_s: float = 0.0
    interpolate: bool = True
    source: int = 1
    format: str = "BYTE"
    byte_order: str = "MSBFirst"
    streaming: bool = True
    average: bool = False
    real_edge: bool = False


def _at_least(rate_hz: float) -> float:
    return next(each for each in _RATES_HZ if each >= rate_hz * (1 - 1e-9))


class Infiniium(ScopeEmulator):
    IDENTITY = f"KEYSIGHT TECHNOLOGIES,DSAV334A,{EMULATED_SERIAL},06.71.00202"
    NO_ERROR = "0"
    FAULTS: ClassVar = SCOPE_FAULTS
    ONLY_50_OHM = True
    adc_divisions = 8.4

    def power_on(self) -> None:
        self.header = True
        super().power_on()

    def reset(self) -> None:
        self._reset_inputs(scale_v=0.1, probe=1.0)
        self.settings = _InfiniiumPanel()
        self._arming = False
        self._done_event = self._arm_event = True  # Left over from running.

    def _declare_inputs(self) -> None:
        channel = self._channel
        self.bind("SYSTem:HEADer", FLAG, lambda _: self, "header")
        self.bind("CHANnel#:DISPlay", FLAG, channel, "on")
        self.bind("CHANnel#:OFFSet", Number(-4, 4, "V", clamp=True), channel, "offset_v")
        self.bind("CHANnel#:SCALe", Number(1e-3, 1, "V", clamp=True), channel, "scale_v", three_digits)
        self.setting(
            "CHANnel#:RANGe",
            Number(8e-3, 8, "V", clamp=True),
            lambda call: 8 * channel(call).scale_v,
            lambda call, volts: setattr(channel(call), "scale_v", three_digits(volts) / 8),
        )
        self.fixed("CHANnel#:INPut", "DC50", "DCFifty")
        self.bind("CHANnel#:INVert", FLAG, channel, "inverted")
        self.bind("CHANnel#:DIFFerential", FLAG, channel, "differential")
        self.on("CHANnel#:PROBe", lambda call: channel(call).set_probe(Number(1e-4, 1e3).parse(call.text())))
        self.on("CHANnel#:PROBe?", lambda call: f"{self._real(channel(call).probe)},RAT")
        self._remember("CHANnel#:ISIM:BWLimit", FLAG, False)
        self._remember("CHANnel#:ISIM:BANDwidth", Number(1e3, _BANDWIDTH_HZ, clamp=True), _BANDWIDTH_HZ)

    def _declare_control(self) -> None:
        own = self._own
        self._remember("ACQuire:MODE", Choice("RTIMe", "HRESolution", "PDETect"), "RTIMe")
        self.bind("ACQuire:AVERage", FLAG, own, "average")
        self.bind("ACQuire:REDGe", FLAG, own, "real_edge")
        self._remember("ACQuire:ADCRes", Choice(*(f"BITS{bits}" for bits in range(10, 17))), "BITS10")
        self.bind("ACQuire:INTerpolate", FLAG, own, "interpolate")
        self.bind("ACQuire:SRATe[:ANALog]", Number(1e3, _RATES_HZ[-1], clamp=True), own, "rate_hz", _at_least)
        self.bind("ACQuire:POINts[:ANALog]", _DEPTHS, own, "depth")
        self.on("ACQuire:BANDwidth", lambda call: Choice("AUTO", "MAX").parse(call.text()))
        self.on("ACQuire:BANDwidth?", lambda _: _BANDWIDTH_HZ)
        self.on("ACQuire:BANDwidth:TESTLIMITS?", lambda _: f"1,<numeric>1.00E+09:{_BANDWIDTH_HZ:.2E}")
        self.on("ACQuire:SRATe:TESTLIMITS?", lambda _: f"1,<numeric>{_RATES_HZ[0]:.2E}:{_RATES_HZ[-1]:.2E}")
        self.on("ACQuire:POINts:TESTLIMITS?", lambda _: f"1,<numeric>{_DEPTHS.low}:{_DEPTHS.high}")
        self.bind("TIMebase:RANGe", Number(2e-11, 200, "S", clamp=True), own, "range_s")
        self.on("TIMebase:SCALe?", lambda _: self.settings.range_s / 10)
        self.bind("TIMebase:POSition", Number(-200, 200, "S"), own, "position_s")
        self.fixed("TIMebase:REFerence", "CENTer")
        self.fixed("TRIGger:MODE", "EDGE")
        self._remember("TRIGger:EDGE:SLOPe", Choice("POSitive", "NEGative"), "POSitive")
        self._declare_trigger_source("TRIGger:EDGE:SOURce", "CHANnel", "AUX")
        self._declare_sweep("TRIGger:SWEep", "TRIGgered")
        self.on("TRIGger:LEVel", lambda c: setattr(self._named(c), "trigger_level_v", Number().parse(c.text(1))))
        self.on("TRIGger:LEVel?", lambda call: float(self._named(call).trigger_level_v))
        self.on("RUN", lambda _: self._run_freely())
        self.on("STOP", lambda _: self._stop())
        self.on("SINGle", lambda _: self._single())
        self.on("DIGitize", self._digitize)
        self.on("AER?", lambda _: self._read_armed())
        self.on("ADER?", lambda _: self._read_done())
        self.on("RSTate?", lambda _: "RUN" if self.running else "STOP" if self._stage == "done" else "SING")

    def _declare_transfer(self) -> None:
        self._declare_source("WAVeform:SOURce", "CHANnel")
        self.bind("WAVeform:FORMat", Choice(*_FORMATS[1:]), self._own, "format")
        self.bind("WAVeform:BYTeorder", Choice("LSBFirst", "MSBFirst"), self._own, "byte_order")
        self.bind("WAVeform:STReaming", FLAG, self._own, "streaming")
        self.on("WAVeform:POINts?", lambda _: self._transfer()[0].size)
        self.on("WAVeform:PREamble?", lambda _: self._preamble())
        self.on("WAVeform:DATA?", self._data)

    def _real(self, value: float) -> str:
        return f"{value:.5E}"

    def _label(self, pattern: str, call: Call) -> bytes:
        name = short_form(pattern).replace("[:ANAL]", "").replace("[:NEXT]", "").replace("#", str(call.n))
        return f":{name[:-1]} ".encode("ascii") if self.header and not pattern.startswith("*") else b""

    def _next_error(self) -> str:
        return super()._next_error().partition(",")[0]

    def _named(self, call: Call) -> Any:
        return self.channels.get(self._number_of(_SOURCES.parse(call.text())), self.external)

    def _timing(self) -> tuple[float, int, float]:
        settings = self.settings
        points = max(1, min(settings.depth, round(settings.range_s * settings.rate_hz)))  # Only the screen is sent.
        return settings.rate_hz, points, settings.position_s - points / settings.rate_hz / 2

    def _sweep(self) -> Sweep:
        sweep = super()._sweep()
        for number, channel in sweep.channels.items():
            channel.cabled = not self.settings.real_edge
            if self._remembered.get(("CHANnel#:ISIM:BWLimit", number)):
                channel.filter_hz = self._remembered.get(("CHANnel#:ISIM:BANDwidth", number), _BANDWIDTH_HZ)
        return sweep

    def _single(self) -> None:
        self._arm()
        self._arming = True

    def _digitize(self, call: Call) -> None:
        wanted = [self._number_of(Choice("CHANnel#").parse(call.text(i))) for i in range(len(call.arguments))]
        for number, channel in self.channels.items():
            channel.on = number in wanted if wanted else channel.on
        self._arm()
        if self._acquisition and "no-trigger" not in self._acquisition.quirks:
            self._await_acquisition()

    def _store(self, outcome: HeldRecord | InstrumentError) -> None:
        super()._store(outcome)
        self._done_event = True

    def _read_armed(self) -> str:
        event = self._arm_event
        self._arm_event = False
        if self._arming and self._stage != "arming":
            self._arming = False
            event = True
        return f"{event:+d}"

    def _read_done(self) -> str:
        event = self._done_event
        if event:
            self._done_event = False
        return f"{event:+d}"

    def _transfer(self) -> tuple[NDArray[Any], list[Any]]:
        """Return the codes, and the preamble from its fifth field to its fifteenth."""
        settings = self.settings
        record = None if self.running or self._stage != "done" else self._held(settings.source)
        if not record:
            return np.zeros(0, "i2"), [0.0, 0.0, 0, 0.0, 0.0, 0, 2, 0.0, 0.0, 0.0, 0.0]
        sweep = record.sweep
        channel = record.sweep.channels[settings.source]
        step_v = float(self._real(channel.scale_v * self.adc_divisions / 2 / _TOP_CODE))
        codes, shift = self._codes(record, settings.source, step_v, channel.offset_v, "i2")
        codes = np.clip(codes, shift - _TOP_CODE, shift + _TOP_CODE)
        origin_v = channel.offset_v - shift * step_v
        factor = _INTERPOLATION if settings.interpolate else 1
        if settings.format == "BYTE":
            codes = np.rint(codes / 256).astype("i1")
            step_v = step_v * 256
        screen = sweep.points / sweep.rate_hz, sweep.start_s, 8 * channel.scale_v, channel.offset_v
        scaling = [1 / sweep.rate_hz / factor, f"{sweep.start_s:.14E}", 0, step_v, origin_v, 0, 2, *screen]
        return codes.repeat(factor) if factor > 1 else codes, scaling

    def _preamble(self) -> str:
        codes, scaling = self._transfer()
        kind = _INTERPOLATED if self.settings.interpolate else _RAW
        kinds = _FORMATS.index(self.settings.format), _AVERAGED if self.settings.average else kind
        labels = '"1 JAN 2026"', '"12:00:00:00"', f'"DSAV334A:{EMULATED_SERIAL}"'
        return ",".join(map(self._show, [*kinds, codes.size, 1, *scaling, *labels, 0, 100, 2, 1, _BANDWIDTH_HZ, 0.0]))

    def _data(self, call: Call) -> bytes:
        if len(call.arguments) > 2:
            raise ScpiError(-108)
        first, *size = [int(Number(1, 2e9, whole=True).parse(call.text(i))) for i in range(len(call.arguments))] or [1]
        codes = self._transfer()[0][first - 1 :][: size[0] if size else None]
        order = "<" if self.settings.byte_order == "LSBFirst" else ">"
        data = codes.astype(f"{order}i{codes.itemsize}", copy=False).tobytes()
        return b"#0" + data if self.settings.streaming else block(data)
