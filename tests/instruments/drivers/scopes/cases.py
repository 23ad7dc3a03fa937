"""The scopes' part in the tests that every driver passes. `stations` says what the tables hold."""

import pytest

from instruments.roles import ScopeSetup

SETUP = ScopeSetup(sample_rate_hz=10e6, samples=5000, low_v=-0.05, high_v=0.35)
FAMILIES = "keysight-infiniivision", "tektronix-mso456", "rigol-dho"
FAMILIES += "keysight-infiniium", "lecroy-xstream", "tektronix-dpo70000"
DRIVERS = {
    ("scope", "keysight-infiniivision"): (":WAV:DATA?", ":CHAN1:SCAL"),
    ("scope", "tektronix-mso456"): ("CURV?", "DAT:STOP"),
    ("scope", "tektronix-dpo3000"): ("CURV?", "CH1:TER"),
    ("scope", "keysight-infiniium"): (":WAV:DATA?", ":WAV:BYT"),
    ("scope", "lecroy-xstream"): ("C1:WF?", "C1:VDIV"),
    ("scope", "tektronix-dpo70000"): ("CURV?", "WFMO:BYT_N"),
    ("scope", "rigol-ds1000z"): (":WAV:DATA?", ":ACQ:MDEP"),
}
TRAPS = [
    *(("scope", name, trap) for name in FAMILIES for trap in ("lf-data", "slow-arm", "no-trigger")),
    *(("scope", "keysight-infiniivision", trap) for trap in ("short-preamble", "raw-reads-max", "holes", "prompts")),
    ("scope", "tektronix-mso456", "slow-record-length"),
    ("scope", "tektronix-dpo3000", "slow-record-length"),
    ("scope", "tektronix-dpo3000", "prompts"),
    ("scope", "rigol-mso5000", "empty-block"),
    ("scope", "rigol-mso5000", "zero-xinc"),
]


class Jobs:
    def _scope(self):
        # The light differs at each turn, so a stale record has the wrong mean.
        self.optics.attenuator.attenuation_db = 10 + self.turn % 4
        shown = self.driver.configure(SETUP)
        trace = self.driver.acquire()
        assert trace.codes.size == shown.samples >= SETUP.samples
        assert trace.sample_rate_hz == pytest.approx(shown.sample_rate_hz)
        assert trace.volts.mean() == pytest.approx(self.optics.power_meter.read_power_w() * 5e3, rel=0.05)
