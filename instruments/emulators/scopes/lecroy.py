"""Teledyne LeCroy: a WaveMaster 820Zi-B, which serves VICP. Its commands are older than SCPI, but are spelt alike."""

import re
import struct
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar

from instruments.emulators.scopes.acquisition import EXTERNAL, HeldRecord, ScopeInput, Sweep
from instruments.emulators.scopes.base import SCOPE_FAULTS, ScopeEmulator, at_most, ladder, nearest, three_digits
from instruments.emulators.scpi import Call
from instruments.emulators.syntax import Choice, Number, ScpiError, block
from instruments.errors import InstrumentError
from instruments.roles import EMULATED_SERIAL

_SHORT_FORMS = {
    "TRACE": "TRA", "ATTENUATION": "ATTN", "COUPLING": "CPL", "VOLT_DIV": "VDIV", "OFFSET": "OFST", "TIME_DIV": "TDIV",
    "TRIG_DELAY": "TRDL", "TRIG_SELECT": "TRSE", "TRIG_LEVEL": "TRLV", "TRIG_SLOPE": "TRSL", "TRIG_MODE": "TRMD",
    "FORCE_TRIGGER": "FRTR", "MEMORY_SIZE": "MSIZ", "COMM_HEADER": "CHDR", "COMM_FORMAT": "CFMT", "COMM_ORDER": "CORD",
    "WAVEFORM_SETUP": "WFSU", "WAVEFORM": "WF", "ARM_ACQUISITION": "ARM",
}  # fmt: skip
_UNITS = {"VDIV": "V", "OFST": "V", "TRLV": "V", "TDIV": "S", "TRDL": "S"}
_SCALES_S = ladder((1, 2, 5), 2e-11, 100)
_RATES_HZ = [*ladder((1, 2.5, 5), 1.0, 5e9), 10e9, 20e9, 40e9, 80e9]
_MEMORY = 32_000_000
_CODES_PER_DIVISION = 8000
_SCREEN_CODES = 31_745, -32_001
_OFF_SCREEN_POINTS = 2
_NEW_RECORD = 1
_ARMED = 8192
_SCRIPT = re.compile(r"'\s*(return\s*=\s*)?app\.Acquisition\.([\w.]+)\s*(?:=\s*(.+?))?\s*'", re.IGNORECASE)
_CHANNEL_PROPERTIES = {
    "averagesweeps": "1", "interpolatetype": "Linear", "enhancerestype": "None", "bandwidthlimit": "Full",
    "invert": "0", "activeinput": "InputA",
}  # fmt: skip
_DERIVED_PROPERTIES = "horizontal.samplingrate", "horizontal.acquisitionduration"


def _properties() -> dict[str, str]:
    own = {f"c{n}.{name}": value for n in range(1, 5) for name, value in _CHANNEL_PROPERTIES.items()}
    horizontal = {"samplemode": "RealTime", "maximize": "SetMaximumMemory", "samplerate": "40000000000"}
    horizontal["activechannels"] = "4"
    return own | {f"horizontal.{name}": value for name, value in horizontal.items()}


@dataclass
class _LeCroyPanel:
    scale_s: float = 5e-8
    delay_s: float = 0.0
    memory: float = 100_000
    width: str = "BYTE"
    byte_order: str = "HI"
    window: dict[str, int] = field(default_factory=lambda: {"SP": 4, "NP": 1000, "FP": 0, "SN": 0})
    """As another program may have left it."""
    properties: dict[str, str] = field(default_factory=_properties)


class WaveMaster(ScopeEmulator):
    IDENTITY = f"LECROY,WM820ZI-B,{EMULATED_SERIAL},8.5.1"
    NO_ERROR = "0"
    FAULTS: ClassVar = SCOPE_FAULTS | {
        "other-protocol": "Every query but `*IDN?` is answered with a warning, as when VXI-11 reaches one set to VICP.",
        "no-fixed-rate": "The rate follows from the timebase and the memory, as on a WaveSurfer.",
        "shared-averaging": "Averaging is a property of the timebase and not of a channel, as on a WaveSurfer 3000.",
    }
    CONDITIONS = "other-protocol", "no-fixed-rate", "shared-averaging"
    ONLY_50_OHM = True
    protocol = "vicp"
    adc_divisions = 65_536 / _CODES_PER_DIVISION
    rates_hz = _RATES_HZ

    def power_on(self) -> None:
        self.header = "SHORT"
        super().power_on()

    def reset(self) -> None:
        self._reset_inputs(scale_v=0.05, probe=1.0)
        self.settings = _LeCroyPanel()
        self._events = _NEW_RECORD | _ARMED  # Left over from running.

    def _enter(self, condition: str) -> None:
        if condition == "no-fixed-rate":
            self.settings.properties.pop("horizontal.maximize", None)
        if condition == "shared-averaging":
            self.settings.properties.setdefault("horizontal.averagesweeps", "1")
            for number in self.channels:
                self.settings.properties.pop(f"c{number}.averagesweeps", None)

    def _declare_inputs(self) -> None:
        channel = self._channel
        del self._handlers["SYSTem:ERRor[:NEXT]?"]
        self.on("CMR?", lambda _: self._last_error(syntax=True))
        self.on("EXR?", lambda _: self._last_error(syntax=False))
        self.bind("CHDR", Choice("OFF", "SHORT", "LONG"), lambda _: self, "header")
        self.setting(
            "C#:TRA",
            Choice("ON", "OFF"),
            lambda call: "ON" if channel(call).on else "OFF",
            lambda call, word: setattr(channel(call), "on", word == "ON"),
        )
        self._declare_probe("C#:ATTN")
        self.fixed("C#:CPL", "D50")
        self.bind("C#:VDIV", Number(2e-3, 1, "V", clamp=True), channel, "scale_v", three_digits)
        self.bind("C#:OFST", Number(-4, 4, "V", clamp=True), channel, "offset_v")

    def _declare_control(self) -> None:
        own = self._own
        level = Number(-5, 5, "V", clamp=True)
        self.bind("TDIV", Number(2e-11, 100, "S", clamp=True), own, "scale_s", partial(nearest, _SCALES_S))
        self.bind("TRDL", Number(-1e3, 1e3, "S"), own, "delay_s")
        self.bind("MSIZ", Number(500, _MEMORY, clamp=True), own, "memory")
        self.on("VBS", lambda call: self._script(call, query=False))
        self.on("VBS?", lambda call: self._script(call, query=True))
        self.on("TRSE", self._select_trigger)
        self.on("TRSE?", lambda _: f"EDGE,SR,{f'C{self.trigger_source}' if self.trigger_source else 'EX'},HT,OFF")
        for source, owner in (("C#", self._channel), ("EX", lambda _: self.external)):
            self.bind(f"{source}:TRLV", level, owner, "trigger_level_v")
            self._remember(f"{source}:TRSL", Choice("POS", "NEG"), "POS")
        self.setting("TRMD", Choice("AUTO", "NORM", "SINGLE", "STOP"), lambda _: self._mode(), self._set_mode)
        self.on("ARM", lambda call: self._set_mode(call, "SINGLE"))
        self.on("STOP", lambda _: self._stop())
        self.on("FRTR", lambda _: self._force())
        self.on("INR?", lambda _: self._read_events())

    def _declare_transfer(self) -> None:
        self.on("CFMT", lambda call: setattr(self.settings, "width", Choice("BYTE", "WORD").parse(call.text(1))))
        self.on("CFMT?", lambda _: f"DEF9,{self.settings.width},BIN")
        self.bind("CORD", Choice("HI", "LO"), self._own, "byte_order")
        self.on("WFSU", self._set_window)
        self.on("WFSU?", lambda _: ",".join(f"{key},{value}" for key, value in self.settings.window.items()))
        self.on("C#:WF?", self._waveform)

    def _find(self, header: str) -> tuple[str, tuple[int, ...]] | None:
        short = re.sub(r"[A-Z_]{3,}", lambda word: _SHORT_FORMS.get(word[0], word[0]), header.upper())
        # A channel named earlier in a message does not stand in the way of a command that takes none.
        return super()._find(short) or super()._find(short.rpartition(":")[2])

    def _command_name(self, text: str) -> str | None:
        """Return a command's one name.

        A script's property, such as C1.Invert, counts too, so that faults can aim at it.
        """
        name = text.strip().lower()
        return name if name in _properties() or name in _DERIVED_PROPERTIES else super()._command_name(text)

    def _run(self, pattern: str, call: Call) -> bytes | None:
        if "other-protocol" in self.conditions and pattern != "*IDN?":
            return b"WARNING : CURRENT REMOTE CONTROL INTERFACE IS TCPIP" if pattern.endswith("?") else None
        reply = super()._run(pattern, call)
        unit = _UNITS.get(pattern[-5:-1])
        return reply + f" {unit}".encode("ascii") if reply and unit and self.header != "OFF" else reply

    def _label(self, pattern: str, call: Call) -> bytes:
        return b"" if self.header == "OFF" else f"{pattern[:-1].replace('#', str(call.n))} ".encode("ascii")

    def _real(self, value: float) -> str:
        return f"{value:.9G}"

    def _last_error(self, syntax: bool) -> int:
        own = [error for error in self.errors if (error.code > -200) == syntax]
        self.errors = [error for error in self.errors if error not in own]
        return 0 if not own else 1 if syntax else 22

    def _script(self, call: Call, query: bool) -> str | None:
        found = _SCRIPT.fullmatch(call.text())
        properties = self.settings.properties
        if not found or bool(found[1]) != query or bool(found[3]) == query:
            raise ScpiError(-104)
        name = found[2].lower()
        self._commands.append(name)
        if name not in (*properties, *_DERIVED_PROPERTIES) or self._lacks_command():
            self.queue(ScpiError(-200))
            return f"Object doesn't support this property or method: 'app.Acquisition.{found[2]}'" if query else None
        if query:
            derived = dict(zip(_DERIVED_PROPERTIES, (self._timing()[0], 10 * self.settings.scale_s), strict=True))
            return f"{derived[name]:.12g}" if name in derived else properties[name]
        if name == "horizontal.samplerate":
            properties[name] = f"{nearest(self.rates_hz, Number(1, 1e12, clamp=True).parse(found[3])):.0f}"
        else:
            properties[name] = found[3].strip('"')
        return None

    def _timing(self) -> tuple[float, int, float]:
        settings = self.settings
        duration_s = 10 * self.settings.scale_s
        if settings.properties.get("horizontal.maximize") == "FixedSampleRate":
            wanted_hz = min(float(settings.properties["horizontal.samplerate"]), _MEMORY / duration_s)
        else:
            wanted_hz = settings.memory / duration_s
        rate_hz = at_most(self.rates_hz, wanted_hz)
        outer_on = self.channels[1].on or self.channels[4].on
        if outer_on or settings.properties["horizontal.activechannels"] == "4":
            rate_hz = min(rate_hz, _RATES_HZ[-1] / 2)  # Channels 2 and 3 can borrow the converters of 1 and 4.
        return rate_hz, round(rate_hz * duration_s) + _OFF_SCREEN_POINTS, -duration_s / 2 - settings.delay_s

    def _sweep(self) -> Sweep:
        sweep = super()._sweep()
        for number, channel in sweep.channels.items():
            channel.inverted = self.settings.properties[f"c{number}.invert"] not in ("0", "False")
            channel.cabled = self.settings.properties[f"c{number}.activeinput"] == "InputA"
        return sweep

    def _centre_v(self, channel: ScopeInput) -> float:
        return -channel.offset_v

    def _select_trigger(self, call: Call) -> None:
        Choice("EDGE").parse(call.text())
        source = Choice("C#", "EX").parse(call.text(2))
        self.trigger_source = EXTERNAL if source == "EX" else self._number_of(source)

    def _mode(self) -> str:
        if self.running:
            return "AUTO" if self.auto else "NORM"
        return "STOP" if self._stage == "done" else "SINGLE"

    def _set_mode(self, _: Call, mode: str) -> None:
        self.auto = mode == "AUTO"
        if mode == "SINGLE":
            self._events |= _ARMED  # Early: a trigger is not taken yet.
            self._arm()
        elif mode == "STOP":
            self._stop()
        else:
            self._run_freely()

    def _store(self, outcome: HeldRecord | InstrumentError) -> None:
        super()._store(outcome)
        with self._busy:
            self._events |= _NEW_RECORD

    def _read_events(self) -> int:
        events = self._events
        self._events = 0
        return events

    def _set_window(self, call: Call) -> None:
        for index in range(0, len(call.arguments), 2):
            key = Choice(*self.settings.window).parse(call.text(index))
            self.settings.window[key] = int(Number(0, 2e9, whole=True).parse(call.text(index + 1)))

    def _waveform(self, call: Call) -> bytes:
        self._channel(call)
        part = Choice("ALL", "DESC", "DAT1").parse(call.text()) if call.arguments else "ALL"
        settings = self.settings
        record = self._held(call.n, fresh=True)
        if not record:
            raise ScpiError(-230)
        channel = record.sweep.channels[call.n]
        window = settings.window
        grain = 256 if settings.width == "WORD" else 1
        gain_v = channel.scale_v / _CODES_PER_DIVISION * 256 / grain
        centre_v = self._centre_v(channel)
        codes, shift = self._codes(record, call.n, gain_v, centre_v, "i2" if grain > 1 else "i1", grain=grain)
        codes = codes[window["FP"] :: window["SP"] or 1][: window["NP"] or None]
        order = "<" if settings.byte_order == "LO" else ">"
        edges = (code * grain // 256 + shift for code in _SCREEN_CODES)
        averages = (
            settings.properties.get("horizontal.averagesweeps") or settings.properties[f"c{call.n}.averagesweeps"]
        )
        fields: list[tuple[int, str, Any]] = [
            (0, "16s16s", (b"WAVEDESC", b"LECROY_2_3")),
            (32, "2hi", (grain > 1, order == "<", 346)),
            (60, "i", (codes.nbytes,)),
            (76, "16s", (b"LECROYWM820Zi-B",)),
            (116, "4i", (codes.size, record.sweep.points - _OFF_SCREEN_POINTS, 0, codes.size - 1)),
            (132, "5i", (window["FP"], window["SP"] or 1, 0, 1, int(averages) if averages.isdigit() else 1)),
            (156, "4fh", (gain_v, shift * gain_v - centre_v, *edges, 8)),
            (176, "fd", (1 / record.sweep.rate_hz, record.sweep.start_s)),
            (196, "48s48s", (b"V", b"S")),
            (296, "d4bh", (self.acquisitions % 60, self.acquisitions // 60 % 60, 12, 1, 1, 2026)),
            (328, "f", (channel.probe,)),
            (344, "h", (call.n - 1,)),
        ]
        descriptor = bytearray(346)
        for offset, kinds, values in fields:
            struct.pack_into(order + kinds, descriptor, offset, *values)
        samples = b"" if part == "DESC" else codes.astype(f"{order}i{codes.itemsize}", copy=False).tobytes()
        head = b"" if part == "DAT1" else bytes(descriptor)
        return f"{part},".encode("ascii") + block(head + samples, 9)
