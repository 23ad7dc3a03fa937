"""The command line that does what is on the screen, for the user to copy into a terminal or a script."""

import os
import re
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ocdma_bench.gui.engine.changes import merged
from ocdma_bench.settings.bench import Settings, flat_settings
from ocdma_bench.settings.benchfile import load_settings


def overrides_for(settings: Settings, bench_file: Path | None) -> dict[str, Any]:
    """Return the changes that turn the bench file, as it now is on disk, into `settings`."""
    saved = load_settings(bench_file).given()
    wanted = settings.given()
    # What the file gives and `settings` leaves open must be put back to its default explicitly.
    with_defaults = flat_settings(settings.to_dict())
    dropped = {key: with_defaults[key] for key in saved if key not in wanted}
    return {key: value for key, value in merged(dropped, wanted).items() if value != saved.get(key)}


def command_line(
    *words: object, options: Mapping[str, Any] | None = None, overrides: Mapping[str, Any] | None = None
) -> str:
    """Return an `ocdma-bench` command, quoted for this system's shell. Words and options that are None are left out."""
    parts = ["ocdma-bench", *(str(word) for word in words if word is not None)]
    for name, value in (options or {}).items():
        if value is not None:
            parts += [f"--{name}", _argument(value)]
    for key, value in (overrides or {}).items():
        parts += ["--set", f"{key}={_argument(value)}"]
    return " ".join(_quoted(part) for part in parts)


def _argument(value: Any) -> str:
    """Return a value as the command line takes it: with all its digits, and with no unit or space."""
    if value is None:
        return "auto"
    if isinstance(value, list | tuple):
        return f"[{','.join(_argument(item) for item in value)}]"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return str(value)


def _quoted(word: str) -> str:
    """Quote `word` if the shell needs it."""
    if os.name != "nt":
        return shlex.quote(word)
    if re.fullmatch(r"[\w.:=\\/+-]+", word):
        return word
    # No way to escape a double quote or a line break works in both cmd and PowerShell.
    one_line = " ".join(word.replace('"', "'").splitlines())
    return f'"{one_line}"'
