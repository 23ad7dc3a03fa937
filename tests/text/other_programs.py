"""Other programs that hold files open, with the refusals that Windows then gives."""

import errno
from pathlib import Path

from ocdma_bench.text import replacing


def _refusal(path):
    return PermissionError(errno.EACCES, "Permission denied", str(path))


def hold_open(monkeypatch, held):
    """Hold a file as Excel does, so that it can be read, but not written, renamed or replaced."""
    replace = Path.replace
    open_file = Path.open

    def refusing_replace(source, target):
        if held in (source, Path(target)):
            raise _refusal(held)
        return replace(source, target)

    def refusing_open(path, mode="r", *arguments, **options):
        if path == held and mode not in ("r", "rb"):
            raise _refusal(held)
        return open_file(path, mode, *arguments, **options)

    monkeypatch.setattr(replacing, "_PAUSES_S", (0, 0))
    monkeypatch.setattr(Path, "replace", refusing_replace)
    monkeypatch.setattr(Path, "open", refusing_open)


def scan_each_new_file(monkeypatch):
    """Refuse every other rename, as a virus scanner does, and return the list of the files that were refused."""
    replace = Path.replace
    tried = []
    refused = []

    def refusing_replace(source, target):
        tried.append(source)
        if len(tried) % 2:
            refused.append(source)
            raise _refusal(source)
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", refusing_replace)
    return refused


def contents_of(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}
