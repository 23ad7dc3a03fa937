"""Errors a user can act on. Each message names the cause and the next step."""

from collections.abc import Iterable
from difflib import get_close_matches


class BenchError(Exception):
    """The job failed (exit status 1)."""


class InputError(BenchError, ValueError):
    """A file, setting or argument is wrong (exit status 2)."""


class NoLockError(BenchError):
    """The receiver found no frame or pattern, so there is no BER."""


class SafetyError(BenchError):
    """Going on could damage equipment, or an output may still be on."""


class StillOnError(SafetyError):
    """Switching off has failed, so an output may still be on."""


class _StillOnNote(str):
    """A note on another error that comes from a `StillOnError`."""


def add_warning(error: BaseException, warning: Exception) -> None:
    """Add to `error`, as a note, a danger that was met while switching off after it."""
    error.add_note(_StillOnNote(warning) if isinstance(warning, StillOnError) else str(warning))


def failed_to_switch_off(error: BaseException) -> bool:
    """Return whether the bench has already tried to switch off after `error`, and could not."""
    return any(isinstance(note, _StillOnNote) for note in getattr(error, "__notes__", ()))


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the nearest of `choices` to a word that is not among them."""
    choices = list(choices)
    nearest = get_close_matches(word.lower(), choices, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from: {', '.join(choices)}."
