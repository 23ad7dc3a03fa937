"""The commands that Tektronix scopes share."""

import re
from dataclasses import dataclass, replace
from time import monotonic
from typing import Any, ClassVar

from numpy.typing import NDArray

from instruments.emulators.scopes.acquisition import HeldRecord, ScopeInput
from instruments.emulators.scopes.base import SCOPE_FAULTS, ScopeEmulator, nearest, three_digits
from instruments.emulators.scpi import Call
from instruments.emulators.syntax import FLAG, Choice, Number, ScpiError, block, short_form

_CODES_PER_DIVISION = 25
_ENCODINGS = "ASCIi", "RIBinary", "RPBinary", "SRIbinary", "SRPbinary"
_STATES = {"arming": "ARMed", "waiting": "REAdy", "triggered": "TRIGger", "done": "SAVe"}
_MODE_NAMES = {"SAMple": "Sample", "HIRes": "Hi Res", "AVErage": "Average"}
_SCALING = "WFId", "NR_Pt", "PT_Fmt", "PT_ORder", "XUNit", "XINcr", "XZEro", "PT_Off", "YUNit", "YMUlt", "YOFf", "YZEro"

Axes = tuple[float, int, float, float]


def choice(*keywords: str) -> Choice:
    return Choice(*keywords, abbreviate=True)


@dataclass
class TektronixPanel:
    points: int
    stop: int
    delay_mode: bool
    scale_s: float = 4e-6
    rate_hz: float = 312.5e6
    horizontal_mode: str = "AUTO"
    position_percent: float = 50.0
    delay_s: float = 0.0
    acquire_mode: str = "SAMple"
    stop_after: str = "RUNSTop"
    slope: str = "RISe"
    source: int = 1
    encoding: str = "RIBinary"
    width: int = 1
    start: int = 1


class TektronixScope(ScopeEmulator):
    ABBREVIATE = True
    KEEPS_UNREAD = True
    NO_ERROR = '0,"No events to report - queue empty"'
    FAULTS: ClassVar = SCOPE_FAULTS | {
        "no-aux": "The auxiliary trigger input is refused, as on models that lack it.",
        "no-wfid": "`WFMOutpre?` leaves out its WFID field.",
        "slow-record-length": "A new record length takes `seconds` (0.3) to apply, which `*OPC?` does not cover.",
        "measurement-warning": "Each acquisition queues event 547, as a measurement on the screen does that clips.",
        "prompts": "A prompt follows the reply, as with the socket protocol TERMinal.",
    }
    PROMPT = b"> "
    DELAY: ClassVar[str] = "HORizontal:DELay"
    AUXILIARY: ClassVar[str]
    DEFAULTS: ClassVar[TektronixPanel]
    ADC_BITS: ClassVar[int]
    TRAILING_FIELDS: ClassVar[tuple[str, ...]]

    def _axes(self, record: HeldRecord, channel: ScopeInput, step_v: float, zero: int) -> Axes:
        """Return XZERO, PT_OFF, YOFF and YZERO, for codes that have `zero` at the centre of the screen."""
        raise NotImplementedError

    def power_on(self) -> None:
        self.header = self.verbose = True
        super().power_on()

    def reset(self) -> None:
        self._reset_inputs(scale_v=0.1, probe=1.0)
        self.settings = replace(self.DEFAULTS)
        self._added = {1}
        self._count_from = self.acquisitions
        self._old_length = (0.0, 0)

    def _declare_inputs(self) -> None:
        channel = self._channel
        self.bind("HEADer", FLAG, lambda _: self, "header")
        self.bind("VERBose", FLAG, lambda _: self, "verbose")
        del self._handlers["SYSTem:ERRor[:NEXT]?"]
        self.on("ALLEv?", lambda _: self._events())
        self.setting("SELect:CH#", FLAG, lambda call: channel(call).on, self._select)
        self.bind("CH#:SCAle", self._scales, channel, "scale_v", three_digits)
        self.bind("CH#:OFFSet", Number(-10, 10, clamp=True), channel, "offset_v")
        self.bind("CH#:POSition", Number(-5, 5, clamp=True), channel, "position_div")
        self.bind("CH#:COUPling", choice("AC", "DC"), channel, "coupling")
        self.bind("CH#:INVert", FLAG, channel, "inverted")
        self._remember("CH#:BANdwidth", Number(20e6, 1e11, clamp=True), 1e9)
        self.on("CH#:TERmination", self._terminate)
        self.on("CH#:TERmination?", lambda call: channel(call).impedance_ohm)
        self.setting(
            "CH#:PROBe:GAIN",
            Number(1e-3, 1e3),
            lambda c: 1 / channel(c).probe,
            lambda c, x: channel(c).set_probe(1 / x),
        )

    def _declare_control(self) -> None:
        own = self._own
        self.bind(f"{self.DELAY}:MODe", FLAG, own, "delay_mode")
        self.bind(f"{self.DELAY}:TIMe", Number(-5e3, 5e3, clamp=True), own, "delay_s")
        self.setting(
            "HORizontal:POSition",
            Number(0, 100, clamp=True),
            lambda _: 50 if self.settings.delay_mode else self.settings.position_percent,
            lambda _, percent: setattr(self.settings, "position_percent", percent),
        )
        self.on("HORizontal[:MAIn]:UNIts?", lambda _: '"s"')
        self.fixed("TRIGger:A:TYPe", "EDGe")
        self.bind("TRIGger:A:EDGE:SLOpe", choice("RISe", "FALL"), own, "slope")
        self.fixed("TRIGger:A:EDGE:COUPling", "DC")
        self.bind("TRIGger:A:LEVel:CH#", Number(), self._channel, "trigger_level_v")
        self._declare_sweep("TRIGger:A:MODe")
        self._declare_trigger_source("TRIGger:A:EDGE:SOUrce", "CH", self.AUXILIARY)
        self.on("TRIGger", lambda call: self._force() if choice("FORCe").parse(call.text()) else None)
        self.on("TRIGger:STATE?", lambda _: self._keyword("AUTO" if self.running else _STATES[self._stage]))
        self.bind("ACQuire:MODe", choice("SAMple", "HIRes", "AVErage"), own, "acquire_mode")
        self.bind("ACQuire:STOPAfter", choice("RUNSTop", "SEQuence"), own, "stop_after")
        self.on("ACQuire:STATE", self._set_state)
        self.on("ACQuire:STATE?", lambda _: self.running or self._stage != "done")
        self.on("ACQuire:NUMACq?", lambda _: self.acquisitions - self._count_from + self.running)
        self.on("BUSY?", lambda _: self._stage != "done")

    def _declare_transfer(self) -> None:
        own = self._own
        index = Number(1, 2**31 - 1, whole=True, clamp=True)
        self._declare_source("DATa:SOUrce", "CH")
        self.bind("DATa:ENCdg", choice(*_ENCODINGS), own, "encoding")
        self.bind("DATa:STARt", index, own, "start")
        self.bind("DATa:STOP", index, own, "stop")
        for name in (*self._layout(0), *_SCALING):
            self.on(f"WFMOutpre:{name}?", lambda _, name=name: self._field(name))  # type: ignore[misc]
        for pattern in ("DATa:WIDth", "WFMOutpre:BYT_Nr"):
            self.bind(pattern, Number(1, 2, whole=True, clamp=True), own, "width")
        self.on("WFMOutpre?", lambda _: self._preamble())
        self.on("CURVe?", lambda _: self._curve())

    def _keyword(self, keyword: str) -> str:
        return keyword.upper() if self.verbose else short_form(keyword)

    def _real(self, value: float) -> str:
        """Write a number in engineering notation, such as 15.6250E-6."""
        exponent = int(f"{value:.9e}".split("e")[1]) // 3 * 3
        whole, fraction = f"{value / 10**exponent:.9f}".split(".")
        return f"{whole}.{fraction.rstrip('0').ljust(4 if value else 1, '0')}E{exponent:+d}"

    def _label(self, pattern: str, call: Call) -> bytes:
        if not self.header or pattern.startswith("*"):
            return b""
        name = re.sub(r"\[.*?\]|\?", "", pattern).replace("#", str(call.n))
        return f":{self._keyword(name)}{':' if name == 'WFMOutpre' else ' '}".encode("ascii")

    def _finish(self) -> None:
        self._await_acquisition()

    def _clear_status(self) -> None:
        super()._clear_status()
        self._released: list[ScpiError] = []

    def _read_event_status(self) -> int:
        self._released = self.errors
        self.errors = []
        return super()._read_event_status()

    def _events(self) -> str:
        events = self._released
        self._released = []
        idle = '1,"No events to report - new events pending *ESR?"' if self.errors else self.NO_ERROR
        return ",".join(f'{abs(event.code)},"{event.text}; "' for event in events) or idle

    def _scales(self, call: Call) -> Number:
        return Number(1e-3, 1 if self._channel(call).impedance_ohm == 50 else 10, clamp=True)

    def _select(self, call: Call, on: bool) -> None:
        self._channel(call).on = on
        self._added.add(call.n)

    def _terminate(self, call: Call) -> None:
        ohms = {"FIF": 50.0, "MEG": 1e6}.get(call.text()[:3].upper()) if self.AUXILIARY == "AUX" else None
        choices = (50.0,) if self.ONLY_50_OHM else (50.0, 1e6)
        self._channel(call).impedance_ohm = ohms or nearest(choices, Number(1, 1e9).parse(call.text()))

    def _set_trigger_source(self, call: Call, word: str) -> None:
        if word == self.AUXILIARY and self._fault("no-aux"):
            raise ScpiError(-241)
        super()._set_trigger_source(call, word)

    def _set_state(self, call: Call) -> None:
        if choice("OFF", "STOP", "0", "ON", "RUN", "1").parse(call.text()) in ("OFF", "STOP", "0"):
            self._stop()
            return
        self._count_from = self.acquisitions
        if self._fault("measurement-warning"):
            self.queue(ScpiError(547, "Measurement warning, Clipping positive/negative"))
        if self.settings.stop_after == "SEQuence":
            self._arm()
        else:
            self._run_freely()

    def _centre_v(self, channel: ScopeInput) -> float:
        return channel.offset_v - channel.position_div * channel.scale_v

    def _length(self) -> int:
        until, old = self._old_length
        return old if monotonic() < until else self.settings.points

    def _set_length(self, points: float) -> None:
        if fault := self._fault("slow-record-length"):
            self._old_length = monotonic() + fault.delay_s(0.3), self._length()
        self.settings.points = int(points)

    def _timing_at(self, rate_hz: float) -> tuple[float, int, float]:
        settings = self.settings
        points = self._length()
        before = points // 2 if settings.delay_mode else round(points * settings.position_percent / 100)
        return rate_hz, points, settings.delay_s * settings.delay_mode - before / rate_hz

    def _layout(self, width: int, encoding: str = "") -> dict[str, Any]:
        return {
            "BYT_Nr": width,
            "BIT_Nr": 8 * width,
            "ENCdg": ("ASCii" if encoding == "ASCIi" else "BINary"),
            "BN_Fmt": "RP" if "RP" in encoding else "RI",
            "BYT_Or": "LSB" if encoding.startswith("S") else "MSB",
        }

    def _transfer(self, fresh: bool = False) -> tuple[NDArray[Any], dict[str, Any]]:
        settings = self.settings
        record = self._held(settings.source, fresh)
        if not record:
            raise ScpiError(2244, "Source waveform is not active")
        sweep = record.sweep
        channel = record.sweep.channels[settings.source]
        bits = 8 * settings.width
        positive = "RP" in settings.encoding
        step_v = channel.scale_v / _CODES_PER_DIVISION / 2 ** (bits - 8)
        zero, dtype = (2 ** (bits - 1), f"u{settings.width}") if positive else (0, f"i{settings.width}")
        grain = 2 ** max(bits - self.ADC_BITS, 0)
        codes, shift = self._codes(record, settings.source, step_v, self._centre_v(channel), dtype, zero, grain)
        first, last = sorted(min(index, sweep.points) for index in (settings.start, settings.stop))
        x_zero_s, trigger_point, y_offset, y_zero_v = self._axes(record, channel, step_v, zero + shift)
        about = f"{channel.coupling} coupling, {channel.scale_v:g}V/div, {sweep.points / sweep.rate_hz / 10:g}s/div"
        name = f'"Ch{settings.source}, {about}, {sweep.points} points, {_MODE_NAMES[settings.acquire_mode]} mode"'
        x_axis = '"s"', 1 / sweep.rate_hz, x_zero_s + (first - 1) / sweep.rate_hz, trigger_point
        values = name, last - first + 1, "Y", self._keyword("LINEAr"), *x_axis, '"V"', step_v, y_offset, y_zero_v
        return codes[first - 1 : last], dict(zip(_SCALING, values, strict=True))

    def _field(self, name: str) -> Any:
        layout = self._layout(self.settings.width, self.settings.encoding)
        if name not in layout:
            return self._transfer()[1][name]
        return self._keyword(layout[name]) if name == "ENCdg" else layout[name]

    def _preamble_names(self) -> list[str]:
        return [*self._layout(0), *_SCALING]

    def _preamble(self) -> str:
        names = [name for name in self._preamble_names() if name != "WFId" or not self._fault("no-wfid")]
        fields = [(name, "INT" if name == "ASC_Fmt" else self._show(self._field(name))) for name in names]
        fields += [tuple(field.split()) for field in self.TRAILING_FIELDS]  # type: ignore[misc]
        return ";".join(f"{self._keyword(name)} {value}" if self.header else value for name, value in fields)

    def _curve(self) -> bytes | str:
        codes, _ = self._transfer(fresh=True)
        if self.settings.encoding == "ASCIi":
            return ",".join(map(str, codes.tolist()))
        return block(codes.astype(codes.dtype.newbyteorder("<" if self.settings.encoding[0] == "S" else ">")).tobytes())
