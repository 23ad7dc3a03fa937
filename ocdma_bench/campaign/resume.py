"""What a run file remembers of its campaign, and whether a plan is still that campaign."""

import hashlib
import json
from collections.abc import Collection, Iterator
from functools import cache
from pathlib import Path
from typing import Any

from ocdma_bench.bench.rig import Rig
from ocdma_bench.campaign.plan import names_a_file
from ocdma_bench.campaign.points import Schedule
from ocdma_bench.errors import InputError
from ocdma_bench.measurement.replay.runs import last_attempts
from ocdma_bench.notices import RunEvent
from ocdma_bench.settings.bench import Settings
from ocdma_bench.storage.runfile import RunReader, Segment

COMPLETE = RunEvent("complete", "The campaign is complete.")
"""The line in a run's log that tells it from one which was stopped between two points."""
_FREE_SETTINGS = (".address", ".timeout_s", "visa.library")
"""These may change between two sittings: they say how to reach the bench, not what it does."""


def fingerprint(schedule: Schedule, by_name: Collection[Any] = ()) -> dict[str, Any]:
    """Return all that decides the counts, in JSON types. It is stored as the run file's `plan`.

    Files go by their contents, but for those in `by_name`. Release 0e700a6 stored a relative name as it stood.
    """
    plan = schedule.plan
    stamp = cache(_file_stamp)

    def stored(key: str, value: Any) -> Any:
        if names_a_file(key, value) and value not in by_name and Path(value).is_file():
            return stamp(value)
        return value

    record = plan.model_dump(include={"keep", "repeats", "settle_s", "zip", "stop", "search"}) | {
        "simulated": schedule.base.simulated,
        "decoders": schedule.decoder_names,
        "sweep": {key: [stored(key, value) for value in values] for key, values in schedule.swept.items()},
        "settings": {
            key: stored(key, value)
            for key, value in _flat(schedule.base.to_dict()).items()
            if key not in schedule.varied and not key.endswith(_FREE_SETTINGS)
        },
    }
    return json.loads(json.dumps(record))


def _flat(sections: dict[str, Any]) -> dict[str, Any]:
    return {
        f"{name}.{key}": value for name, keys in sections.items() if name != "format" for key, value in keys.items()
    }


def _with_later_settings(plan: dict[str, Any], schedule: Schedule) -> dict[str, Any]:
    """A stored plan, with the settings that did not exist then at their defaults."""
    given = _flat(schedule.base.model_dump(exclude_unset=True))
    known = {key: value for key, value in given.items() if key in plan["settings"] or key.endswith(_FREE_SETTINGS)}
    return plan | {"settings": _flat(Settings().changed(known).to_dict()) | plan["settings"]}


def _file_stamp(name: str) -> str:
    """A file by its contents, so that a folder can be moved but a code cannot be edited."""
    return f"{Path(name).name} (SHA-256 {hashlib.sha256(Path(name).read_bytes()).hexdigest()[:16]})"


def check_same_campaign(run: RunReader, schedule: Schedule, rig: Rig | None) -> None:
    if run.kind != "campaign" or run.plan is None:
        raise InputError(f"{run.path} was not written by a campaign, so it cannot be resumed. Choose another file.")
    now = fingerprint(schedule, by_name=list(run.plan["settings"].values()))
    changes = list(_changes(_with_later_settings(run.plan, schedule), now, ""))
    if rig is not None:
        was = next((s.info.instruments for s in reversed(run.segments) if s.info.instruments), {})
        changes += [
            f"the {role} was {_named(was[role]['identity'])}, and is now {_named(vars(instrument.identity))}"
            for role, instrument in rig.instruments()
            if role in was and _named(was[role]["identity"]) != _named(vars(instrument.identity))
        ]
    if changes:
        raise InputError(
            "\n  ".join([f"{run.path} cannot be resumed, since the plan or its bench has changed:", *changes])
            + "\nUndo the change, or start a new run file."
        )


def _named(identity: dict[str, str]) -> str:
    return f"{identity['model']} {identity['serial']} ({identity['origin']})"


def _changes(old: dict[str, Any], new: dict[str, Any], prefix: str) -> Iterator[str]:
    if prefix == "sweep." and list(old) != list(new):
        yield f"the sweep was over {', '.join(old) or 'nothing'}, and is now over {', '.join(new) or 'nothing'}"
    for key in filter(new.__contains__, old):  # A later version may have dropped a setting.
        if isinstance(old[key], dict) and isinstance(new[key], dict):
            yield from _changes(old[key], new[key], "" if key == "settings" else f"{key}.")
        elif old[key] != new[key]:
            yield f"{prefix}{key} {_difference(old[key], new[key])}"


def _difference(old: Any, new: Any) -> str:
    if isinstance(old, list) and isinstance(new, list) and max(len(old), len(new)) > 12:
        if len(old) != len(new):
            return f"had {len(old)} values, and now has {len(new)}"
        old, new = next(pair for pair in zip(old, new, strict=True) if pair[0] != pair[1])
    was, now = ("not given" if value is None else json.dumps(value, ensure_ascii=False) for value in (old, new))
    return f"was {was}, and is now {now}"


def is_complete(run: RunReader) -> bool:
    """A salvage that lost something undoes a campaign's completion."""
    marks = [event["text"] for event in run.events if event["text"] == COMPLETE or event["text"].kind == "salvaged"]
    closed = run.kind != "campaign" or marks[-1:] == [COMPLETE]
    return closed and all(segment.stopped_by for segment in last_attempts(run))


def history(run: RunReader | None) -> dict[int, Segment]:
    """By point number, the segment that counts."""
    return {segment.tag["point"]: segment for segment in last_attempts(run)} if run else {}
