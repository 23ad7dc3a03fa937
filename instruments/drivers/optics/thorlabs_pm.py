"""Thorlabs PM100D, PM100USB and PM400 power meters."""

import csv

from pydantic import Field

from instruments.drivers.optics import modes
from instruments.drivers.optics.meter import MeterDriver
from instruments.drivers.precautions import known
from instruments.errors import InstrumentError
from instruments.profiles import ProfileTable
from instruments.roles import Range, State
from instruments.transport.link import parse_number
from instruments.transport.port import Fault

_MEASURES_POWER = 1
_WAVELENGTH_SETTABLE = 32
_PHOTODIODE = 1
_SLOW_FILTER = "INP:PDI:FILT:LPAS:STAT"  # In full: only the PM400 is known to take `INP:FILT`.


class _PmTable(ProfileTable):
    averages: int = Field(gt=0)
    average_s: float = Field(gt=0)


class ThorlabsPm(MeterDriver):
    table_type = _PmTable
    read_command = "READ?"

    def read_state(self) -> State:
        name, _, flags = self._sensor()
        if not flags & _MEASURES_POWER:
            return {"sensor": name}
        return known(
            sensor=name,
            wavelength_nm=self.link.number("SENS:CORR:WAV?"),
            averages=self.precautions.read(modes.METER_AVERAGING, lambda: int(self.link.number("SENS:AVER:COUN?"))),
        )

    def read_trips(self) -> list[str]:
        name, _, flags = self._sensor()
        return [] if flags & _MEASURES_POWER else [f"it has no power sensor (`SYST:SENS:IDN?` gives {name!r})"]

    def _sensor(self) -> tuple[str, int, int]:
        """Read the sensor's name, type and flags."""
        reply = self.link.query("SYST:SENS:IDN?")
        fields = next(csv.reader([reply]))
        if fields[0].lower() == "no sensor":
            return fields[0], 0, 0
        if len(fields) != 6:
            raise Fault(f"`SYST:SENS:IDN?` gave {reply[:80]!a}")
        kind, flags = (int(parse_number(field, "SYST:SENS:IDN?")) for field in (fields[3], fields[5]))
        return fields[0], kind, flags

    def measure(self) -> float:
        link = self.link
        settings = self.table
        name, kind, flags = self._sensor()
        if not flags & _MEASURES_POWER:
            raise InstrumentError(f"{self.label} has no power sensor: `SYST:SENS:IDN?` gives {name!r}. Plug one in.")
        if flags & _WAVELENGTH_SETTABLE:
            low_nm, high_nm = (link.number(f"SENS:CORR:WAV? {end}") for end in ("MIN", "MAX"))
            Range(low_nm, high_nm, "nm").check(f"{self.label}, wavelength for {name}", self.spec.wavelength_nm)
            link.ensure("SENS:CORR:WAV", self.spec.wavelength_nm, 0.5)
        self.clear_correction("SENS:CORR:LOSS:INP:MAGN")
        self.clear_correction("SENS:POW:REF:STAT")
        link.set("SENS:POW:UNIT", "W")
        link.write("CONF:POW")
        self.check_errors("CONF:POW")  # It has no read-back, and without it `READ?` may give a current.
        self.precautions.ensure(modes.METER_RANGING, "SENS:POW:RANG:AUTO", True)
        self.precautions.ensure(modes.METER_AVERAGING, "SENS:AVER:COUN", settings.averages)
        if kind == _PHOTODIODE:
            self.precautions.ensure(modes.METER_FILTER, _SLOW_FILTER, True)  # It gives the mean of modulated light.
        return link.number(self.read_command, link.timeout_s + 2 * settings.averages * settings.average_s)
