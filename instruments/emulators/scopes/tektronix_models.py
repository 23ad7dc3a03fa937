"""An MSO54 for the Tektronix 4/5/6 Series, a DPO73304DX for the 5000 to 70000, and an MDO3014 for the 3000 and 4000."""

from functools import partial
from typing import ClassVar

import numpy as np

from instruments.emulators.scopes.acquisition import HeldRecord, ScopeInput
from instruments.emulators.scopes.base import at_most, ladder, nearest
from instruments.emulators.scopes.tektronix import Axes, TektronixPanel, TektronixScope, choice
from instruments.emulators.scpi import Call
from instruments.emulators.syntax import FLAG, Number
from instruments.roles import EMULATED_SERIAL


class _ManualTimebase(TektronixScope):
    """A model whose rate and length can be set, and whose preamble gives the trigger as a point."""

    AUXILIARY = "AUXiliary"
    RATES_HZ: ClassVar[list[float]]
    MODE: ClassVar[str]
    """The node that rate, length and scale come under."""
    MEMORY: ClassVar[int]

    def _declare_control(self) -> None:
        super()._declare_control()
        self.bind("HORizontal:MODe", choice("AUTO", "MANual"), self._own, "horizontal_mode")
        rates = Number(1, self.RATES_HZ[-1], clamp=True)
        self.bind(f"{self.MODE}:SAMPLERate", rates, self._own, "rate_hz", partial(nearest, self.RATES_HZ))
        lengths = Number(1000, self.MEMORY, whole=True, clamp=True)
        self.setting(f"{self.MODE}:RECOrdlength", lengths, lambda _: self._length(), self._ask_length)
        self.setting(
            f"{self.MODE}:SCAle",
            Number(2e-10, 1e3, clamp=True),
            lambda _: self._length() / self.settings.rate_hz / 10,
            self._set_scale,
        )
        self._declare_probe("CH#:PROBEFunc:EXTAtten")
        self.bind("TRIGger:AUXLevel", Number(-5, 5, clamp=True), lambda _: self.external, "trigger_level_v")

    def _ask_length(self, _: Call, points: int) -> None:
        if self.settings.horizontal_mode == "MANual":
            self._set_length(points)

    def _set_scale(self, _: Call, scale_s: float) -> None:
        settings = self.settings
        if settings.horizontal_mode == "AUTO":
            settings.rate_hz = at_most(self.RATES_HZ, 1.25e6 / (10 * scale_s))
        self._set_length(min(max(round(10 * scale_s * settings.rate_hz), 1000), self.MEMORY))

    def _timing(self) -> tuple[float, int, float]:
        return self._timing_at(self.settings.rate_hz)

    def _axes(self, record: HeldRecord, channel: ScopeInput, step_v: float, zero: int) -> Axes:
        sweep = record.sweep
        trigger_point = round(-sweep.start_s * sweep.rate_hz)
        fraction_s = sweep.start_s + trigger_point / sweep.rate_hz
        return fraction_s, trigger_point, 0.0, self._centre_v(channel) - zero * step_v


class Mso456(_ManualTimebase):
    IDENTITY = f"TEKTRONIX,MSO54,{EMULATED_SERIAL},CF:91.1CT FV:1.12.5.5575"
    ADC_BITS = 12
    DEFAULTS = TektronixPanel(points=1250, stop=1250, delay_mode=False)
    TRAILING_FIELDS = (
        "DOMain TIME", "WFMTYPe ANALOG", "CENTERFREQuency 0.0E+0", "SPAN 0.0E+0", "FFTLength 2.3750E+3", "RESample 1",
    )  # fmt: skip
    REAL_TIME_HZ = 6.25e9
    RATES_HZ: ClassVar = [*ladder((1.25, 2.5, 3.125, 5, 6.25), 1.0, REAL_TIME_HZ), 12.5e9, 25e9, 125e9, 500e9]
    """Above its real-time rate it interpolates, and no preamble says so."""
    MODE = "HORizontal[:MODe]"
    MEMORY = 62_500_000

    def _declare_control(self) -> None:
        super()._declare_control()
        self.setting("DISplay:GLObal:CH#:STATE", FLAG, lambda call: self._channel(call).on, self._display)
        self.on("ACQuire:MAXSamplerate?", lambda _: self.REAL_TIME_HZ)
        self.on("CH#:CLIPping?", self._clipping)
        self.on(
            "DATa:SOUrce:AVAILable?", lambda _: ",".join(f"CH{n}" for n in self.channels if self._held(n)) or "NONE"
        )

    def _display(self, call: Call, on: bool) -> None:
        self._channel(call).on = on and call.n in self._added

    def _clipping(self, call: Call) -> bool:
        self._channel(call)
        record = self._held(call.n) if call.n == self._digitiser.channel else None
        return record is not None and not np.isfinite(record.signal).all()

    def _preamble_names(self) -> list[str]:
        names = super()._preamble_names()
        return [*names[:4], "ASC_Fmt", *names[4:]]


class Dpo70000(_ManualTimebase):
    IDENTITY = f"TEKTRONIX,DPO73304DX,{EMULATED_SERIAL},CF:91.1CT FV:10.9.1 Build 16"
    ADC_BITS = 8
    DEFAULTS = TektronixPanel(points=1000, stop=1000, delay_mode=True, rate_hz=100e9)
    TRAILING_FIELDS = ("NR_FR 1",)
    RATES_HZ: ClassVar = [*ladder((1, 1.25, 2.5, 3.125, 5, 6.25), 1.0, 6.25e9), 12.5e9, 25e9, 50e9, 100e9]
    MODE = "HORizontal:MODE"
    MEMORY = 31_250_000
    DELAY = "HORizontal:MAIn:DELay"
    ONLY_50_OHM = True
    _lamps = "AUTO"

    def _declare_control(self) -> None:
        super()._declare_control()
        self._remember("ACQuire:SAMPlingmode", choice("RT", "IT", "ET"), "IT")
        self._remember("FASTAcq:STATE", FLAG, False)
        self._remember("HORizontal:FASTframe:STATE", FLAG, False)
        self._remember("HORizontal:ROLL", choice("AUTO", "OFF", "ON"), "AUTO")
        self.on("HORizontal:ACQLENGTH?", lambda _: self._length())
        self.on("TRIGger:A:READY?", lambda _: self._stage == "waiting")
        state = self._handlers["TRIGger:STATE?"]
        self.on("TRIGger:STATE?", lambda call: self._lagging(state(call)))

    def _lagging(self, state: str) -> str:
        shown = self._lamps
        self._lamps = state
        return shown


class Dpo3000(TektronixScope):
    IDENTITY = f"TEKTRONIX,MDO3014,{EMULATED_SERIAL},CF:91.1CT FV:v1.24"
    AUXILIARY = "AUX"
    ADC_BITS = 8
    DEFAULTS = TektronixPanel(points=10_000, stop=10_000, delay_mode=True)
    TRAILING_FIELDS = "DOMain TIM", "WFMTYPe ANALOG", "CENTERFREQuency 0.0E+0", "SPAN 0.0E+0", "REFLevel 0.0E+0"
    _SCALES_S = ladder((1, 2, 4), 1e-9, 1e3)
    _REAL_TIME_HZ = 2.5e9
    _LENGTHS = 1e3, 1e4, 1e5, 1e6, 5e6, 1e7

    def _declare_control(self) -> None:
        super()._declare_control()
        scales = Number(1e-9, 1e3, clamp=True)
        self.bind("HORizontal[:MAIn]:SCAle", scales, self._own, "scale_s", partial(nearest, self._SCALES_S))
        self.setting(
            "HORizontal:RECOrdlength",
            Number(1e3, 1e7, whole=True, clamp=True),
            lambda _: self._length(),
            lambda _, points: self._set_length(nearest(self._LENGTHS, points)),
        )
        self.on("HORizontal:SAMPLERate?", lambda _: self._timing()[0])
        self.on("ACQuire:MAXSamplerate?", lambda _: self._REAL_TIME_HZ)
        self.bind("TRIGger:A:LEVel:AUXin", Number(-8, 8, clamp=True), lambda _: self.external, "trigger_level_v")

    def _timing(self) -> tuple[float, int, float]:
        return self._timing_at(min(self._length() / (10 * self.settings.scale_s), self._REAL_TIME_HZ))

    def _axes(self, record: HeldRecord, channel: ScopeInput, step_v: float, zero: int) -> Axes:
        return record.sweep.start_s, 0, zero + channel.position_div * channel.scale_v / step_v, channel.offset_v
