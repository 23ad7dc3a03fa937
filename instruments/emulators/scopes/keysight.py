"""Keysight InfiniiVision: a DSO-X 3024T with a shorter memory."""

from dataclasses import dataclass
from time import monotonic
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from instruments.emulators.scopes.acquisition import HeldRecord
from instruments.emulators.scopes.base import SCOPE_FAULTS, ScopeEmulator, at_most, ladder, three_digits
from instruments.emulators.scpi import Call
from instruments.emulators.syntax import FLAG, Choice, Number, ScpiError, block
from instruments.errors import InstrumentError
from instruments.roles import EMULATED_SERIAL

_RATES_HZ = ladder((1, 1.25, 2, 2.5, 4, 5, 6.25, 8), 1.0, 5e9)
_MEASUREMENT_POINTS = 62_500
_CODES_PER_DIVISION = 25
_RUN_BIT = 8
_ARMED_BIT = 32
_REFERENCES_DIV = {"LEFT": 1, "CENTer": 5, "RIGHt": 9}
_FORMATS = {"BYTE": 0, "WORD": 1, "ASCii": 4}
_TYPES = {"NORMal": 0, "PEAK": 1, "AVERage": 2, "HRESolution": 3}


@dataclass
class _InfiniiVisionPanel:
    scale_s: float = 1e-4
    position_s: float = 0.0
    reference: str = "CENTer"
    timebase_mode: str = "MAIN"
    acquire_type: str = "NORMal"
    averages: int = 8
    slope: str = "POSitive"
    external_range_v: float = 8.0
    source: int = 1
    format: str = "BYTE"
    byte_order: str = "MSBFirst"
    unsigned: bool = True
    points: int | None = 1000
    points_mode: str = "NORMal"


class InfiniiVision(ScopeEmulator):
    FAULTS: ClassVar = SCOPE_FAULTS | {
        "slow-first-reply": "`*IDN?` takes `seconds` (10), as the first reply of a DSO-X 2024A does.",
        "short-preamble": "The preamble is just `+0`, as the first one from a DSO-X 2022A can be.",
        "raw-reads-max": "The points mode RAW reads back as MAX, as in firmware 02.65.",
        "poll-starves": "An acquisition does not trigger while it is polled more often than every 40 ms.",
        "single-is-normal": "`:SINGle` waits for a trigger even when the sweep is AUTO.",
        "holes": "The last hundredth of a record is holes (code 0).",
        "prompts": "A prompt follows the reply, as on port 5024.",
    }
    ACQUISITION_FAULTS = (*ScopeEmulator.ACQUISITION_FAULTS, "poll-starves", "holes")
    IDENTITY = f"KEYSIGHT TECHNOLOGIES,DSO-X 3024T,{EMULATED_SERIAL},07.30.2019051434"
    PROMPT = b">> "
    memory = 2_000_000

    def reset(self) -> None:
        self._reset_inputs(scale_v=5.0, probe=1.0)
        self.settings = _InfiniiVisionPanel()
        self._arming = False
        self._arm_event = self._trigger_event = True  # Left over from running.

    def _clear_status(self) -> None:
        super()._clear_status()
        self._arming = self._arm_event = self._trigger_event = False

    def _declare_inputs(self) -> None:
        channel = self._channel
        self.bind("CHANnel#:DISPlay", FLAG, channel, "on")
        self.bind("CHANnel#:COUPling", Choice("AC", "DC"), channel, "coupling")
        self.bind("CHANnel#:OFFSet", lambda call: self._volts(call, -20, 20), channel, "offset_v")
        self._declare_probe("CHANnel#:PROBe")
        for name, divisions in (("SCALe", 1), ("RANGe", 8)):
            self._declare_scale(name, divisions)
        self.setting(
            "CHANnel#:IMPedance",
            Choice("ONEMeg", "FIFTy"),
            lambda call: "FIFTy" if channel(call).impedance_ohm == 50 else "ONEMeg",
            lambda call, word: setattr(channel(call), "impedance_ohm", 50.0 if word == "FIFTy" else 1e6),
        )
        self._remember("CHANnel#:BWLimit", FLAG, False)
        self.bind("CHANnel#:INVert", FLAG, channel, "inverted")
        self.bind("EXTernal:PROBe", Number(0.001, 10_000), lambda _: self.external, "probe")
        self.bind("EXTernal:RANGe", Number(1.6, 8e4, "V"), self._own, "external_range_v")

    def _declare_scale(self, name: str, divisions: int) -> None:
        self.setting(
            f"CHANnel#:{name}",
            lambda call: self._volts(call, 1e-3 * divisions, 5 * divisions),
            lambda call: self._channel(call).scale_v * divisions,
            lambda call, volts: setattr(self._channel(call), "scale_v", three_digits(volts / divisions)),
        )
        across = 10 if divisions > 1 else 1
        self.setting(
            f"TIMebase[:MAIN]:{name}",
            Number(2e-9 * across, 50 * across, "S", clamp=True),
            lambda _: self.settings.scale_s * across,
            lambda _, seconds: setattr(self.settings, "scale_s", three_digits(seconds / across)),
        )

    def _declare_control(self) -> None:
        own = self._own
        self.bind("TIMebase:MODE", Choice("MAIN", "WINDow", "XY", "ROLL"), own, "timebase_mode")
        self.bind("TIMebase:POSition", Number(-500, 500, "S"), own, "position_s")
        self.bind("TIMebase:REFerence", Choice(*_REFERENCES_DIV), own, "reference")
        self.bind("ACQuire:TYPE", Choice(*_TYPES), own, "acquire_type")
        self._remember("ACQuire:MODE", Choice("RTIMe", "ETIMe"), "RTIMe")
        self.bind("ACQuire:COUNt", Number(2, 65_536, whole=True), own, "averages")
        self.on("ACQuire:SRATe[:ANALog]?", lambda _: self._timing()[0])
        self.on("ACQuire:POINts[:ANALog]?", lambda _: self._timing()[1] * 128 // 125)  # Some lie off the screen.
        self.fixed("TRIGger:MODE", "EDGE")
        self.bind("TRIGger[:EDGE]:SLOPe", Choice("POSitive", "NEGative"), own, "slope")
        self.bind("TRIGger[:EDGE]:LEVel", Number(unit="V"), lambda _: self._trigger_input(), "trigger_level_v")
        self._declare_sweep("TRIGger:SWEep")
        self._declare_trigger_source("TRIGger[:EDGE]:SOURce", "CHANnel", "EXTernal")
        self.on("RUN", lambda _: self._run_freely())
        self.on("STOP", lambda _: self._stop())
        self.on("SINGle", lambda _: self._single())
        self.on("DIGitize", self._digitize)
        self.on("TRIGger:FORCe", lambda _: self._force())
        self.on("AER?", lambda _: self._read_armed())
        self.on("TER?", lambda _: self._read_triggered())
        self.on("OPERegister:CONDition?", lambda _: self._condition())

    def _declare_transfer(self) -> None:
        own = self._own
        self.setting("WAVeform:SOURce", Choice("CHANnel#"), lambda _: f"CHANnel{self.settings.source}", self._select)
        self.bind("WAVeform:FORMat", Choice(*_FORMATS), own, "format")
        self.bind("WAVeform:BYTeorder", Choice("LSBFirst", "MSBFirst"), own, "byte_order")
        self.bind("WAVeform:UNSigned", FLAG, own, "unsigned")
        self.bind("WAVeform:POINts:MODE", Choice("NORMal", "MAXimum", "RAW"), own, "points_mode")
        self.on("WAVeform:POINts:MODE?", lambda _: self._points_mode())
        self.on("WAVeform:POINts", self._set_points)
        self.on("WAVeform:POINts?", lambda _: self._preamble()[2])
        self.on("WAVeform:PREamble?", lambda _: "+0" if self._fault("short-preamble") else self._preamble_text())
        self.on("WAVeform:DATA?", lambda _: self._data())
        self._declare_scaling(self._preamble)

    def _respond(self, message: bytes) -> bytes:
        reply = super()._respond(message)
        if self._command_name("*IDN?") in self._commands and (
            fault := self._fault("slow-first-reply", whole_message=True)
        ):
            self._pause(fault.delay_s(10.0))
        return reply

    def _timing(self, share: int = 1) -> tuple[float, int, float]:
        settings = self.settings
        on = [channel.on for channel in self.channels.values()]
        # Channels share memory and converters in pairs, and a running scope keeps half its memory for the next record.
        paired = 2 if (on[0] and on[1]) or (on[2] and on[3]) else 1
        memory = self.memory / paired / (2 if self.running else share)
        duration_s = 10 * settings.scale_s
        rate_hz = at_most(_RATES_HZ, min(memory / duration_s, _RATES_HZ[-1] / paired))
        start_s = settings.position_s - _REFERENCES_DIV[settings.reference] * settings.scale_s
        return rate_hz, round(rate_hz * duration_s), start_s

    def _single(self) -> None:
        self._poll()
        self._arm(auto=self.auto and not self._fault("single-is-normal"))
        self._arming = True

    def _digitize(self, call: Call) -> None:
        wanted = [self._number_of(Choice("CHANnel#").parse(call.text(i))) for i in range(len(call.arguments))]
        for number, channel in self.channels.items():
            channel.on = number in wanted if wanted else channel.on
        self._stop()
        rate_hz, points, _ = self._timing(share=2)
        self._arm(rate_hz=rate_hz, points=points)
        self._await_acquisition()

    def _store(self, outcome: HeldRecord | InstrumentError) -> None:
        self._trigger_event |= isinstance(outcome, HeldRecord) and outcome.triggered
        super()._store(outcome)

    def _poll(self) -> str:
        if self._acquisition:
            self._acquisition.polled_at = monotonic()
        stage = self._stage
        if self._arming and stage != "arming":
            self._arming = False
            self._arm_event = True
        return stage

    def _read_armed(self) -> int:
        self._poll()
        event = self._arm_event
        self._arm_event = False
        return int(event)

    def _read_triggered(self) -> int:
        self._poll()
        event = self._trigger_event
        self._trigger_event = False
        return int(event)

    def _condition(self) -> int:
        stage = self._poll()
        return (_RUN_BIT if self.running or stage != "done" else 0) | (_ARMED_BIT if stage == "waiting" else 0)

    def _select(self, _: Call, source: str) -> None:
        self.settings.source = self._number_of(source)
        self.channels[self.settings.source].on = True

    def _set_points(self, call: Call) -> None:
        if Number(100, 8e6).limit(call.text()) == 8e6:
            self.settings.points = None
            self.settings.points_mode = "MAXimum"
        else:
            self.settings.points = int(Number(100, 8e6, whole=True).parse(call.text()))

    def _points_mode(self) -> str:
        mode = self.settings.points_mode
        return "MAX" if mode == "RAW" and self._fault("raw-reads-max") else self._keyword(mode)

    def _transfer(self, fresh: bool = False) -> tuple[NDArray[Any], list[float]]:
        """Return the codes that the transfer settings select, and the preamble's last six fields."""
        settings = self.settings
        record = self._held(settings.source, fresh) if self._stage == "done" else None
        if not record or (settings.points_mode == "RAW" and settings.acquire_type == "AVERage"):
            return np.zeros(0, "u1"), [0.0, 0.0, 0, 0.0, 0.0, 0]
        sweep = record.sweep
        channel = record.sweep.channels[settings.source]
        most = _MEASUREMENT_POINTS if self.running or settings.points_mode == "NORMal" else sweep.points
        stride = -(-sweep.points // min(most, settings.points or most))
        grain = 1 if settings.format == "BYTE" else 256
        step_v = channel.scale_v / _CODES_PER_DIVISION / grain
        middle = 128 * grain
        dtype = "u1" if grain == 1 else "u2"
        codes, shift = self._codes(record, settings.source, step_v, channel.offset_v, dtype, middle, grain)
        codes = np.maximum(codes[::stride], grain)  # Code 0 is kept for holes.
        if "holes" in record.quirks:
            codes[-(codes.size // 100 + 1) :] = 0
        origin_v = channel.offset_v - shift * step_v
        return codes, [stride / sweep.rate_hz, sweep.start_s, 0, step_v, origin_v, middle if settings.unsigned else 0]

    def _preamble(self) -> list[float]:
        codes, scaling = self._transfer()
        return [_FORMATS[self.settings.format], _TYPES[self.settings.acquire_type], codes.size, 1, *scaling]

    def _preamble_text(self) -> str:
        return ",".join(map(self._show, self._preamble()))

    def _data(self) -> bytes:
        settings = self.settings
        codes, (*_, step_v, origin_v, _) = self._transfer(fresh=True)
        if not codes.size:
            self.queue(ScpiError(-230))
        if settings.acquire_type == "PEAK":
            codes = codes.repeat(2)  # The least and the most of each interval.
        middle = 1 << (8 * codes.itemsize - 1)
        if settings.format == "ASCii":
            volts = (codes.astype(float) - middle) * step_v + origin_v
            return block(",".join(f"{value: .5e}" for value in volts).encode("ascii"), 8)
        order = "<" if settings.byte_order == "LSBFirst" else ">"
        codes = codes if settings.unsigned else codes ^ middle
        return block(codes.astype(f"{order}u{codes.itemsize}").tobytes(), 8)
