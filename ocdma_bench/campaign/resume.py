"""What a run file remembers of its campaign, and whether a plan is still that campaign.

A run file stores the campaign's fingerprint: everything in the plan and its bench that decides the counts. A campaign
may be resumed only if its fingerprint and its instruments are the same, so that one run never mixes two experiments.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from ocdma_bench.bench.rig import Rig
from ocdma_bench.campaign.schedule import Schedule
from ocdma_bench.errors import InputError
from ocdma_bench.measurement.replay.runs import last_attempts
from ocdma_bench.notices import RunEvent
from ocdma_bench.settings.bench import Settings, flat_settings
from ocdma_bench.settings.files import absolute_path, is_file_name
from ocdma_bench.storage.runfile import RunReader, Segment

COMPLETE = RunEvent("complete", "The campaign is complete.")
"""An event of this kind in a run's log tells it from a run that was stopped between two points."""
_COMPLETE_IN_FORMAT_1 = "The campaign is complete."
"""The first format of run files stored no kinds, only this sentence. It must stay, however `COMPLETE` reads."""
_FREE_SETTINGS = (".address", ".timeout_s", "visa.library")
"""These may change between two sittings: they say how to reach the bench, not what it does."""
_LONGEST_LIST_SHOWN = 12


def fingerprint(schedule: Schedule) -> dict[str, Any]:
    """Return all that decides the counts, in JSON types. It is stored as the run file's `plan`."""
    stamp = cache(_file_stamp)

    def stored(key: str, value: Any) -> Any:
        if is_file_name(key, value) and Path(value).is_file():
            return stamp(Path(value))
        return value

    record = schedule.plan.model_dump(include={"keep", "repeats", "settle_s", "zip", "stop", "search"})
    record["simulated"] = schedule.base.simulated
    record["decoders"] = schedule.decoder_names
    record["sweep"] = {key: [stored(key, value) for value in values] for key, values in schedule.swept.items()}
    record["settings"] = {
        key: stored(key, value)
        for key, value in flat_settings(schedule.base.to_dict()).items()
        if key not in schedule.varied and not key.endswith(_FREE_SETTINGS)
    }
    return json.loads(json.dumps(record))


def check_same_campaign(run: RunReader, schedule: Schedule, rig: Rig | None) -> None:
    """Raise an `InputError` that lists what has changed, unless `run` can go on with this schedule and `rig`."""
    if run.kind != "campaign" or run.plan is None:
        raise InputError(f"{run.path} was not written by a campaign, so it cannot be resumed. Choose another file.")
    changes = list(_changes(_brought_up_to_date(run.plan, schedule), fingerprint(schedule), ""))
    if rig is not None:
        changes += _changed_instruments(run, rig)
    if changes:
        listed = "".join(f"\n  {change}" for change in changes)
        raise InputError(
            f"{run.path} cannot be resumed, since the plan or its bench has changed:{listed}\n"
            "Undo the change, or start a new run file."
        )


def is_complete(run: RunReader) -> bool:
    """Return whether every count of `run` was finished, and, for a campaign, whether it reached its end."""
    if run.kind == "campaign" and not _reached_its_end(run):
        return False
    return all(segment.stopped_by for segment in last_attempts(run))


def history(run: RunReader | None) -> dict[int, Segment]:
    """Return the segment that counts for each point of `run`, by the point's number: that of its last attempt."""
    if run is None:
        return {}
    return {segment.tag["point"]: segment for segment in last_attempts(run)}


def _reached_its_end(run: RunReader) -> bool:
    """Return whether the log says that the campaign was completed. A later salvage that lost something undoes that."""
    for event in reversed(run.events):
        kind = event.get("kind")
        if kind == COMPLETE.kind or (kind is None and event["text"] == _COMPLETE_IN_FORMAT_1):
            return True
        if kind == "salvaged":
            return False
    return False


def _file_stamp(path: Path) -> str:
    """Identify a file by its name and contents, so that a folder can be moved but a code cannot be edited."""
    return f"{path.name} (SHA-256 {hashlib.sha256(path.read_bytes()).hexdigest()[:16]})"


def _brought_up_to_date(stored: dict[str, Any], schedule: Schedule) -> dict[str, Any]:
    """Return a fingerprint that an earlier release `stored`, as this release would have stored it."""
    # Settings that did not exist then have their defaults. A default may depend on other settings, such as a preset.
    given = schedule.base.given()
    known = {key: value for key, value in given.items() if key in stored["settings"] or key.endswith(_FREE_SETTINGS)}
    settings = flat_settings(Settings().changed(known).to_dict()) | stored["settings"]
    # Release 0e700a6 stored a file that was named on an open bench by its relative name alone, so an edit of it cannot
    # be seen. A bare profile name meant the built-in profile, which a file of that name must not replace unnoticed.
    for key, value in stored["settings"].items():
        if not is_file_name(key, value):
            continue
        path = absolute_path(value, Path.cwd())
        if str(path) == given.get(key) and path.is_file():
            settings[key] = _file_stamp(path)
    return stored | {"settings": settings}


def _changed_instruments(run: RunReader, rig: Rig) -> list[str]:
    """Say which instruments of `rig` are not the ones that `run` used last."""
    used = next((segment.info.instruments for segment in reversed(run.segments) if segment.info.instruments), {})
    changes = []
    for role, instrument in rig.instruments():
        if role not in used:
            continue
        before = used[role]["identity"]
        now = vars(instrument.identity)
        if any(before[key] != now[key] for key in ("model", "serial", "origin")):
            changes.append(f"the {role} was {_identity_text(before)}, and is now {_identity_text(now)}")
    return changes


def _identity_text(identity: Mapping[str, str]) -> str:
    return f"{identity['model']} {identity['serial']} ({identity['origin']})"


def _changes(old: dict[str, Any], new: dict[str, Any], prefix: str) -> Iterator[str]:
    """Yield a sentence for each difference between two fingerprints, or between their tables called `prefix`."""
    if prefix == "sweep." and list(old) != list(new):
        yield f"the sweep was over {', '.join(old) or 'nothing'}, and is now over {', '.join(new) or 'nothing'}"
    for key in old:
        if key not in new:  # A later version may have dropped a setting.
            continue
        if isinstance(old[key], dict) and isinstance(new[key], dict):
            # The names of settings say enough by themselves.
            yield from _changes(old[key], new[key], "" if key == "settings" else f"{key}.")
        elif old[key] != new[key]:
            yield f"{prefix}{key} {_difference(old[key], new[key])}"


def _difference(old: Any, new: Any) -> str:
    """Say how a value has changed. Two long lists are told apart by their lengths, or by their first difference."""
    if isinstance(old, list) and isinstance(new, list) and max(len(old), len(new)) > _LONGEST_LIST_SHOWN:
        if len(old) != len(new):
            return f"had {len(old)} values, and now has {len(new)}"
        old, new = next(pair for pair in zip(old, new, strict=True) if pair[0] != pair[1])
    return f"was {_stored_text(old)}, and is now {_stored_text(new)}"


def _stored_text(value: Any) -> str:
    return "not given" if value is None else json.dumps(value, ensure_ascii=False)
