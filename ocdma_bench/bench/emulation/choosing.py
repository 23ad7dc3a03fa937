"""Which instruments an emulated bench has, and the settings that they need.

A role is a job on the bench, such as "scope". A profile names the family of instruments that does it, such as
"keysight-infiniivision".
"""

from collections.abc import Mapping
from typing import Any

from instruments.emulators.catalogue import MODELS, profiles_for
from instruments.roles import ROLES
from ocdma_bench.aliases import PathLike
from ocdma_bench.decibels import dbm_to_w
from ocdma_bench.errors import InputError, suggest
from ocdma_bench.link.transmit.transmitter import Transmitter, code_of
from ocdma_bench.settings.bench import Settings
from ocdma_bench.settings.benchfile import load_settings

_DEFAULT_PROFILES = {"generator": "keysight-33500b", "scope": "keysight-infiniivision"}
_FAST_PROFILES = {"generator": "keysight-m8195a", "scope": "keysight-infiniium"}
_FAST_FROM_HZ = 250e6
"""The default generator cannot pass this chip rate."""
_LASERS_SET_BY_CURRENT = ("thorlabs-cld101x", "koheron-ctl200")
_ADC_BITS = {"red-pitaya": 14}
_LECROY_CHANNEL_1_HZ = 5e9
"""Faster chips may call for a LeCroy's highest sample rate, which only its channels 2 and 3 have."""
_USUAL_OUTPUTS = 2


def simulated_link(bench_file: PathLike | None, overrides: Mapping[str, Any] | None) -> Settings:
    """Return a bench file's settings without its own connections to instruments, and then with `overrides`."""
    no_slots = {f"{role}.slot": None for role in ("laser", "attenuator", "power_meter")}
    return load_settings(bench_file).without_instruments().changed(no_slots).changed(overrides)


def choose_profiles(asked_for: Mapping[str, str], settings: Settings) -> dict[str, str]:
    """Return the profile of each emulated role: the one that is asked for, or else the one that the settings name.

    There are always a generator and a scope. By default, they are ones that have the settings' chip rate.
    """
    chosen = {}
    for role in ROLES:
        name = getattr(settings, role).profile
        if name in profiles_for(role):
            chosen[role] = name
    for role, name in asked_for.items():
        chosen[role] = _checked_profile(role, name)
    defaults = _FAST_PROFILES if _chip_rate_hz(settings) > _FAST_FROM_HZ else _DEFAULT_PROFILES
    for role, default in defaults.items():
        # A board that is both generator and scope serves as both.
        able = [name for name in chosen.values() if name in profiles_for(role)]
        chosen.setdefault(role, able[0] if able else default)
    return {role: chosen[role] for role in ROLES if role in chosen}


def _checked_profile(role: str, name: str) -> str:
    if role not in ROLES:
        raise InputError(f"'{role}' is not a role. {suggest(role, ROLES)}")
    name = name.strip().lower()
    known = profiles_for(role)
    if name not in known:
        raise InputError(f"There is no emulated {role.replace('_', ' ')} '{name}'. Choose from: {', '.join(known)}.")
    return name


def completed_settings(settings: Settings, profiles: Mapping[str, str]) -> Settings:
    """Return `settings` with what the instruments of these `profiles` need, wherever that was left open."""
    _refuse_connections(settings)
    needs = _generator_needs(settings, profiles["generator"]) | _scope_needs(settings, profiles["scope"])
    needs["attenuator.attenuation_db"] = settings.attenuation_db
    if profiles.get("laser") in _LASERS_SET_BY_CURRENT:
        diode = settings.simulation
        current_a = diode.threshold_a + dbm_to_w(settings.laser.power_dbm) / diode.slope_w_per_a
        needs["laser.current_a"] = round(current_a, 6)

    # A role that is emulated by another model than the one that its settings name must not keep that name.
    replaced = [role for role, name in profiles.items() if getattr(settings, role).profile in MODELS.keys() - {name}]
    settings = settings.changed({f"{role}.profile": None for role in replaced})
    given = settings.given()
    return settings.changed({key: value for key, value in needs.items() if given.get(key) is None})


def _refuse_connections(settings: Settings) -> None:
    for role in ROLES:
        for key in ("address", "slot"):
            if getattr(getattr(settings, role), key, None) is not None:
                raise InputError(f"{role}.{key} cannot be set: the emulators choose their own. Leave it out.")


def _generator_needs(settings: Settings, generator: str) -> dict[str, Any]:
    """Return the settings that an emulated generator needs, or refuse if it has too few outputs."""
    lanes = settings.generator.lanes
    outputs = getattr(MODELS[generator].emulator, "CHANNELS", _USUAL_OUTPUTS)
    if lanes > outputs:
        raise InputError(f"generator.lanes is {lanes}, but the emulated {generator} can drive {outputs}. Lower it.")
    if generator != "prawndo":
        return {}
    # Its outputs are digital, so each user needs one of its own.
    users = code_of(settings.code).users
    if users > outputs:
        raise InputError(f"A PrawnDO has outputs for {outputs} users, not {users}. Lower code.users.")
    return {"generator.lanes": users, "modulator.kind": "direct"}


def _scope_needs(settings: Settings, scope: str) -> dict[str, Any]:
    needs = {}
    if scope in _ADC_BITS:
        needs["simulation.adc_bits"] = _ADC_BITS[scope]
    if scope == "lecroy-xstream" and _chip_rate_hz(settings) > _LECROY_CHANNEL_1_HZ:
        needs["scope.channel"] = 2
    return needs


def _chip_rate_hz(settings: Settings) -> float:
    """Return the chip rate, which the transmitter works out if the settings give a bit rate."""
    return Transmitter(settings).settings.frame.chip_rate_hz
