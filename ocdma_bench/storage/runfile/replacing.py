"""Record a run without losing the one that it is to replace: the new run is written beside it, as NAME.new-PID.h5."""

import glob
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

from ocdma_bench.storage.runfile.locking import open_locked
from ocdma_bench.storage.runfile.naming import name_beside
from ocdma_bench.storage.runfile.writer import RunWriter
from ocdma_bench.text.output import claim_output
from ocdma_bench.text.replacing import patiently, rename


def recording(
    path: str | os.PathLike[str] | None, overwrite: bool, **header: Any
) -> AbstractContextManager[RunWriter | None]:
    """A writer for `path`, if given. An old file gives way at the end, only to a run that counted and ended well."""
    if path is None:
        return nullcontext()
    if not (path := claim_output(path, overwrite, kind="a run")).is_file():
        return RunWriter.create(path, **header)
    old = path.resolve()
    return _replacing(old, lambda: RunWriter.create(name_beside(old, "new"), **header))


def resuming(path: str | os.PathLike[str]) -> AbstractContextManager[RunWriter]:
    """A writer that goes on with the `latest_run` of `path`."""
    old, latest = Path(path).resolve(), latest_run(path)
    return RunWriter.append(path) if latest == old else _replacing(old, lambda: RunWriter.append(latest))


def latest_run(path: str | os.PathLike[str]) -> Path:
    """`path` resolved, or a later run that was to take that name and did not get that far."""
    old = Path(path).resolve()
    beside = old.parent.glob(f"{glob.escape(old.stem)}.new-[0-9]*{glob.escape(old.suffix)}")
    return max([*filter(Path.exists, [old]), *filter(os.path.getsize, beside)], key=os.path.getmtime, default=old)


@contextmanager
def _replacing(old: Path, start: Callable[[], RunWriter]) -> Iterator[RunWriter]:
    writer, cause = None, None
    try:
        with open_locked(old, to_write=False), start() as writer:
            yield writer
    except BaseException as error:
        cause = error
        raise
    finally:
        if writer is not None and (words := _settle(old, writer, cause)):
            cause.add_note(words) if isinstance(cause, Exception) else warnings.warn(words, stacklevel=1)


def _settle(old: Path, writer: RunWriter, cause: BaseException | None) -> str | None:
    """Let one of the two files go. If both stay, returns what to say."""
    if writer.counted and (writer.failed or cause):
        ending = "failed" if writer.failed or isinstance(cause, Exception) else "was interrupted"
        return f"The run {ending}, so {old} still holds the old run. What the new one counted is in {writer.path}."
    try:
        if writer.counted:
            rename(writer.path, old)
        else:
            patiently(writer.path.unlink)
    except OSError as error:  # Windows refuses while another program has either file open.
        return f"{old} was not replaced ({error.strerror}). The new run is in {writer.path}."
    return None
