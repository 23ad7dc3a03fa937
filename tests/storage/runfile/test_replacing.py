"""A run and its name: overwriting, a sync client, and drives with poor locks."""

import errno
import io
import os
import shutil
import sys

import pytest

from ocdma_bench.errors import InputError
from ocdma_bench.storage.runfile import RunReader, RunWriteError, RunWriter, journal, recording, resuming
from ocdma_bench.storage.runfile.writing import locking, naming
from tests.storage.runfile.runs import assert_as_written, capture, info, write_run
from tests.text.other_programs import hold_open

posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows neither replaces an open file nor has flock")


def counts(path):
    """Return how many captures each segment of a run has, once they are known to be as they were written."""
    with RunReader(path) as run:
        for segment in run.segments:
            assert_as_written(segment, range(segment.count))
        return [segment.count for segment in run.segments]


def add(writer, *indices):
    """Add captures to a run's first segment. Capture 0 begins it."""
    for index in indices:
        writer.add_capture(writer.begin_segment(info()) if index == 0 else 0, *capture(index))


def fill_the_disk(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


def test_a_run_that_fails_keeps_both_files_names_them_and_can_be_resumed(tmp_path, monkeypatch):
    old = write_run(tmp_path / "run.h5")
    os.utime(old, (0, 0))
    with (
        monkeypatch.context() as patch,
        pytest.raises(RunWriteError) as failure,
        recording(old, True, kind="x") as writer,
    ):
        add(writer, 0)
        patch.setattr(journal, "_write_at", fill_the_disk)
        add(writer, 1)
    assert counts(old) == [3, 3]
    assert counts(writer.path) == [1]
    assert str(old) in failure.value.__notes__[0]
    assert str(writer.path) in failure.value.__notes__[0]
    with resuming(old) as writer:
        add(writer, 1)
    assert counts(old) == [2]
    assert list(tmp_path.iterdir()) == [old]


def test_a_run_that_ends_by_losing_its_lock_does_not_replace_the_old_one(tmp_path):
    old = write_run(tmp_path / "run.h5")
    with pytest.warns(UserWarning, match="still holds the old run"), recording(old, True, kind="x") as writer:
        add(writer, 0)
        writer.finish_segment(0, [], "no_lock")
    assert counts(old) == [3, 3]
    assert counts(writer.path) == [1]


def test_an_interrupted_run_does_not_replace_the_old_one(tmp_path):
    old = write_run(tmp_path / "run.h5")
    with (
        pytest.warns(UserWarning, match="was interrupted") as told,
        pytest.raises(KeyboardInterrupt),
        recording(old, True, kind="x") as writer,
    ):
        add(writer, 0)
        raise KeyboardInterrupt
    assert counts(old) == [3, 3]
    assert counts(writer.path) == [1]
    assert str(writer.path) in str(told[0].message)


def test_a_run_that_cannot_be_put_in_place_is_a_write_error_and_leaves_nothing(tmp_path, monkeypatch):
    hold_open(monkeypatch, tmp_path / "run.h5")
    with pytest.raises(RunWriteError, match="no other program has the file open"):
        RunWriter.create(tmp_path / "run.h5", kind="x")
    assert list(tmp_path.iterdir()) == []


def test_two_runs_cannot_replace_one_file(tmp_path):
    old = write_run(tmp_path / "run.h5")
    with recording(old, True, kind="x"), pytest.raises(InputError, match="in use"), recording(old, True, kind="x"):
        pass


@posix
@pytest.mark.parametrize("later", [(2, 3), ()], ids=["mid-run", "at the end"])
def test_a_file_that_is_replaced_while_it_is_written_loses_nothing(tmp_path, later):
    path = tmp_path / "run.h5"
    with pytest.warns(UserWarning) as told, RunWriter.create(path, kind="x") as writer:
        add(writer, 0)
        shutil.copy(path, tmp_path / "upload")
        add(writer, 1)
        (tmp_path / "upload").replace(path)
        add(writer, *later[:1])
        if later:
            assert "sync client" in str(told[0].message)
            assert counts(writer.path) == [3]
        add(writer, *later[1:])
    (other,) = set(tmp_path.iterdir()) - {path}
    assert counts(path) == [2 + len(later)]
    assert counts(other) == [1]
    assert writer.path == path
    assert str(other) in str(told[-1].message)


@posix
def test_a_long_copy_waits_for_the_end_of_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr(naming, "_QUICK_COPY_BYTES", 1000)
    path = tmp_path / "run.h5"
    with pytest.warns(UserWarning) as told, RunWriter.create(path, kind="x") as writer:
        path.unlink()
        add(writer, 0, 1)
        assert list(tmp_path.iterdir()) == []
        assert len(told) == 1
    assert counts(path) == [2]
    assert list(tmp_path.iterdir()) == [path]


@posix
def test_a_deleted_run_comes_back_but_never_over_another_that_is_running(tmp_path):
    path = tmp_path / "run.h5"
    first = RunWriter.create(path, kind="x")
    path.unlink()
    with RunWriter.create(path, kind="x") as second, pytest.warns(UserWarning) as told, first:
        add(first, 0, 1)
        add(second, 0)
    assert counts(path) == [1]
    assert counts(first.path) == [2]
    assert "stays in" in str(told[-1].message)


def test_a_file_that_another_program_writes_into_stops_the_run(tmp_path):
    path = tmp_path / "run.h5"
    with RunWriter.create(path, kind="x") as writer:
        add(writer, 0)
        earlier = path.read_bytes()
        add(writer, 1)
        path.write_bytes(earlier)
        for _ in range(2):
            with pytest.raises(RunWriteError, match="another program"):
                add(writer, 2)


@posix
@pytest.mark.parametrize("drive", ["smb", "no locks"])
def test_a_drive_with_poor_locks_records_with_a_warning(tmp_path, monkeypatch, drive):
    held = {}

    def flock(file, operation):
        if drive == "no locks":
            raise OSError(errno.ENOLCK, "No locks available")
        held[file] = operation

    class SharedFile(io.FileIO):
        def write(self, data):
            if held.get(self, 0) & locking.fcntl.LOCK_SH:
                raise PermissionError(errno.EACCES, "Permission denied")
            return super().write(data)

    monkeypatch.setattr(locking.fcntl, "flock", flock)
    monkeypatch.setattr(locking.io, "FileIO", SharedFile)
    for _ in range(2):
        with (
            pytest.warns(UserWarning, match="cannot be locked"),
            recording(tmp_path / "a.h5", True, kind="x") as writer,
        ):
            add(writer, 0, 1)
        assert counts(tmp_path / "a.h5") == [2]
