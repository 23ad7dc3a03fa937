"""The `[amplifier]` section, and the powers that follow from it.

Gain G and noise figure F add amplified spontaneous emission (ASE) of S = (G F - 1) h nu / 2 W/Hz in each of two
polarisations. Behind a filter of width Bo, an input P leaves as G P + 2 S Bo.
"""

from math import inf, log10

from pydantic import Field

from ocdma_bench.decibels import dbm_to_w, w_to_dbm
from ocdma_bench.settings.section import Section

LIGHT_M_PER_S = 299_792_458.0
OSNR_BANDWIDTH_HZ = 12.5e9
"""An optical signal-to-noise ratio (OSNR) is stated in this bandwidth, the customary 0.1 nm at 1550 nm."""
_PLANCK_J_S = 6.62607015e-34


class AmplifierSettings(Section):
    """An optical amplifier between attenuator and detector, set by hand. Its output counts in the detector's limit."""

    gain_db: float = Field(default=0.0, ge=0, le=60, description="Small-signal gain. 0: there is no amplifier.")
    noise_figure_db: float = Field(default=5.0, ge=0, le=40, description="Sets the spontaneous emission that it adds.")
    filter_hz: float = Field(
        default=4e12, ge=1e6, le=1e14, description="Width of the optical filter behind it. Default: the whole C band."
    )

    @property
    def gain(self) -> float:
        """The gain G is a ratio of powers."""
        return 10 ** (self.gain_db / 10)

    def ase_w_per_hz(self, wavelength_nm: float) -> float:
        """Return S, the density of the ASE in one polarisation."""
        if not self.gain_db:
            return 0.0
        noise_figure = 10 ** (self.noise_figure_db / 10)
        photon_j = _PLANCK_J_S * LIGHT_M_PER_S / (wavelength_nm * 1e-9)
        return (self.gain * noise_figure - 1) * photon_j / 2

    def ase_w(self, wavelength_nm: float) -> float:
        """Return the power that leaves the filter when no light goes in."""
        return 2 * self.ase_w_per_hz(wavelength_nm) * self.filter_hz

    def output_dbm(self, input_dbm: float, wavelength_nm: float) -> float:
        """Return the power of signal and ASE together. A real amplifier that saturates gives less."""
        if not self.gain_db:
            return input_dbm
        return w_to_dbm(self.gain * dbm_to_w(input_dbm) + self.ase_w(wavelength_nm))

    def osnr_db(self, output_w: float, wavelength_nm: float) -> float | None:
        """Return the signal over the ASE of both polarisations in 12.5 GHz, from the mean power at the detector.

        The result is None if there is no ASE, as with no amplifier, or no more power than the ASE.
        """
        signal_w = output_w - self.ase_w(wavelength_nm)
        noise_w = 2 * self.ase_w_per_hz(wavelength_nm) * OSNR_BANDWIDTH_HZ
        if not (noise_w and 0 < signal_w < inf):
            return None
        return 10 * log10(signal_w / noise_w)
