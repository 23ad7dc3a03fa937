"""Rigol scopes: a DS1054Z, an MSO5074 and a DHO804. None has a 50 ohm or an external trigger input."""

from dataclasses import dataclass
from functools import partial
from time import monotonic
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from instruments.emulators.scopes.acquisition import HeldRecord, ScopeInput
from instruments.emulators.scopes.base import SCOPE_FAULTS, ScopeEmulator, at_most, ladder, nearest, three_digits
from instruments.emulators.scpi import Call
from instruments.emulators.syntax import FLAG, Choice, Number, ScpiError, block
from instruments.errors import InstrumentError
from instruments.roles import EMULATED_SERIAL

_SCALES_S = ladder((1, 2, 5), 5e-9, 50)
_SCALES_V = ladder((1, 2, 5), 1e-3, 10)
_FORMATS = "BYTE", "WORD", "ASCii"
_AVERAGES = 2
_MODES = "NORMal", "MAXimum", "RAW"
_STATUS = {"arming": "STOP", "waiting": "WAIT", "triggered": "TD", "done": "STOP"}


@dataclass
class _RigolPanel:
    stop: int
    scale_s: float = 1e-6
    offset_s: float = 0.0
    depth: int | None = None
    """This is the depth with one channel on. None stands for AUTO."""
    slope: str = "POSitive"
    sweep: str = "AUTO"
    source: int = 1
    mode: str = "NORMal"
    format: str = "BYTE"
    start: int = 1


class _Rigol(ScopeEmulator):
    NO_ERROR = '0,"No error"'
    FAULTS: ClassVar = SCOPE_FAULTS | {
        "hidden-cycle": "A looping generator's sync triggers it so fast that the status never leaves STOP.",
        "empty-block": "`:WAVeform:DATA?` gives a block of length 0.",
        "zero-xinc": "The preamble gives a sample interval of 0.",
    }
    HAS_50_OHM = False
    DEPTHS: ClassVar[tuple[int, ...]]
    TOP_RATE_HZ: ClassVar[float]
    DIVISIONS: ClassVar[int] = 10
    BYTE_REFERENCE: ClassVar[int] = 128

    def reset(self) -> None:
        self._reset_inputs(scale_v=1.0, probe=10.0)
        self.settings = _RigolPanel(stop=self._screen_points)

    @property
    def _screen_points(self) -> int:
        return 100 * self.DIVISIONS

    def _declare_inputs(self) -> None:
        channel = self._channel
        self.bind("CHANnel#:DISPlay", FLAG, channel, "on")
        self.bind("CHANnel#:COUPling", Choice("AC", "DC", "GND"), channel, "coupling")
        self.bind("CHANnel#:OFFSet", lambda call: self._volts(call, -20, 20), channel, "offset_v")
        self.setting(
            "CHANnel#:SCALe", lambda c: self._volts(c, 1e-3, 10), lambda c: channel(c).scale_v, self._set_scale
        )
        self._declare_probe("CHANnel#:PROBe")
        self._remember("CHANnel#:BWLimit", Choice("OFF", "20M"), "OFF")
        self.bind("CHANnel#:INVert", FLAG, channel, "inverted")
        self.bind("CHANnel#:VERNier", FLAG, channel, "fine_scale")

    def _declare_control(self) -> None:
        own = self._own
        self.bind("TIMebase[:MAIN]:SCALe", Number(5e-9, 50, clamp=True), own, "scale_s", partial(nearest, _SCALES_S))
        self.bind("TIMebase[:MAIN]:OFFSet", Number(-500, 500, clamp=True), own, "offset_s")
        self.fixed("TIMebase:MODE", "MAIN")
        self._remember("ACQuire:TYPE", Choice("NORMal", "AVERages", "HRESolution"), "NORMal")
        self.on("ACQuire:MDEPth", self._set_depth)
        self.on("ACQuire:MDEPth?", lambda _: self._depth_text(self._timing()[1]) if self.settings.depth else "AUTO")
        self.on("ACQuire:SRATe?", lambda _: self._timing()[0])
        self.fixed("TRIGger:MODE", "EDGE")
        self.fixed("TRIGger:COUPling", "DC")
        self.bind("TRIGger:EDGe:SLOPe", Choice("POSitive", "NEGative"), own, "slope")
        self.bind("TRIGger:EDGe:LEVel", Number(), lambda _: self._trigger_input(), "trigger_level_v")
        self._declare_trigger_source("TRIGger:EDGe:SOURce", "CHANnel")
        self.setting(
            "TRIGger:SWEep", Choice("AUTO", "NORMal", "SINGle"), lambda _: self.settings.sweep, self._set_sweep
        )
        self.on("TRIGger:STATus?", lambda _: ("AUTO" if self.auto else "RUN") if self.running else _STATUS[self._stage])
        self.on("RUN", lambda call: self._set_sweep(call, "SINGle") if self._single_sweep else self._run_freely())
        self.on("STOP", lambda _: self._stop())
        self.on("SINGle", lambda call: self._set_sweep(call, "SINGle"))
        self.on("TFORce", lambda _: self._force())

    def _declare_transfer(self) -> None:
        own = self._own
        index = Number(1, self.DEPTHS[-1], whole=True)
        self._declare_source("WAVeform:SOURce", "CHANnel")
        self.setting("WAVeform:MODE", Choice(*_MODES), lambda _: self.settings.mode, self._set_mode)
        self.bind("WAVeform:FORMat", Choice(*_FORMATS), own, "format")
        self.bind("WAVeform:STARt", index, own, "start")
        self.bind("WAVeform:STOP", index, own, "stop")
        self.setting(
            "WAVeform:POINts",
            index,
            lambda _: self.settings.stop - self.settings.start + 1,
            lambda _, points: setattr(self.settings, "stop", self.settings.start + points - 1),
        )
        self.on("WAVeform:PREamble?", lambda _: ",".join(map(self._show, self._preamble())))
        self.on("WAVeform:DATA?", lambda _: self._data())
        self._declare_scaling(self._preamble)

    def _real(self, value: float) -> str:
        return f"{value:.6e}"

    def _next_error(self) -> str:
        return super()._next_error().replace("Undefined header", "Undefined header; command cannot be found")

    def _finish(self) -> None:
        while self._stage == "arming" and not self._unplugged.is_set():
            self._pause(0.002)

    def _centre_v(self, channel: ScopeInput) -> float:
        return -channel.offset_v

    def _set_scale(self, call: Call, volts: float) -> None:
        channel = self._channel(call)
        coarse_v = nearest(_SCALES_V, volts / channel.probe) * channel.probe
        channel.scale_v = three_digits(volts if channel.fine_scale else coarse_v)

    @property
    def _single_sweep(self) -> bool:
        return self.settings.sweep == "SINGle"

    def _set_sweep(self, _: Call, sweep: str) -> None:
        self.settings.sweep = sweep
        self.auto = sweep == "AUTO"
        if not self._single_sweep:
            return
        self._arm()
        if self._acquisition and self._acquisition.has_sync and self._fault("hidden-cycle"):
            self._await_acquisition()

    @property
    def _sharing(self) -> int:
        """The number of ways in which the channels that are on divide the converter and the memory."""
        return {0: 1, 1: 1, 2: 2}.get(sum(channel.on for channel in self.channels.values()), 4)

    def _points(self, depth: int) -> int:
        return depth

    def _depth_text(self, points: int) -> str:
        return str(points)

    def _set_depth(self, call: Call) -> None:
        text = call.text().upper()
        points = None if text == "AUTO" else Number(1, 1e10).parse(text + "A" if text.endswith("M") else text)
        if self.running:
            depths = {self._points(depth): depth for depth in self.DEPTHS}
            self.settings.depth = None if points is None else depths[int(nearest(depths, points))]

    def _timing(self) -> tuple[float, int, float]:
        settings = self.settings
        screen_s = self.DIVISIONS * settings.scale_s
        points = self._points(settings.depth or 10_000 * self.DIVISIONS)
        rate_hz = float(f"{min(self._true_rate(points / screen_s), self.TOP_RATE_HZ / self._sharing):.6e}")
        if not settings.depth:
            points = round(rate_hz * screen_s)
        return rate_hz, points, settings.offset_s - points / rate_hz / 2

    def _true_rate(self, rate_hz: float) -> float:
        return rate_hz

    def _set_mode(self, _: Call, mode: str) -> None:
        self.settings.mode = mode

    @property
    def _reads_memory(self) -> bool:
        return self.settings.mode != "NORMal" and not self.running and _STATUS[self._stage] == "STOP"

    def _coding(self) -> tuple[int, int, str]:
        """Return the codes per division, the reference code and the codes' type."""
        return 25, self.BYTE_REFERENCE, "u1"

    def _transfer(self, fresh: bool = False) -> tuple[NDArray[Any], list[float]]:
        """Return every code within reach of STARt and STOP, and the preamble's last six fields."""
        record = self._held(self.settings.source, fresh)
        if not record:
            return np.zeros(0, "u1"), [0.0, 0.0, 0, 0.0, 0, self.BYTE_REFERENCE]
        sweep = record.sweep
        channel = record.sweep.channels[self.settings.source]
        per_division, reference, dtype = self._coding()
        step_v = channel.scale_v / per_division
        origin = round(channel.offset_v / step_v)
        codes, shift = self._codes(record, self.settings.source, step_v, -origin * step_v, dtype, reference)
        stride = 1 if self._reads_memory else sweep.points / self._screen_points
        codes = self._memory(codes) if stride == 1 else codes[(np.arange(self._screen_points) * stride).astype(int)]
        return codes, [stride / sweep.rate_hz, sweep.start_s, 0, step_v, origin + shift, reference]

    def _memory(self, codes: NDArray[Any]) -> NDArray[Any]:
        return codes

    def _stated_points(self, available: int) -> int:
        return available

    def _preamble(self) -> list[float]:
        codes, scaling = self._transfer()
        if self._fault("zero-xinc"):
            scaling[0] = 0.0
        kinds = _FORMATS.index(self.settings.format), _MODES.index(self.settings.mode)
        averages = _AVERAGES if self._remembered.get(("ACQuire:TYPE", 1)) == "AVERages" else 1
        return [*kinds, self._stated_points(codes.size), averages, *scaling]

    def _window(self, codes: NDArray[Any]) -> NDArray[Any]:
        return codes[self.settings.start - 1 : self.settings.stop]

    def _data(self) -> bytes | None:
        codes, (*_, step_v, origin, reference) = self._transfer(fresh=True)
        codes = codes[:0] if self._fault("empty-block") else self._window(codes)
        if self.settings.format == "ASCii":
            volts = (codes.astype(float) - origin - reference) * step_v
            return block(",".join(map(self._real, volts)).encode("ascii"), 9)
        return block(codes.astype("u1" if self.settings.format == "BYTE" else "<u2").tobytes(), 9)


class Ds1000z(_Rigol):
    IDENTITY = f"RIGOL TECHNOLOGIES,DS1054Z,{EMULATED_SERIAL},00.04.02.SP4"
    DEPTHS = 12_000, 120_000, 1_200_000, 12_000_000
    TOP_RATE_HZ = 1e9
    DIVISIONS = 12
    BYTE_REFERENCE = 127
    _FAST_RATES_HZ = 25e6, 50e6, 125e6, 250e6, 500e6, 1e9
    _shown_scale_s: float | None = None

    def _declare_control(self) -> None:
        super()._declare_control()
        self.on("TIMebase[:MAIN]:SCALe?", lambda _: self._stale_scale())

    def _stale_scale(self) -> float:
        """Return the timebase's scale as it is reported: the first reading after a change gives the old value."""
        shown_s = self._shown_scale_s or _RigolPanel.scale_s
        self._shown_scale_s = self.settings.scale_s
        return shown_s

    def _true_rate(self, rate_hz: float) -> float:
        """Return the rate that it really samples at. From 25 MSa/s up, the memory spans about twice the screen."""
        return at_most(list(self._FAST_RATES_HZ), 0.625 * rate_hz) if rate_hz > self._FAST_RATES_HZ[0] else rate_hz

    def _points(self, depth: int) -> int:
        return depth // self._sharing

    def _stated_points(self, available: int) -> int:
        return self._screen_points  # Even in RAW, with this firmware.

    def _window(self, codes: NDArray[Any]) -> NDArray[Any]:
        codes = super()._window(codes)
        if codes.size > {"BYTE": 250_000, "WORD": 125_000, "ASCii": 15_625}[self.settings.format]:
            self.queue(ScpiError(-222))
            return codes[:0]
        return codes


class Mso5000(_Rigol):
    IDENTITY = f"RIGOL TECHNOLOGIES,MSO5074,{EMULATED_SERIAL},00.01.03.00.01"
    DEPTHS = 1000, 10_000, 100_000, 1_000_000, 10_000_000, 25_000_000, 50_000_000
    TOP_RATE_HZ = 8e9
    copying_s = 0.03
    """For this long after STOP shows, the data are an empty block. `*WAI` waits it out."""
    _readable_at = 0.0

    def _depth_text(self, points: int) -> str:
        return f"{points:.4E}"

    def _store(self, outcome: HeldRecord | InstrumentError) -> None:
        self._readable_at = monotonic() + self.copying_s
        super()._store(outcome)

    def _finish(self) -> None:
        super()._finish()
        self._pause(self._readable_at - monotonic())

    def _window(self, codes: NDArray[Any]) -> NDArray[Any]:
        return codes[:0] if monotonic() < self._readable_at else super()._window(codes)

    def _data(self) -> bytes | None:
        return None if self._stage == "triggered" else super()._data()


class Dho(_Rigol):
    IDENTITY = f"RIGOL TECHNOLOGIES,DHO804,{EMULATED_SERIAL},00.01.02.00.00"
    DEPTHS = 1000, 10_000, 100_000, 1_000_000, 5_000_000, 10_000_000, 25_000_000
    TOP_RATE_HZ = 1.25e9
    adc_divisions = 65_536 / 7500
    _ROLLS_FROM_S = 0.05
    _known_points = 0

    def _declare_control(self) -> None:
        super()._declare_control()
        self._remember("TIMebase:ROLL", FLAG, True)
        self.bind("TIMebase[:MAIN]:OFFSet", self._offsets, self._own, "offset_s")

    def _offsets(self, _: Call) -> Number:
        """Return the timebase offsets that it allows.

        While it is stopped, the screen's middle stays in the held record.
        """
        sweep = None if self.running else self._last_sweep or (self._record and self._record.sweep)
        low_s, high_s = (sweep.start_s, sweep.start_s + sweep.points / sweep.rate_hz) if sweep else (-500, 500)
        return Number(low_s, high_s, clamp=True)

    def _arm(self, **changes: Any) -> None:
        rolls = self._remembered.get(("TIMebase:ROLL", 1), True) and self.settings.scale_s >= self._ROLLS_FROM_S
        if rolls:
            self._run_freely()
        else:
            super()._arm(**changes)

    def _points(self, depth: int) -> int:
        return min(depth, {1: 25_000_000, 2: 10_000_000, 4: 5_000_000}[self._sharing])

    def _depth_text(self, points: int) -> str:
        return f"{points:.3E}".replace("E+0", "E+")

    def _coding(self) -> tuple[int, int, str]:
        return super()._coding() if self.settings.format == "BYTE" else (7500, 32_768, "u2")

    def _set_mode(self, call: Call, mode: str) -> None:
        if mode != self.settings.mode:  # Only a change of mode makes it notice a new depth.
            self._known_points = self._timing()[1]
        super()._set_mode(call, mode)

    def _memory(self, codes: NDArray[Any]) -> NDArray[Any]:
        return codes[: self._known_points] if self._reads_memory else codes

    def _stated_points(self, available: int) -> int:
        return max(min(self.settings.stop, available) - self.settings.start + 1, 0)
