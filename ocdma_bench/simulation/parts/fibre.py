"""Single-mode fibre: loss, and chromatic dispersion.

Dispersion D over length z multiplies the field's spectrum by exp(j theta), theta = pi lambda^2 D z f^2 / c. A small
signal of chirp alpha is then detected with the gain sqrt(1 + alpha^2) cos(theta + atan alpha).
"""

from collections.abc import Iterator
from math import atan, copysign, expm1, log, pi, sqrt

from ocdma_bench.aliases import Float32Array
from ocdma_bench.decibels import w_to_dbm
from ocdma_bench.notices import Hint
from ocdma_bench.settings.amplifier import LIGHT_M_PER_S
from ocdma_bench.settings.bench import Settings
from ocdma_bench.simulation.lanes import Lane, lanes_of
from ocdma_bench.simulation.parts.base import OperatingPoint, Part, Transmission
from ocdma_bench.simulation.waves import Wave, filter_field, phasors
from ocdma_bench.text.quantity import format_quantity

_ZERO_DISPERSION_NM = 1310.0
_AT_1550_PS_PER_NM_KM = 17.0
_SINGLE_MODE_FROM_NM = 1260.0
_KERR_RAD_PER_W_KM = 1.3
"""Light shifts its own phase in standard fibre by this much (the Kerr effect). That is not simulated."""
_NOTABLE_KERR_RAD = 0.1
_NEGLIGIBLE_RAD = 1e-3
"""With less phase than this at every frequency of the grid, the field is not computed."""
_NEAR_NULL = sqrt(0.5)
"""A first null below this share of the chip rate gets a hint. Without chirp, half the chip rate is then 3 dB down."""
_MENDABLE_NULL = 0.4
"""With the null lower still, `mlse` too leaves more than one error in a hundred."""
_NOTABLE_WALK_OFF_CHIPS = 0.2
"""Lanes of different frequency travel at different speeds. Arriving this far apart, they get a hint."""


def standard_dispersion_ps_per_nm_km(wavelength_nm: float) -> float:
    """Return D of standard fibre, whose usual curve is in proportion to lambda - lambda0^4 / lambda^3."""
    here, at_1550 = (nm - _ZERO_DISPERSION_NM**4 / nm**3 for nm in (wavelength_nm, 1550.0))
    return _AT_1550_PS_PER_NM_KM * here / at_1550


class Fibre(Part):
    """A length of fibre, which may be 0. Its theta is `rad_per_hz2` times the square of the frequency."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        simulation = self.simulation
        wavelength_nm = settings.laser.wavelength_nm
        dispersion = simulation.dispersion_ps_per_nm_km
        if dispersion is None:
            dispersion = standard_dispersion_ps_per_nm_km(wavelength_nm)
        delay_s_per_m = 1e-3 * dispersion * simulation.fibre_km
        self.rad_per_hz2 = pi * (wavelength_nm * 1e-9) ** 2 * delay_s_per_m / LIGHT_M_PER_S
        self.gain = 10 ** (-simulation.fibre_km * simulation.fibre_loss_db_per_km / 10)

    def memory_s(self, lane: Lane, rate_hz: float) -> float:
        # A frequency f arrives theta'(f) / 2 pi early.
        return abs(self.rad_per_hz2) / pi * (abs(lane.offset_hz) + rate_hz / 2)

    def shape_lane(self, wave: Wave, lane: Lane, transmission: Transmission) -> Wave:
        rate_hz = transmission.rate_hz
        edge_hz = transmission.rate_hz / 2
        most_rad = abs(self.rad_per_hz2) * edge_hz * (edge_hz + 2 * abs(lane.offset_hz))
        if most_rad * (1 + abs(self.simulation.chirp_alpha)) < _NEGLIGIBLE_RAD:
            return wave

        def response(f: Float32Array) -> Wave:
            # (f + offset)^2 without its constant term, which no detector sees. The linear term is the lane's walk-off.
            return phasors(self.rad_per_hz2 * f * (f + 2 * lane.offset_hz))

        return filter_field(wave, rate_hz, response, self.memory_s(lane, rate_hz))

    def hints(self, point: OperatingPoint) -> Iterator[Hint]:
        if not self.simulation.fibre_km:
            return
        yield from self._fading_hint(point.chip_rate_hz)
        yield from self._walk_off_hint(point.chip_rate_hz)
        yield from self._kerr_hint(point.launched_w)
        if self.settings.laser.wavelength_nm < _SINGLE_MODE_FROM_NM or self.simulation.led_bandwidth_hz:
            yield Hint(
                "multimode-fibre",
                "The simulated fibre carries one narrow line in one mode, which does not hold for an LED or below "
                "1260 nm. Give your fibre's measured response as simulation.response_file.",
            )

    def _fading_hint(self, chip_rate_hz: float) -> Iterator[Hint]:
        """Yield a hint if the first null of the small-signal gain comes near the signal's band."""
        if not self.rad_per_hz2:
            return
        to_null_rad = pi / 2 - atan(self.simulation.chirp_alpha) * copysign(1, self.rad_per_hz2)
        null_hz = sqrt(to_null_rad / abs(self.rad_per_hz2))
        if null_hz >= _NEAR_NULL * chip_rate_hz:
            return
        is_mendable = null_hz > _MENDABLE_NULL * chip_rate_hz
        remedy = "move to 1310 nm, or try the decoder mlse." if is_mendable else "or move to 1310 nm."
        rounded_hz = float(f"{null_hz:.3g}")
        yield Hint(
            "dispersion",
            f"Chromatic dispersion in {self.simulation.fibre_km:g} km of fibre fades the signal, with a null at "
            f"{format_quantity(rounded_hz, 'Hz')}. Shorten the fibre, lower the chip rate, {remedy}",
            null_hz=null_hz,
        )

    def _walk_off_hint(self, chip_rate_hz: float) -> Iterator[Hint]:
        offsets_hz = [lane.offset_hz for lane in lanes_of(self.simulation, self.settings.generator.lanes)]
        walk_off_chips = abs(self.rad_per_hz2) / pi * (max(offsets_hz) - min(offsets_hz)) * chip_rate_hz
        if walk_off_chips > _NOTABLE_WALK_OFF_CHIPS:
            yield Hint(
                "walk-off",
                "Chromatic dispersion makes the lanes arrive up to {chips:.2g} chips apart. Space their lasers more "
                "closely, shorten the fibre, or make up for it with simulation.lane_skew_s.",
                chips=walk_off_chips,
            )

    def _kerr_hint(self, launched_w: float) -> Iterator[Hint]:
        length_km = self.simulation.fibre_km
        nepers_per_km = self.simulation.fibre_loss_db_per_km * log(10) / 10
        effective_km = -expm1(-nepers_per_km * length_km) / nepers_per_km if nepers_per_km else length_km
        kerr_rad = _KERR_RAD_PER_W_KM * launched_w * effective_km
        if kerr_rad > _NOTABLE_KERR_RAD:
            yield Hint(
                "nonlinear-fibre",
                "A peak of {launched_dbm:.1f} dBm would shift the phase in real fibre by {kerr_rad:.2g} rad (the Kerr "
                "effect). The simulated fibre is linear, so its BER may be too good. Launch less power.",
                launched_dbm=w_to_dbm(launched_w),
                kerr_rad=kerr_rad,
            )
