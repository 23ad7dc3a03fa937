"""What Keysight's lightwave instruments share: attenuators and power sensors, each at a slot number."""

from dataclasses import dataclass
from typing import ClassVar

from instruments.emulators.optics.light import ATTENUATION_KNOB, OVER_RANGE, dbm
from instruments.emulators.scpi import Handler, ScpiEmulator
from instruments.emulators.syntax import FLAG, Choice, Number, ScpiError
from instruments.roles import Attenuator, PowerMeter

WAVELENGTH_M = Number(1200e-9, 1650e-9, "M")
_UNITS = Choice("0", "DBM", "1", "Watt")

FILTER_CONDITIONS = ATTENUATION_KNOB | {
    "offset": "Someone has left an offset of 3 dB, which the reported attenuation includes."
}
MODULE_CONDITIONS = FILTER_CONDITIONS | {
    "power-control": "The attenuator's power loop is left on, and overrides the attenuation.",
    "relative-mode": "The sensor is left in relative mode, and answers in dB whatever its unit.",
    "loss-correction": "The sensor is left with a calibration factor of 3 dB.",
}
SENSOR_FAULTS = {
    "over-range": "The sensor reads over-range.",
    "slow-averaging": "A reading takes the whole averaging time.",
}


@dataclass
class FilterPanel:
    filter_db: float = 0.0
    offset_db: float = 0.0
    wavelength_m: float = 1310e-9
    shutter_open: bool = False
    power_control: bool = False


@dataclass
class SensorPanel:
    wavelength_m: float = 1310e-9
    in_watts: bool = False
    averaging_s: float = 0.1
    auto_range: bool = True
    range_dbm: float = 0.0
    continuous: bool = True
    relative: bool = False
    correction_db: float = 0.0
    last_w: float | None = None


class Lightwave(ScpiEmulator):
    """The base of emulated Keysight attenuators and power meters.

    `filter` and `sensor` are those in the light path. The sensor reads true only when set to `wavelength_nm`.
    """

    MOST_ATTENUATION_DB: ClassVar[float] = 60.0

    def __init__(
        self, identity: str, attenuator: Attenuator | None, meter: PowerMeter | None = None, wavelength_nm: float = 0.0
    ) -> None:
        super().__init__(identity)
        self._attenuator = attenuator
        self._meter = meter
        self._wavelength_m = wavelength_nm * 1e-9

    def reset(self) -> None:
        self.filter = FilterPanel()
        self.sensor = SensorPanel()
        self._after_command()

    def _declare_attenuator(self, slot: str, module: Handler) -> None:
        self.setting(
            f"INPut{slot}:ATTenuation",
            lambda call: Number(module(call).offset_db, self.MOST_ATTENUATION_DB + module(call).offset_db, "DB"),
            lambda call: module(call).filter_db + module(call).offset_db,
            lambda call, shown_db: self._attenuate(module(call), shown_db),
        )
        self.bind(f"INPut{slot}:OFFSet", Number(-200, 200, "DB"), module, "offset_db")
        self.bind(f"INPut{slot}:WAVelength", WAVELENGTH_M, module, "wavelength_m")
        self.bind(f"OUTPut{slot}[:STATe]", FLAG, module, "shutter_open")
        if slot:
            self.bind("OUTPut#:POWer:CONTRol", FLAG, module, "power_control")

    def _declare_unit(self, pattern: str, module: Handler) -> None:
        self.on(pattern, lambda call: setattr(module(call), "in_watts", _UNITS.parse(call.text()) in ("1", "Watt")))
        self.on(pattern + "?", lambda call: int(module(call).in_watts))

    def _declare_sensor(self, module: Handler) -> None:
        node = "SENSe#[:CHANnel1]:POWer"
        self.bind(f"{node}:WAVelength", WAVELENGTH_M, module, "wavelength_m")
        self._declare_unit(f"{node}:UNIT", module)
        self.bind(f"{node}:ATIMe", Number(1e-4, 10, "S"), module, "averaging_s")
        self.bind(f"{node}:RANGe:AUTO", FLAG, module, "auto_range")
        self.bind(f"{node}:RANGe[:UPPer]", Number(-70, 10, "DBM"), module, "range_dbm")
        self.bind(f"{node}:REFerence:STATe", FLAG, module, "relative")
        self.bind("SENSe#[:CHANnel1]:CORRection", Number(-200, 200, "DB"), module, "correction_db")
        self.bind("INITiate#[:CHANnel1]:CONTinuous", FLAG, module, "continuous")
        self.on("READ#[:CHANnel1][:SCALar]:POWer[:DC]?", lambda call: self._read(module(call), fresh=True))
        self.on("FETCh#[:CHANnel1][:SCALar]:POWer[:DC]?", lambda call: self._read(module(call), fresh=False))

    def _attenuate(self, module: FilterPanel, shown_db: float) -> None:
        if not module.power_control:  # The loop would steer the filter straight back.
            module.filter_db = max(round(shown_db - module.offset_db, 3), 0.0)

    def _after_command(self) -> None:
        if self._attenuator:
            self._attenuator.attenuation_db = self.filter.filter_db
            self._attenuator.shutter_open = self.filter.shutter_open

    def _enter(self, condition: str) -> None:
        match condition:
            case "attenuation-knob":
                self.filter.filter_db = 0.0
            case "offset":
                self.filter.offset_db = 3.0
            case "power-control":
                self.filter.power_control = True
            case "relative-mode":
                self.sensor.relative = True
            case "loss-correction":
                self.sensor.correction_db = 3.0
        self._after_command()

    def _read(self, sensor: SensorPanel, fresh: bool) -> float:
        if fresh or sensor.continuous:
            if self._fault("slow-averaging"):
                self._pause(sensor.averaging_s)
            power_w = self._meter.read_power_w() if self._meter and sensor is self.sensor else 0.0
            sensor.last_w = power_w * self._wavelength_m / sensor.wavelength_m
        if sensor.last_w is None:
            raise ScpiError(-230)
        if dbm(sensor.last_w) > 3 + (10 if sensor.auto_range else sensor.range_dbm) or self._fault("over-range"):
            return OVER_RANGE
        shown_w = sensor.last_w * 10 ** (-sensor.correction_db / 10)
        return shown_w if sensor.in_watts and not sensor.relative else dbm(shown_w)  # The reference is 0 dBm.
