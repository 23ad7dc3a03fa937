"""What all power meters share: no hidden correction, and no reading that is not one."""

from instruments.drivers.base import OVER_RANGE, ScpiDriver
from instruments.errors import InstrumentError


class MeterDriver(ScpiDriver):
    read_command: str

    def read_power_w(self) -> float:
        power_w = self.run(self.measure)
        if abs(power_w) > OVER_RANGE:
            raise InstrumentError(f"{self.label} is over its range (`{self.read_command}`). Attenuate the light.")
        return power_w

    def measure(self) -> float:
        """Check every setting, since the panel is often used between two readings, and make a new one."""
        raise NotImplementedError

    def clear_correction(self, header: str) -> None:
        """Set a correction of the readings to 0. The guard on the detector's power relies on true readings."""
        if hidden := self.link.number(f"{header}?"):
            self.link.set(header, 0)
            self.log(f"`{header}` was {hidden:g}, which would shift its readings; set it to 0")
