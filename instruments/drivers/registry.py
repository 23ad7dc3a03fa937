"""Finds a driver by the name that a profile gives: one of ours, or one that another package registers."""

from functools import cache
from importlib.metadata import entry_points
from pkgutil import resolve_name

from instruments.drivers import boards, generators, optics, scopes
from instruments.drivers.base import Driver
from instruments.profiles import Profile, ProfileError, Table, nearest

ENTRY_POINT_GROUP = "ocdma_bench.drivers"

_BUILT_IN = {
    name: f"{folder.__name__}.{path}"
    for folder in (generators, optics, scopes, boards)
    for name, path in folder.DRIVERS.items()
}


@cache
def plug_ins() -> dict[str, type[Driver] | str]:
    """Return each registered driver, or why it did not load.

    A broken package must not stop benches that do not use it.
    """
    found: dict[str, type[Driver] | str] = {}
    for point in entry_points(group=ENTRY_POINT_GROUP):
        try:
            loaded = point.load()
        except Exception as error:
            found[point.name] = f"{point.value} did not load ({type(error).__name__}: {error})"
        else:
            is_driver = isinstance(loaded, type) and issubclass(loaded, Driver)
            found[point.name] = loaded if is_driver else f"{point.value} is not a subclass of Driver"
    return found


def plug_in_profiles() -> dict[str, Table]:
    """Return the profiles that registered drivers bring with them."""
    return {name: each.profile for name, each in plug_ins().items() if not isinstance(each, str) and each.profile}


def find_driver(profile: Profile, role: str, model: str = "", firmware: str = "") -> type[Driver]:
    """Return the class of the driver that a profile names for a role.

    A user's profile gets the user's driver, even if one of ours has since taken its name.
    """
    name = str(profile.table(role, model, firmware).get("driver", ""))
    if name in _BUILT_IN and not (profile.names_own_driver(role) and name in plug_ins()):
        return resolve_name(_BUILT_IN[name])
    found = plug_ins().get(name)
    if found is None:
        raise ProfileError(
            f"Profile {profile.name} asks for the driver {name!r}, which is not installed. "
            f"The nearest: {nearest(name, [*_BUILT_IN, *plug_ins()])}."
        )
    if isinstance(found, str):
        raise ProfileError(f"Profile {profile.name} asks for the driver {name!r}, but {found}. Repair that package.")
    return found
