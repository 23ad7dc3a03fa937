"""Record a run without losing the one that it is to replace: the new run is written beside it, as NAME.new-PID.h5."""

import glob
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

from instruments.cancelling import CancelledError
from ocdma_bench.aliases import PathLike
from ocdma_bench.storage.runfile.writing.locking import open_locked
from ocdma_bench.storage.runfile.writing.naming import name_beside
from ocdma_bench.storage.runfile.writing.writer import RunWriter
from ocdma_bench.text.output import claim_output
from ocdma_bench.text.replacing import patiently, rename


def recording(path: PathLike | None, overwrite: bool, **header: Any) -> AbstractContextManager[RunWriter | None]:
    """Return a context that gives a writer for `path`, if there is one. See `RunWriter.create` for `header`.

    An old file gives way at the end, and only to a run that counted something and ended well.
    """
    if path is None:
        return nullcontext()
    path = claim_output(path, overwrite, kind="a run")
    if not path.is_file():
        return RunWriter.create(path, **header)
    old = path.resolve()
    return _replacing(old, lambda: RunWriter.create(name_beside(old, "new"), **header))


def resuming(path: PathLike) -> AbstractContextManager[RunWriter]:
    """Return a context that gives a writer which goes on with the `latest_run` of `path`."""
    old = Path(path).resolve()
    latest = latest_run(path)
    if latest == old:
        return RunWriter.append(path)
    return _replacing(old, lambda: RunWriter.append(latest))


def latest_run(path: PathLike) -> Path:
    """Return `path` with links followed, or a later run that was to take that name and did not get that far."""
    old = Path(path).resolve()
    runs = [old] if old.exists() else []
    beside = old.parent.glob(f"{glob.escape(old.stem)}.new-[0-9]*{glob.escape(old.suffix)}")
    runs += [run for run in beside if run.stat().st_size]
    return max(runs, key=lambda run: run.stat().st_mtime, default=old)


@contextmanager
def _replacing(old: Path, start: Callable[[], RunWriter]) -> Iterator[RunWriter]:
    """Give the writer that `start` opens, keep other runs off `old` meanwhile, and at the end choose one file."""
    writer = None
    cause = None
    try:
        with open_locked(old, to_write=False), start() as writer:
            yield writer
    except BaseException as error:
        cause = error
        raise
    finally:
        warning = None if writer is None else _replace_or_discard(old, writer, cause)
        if warning and cause is not None and _is_failure(cause):
            cause.add_note(warning)
        elif warning:
            warnings.warn(warning, stacklevel=1)


def _is_failure(cause: BaseException | None) -> bool:
    """Tell an error, whose message the user will read, from Ctrl-C or a cancel."""
    return isinstance(cause, Exception) and not isinstance(cause, CancelledError)


def _replace_or_discard(old: Path, writer: RunWriter, cause: BaseException | None) -> str | None:
    """Replace the old run, or delete the new one if it is empty. Return a warning if both are kept.

    `cause` is the exception that ended the new run, if one did.
    """
    if writer.counted and (writer.failed or cause):
        ending = "failed" if writer.failed or _is_failure(cause) else "was interrupted"
        return f"The run {ending}, so {old} still holds the old run. What the new one counted is in {writer.path}."
    try:
        if writer.counted:
            rename(writer.path, old)
        else:
            patiently(writer.path.unlink)
    except OSError as error:  # Windows refuses while another program has either file open.
        return f"{old} was not replaced ({error.strerror}). The new run is in {writer.path}."
    return None
