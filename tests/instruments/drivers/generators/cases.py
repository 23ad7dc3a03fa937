"""The generators' part in the tests that every driver passes. `stations` says what the tables hold."""

import numpy as np
import pytest

# An upload that is ignored shows only in the command that checks it.
NOTICED_LATER = {("keysight-33500b", "ignore")}
DRIVERS = {
    ("generator", "keysight-33500b"): ("SOUR1:FUNC:ARB?", "SOUR1:DATA:ARB:DAC"),
    ("generator", "tektronix-afg3000"): ("SOUR1:FUNC:SHAP?", "DATA:DATA"),
    ("generator", "keysight-m8195a"): (":VOLT1?", ":TRAC1:DATA"),
    ("generator", "keysight-m8194a"): (":FREQ:RAST?", ":TRAC1:DEF"),
    ("generator", "keysight-m8190a"): (":DAC1:VOLT:AMPL?", ":TRAC1:DEF"),
    ("generator", "tektronix-awg70000"): ("CLOC:SRAT?", "WLIS:WAV:DATA"),
    ("generator", "prawndo"): ("sts", "adm"),
}
TRAPS = [
    ("generator", "prawndo", "lost-byte"),
]


class Jobs:
    def waveform(self, lanes=None):
        """Random bits, in the shortest waveform of 64 points or more that the generator takes."""
        lanes = lanes or min(2, self.driver.limits.outputs)
        limits = self.driver.limits.for_lanes(lanes)
        bits = np.random.default_rng(self.turn).integers(0, 2, (lanes, max(64, limits.min_points)))
        return bits * 3.3 if limits.on_off else (bits - 0.25) * min(1, limits.range_v.high)

    def rate_hz(self):
        """The nearest to 5 MSa/s at which it plays that waveform."""
        bands_hz = self.driver.limits.for_lanes(2).bands_hz
        return min((min(max(5e6, low), high) for low, high in bands_hz), key=lambda rate_hz: abs(rate_hz - 5e6))

    def load(self):
        return self.driver.load(self.waveform(), self.rate_hz())

    def _generator(self):
        volts = self.waveform()
        rate_hz = self.rate_hz()
        assert self.load() == pytest.approx(rate_hz)
        self.driver.output_enabled = True
        assert self.is_on()
        if self.scope:
            self.scope.acquire(self.driver.fire)  # A one-shot waveform reaches the optics only while it is recorded.
        played = self.optics.generator.waveform
        instants = ((np.arange(volts.shape[1]) + 0.5) / rate_hz * played.sample_rate_hz).astype(int)
        np.testing.assert_allclose(played.volts[: len(volts), instants], volts, atol=2e-3)
