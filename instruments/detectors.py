"""Photodetector profiles. A detector has no remote interface, so its profile is all that the bench knows of it."""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from itertools import takewhile
from types import MappingProxyType

from pydantic import Field, create_model

from instruments.profiles import FORMAT, ProfileError, ProfileTable, Table, is_detector, nearest, packaged, validate
from instruments.roles import Photodetector

CABLE = "cable"
"""The profile of an electrical loop-back, which has no detector."""
_NONE: Mapping[str, Table] = MappingProxyType({})


class _Labels(ProfileTable):
    format: int = Field(FORMAT, ge=1, le=FORMAT, exclude=True)
    based_on: str = Field("", exclude=True)
    description: str = Field("", exclude=True)
    name: str = Field("", exclude=True)


_DetectorFile = create_model("_DetectorFile", __base__=_Labels, **Photodetector.figures())


def detector_names(extra_profiles: Mapping[str, Table] = _NONE) -> list[str]:
    """Return the photodetectors that have a profile. `load_detector` takes these, and `CABLE`."""
    own = {name for name in extra_profiles if is_detector(name, extra_profiles)}
    return sorted((set(packaged("detectors")) - {CABLE}) | own)


def load_detector(
    name: str, extra_profiles: Mapping[str, Table] = _NONE, figures: Table = _NONE, wavelength_nm: float | None = None
) -> Photodetector:
    """Load a packaged detector, or one of the user's.

    The user's may be `based_on` another, or amend a packaged one of its name.

    `figures` replace its own. Given `wavelength_nm`, a profile's figures follow it from their peak, but one that
    amends that profile holds as it stands.
    """
    names = {each.lower(): each for each in (CABLE, *detector_names(extra_profiles))}
    name = names.get(name.lower(), name)
    if name not in extra_profiles and name.lower() not in names:
        raise ProfileError(f"There is no detector profile {name!r}. The nearest: {nearest(name.lower(), names)}.")
    layers = [*_layers(name, dict(packaged("detectors")), dict(extra_profiles)), figures]
    stated = validate(_DetectorFile, reduce(_amended, layers), f"Detector profile {name}").model_dump()
    detector = Photodetector(name=name, **stated)
    if wavelength_nm is None:
        return detector
    amendments = takewhile(lambda layer: "peak_wavelength_nm" not in layer, reversed(layers))
    own = {key: stated[key] for layer in amendments for key in layer if key in stated}
    return replace(detector.at(wavelength_nm), **own)


def _layers(name: str, built_in: dict[str, Table], extra: dict[str, Table]) -> list[Table]:
    """A profile's table, after those that it is based on."""
    # Each table is used up as it is read, so a circle of `based_on` ends.
    own = extra.pop(name) if name in extra else built_in.pop(name)
    base = str(own.get("based_on", name if name in built_in else ""))
    if not base:
        return [own]
    if base not in extra and base not in built_in:
        raise ProfileError(
            f"Detector profile {name} cannot be based on {base!r}. The nearest choices: {nearest(base, built_in)}."
        )
    return [*_layers(base, built_in, extra), own]


def _amended(base: Table, own: Table) -> Table:
    """Lay the user's table over its base.

    A responsivity that the user gives holds at the user's own wavelength, so the base's range of wavelengths is
    dropped.
    """
    spectrum = ("peak_wavelength_nm", "min_wavelength_nm", "max_wavelength_nm") if "responsivity_a_per_w" in own else ()
    return {**{key: value for key, value in base.items() if key not in spectrum}, **own}
