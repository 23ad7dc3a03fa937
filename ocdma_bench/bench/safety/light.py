"""Switch the light and the drive on and off in a safe order, and confirm that they stay as they were set.

The order of switching on is this. A step is left out if the bench has no such instrument.

1. The attenuator goes to the greater of its old and its new value, and the laser to the foot of its ramp.
2. The modulator gets its bias, the laser starts to emit, and the shutter opens.
3. The attenuation comes down, and then the laser ramps up. The power meter is read before each step.
4. Once the generator has a waveform, its output goes on.

The order of switching off is laser, shutter, generator. Each is tried whatever happens to the others.
"""

import math
import time
from collections.abc import Iterable
from dataclasses import dataclass
from threading import Event, RLock, Thread, Timer

import numpy as np

from instruments.cancelling import CancelledError, cancelled_by, check_cancelled, is_cancelled, uncancellable
from instruments.errors import InstrumentError, InterlockError
from instruments.roles import ROLES, Attenuator, Laser
from ocdma_bench.bench.rig import Rig, detector_of
from ocdma_bench.bench.safety.limits import check_limits, detector_limit_dbm
from ocdma_bench.decibels import w_to_dbm
from ocdma_bench.errors import SafetyError, StillOnError
from ocdma_bench.interrupts import interrupts_held
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.settings.bench import Settings

_RAMP_STEPS = 8
_RAMP_STEP_S = 0.05
_RAMP_DEPTH_DB = 20.0
"""A laser that is set by power starts its ramp this far below the power that is wanted."""
_APPROACH_DB = (30.0, 20.0, 15.0, 12.0, 9.0, 6.0, 3.0)
"""Where there is a meter, it is read this far above the new attenuation on the way down."""
_HEAD_START_S = 0.25
"""One output may take this long to go off before the next is tried beside it."""
_LEAST_READING_W = -10e-6
"""A meter's zero may drift below 0 in the dark, but not this far."""
_TOLERANCES = {"attenuation_db": 0.1, "power_dbm": 0.1, "current_a": 2e-4, "bias_v": 0.02}
"""A reading may move this far from the one taken when it was set. A switch may not move at all."""
_OUTPUT_SWITCHES = {"laser": "emitting", "attenuator": "shutter_open", "generator": "output_enabled"}
"""By role, and in the order of switching off, this names the attribute that switches the output."""
_STILL_ON = {
    "laser": "THE LASER ({model}) MAY STILL BE ON",
    "attenuator": "THE SHUTTER ({model}) MAY STILL BE OPEN",
    "generator": "THE GENERATOR OUTPUT ({model}) MAY STILL BE ON",
}


@dataclass(frozen=True)
class _Ramp:
    """The values through which a laser's `quantity`, which is "current_a" or "power_dbm", is still to be raised."""

    quantity: str
    steps: list[float]


class LightControl:
    """This is the one object that sets a bench's light, and it remembers what it has set.

    `switch_off` may be called from any thread at any time. A thread whose scope is cancelled switches nothing on.
    """

    def __init__(self, rig: Rig) -> None:
        self.rig = rig
        self.emitting = False
        """This is true whenever a laser that the bench drives may be on."""
        self.lit_as: Settings | None = None
        """The light was last brought to these settings. This is None once it has been switched off."""
        self._locks = {role: RLock() for role in ROLES}
        """Each instrument has a lock of its own, so that a silent one holds up no other."""
        self._laser_set_point: tuple[str, float] | None = None
        """This is the quantity and the value that the laser was last set to, unless it has been switched off since."""
        self._expected: dict[str, dict[str, float]] = {role: {} for role in ROLES}
        """By role and attribute, this holds the value that was read back just after it was set."""
        self._losses_when_set = dict.fromkeys(ROLES, 0)
        """By role, this holds how often the instrument had lost its settings by the time that it was last set."""
        self._final_attenuation_db: float | None = None
        """This attenuation is to be set once more when the light is fully on."""
        self._kept_limit: tuple[Settings, float] | None = None
        """This pairs the latest settings with the detector's limit in dBm that was worked out for them."""

    def switch_on(self, transmitter: Transmitter) -> None:
        """Bring attenuator, bias and laser to the settings, from darkness or from other settings.

        All that lessens the light comes first, since the laser may have been left on at any power.
        """
        rig = self.rig
        settings = transmitter.settings
        check_limits(transmitter, rig)
        self._expected = {role: {} for role in ROLES}
        held_db = 0.0
        if rig.attenuator is not None:
            held_db = self._attenuate(rig.attenuator, settings)
        ramp = None
        if rig.laser is not None:
            ramp = self._dim(rig.laser, settings)
        if rig.modulator is not None and settings.modulator.kind == "mach-zehnder":
            self._set("modulator", "bias_v", transmitter.bias_v)
        if rig.laser is not None and settings.laser.enabled:
            self._emit()
        if rig.attenuator is not None:
            self._open_path(held_db, settings)
            self._final_attenuation_db = settings.attenuation_db
        if rig.laser is not None and ramp is not None:
            self._ramp_up(rig.laser, ramp, settings)
        self.read_power_w(settings)
        self.lit_as = settings

    def enable_drive(self) -> None:
        """Switch the generator's output on. With direct modulation, this last step gives the first light."""
        self._set("generator", "output_enabled", True)
        # Some attenuators regulate only with light on, and wait to reach their value only if it is set then.
        if self._final_attenuation_db is not None:
            self._set("attenuator", "attenuation_db", self._final_attenuation_db)
            self._final_attenuation_db = None

    def read_power_w(self, settings: Settings) -> float | None:
        """Return the mean power at the detector, or None if there is no meter or no light.

        It raises `SafetyError` if the meter reads too much, or reads what no light can give.
        """
        meter = self.rig.power_meter
        if meter is None or settings.detector.is_cable:
            return None
        reading_w = meter.read_power_w()
        if not _LEAST_READING_W <= reading_w < math.inf:
            raise SafetyError(
                f"The power meter ({meter.identity.model}) reads {reading_w:g} W, which no light can give, so it "
                "cannot guard the detector. Set it to absolute readings in watts, and zero it in the dark."
            )
        power_w: float = reading_w * 10 ** (settings.power_meter.offset_db / 10)
        power_dbm = w_to_dbm(power_w)
        limit_dbm = self._detector_limit_dbm(settings)
        if power_dbm > limit_dbm:
            raise SafetyError(
                f"The power meter reads {power_dbm:.1f} dBm at the detector, whose limit is {limit_dbm:.1f} dBm. "
                "The laser is brighter, or the attenuation less, than the bench file says: correct it."
            )
        return power_w

    def confirm(self, settings: Settings) -> float | None:
        """Read back all that has been set, and raise unless it is still so. Then return what `read_power_w` gives."""
        self.confirm_settings()
        power_w = self.read_power_w(settings)
        check_cancelled()  # The outputs may have gone off during the record.
        return power_w

    def confirm_settings(self, roles: Iterable[str] = ROLES) -> None:
        """Raise `InterlockError` if the laser has gone off, or `SafetyError` if one of `roles` has been changed."""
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
        """Switch off the laser, the shutter and the drive, each whatever happens to the others.

        It waits for all of them, and raises `SafetyError` if one may still be on.
        """
        roles = [role for role in _OUTPUT_SWITCHES if getattr(self.rig, role) is not None]
        failures: dict[str, str] = {}
        self.lit_as = None

        def attempt(role: str) -> None:
            try:
                with uncancellable():  # If no thread could be started, this runs in the caller's cancel scope.
                    self._off(role)
            except Exception as error:  # Whatever went wrong, the remaining outputs must still go off.
                warning = _STILL_ON[role].format(model=getattr(self.rig, role).identity.model)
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
                raise StillOnError("\n".join(failures[role] for role in roles if role in failures))

    def _detector_limit_dbm(self, settings: Settings) -> float:
        """Return the detector's limit. It is kept, as a profile may be a file and no guard may wait for a disk."""
        if self._kept_limit is None or self._kept_limit[0] is not settings:
            self._kept_limit = settings, detector_limit_dbm(settings, detector_of(settings))
        return self._kept_limit[1]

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
        """Raise `SafetyError` unless all that was set on one instrument has stayed so ever since."""
        with self._locks[role]:
            instrument = getattr(self.rig, role)
            expected = self._expected[role]
            try:
                changes = _changes(instrument, expected)
            except (InstrumentError, CancelledError) as error:
                if _settings_lost(instrument) == self._losses_when_set[role]:
                    raise
                raise SafetyError(str(error)) from error  # No retry can vouch for this light.
            # A driver that has reconnected has put its value back, and only its count shows that it had to.
            if expected and _settings_lost(instrument) != self._losses_when_set[role]:
                changes.append("it had lost its setting for a while")
            if changes:
                raise SafetyError(
                    f"The {role} ({instrument.identity.model}) was changed during the run: {changes[0]}. What was "
                    "captured since is not counted. Check that nobody else is using it and that it has not lost "
                    "power, then start again."
                )

    def _off(self, role: str) -> None:
        """Switch one output off. `emitting` turns false only once the laser has obeyed."""
        with self._locks[role]:
            self._expected[role] = {}
            if role == "laser":
                self._laser_set_point = None
            setattr(getattr(self.rig, role), _OUTPUT_SWITCHES[role], False)
            if role == "laser":
                self.emitting = False

    def _set(self, role: str, name: str, value: float) -> None:
        """Set one attribute of an instrument, unless the job is cancelled, and note what it then reads as."""
        with self._locks[role]:
            check_cancelled()
            instrument = getattr(self.rig, role)
            setattr(instrument, name, value)
            if name in ("current_a", "power_dbm"):
                self._laser_set_point = name, value
            if name != "emitting":  # That is left to `_confirm_emitting`, which can say why a laser went off.
                self._expected[role][name] = getattr(instrument, name)
                self._losses_when_set[role] = _settings_lost(instrument)

    def _attenuate(self, attenuator: Attenuator, settings: Settings) -> float:
        """Go to the greater of the old and the new attenuation, and return it."""
        old_db = min(attenuator.attenuation_db, attenuator.attenuation_range_db.high)
        held_db = max(settings.attenuation_db, old_db)
        self._set("attenuator", "attenuation_db", held_db)
        return held_db

    def _dim(self, laser: Laser, settings: Settings) -> _Ramp | None:
        """Set the laser to the foot of its ramp, and return the steps up from there, if there are any.

        A laser that is disabled is switched off, and must then stay off. One whose power is fixed is left alone.
        """
        if not settings.laser.enabled:
            self._off("laser")
            self._expected["laser"] = {"emitting": False}
            self._losses_when_set["laser"] = _settings_lost(laser)
            return None
        if settings.laser.current_a is not None and laser.current_range_a is not None:
            quantity = "current_a"
            end = settings.laser.current_a
            start = laser.current_range_a.low
        elif laser.power_range_dbm is not None:
            quantity = "power_dbm"
            end = settings.laser.power_dbm
            start = max(laser.power_range_dbm.low, end - _RAMP_DEPTH_DB)
        else:
            return None
        reached = self._laser_set_point
        if reached is not None and reached[0] == quantity:
            start = min(reached[1], end)  # A laser that is still lit goes on from where it is.
        self._set("laser", quantity, start)
        if end > start:
            return _Ramp(quantity, np.linspace(start, end, _RAMP_STEPS + 1)[1:].tolist())
        return None

    def _emit(self) -> None:
        """Start the laser, unless this bench has started it already."""
        with self._locks["laser"]:
            if self.emitting:
                self._confirm_emitting()  # A laser that tripped is never restarted behind the user's back.
            else:
                # This is noted first, since a command that fails may still have started the laser.
                self.emitting = not is_cancelled()
                self._set("laser", "emitting", True)

    def _open_path(self, held_db: float, settings: Settings) -> None:
        """Open the shutter, and lower the attenuation from `held_db`. The meter must then be able to see the ramp."""
        self._set("attenuator", "shutter_open", True)
        margins_db = _APPROACH_DB if self.rig.power_meter is not None else ()
        for margin_db in (*margins_db, 0.0):
            step_db = settings.attenuation_db + margin_db
            if step_db < held_db:
                self.read_power_w(settings)
                self._set("attenuator", "attenuation_db", step_db)

    def _ramp_up(self, laser: Laser, ramp: _Ramp, settings: Settings) -> None:
        """Raise the laser step by step, and let the meter stop it before each step."""
        for value in ramp.steps:
            self.read_power_w(settings)
            self._set("laser", ramp.quantity, value)
            if laser.identity.origin == "hardware":
                time.sleep(_RAMP_STEP_S)


def _changes(instrument: object, expected: dict[str, float]) -> list[str]:
    """Read each attribute in `expected`, and describe those that have moved. A reading of NaN counts as a move."""
    changes = []
    for name, before in expected.items():
        now = getattr(instrument, name)
        unchanged = abs(now - before) <= _TOLERANCES.get(name, 0)
        if not unchanged:
            changes.append(f"{name} was {before}, and is now {now}")
    return changes


def _settings_lost(instrument: object) -> int:
    """Return how often the driver has found its instrument's settings lost. Not every driver keeps this count."""
    return getattr(instrument, "settings_lost", 0)
