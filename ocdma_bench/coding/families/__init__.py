"""The families of codes. The way in is `family_named`.

A new family is a subclass of `base.Family` in a file of its own. List it here, and in `coding.limits.FamilyName`.
"""

from ocdma_bench.coding.families.base import Family
from ocdma_bench.coding.families.bipolar import Bipolar
from ocdma_bench.coding.families.light import Light
from ocdma_bench.coding.families.pam import Pam
from ocdma_bench.coding.families.recursive import Recursive
from ocdma_bench.coding.families.tdma import Tdma
from ocdma_bench.coding.limits import DEFAULT_LEVELS, PAM_LEVELS
from ocdma_bench.errors import InputError, suggest

FAMILIES = {family.name: family for family in (Recursive, Light, Bipolar, Tdma, Pam)}


def family_named(name: str, levels: int = DEFAULT_LEVELS) -> Family:
    """Return the family that a user named. Only PAM has a use for `levels`."""
    if not isinstance(name, str) or name not in FAMILIES:
        raise InputError(f"There is no code family named {name!r}. {suggest(str(name), FAMILIES)}")
    if levels not in PAM_LEVELS:
        raise InputError(f"PAM cannot have {levels!r} levels. Choose from: {', '.join(map(str, PAM_LEVELS))}.")
    return FAMILIES[name](int(levels))


def most_users(family: str, length: int) -> int:
    """Return how many users the named family can carry on so many chips."""
    return family_named(family).most_users(length)
