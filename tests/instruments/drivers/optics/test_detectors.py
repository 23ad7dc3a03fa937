"""A detector's figures follow the wavelength."""

import pytest
from scipy import constants

from instruments.detectors import detector_names, load_detector
from instruments.errors import LimitError


@pytest.mark.parametrize(
    ("name", "nm"), [("thorlabs-pda05cf2", 450), ("thorlabs-pdb450c-10k-ac", 450), ("thorlabs-pdb440a", 1550)]
)
def test_a_wavelength_that_the_diode_cannot_see_is_refused(name, nm):
    with pytest.raises(LimitError, match=rf"{name} detects light from \d+ to \d+ nm, and laser.wavelength_nm is {nm}"):
        load_detector(name).at(nm)


def test_below_the_peak_a_photon_gives_the_same_charge_and_the_output_the_same_noise_and_limit():
    peak, blue = (load_detector("thorlabs-pdb440a").at(nm) for nm in (800, 400))
    assert (peak.responsivity_a_per_w, blue.responsivity_a_per_w) == pytest.approx((0.53, 0.265))
    for figure in ("noise_w_per_rthz", "saturation_w"):
        assert getattr(blue, figure) * blue.volts_per_watt(50) == pytest.approx(
            getattr(peak, figure) * peak.volts_per_watt(50)
        )
    assert blue.damage_w == peak.damage_w
    assert blue.at(400) == blue


@pytest.mark.parametrize("name", sorted(set(detector_names()) - {"generic"}))
def test_no_profile_gives_more_than_an_electron_for_a_photon(name):
    detector = load_detector(name)
    for nm in (detector.min_wavelength_nm, detector.peak_wavelength_nm, detector.max_wavelength_nm):
        assert detector.at(nm).responsivity_a_per_w < constants.e * nm * 1e-9 / (constants.h * constants.c)


def test_a_responsivity_of_ones_own_holds_at_any_wavelength():
    profiles = {"silicon": {"based_on": "thorlabs-pdb440c", "responsivity_a_per_w": 0.2}}
    assert load_detector("silicon", profiles).at(450).responsivity_a_per_w == 0.2
    assert load_detector("thorlabs-pdb440c", figures={"responsivity_a_per_w": 0.2}).at(450).responsivity_a_per_w == 0.2
    assert load_detector("generic").at(450) == load_detector("generic")


def test_a_noise_or_saturation_of_ones_own_holds_at_ones_own_wavelength():
    profiles = {"mine": {"based_on": "thorlabs-pdb440a", "saturation_w": 1e-4}}
    detector = load_detector("mine", profiles, {"noise_w_per_rthz": 9e-12}, 400)
    assert detector.responsivity_a_per_w == 0.265
    assert detector.saturation_w == 1e-4
    assert detector.noise_w_per_rthz == 9e-12
    assert load_detector("mine", profiles, wavelength_nm=400).noise_w_per_rthz == pytest.approx(2 * 6.9e-12)
