"""Switch the light and the drive on and off, in a safe order."""

import math
import time
from collections.abc import Iterable
from threading import Event, RLock, Thread, Timer

import numpy as np

from instruments.cancelling import CancelledError, cancelled_by, check_cancelled, is_cancelled, uncancellable
from instruments.errors import InstrumentError, InterlockError
from instruments.roles import ROLES, Attenuator, Laser
from ocdma_bench.bench.rig import Rig, detector_of
from ocdma_bench.bench.safety.limits import check_limits, dbm, detector_limit_dbm
from ocdma_bench.errors import SafetyError
from ocdma_bench.interrupts import interrupts_held
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.settings.bench import Settings

_RAMP_STEPS = 8
_RAMP_STEP_S = 0.05
_RAMP_DEPTH_DB = 20.0
_APPROACH_DB = (30.0, 20.0, 15.0, 12.0, 9.0, 6.0, 3.0)
"""Where there is a meter, it is read this far above the new attenuation on the way down."""
_HEAD_START_S = 0.25
"""How long one output may take to go off before the next is tried beside it."""
_LEAST_READING_W = -10e-6
"""A meter's zero may drift below 0 in the dark, but not this far."""
_TOLERANCES = {"attenuation_db": 0.1, "power_dbm": 0.1, "current_a": 2e-4, "bias_v": 0.02}
"""How far a reading may move from the one taken when it was set."""
_OUTPUTS = {
    "laser": ("emitting", "THE LASER ({}) MAY STILL BE ON"),
    "attenuator": ("shutter_open", "THE SHUTTER ({}) MAY STILL BE OPEN"),
    "generator": ("output_enabled", "THE GENERATOR OUTPUT ({}) MAY STILL BE ON"),
}


class LightControl:
    """`switch_off` may be called from any thread at any time. A thread whose scope is cancelled switches nothing on."""

    def __init__(self, rig: Rig) -> None:
        self.rig = rig
        self._locks = {role: RLock() for role in ROLES}  # One each, so that a silent instrument holds up no other.
        self._set_point: tuple[str, float] | None = None
        self._expected: dict[str, dict[str, float]] = {role: {} for role in ROLES}
        """By role and name, what each thing that has been set read as then."""
        self._lost = dict.fromkeys(ROLES, 0)
        self._attenuation_db: float | None = None
        """To be set once more when the light is fully on."""
        self.emitting = False
        """Whether a laser that the bench drives may be on."""
        self.lit_as: Settings | None = None
        """The settings that the light was last brought to. None once it has been switched off."""
        self._limit: tuple[Settings, float] | None = None

    def switch_on(self, transmitter: Transmitter) -> None:
        """Bring attenuator, bias and laser to the settings, from darkness or from other settings.

        All that lessens the light comes first, since the laser may have been left on at any power.
        """
        rig, settings = self.rig, transmitter.settings
        check_limits(transmitter, rig)
        self._expected = {role: {} for role in ROLES}
        held_db = 0.0 if rig.attenuator is None else self._attenuate(rig.attenuator, settings)
        name, steps = self._dim(rig.laser, settings) if rig.laser is not None else ("", [])
        if rig.modulator is not None and settings.modulator.kind == "mach-zehnder":
            self._set("modulator", "bias_v", transmitter.bias_v)
        if rig.laser is not None and settings.laser.enabled:
            self._emit()
        if rig.attenuator is not None:
            self._open_path(held_db, settings)
            self._attenuation_db = settings.attenuation_db
        for value in steps:
            self.read_power_w(settings)
            self._set("laser", name, value)
            if rig.laser is not None and rig.laser.identity.origin == "hardware":
                time.sleep(_RAMP_STEP_S)
        self.read_power_w(settings)
        self.lit_as = settings

    def enable_drive(self) -> None:
        """The last step of switching on, and with direct modulation the first light."""
        self._set("generator", "output_enabled", True)
        if self._attenuation_db is not None:  # Some attenuators regulate only with light on, and wait for it then.
            self._set("attenuator", "attenuation_db", self._attenuation_db)
            self._attenuation_db = None

    def read_power_w(self, settings: Settings) -> float | None:
        """Mean power at the detector, where there is a meter. Too much, or nonsense, raises `SafetyError`."""
        if (meter := self.rig.power_meter) is None or settings.detector.is_cable:
            return None
        reading_w = meter.read_power_w()
        if not _LEAST_READING_W <= reading_w < math.inf:
            raise SafetyError(
                f"The power meter ({meter.identity.model}) reads {reading_w:g} W, which no light can give, so it "
                "cannot guard the detector. Set it to absolute readings in watts, and zero it in the dark."
            )
        power_w: float = reading_w * 10 ** (settings.power_meter.offset_db / 10)
        limit_dbm = self._detector_limit_dbm(settings)
        if dbm(power_w) > limit_dbm:
            raise SafetyError(
                f"The power meter reads {dbm(power_w):.1f} dBm at the detector, whose limit is {limit_dbm:.1f} dBm. "
                "The laser is brighter, or the attenuation less, than the bench file says: correct it."
            )
        return power_w

    def confirm(self, settings: Settings) -> float | None:
        """Read back all that has been set, and raise unless it is still so. Returns `read_power_w`."""
        self.confirm_settings()
        power_w = self.read_power_w(settings)
        check_cancelled()  # The outputs may have gone off during the record.
        return power_w

    def confirm_settings(self, roles: Iterable[str] = ROLES) -> None:
        self._confirm_emitting()
        for role in roles:
            self._confirm_unchanged(role)

    def confirm_briefly(self) -> None:
        """Confirm the settings on the way to switching off, passing over an instrument that is slow to answer."""
        late = Event()
        timer = Timer(_HEAD_START_S, late.set)
        timer.start()
        try:
            with cancelled_by(late):
                # A load that has failed leaves the generator's outputs off, and its own error says why.
                self.confirm_settings(role for role in ROLES if role != "generator")
        except InterlockError:
            raise
        except (InstrumentError, CancelledError):
            pass
        finally:
            timer.cancel()

    def switch_off(self) -> None:
        """Laser, shutter and drive, each whatever happens to the others. Raises `SafetyError` if one may be on."""
        roles = [role for role in _OUTPUTS if getattr(self.rig, role) is not None]
        failures: dict[str, str] = {}
        self.lit_as = None

        def attempt(role: str) -> None:
            try:
                with uncancellable():
                    self._off(role)
            except Exception as error:  # Whatever went wrong, the remaining outputs must still go off.
                warning = _OUTPUTS[role][1].format(getattr(self.rig, role).identity.model)
                failures[role] = f"{warning}. Switch it off by hand. Cause: {error}"

        with interrupts_held():
            threads = []
            for role in roles:
                thread = Thread(target=attempt, args=[role], name=f"{role} off")
                try:
                    thread.start()
                except RuntimeError:  # Python may refuse new threads while it exits.
                    attempt(role)
                else:
                    threads.append(thread)
                    thread.join(_HEAD_START_S)
            for thread in threads:
                thread.join()
            if failures:
                raise SafetyError("\n".join(failures[role] for role in roles if role in failures))

    def _detector_limit_dbm(self, settings: Settings) -> float:
        """The limit is kept, since a user's profile is a file, and a guard must not wait for a disk."""
        if self._limit is None or self._limit[0] is not settings:
            self._limit = settings, detector_limit_dbm(settings, detector_of(settings))
        return self._limit[1]

    def _confirm_emitting(self) -> None:
        """Raise `InterlockError` if the laser went off by itself."""
        with self._locks["laser"]:
            laser = self.rig.laser
            if laser is not None and self.emitting and not laser.emitting:
                cause = "; ".join(laser.faults()) or "it reports no fault"
                raise InterlockError(
                    f"The laser ({laser.identity.model}) has switched itself off: {cause}. "
                    "Check its interlock, key and temperature, then start again."
                )

    def _confirm_unchanged(self, role: str) -> None:
        with self._locks[role]:
            instrument, expected = getattr(self.rig, role), self._expected[role]
            try:
                changes = [
                    f"{name} was {was}, and is now {now}"
                    for name, was in expected.items()
                    if not abs((now := getattr(instrument, name)) - was) <= _TOLERANCES.get(name, 0)
                ]
            except (InstrumentError, CancelledError) as error:
                if _settings_lost(instrument) == self._lost[role]:
                    raise
                raise SafetyError(str(error)) from error  # No retry can vouch for this light.
            # A driver that has reconnected has put its value back, and only its count shows that it had to.
            if expected and _settings_lost(instrument) != self._lost[role]:
                changes.append("it had lost its setting for a while")
            if changes:
                raise SafetyError(
                    f"The {role} ({instrument.identity.model}) was changed during the run: {changes[0]}. What was "
                    "captured since is not counted. Check that nobody else is using it and that it has not lost "
                    "power, then start again."
                )

    def _off(self, role: str) -> None:
        with self._locks[role]:
            self._expected[role] = {}
            if role == "laser":
                self._set_point = None
            setattr(getattr(self.rig, role), _OUTPUTS[role][0], False)
            if role == "laser":
                self.emitting = False

    def _set(self, role: str, name: str, value: float) -> None:
        with self._locks[role]:
            check_cancelled()
            setattr(getattr(self.rig, role), name, value)
            if name in ("current_a", "power_dbm"):
                self._set_point = name, value
            if name != "emitting":  # `_confirm_emitting` can say more.
                self._expected[role][name] = getattr(getattr(self.rig, role), name)
                self._lost[role] = _settings_lost(getattr(self.rig, role))

    def _attenuate(self, attenuator: Attenuator, settings: Settings) -> float:
        """Go to the greater of the old and the new attenuation, and return it."""
        held_db = max(settings.attenuation_db, min(attenuator.attenuation_db, attenuator.attenuation_range_db.high))
        self._set("attenuator", "attenuation_db", held_db)
        return held_db

    def _dim(self, laser: Laser, settings: Settings) -> tuple[str, list[float]]:
        """Set the laser to the foot of its ramp. Returns the quantity that is ramped, and the steps up from there."""
        current_a, power_dbm = settings.laser.current_a, settings.laser.power_dbm
        if not settings.laser.enabled:
            self._off("laser")
            self._expected["laser"], self._lost["laser"] = {"emitting": False}, _settings_lost(laser)
            return "", []
        if current_a is not None and laser.current_range_a is not None:
            name = "current_a"
            start, end = laser.current_range_a.low, current_a
        elif laser.power_range_dbm is not None:
            name = "power_dbm"
            start, end = max(laser.power_range_dbm.low, power_dbm - _RAMP_DEPTH_DB), power_dbm
        else:
            return "", []
        if (reached := self._set_point) is not None and reached[0] == name:
            start = min(reached[1], end)
        self._set("laser", name, start)
        return name, np.linspace(start, end, _RAMP_STEPS + 1)[1:].tolist() if end > start else []

    def _emit(self) -> None:
        with self._locks["laser"]:
            if self.emitting:
                self._confirm_emitting()  # A laser that tripped is never restarted behind the user's back.
            else:
                self.emitting = not is_cancelled()
                self._set("laser", "emitting", True)

    def _open_path(self, held_db: float, settings: Settings) -> None:
        """Open the shutter and lower the attenuation. This comes before the ramp, which the meter must see."""
        self._set("attenuator", "shutter_open", True)
        margins_db = _APPROACH_DB if self.rig.power_meter is not None else ()
        for step_db in (settings.attenuation_db + margin_db for margin_db in (*margins_db, 0.0)):
            if step_db < held_db:
                self.read_power_w(settings)
                self._set("attenuator", "attenuation_db", step_db)


def _settings_lost(instrument: object) -> int:
    return getattr(instrument, "settings_lost", 0)
