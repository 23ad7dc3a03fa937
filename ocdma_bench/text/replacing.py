"""Put files in place whole, on a PC where other programs hold them open.

A file is written as a draft beside its place, and then renamed: see `draft_for`, and `drafts_for` for several files.
A link is written through, and the permissions of the old file are kept.

Windows refuses to write, rename or delete a file that another program has open. A virus scanner or an indexer does so
for a moment with every new file, and Excel or a PDF viewer for as long as it shows one.
"""

import os
import shutil
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from ocdma_bench.errors import InputError

T = TypeVar("T")
_PAUSES_S = (0.02, 0.05, 0.1, 0.2, 0.3, 0.5)
"""These are the waits before each further try. Together they outlast a virus scanner's look at a file."""


def patiently(action: Callable[[], T]) -> T:
    """Return what `action` returns, trying again for about a second while it raises PermissionError."""
    for pause_s in _PAUSES_S:
        try:
            return action()
        except PermissionError:
            time.sleep(pause_s)
    return action()


def rename(source: Path, target: Path) -> Path:
    """Rename `source` to `target`, over any file there, once another program has let go of them."""
    return patiently(lambda: source.replace(target))


def _copy_permissions(old: Path, new: Path) -> None:
    """Give `new` the mode and the group of any file `old`, so that a lab's other users can still write to it."""
    with suppress(OSError):  # There may be no old file, and many shared drives keep no permissions.
        shutil.copymode(old, new)
        if sys.platform != "win32":
            os.chown(new, -1, old.stat().st_gid)


def held_open(path: Path) -> InputError:
    """Return the error for a file that may be written, but that the system refuses all the same."""
    return InputError(
        f"{path} cannot be replaced: it seems to be open in another program, such as Excel or a PDF viewer. "
        "Nothing was changed. Close it, and try again."
    )


@contextmanager
def drafts_for(paths: Sequence[Path]) -> Iterator[dict[Path, Path]]:
    """Give a draft to write for each of `paths`. At the end all drafts take their places, or else none does."""
    drafts = {path: _beside(path.resolve(), "draft") for path in paths}
    try:
        yield drafts
        _put_in_place(drafts)
    finally:
        for draft in drafts.values():
            _discard(draft)


@contextmanager
def draft_for(path: Path) -> Iterator[Path]:
    """Give a draft to write, which at the end takes the place of `path`."""
    with drafts_for([path]) as drafts:
        yield drafts[path]


def _put_in_place(drafts: dict[Path, Path]) -> None:
    """Rename each draft to its path. Old files are only set aside until the last is done, so that all can be undone."""
    renamed: list[tuple[Path, Path]] = []
    set_aside: list[Path] = []
    try:
        for number, (path, draft) in enumerate(drafts.items(), 1):
            target = path.resolve()
            _copy_permissions(target, draft)
            is_last = number == len(drafts)
            if target.exists() and not is_last:
                old = rename(target, _beside(target, "old"))
                set_aside.append(old)
                renamed.append((target, old))
            rename(draft, target)
            renamed.append((draft, target))
    except BaseException as error:
        for before, after in reversed(renamed):
            rename(after, before)
        if isinstance(error, PermissionError):
            raise held_open(path) from error
        raise
    for old in set_aside:
        _discard(old)


def _beside(path: Path, word: str) -> Path:
    """Return a hidden name in the folder of `path`. It keeps the suffix, by which some writers choose the format."""
    return path.with_name(f".{word}-{os.getpid()}-{path.name}")


def _discard(path: Path) -> None:
    with suppress(OSError):
        patiently(path.unlink)
