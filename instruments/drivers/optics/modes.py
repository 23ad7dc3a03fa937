"""The precautions of the optical instruments. Whatever sets or confirms light is needed, and so is not here."""

from instruments.roles import Precaution

_UNRECORDED = "the run file does not record it"
_UNEXPLAINED = "if so, the instrument itself refuses to emit, but the error cannot say why"
_UNSTEADY = "readings of modulated light may scatter, and so may the recorded power"

TEMPERATURE = Precaution("the diode's temperature", _UNRECORDED)
TEMPERATURE_UNIT = Precaution("the unit of temperature", _UNRECORDED)
INTERLOCK_IN_USE = Precaution("the use of the interlock", _UNRECORDED)
LASER_CHANNEL = Precaution("the laser's channel", _UNRECORDED)
LASER_POWER = Precaution("the power", "it is taken for a laser of fixed power, so laser.power_dbm must be true")
IDENTITY = Precaution("the serial number or the firmware", _UNRECORDED)
MODULE_NAME = Precaution("the module's name", _UNRECORDED)
LOCK = Precaution("whether the mainframe is locked", _UNEXPLAINED)
BIAS_CALIBRATION = Precaution("the bias calibration", "while one runs, it sweeps the bias, and the BER is raised")
AMPLIFIER_MODE = Precaution("the RF amplifier's mode", "the digital one flattens the levels to two")
METER_RANGING = Precaution("automatic ranging", "a fixed range may read weak light coarsely")
METER_AVERAGING = Precaution("the averaging time", _UNSTEADY)
METER_FILTER = Precaution("the slow filter", _UNSTEADY)
METER_FREE_RUN = Precaution("continuous measuring", "if it is on, readings may be slow or be refused")


def trip(meaning: str) -> Precaution:
    """Return the precaution of reading one protection circuit.

    `meaning` is a clause, such as "the interlock is open".
    """
    return Precaution(f"whether {meaning}", _UNEXPLAINED)
