"""The optical instruments' part in the tests that every driver passes. `stations` says what the tables hold."""

import pytest

from instruments.connect import profile_names

DRIVERS = {
    ("laser", "thorlabs-cld101x"): ("SOUR1:CURR:LEV:AMPL?", "SOUR1:CURR:LEV:AMPL"),
    ("laser", "keysight-816x"): ("SOUR1:POW:STAT?", "SOUR1:POW"),
    ("laser", "koheron-ctl200"): ("ilaser", "ilaser"),
    ("laser", "thorlabs-mx"): ("LASER:POWER?", "LASER:POWER"),
    ("modulator", "thorlabs-mbx"): ("MZM:HOLD:VOLTAGE?", "MZM:HOLD:VOLTAGE"),
    ("attenuator", "thorlabs-mbx"): ("VOA:ATTEN?", "VOA:ATTEN"),
    ("attenuator", "keysight-8156a"): ("INP:WAV?", "INP:ATT"),
    ("attenuator", "keysight-n77xx"): ("INP1:WAV?", "INP1:ATT"),
    ("power_meter", "keysight-n77xx"): ("READ1:POW?", "SENS1:POW:UNIT"),
    ("power_meter", "keysight-816x"): ("READ3:POW?", "SENS3:POW:UNIT"),
    ("power_meter", "thorlabs-pm100"): ("READ?", "SENS:CORR:WAV"),
}
TRAPS = [
    *(("laser", name, "slow-start") for name in profile_names("laser")),
    ("laser", "koheron-ctl200", "nul-bytes"),
    ("laser", "koheron-ctl200", "no-value"),
    ("laser", "keysight-816x", "harmless-error"),
    ("modulator", "thorlabs-mx", "no-acknowledgement"),
    ("attenuator", "thorlabs-mx", "cr-ending"),
    ("attenuator", "keysight-8156a", "offset"),
    ("attenuator", "keysight-816x", "offset"),
    ("attenuator", "keysight-816x", "power-control"),
    ("attenuator", "keysight-n77xx", "offset"),
    ("attenuator", "keysight-n77xx", "power-control"),
    *(("power_meter", name, "loss-correction") for name in ("thorlabs-pm400", "keysight-816x", "keysight-n77xx")),
    *(("power_meter", name, "relative-mode") for name in ("thorlabs-pm400", "keysight-816x", "keysight-n77xx")),
    ("power_meter", "thorlabs-pm100", "slow-averaging"),
    ("power_meter", "keysight-816x", "slow-averaging"),
]


class Jobs:
    def _laser(self):
        laser = self.driver
        if laser.current_range_a:
            laser.current_a = 0.02 + self.turn % 8 / 1000
        if laser.power_range_dbm:
            laser.power_dbm = -(self.turn % 8)
        laser.emitting = True
        assert laser.emitting
        assert self.is_on()
        if laser.current_range_a:
            assert self.optics.laser.current_a == pytest.approx(0.02 + self.turn % 8 / 1000)
        if laser.power_range_dbm:
            assert self.optics.laser.power_dbm == pytest.approx(-(self.turn % 8))

    def _modulator(self):
        self.driver.bias_v = bias_v = 1 + self.turn % 8 / 8
        assert self.driver.bias_v == bias_v
        assert self.optics.modulator.bias_v == pytest.approx(bias_v)

    def _attenuator(self):
        self.driver.attenuation_db = attenuation_db = 11.5 + self.turn % 8
        self.driver.shutter_open = True
        assert self.driver.attenuation_db == attenuation_db
        assert self.optics.attenuator.attenuation_db == pytest.approx(attenuation_db)
        assert self.is_on()

    def _power_meter(self):
        self.optics.attenuator.attenuation_db = 10 + self.turn % 4
        assert self.driver.read_power_w() == pytest.approx(self.optics.power_meter.read_power_w(), rel=0.02)
