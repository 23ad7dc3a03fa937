"""Thorlabs CLD1015 laser diode and temperature controller."""

from dataclasses import dataclass
from typing import ClassVar

from instruments.emulators.optics.light import LASER_KNOB, Emission
from instruments.emulators.scpi import Call, ScpiEmulator
from instruments.emulators.syntax import FLAG, Choice, Number, ScpiError
from instruments.roles import EMULATED_SERIAL, Laser

_TRIPS = {
    "interlock": "OUTPut[1]:PROTection:INTLock",
    "key-lock": "OUTPut[1]:PROTection:KEYLock",
    "overheated": "OUTPut[1]:PROTection:OTEMp",
    "no-diode": "OUTPut[1]:PROTection:CONNection",
    "no-sensor": "OUTPut2:PROTection:TRANsducer",
}
_ROOM_C = 22.0


@dataclass
class _CldPanel:
    mode: str = "CURRent"
    limit_a: float = 0.25
    current_a: float = 0.0
    modulation: bool = False
    modulation_source: str = "INTernal"
    tec_on: bool = False
    tec_mode: str = "TEMPerature"
    tec_limit_a: float = 1.0
    temperature_c: float = 25.0


class Cld101x(ScpiEmulator):
    FAULTS: ClassVar = LASER_KNOB | {
        "interlock": "The interlock is open: the laser goes off and cannot be switched on.",
        "key-lock": "The key is turned to locked, with the same effect.",
        "overheated": "The controller is too hot, with the same effect.",
        "no-diode": "The diode's connection has failed, with the same effect.",
        "no-sensor": "The temperature sensor has failed, with the same effect.",
        "slow-start": "Emission starts `seconds` (2) after the command.",
    }
    CONDITIONS = (*_TRIPS, *LASER_KNOB)

    def __init__(self, laser: Laser) -> None:
        super().__init__(f"Thorlabs,CLD1015,{EMULATED_SERIAL},2.3.0")
        self._laser = laser
        self._emission = Emission(laser)
        own = self._own
        self.bind("SOURce[1]:FUNCtion:MODE", Choice("CURRent", "POWer"), own, "mode")
        self.bind("SOURce[1]:CURRent:LIMit[:AMPLitude]", Number(0, 1.5, "A"), own, "limit_a")
        level = "SOURce[1]:CURRent[:LEVel][:IMMediate][:AMPLitude]"
        self.bind(level, lambda _: Number(0, self.settings.limit_a, "A"), own, "current_a")
        self.bind("SOURce[1]:AM[:STATe]", FLAG, own, "modulation")
        self.bind("SOURce[1]:AM:SOURce", Choice("INTernal", "EXTernal"), own, "modulation_source")
        self.setting("OUTPut[1][:STATe]", FLAG, lambda _: self._emission.on, self._switch)
        self.bind("OUTPut2[:STATe]", FLAG, own, "tec_on")
        self.bind("SOURce2:FUNCtion[:MODE]", Choice("TEMPerature", "CURRent"), own, "tec_mode")
        self.bind("SOURce2:TEMPerature[:SPOint]", Number(0, 70, "C"), own, "temperature_c")
        self.bind("SOURce2:CURRent:LIMit[:AMPLitude]", Number(0, 3, "A"), own, "tec_limit_a")
        self.fixed("UNIT:TEMPerature", "C")
        self.on("SENSe2:TEMPerature:DATA?", lambda _: self.settings.temperature_c if self.settings.tec_on else _ROOM_C)
        self.on("SENSe3:CURRent[:DC]:DATA?", lambda _: self._flowing_a)
        self.on("SENSe4:VOLTage[:DC]:DATA?", lambda _: self._flowing_a and 0.9 + 5 * self._flowing_a)
        for condition, node in _TRIPS.items():
            self.on(f"{node}:TRIPped?", lambda _, name=condition: name in self.conditions)  # type: ignore[misc]
        self.power_on()

    def reset(self) -> None:
        self.settings = _CldPanel()
        self._emission.switch(False)
        self._after_command()

    @property
    def _flowing_a(self) -> float:
        return float(self._laser.current_a) if self._emission.on else 0.0

    def _after_command(self) -> None:
        self._laser.current_a = min(self.settings.current_a, self.settings.limit_a)

    def _enter(self, condition: str) -> None:
        if condition in _TRIPS:
            self._emission.switch(False)
        else:
            self.settings.current_a = self.settings.limit_a
            self._after_command()

    def _switch(self, _: Call, on: bool) -> None:
        if on and not self.conditions.isdisjoint(_TRIPS):
            raise ScpiError(-221)
        slow = self._fault("slow-start") if on else None
        self._emission.switch(on, slow.delay_s(2.0) if slow else 0.0)
