"""Thorlabs PM100D and PM400 power meters, with an InGaAs sensor."""

from dataclasses import dataclass
from typing import ClassVar

from instruments.emulators.optics.light import OVER_RANGE, dbm
from instruments.emulators.scpi import Call, ScpiEmulator
from instruments.emulators.syntax import FLAG, Choice, Number, ScpiError
from instruments.roles import EMULATED_SERIAL, PowerMeter

_TOP_W = 0.02


@dataclass
class _PmPanel:
    wavelength_nm: float = 1310.0
    unit: str = "DBM"
    averages: int = 1
    auto_range: bool = True
    range_w: float = _TOP_W
    slow_filter: bool = False
    loss_db: float = 0.0
    relative: bool = False
    reference_w: float = 1e-5
    zero_w: float = 0.0


class Pm100(ScpiEmulator):
    """An emulated Thorlabs PM100 power meter. It reads true only when set to `wavelength_nm`."""

    FAULTS: ClassVar = {
        "over-range": "The reading is 9.9E37, or -9.9E37 on the PM400.",
        "no-sensor": "The sensor is unplugged.",
        "loss-correction": "Someone has left a correction of 3 dB, which raises every reading.",
        "relative-mode": "Someone has left relative mode on, which takes 10 uW from every reading.",
        "slow-averaging": "A reading takes 3 ms per count of averaging, or 1 ms on the PM400.",
    }
    CONDITIONS = "no-sensor", "loss-correction", "relative-mode"
    IDENTITY: ClassVar[str] = f"Thorlabs,PM100D,{EMULATED_SERIAL},2.7.0"
    SENSOR: ClassVar[str] = f"S154C,{EMULATED_SERIAL},2-JUN-2021,1,18,33"
    SECONDS_PER_COUNT: ClassVar[float] = 3e-3
    OVERLOAD: ClassVar[float] = OVER_RANGE

    def __init__(self, power_meter: PowerMeter, wavelength_nm: float = 1550.0) -> None:
        super().__init__(self.IDENTITY)
        self._meter = power_meter
        self._wavelength_nm = wavelength_nm
        own = self._own
        self.on("SYSTem:SENSor:IDN?", lambda _: "no sensor,,,0,0,0" if "no-sensor" in self.conditions else self.SENSOR)
        self.bind("[SENSe:]CORRection:WAVelength", Number(800, 1700), own, "wavelength_nm")
        self.bind("[SENSe:]CORRection[:LOSS][:INPut][:MAGNitude]", Number(-60, 60), own, "loss_db")
        self.bind("[SENSe:]AVERage[:COUNt]", Number(1, 10_000, whole=True), own, "averages")
        self.bind("[SENSe:]POWer[:DC]:UNIT", Choice("W", "DBM"), own, "unit")
        self.bind("[SENSe:]POWer[:DC]:RANGe:AUTO", FLAG, own, "auto_range")
        self.bind("[SENSe:]POWer[:DC]:REFerence:STATe", FLAG, own, "relative")
        self.bind("[SENSe:]POWer[:DC]:REFerence", Number(0, _TOP_W), own, "reference_w")
        self.bind("INPut[:PDIode]:FILTer[:LPASs][:STATe]", FLAG, own, "slow_filter")
        self.setting("[SENSe:]POWer[:DC]:RANGe[:UPPer]", Number(1e-9, _TOP_W, "W"), lambda c: own(c).range_w, self._fix)
        self.on("[SENSe:]CORRection:COLLect:ZERO[:INITiate]", lambda _: self._zero())
        self.on("[SENSe:]CORRection:COLLect:ZERO:STATe?", lambda _: False)
        self.on("CONFigure[:SCALar][:POWer]", lambda _: None)
        self.on("CONFigure?", lambda _: "POW")
        for pattern in ("MEASure[:SCALar][:POWer]?", "READ?"):
            self.on(pattern, lambda _: self._read())
        self.power_on()

    def reset(self) -> None:
        self.settings = _PmPanel()

    def _real(self, value: float) -> str:
        return f"{value:.8E}"

    def _integer(self, value: int) -> str:
        return str(value)

    def _enter(self, condition: str) -> None:
        if condition == "loss-correction":
            self.settings.loss_db = 3.0
        self.settings.relative |= condition == "relative-mode"

    def _fix(self, _: Call, range_w: float) -> None:
        self.settings.range_w = range_w
        self.settings.auto_range = False

    def _zero(self) -> None:
        self.settings.zero_w = self._meter.read_power_w()

    def _read(self) -> float:
        settings = self.settings
        if "no-sensor" in self.conditions:
            raise ScpiError(-241)
        if self._fault("slow-averaging"):
            self._pause(settings.averages * self.SECONDS_PER_COUNT)
        # A photodiode's responsivity grows with the wavelength.
        power_w = (self._meter.read_power_w() - settings.zero_w) * self._wavelength_nm / settings.wavelength_nm
        if power_w > (_TOP_W if settings.auto_range else settings.range_w) or self._fault("over-range"):
            return self.OVERLOAD
        power_w = power_w * 10 ** (settings.loss_db / 10) - settings.reference_w * settings.relative
        return power_w if settings.unit == "W" else dbm(power_w)


class Pm400(Pm100):
    NO_ERROR = '0,"No error"'
    IDENTITY = f"Thorlabs,PM400,{EMULATED_SERIAL},1.5.0"
    SENSOR = f'"S154C","{EMULATED_SERIAL}","2-JUN-2021",1,18,33'
    SECONDS_PER_COUNT = 1e-3
    OVERLOAD = -OVER_RANGE
