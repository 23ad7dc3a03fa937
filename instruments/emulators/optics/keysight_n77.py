"""Keysight N77xx multiport instruments. They have fixed channels, and no modules to ask about."""

from typing import ClassVar

from instruments.emulators.optics.lightwave import (
    MODULE_CONDITIONS,
    SENSOR_FAULTS,
    FilterPanel,
    Lightwave,
    SensorPanel,
)
from instruments.emulators.scpi import Call
from instruments.emulators.syntax import ScpiError
from instruments.roles import EMULATED_SERIAL, Attenuator, PowerMeter


class KeysightN77xx(Lightwave):
    """It is an N7752A if it has an attenuator, with meters on channels 5 and 6. Otherwise it is an N7744A.

    The light passes the first attenuator and falls on the first meter. The others work, in the dark.
    """

    FAULTS: ClassVar = MODULE_CONDITIONS | SENSOR_FAULTS
    CONDITIONS = tuple(MODULE_CONDITIONS)
    MOST_ATTENUATION_DB = 45.0

    def __init__(
        self, attenuator: Attenuator | None = None, power_meter: PowerMeter | None = None, wavelength_nm: float = 1550.0
    ) -> None:
        model = "N7752A" if attenuator else "N7744A"
        identity = f"Keysight Technologies,{model},{EMULATED_SERIAL},V2.022"
        super().__init__(identity, attenuator, power_meter, wavelength_nm)
        self._declare_attenuator("#[:CHANnel1]", lambda call: self._channel(call, FilterPanel))
        self._declare_sensor(lambda call: self._channel(call, SensorPanel))
        self.power_on()

    def reset(self) -> None:
        super().reset()
        self._channels: dict[int, object] = {1: self.sensor, 2: SensorPanel(), 3: SensorPanel(), 4: SensorPanel()}
        if self._attenuator:
            self._channels = {1: self.filter, 3: FilterPanel(), 5: self.sensor, 6: SensorPanel()}

    def _channel(self, call: Call, kind: type) -> object:
        if not isinstance(panel := self._channels.get(call.n), kind):
            raise ScpiError(-303, "Module slot empty or slot / channel invalid")
        return panel
