"""Thorlabs CLD1010LP and CLD1015. Suffix 1 is the laser and 2 its cooler."""

from instruments.drivers.base import ScpiDriver
from instruments.drivers.optics import modes
from instruments.drivers.optics.laser import MEASURABLE_A, LaserDriver
from instruments.drivers.precautions import known
from instruments.roles import Range, State

_TRIPS = {
    "OUTP1:PROT:INTL:TRIP?": "the interlock is open",
    "OUTP1:PROT:KEYL:TRIP?": "the key switch is off",
    "OUTP:PROT:OTEM:TRIP?": "the controller is too hot",
    "OUTP1:PROT:CONN:TRIP?": "the diode's connection has failed",
    "OUTP2:PROT:TRAN:TRIP?": "the temperature sensor has failed",
}
_RESOLUTION_A = 1e-4


class ThorlabsCld(ScpiDriver, LaserDriver):
    on_command = "OUTP1:STAT 1"
    off_command = "OUTP1:STAT 0"

    def prepare(self) -> None:
        # The limit is the diode's owner's to choose. It is never written.
        self.current_range_a = Range(0.0, self.link.number("SOUR1:CURR:LIM:AMPL?"), "A")

    def read_state(self) -> State:
        return known(
            emitting=self.read_emitting(),
            current_a=self.read_set_point(),
            current_limit_a=self.link.number("SOUR1:CURR:LIM:AMPL?"),
            measured_current_a=self.link.number("SENS3:CURR:DC:DATA?"),
            cooler_on=self.link.flag("OUTP2:STAT?"),
            temperature=self.precautions.number(modes.TEMPERATURE, "SENS2:TEMP:DATA?"),
            temperature_unit=self.precautions.query(modes.TEMPERATURE_UNIT, "UNIT:TEMP?"),
        )

    def read_trips(self) -> list[str]:
        # The controller enforces these itself, so a query that it lacks costs only the explanation. They are about
        # light all the same, so it must say that it lacks one: mere silence is a fault.
        trips = []
        for query, meaning in _TRIPS.items():
            tripped = self.optional_flag(query)
            if tripped is None:
                self.precautions.give_up(modes.trip(meaning), f"its firmware does not know `{query}`")
            elif tripped:
                trips.append(f"{meaning} (`{query}`)")
        return trips

    def read_emitting(self) -> bool:
        return self.link.flag("OUTP1:STAT?")

    def read_ready(self) -> bool:
        wanted_a = self.read_set_point()
        return self.read_emitting() and (
            wanted_a < MEASURABLE_A or self.link.number("SENS3:CURR:DC:DATA?") > wanted_a / 2
        )

    def read_set_point(self) -> float:
        return self.link.number("SOUR1:CURR:LEV:AMPL?")

    def write_set_point(self, value: float) -> None:
        self.link.ensure("SOUR1:FUNC:MODE", "CURR")
        self.link.set("SOUR1:CURR:LEV:AMPL", value, _RESOLUTION_A)

    def before_emission(self) -> None:
        self.link.ensure("SOUR1:FUNC:MODE", "CURR")
        self.link.ensure("SOUR2:FUNC:MODE", "TEMP")
        self.link.ensure("OUTP2:STAT", True)
