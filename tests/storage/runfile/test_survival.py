"""Writers that die, fill the disk, or are watched."""

import errno
import signal
import subprocess
import sys
import threading

import h5py
import pytest

from ocdma_bench.errors import InputError
from ocdma_bench.storage.runfile import RunReader, RunWriteError, RunWriter, journal, recording
from tests.storage.runfile.runs import assert_as_written, capture, info, write_run
from tests.text.other_programs import scan_each_new_file

# Each capture adds eight chunks, so the ninth splits a node of the index: HDF5's least atomic step.
SAMPLES = 8 * 1024


def start(path, captures):
    writer = RunWriter.create(path, kind="measure")
    writer.begin_segment(info())
    for index in range(captures):
        writer.add_capture(0, *capture(index, SAMPLES))
    return writer


def test_death_after_any_write_or_half_of_one_loses_only_the_capture_in_flight(tmp_path, monkeypatch):
    path = tmp_path / "run.h5"
    states = []
    write_at = journal._write_at

    def watched(file, offset, data):
        for part in (data[: len(data) // 2], data):
            write_at(file, offset, part)
            states.append(path.read_bytes())

    with start(path, 8) as writer, monkeypatch.context() as patch:
        patch.setattr(journal, "_write_at", watched)
        writer.add_capture(0, *capture(8, SAMPLES))
    counts = []
    for state in states:
        path.write_bytes(state)
        with RunReader(path) as reader:
            counts.append(reader.segments[0].count)
            assert_as_written(reader.segments[0], range(counts[-1]), SAMPLES)
        with RunWriter.append(path) as writer:
            for index in range(counts[-1], 10):
                writer.add_capture(0, *capture(index, SAMPLES))
        with RunReader(path) as reader, h5py.File(path) as plain:
            assert_as_written(reader.segments[0], range(10), SAMPLES)
            assert plain["segments/0/samples"][:].size == 10 * SAMPLES
    assert counts == sorted(counts)
    assert set(counts) == {8, 9}


@pytest.mark.parametrize("failing_write", [1, 2, 3, 4])
def test_a_full_disk_leaves_the_data_intact(tmp_path, monkeypatch, failing_write):
    path = tmp_path / "run.h5"
    writes = iter(range(1, 99))
    write_at = journal._write_at

    def filling(file, offset, data):
        if next(writes) < failing_write:
            return write_at(file, offset, data)
        write_at(file, offset, data[: len(data) // 2])
        raise OSError(errno.ENOSPC, "No space left on device")

    with start(path, 2) as writer:
        with monkeypatch.context() as patch, pytest.raises(RunWriteError, match=r"disk is full.*intact"):
            patch.setattr(journal, "_write_at", filling)
            writer.add_capture(0, *capture(2, SAMPLES))
        writer.add_event("there is room again")
    with RunReader(path) as reader:
        reader.verify()
        assert reader.segments[0].count == (2 if failing_write <= 2 else 3)


def test_a_reader_sees_whole_captures_while_they_are_written(tmp_path):
    path = tmp_path / "run.h5"
    with start(path, 1) as writer:
        early = RunReader(path)
        has_been_read = threading.Event()

        def write_the_rest():
            for index in range(1, 100):
                writer.add_capture(0, *capture(index, SAMPLES))
                if index % 25 == 0:  # However the threads are scheduled, the reader then sees several lengths.
                    has_been_read.clear()
                    has_been_read.wait(60)

        thread = threading.Thread(target=write_the_rest)
        thread.start()
        counts = []
        while thread.is_alive():
            with RunReader(path) as reader:
                counts.append(reader.segments[0].count)
                assert_as_written(reader.segments[0], [counts[-1] // 2, counts[-1] - 1], SAMPLES)
            if counts[-1] % 25 == 1:
                has_been_read.set()
        with early:
            assert early.segments[0].count == 1
            assert_as_written(early.segments[0], [0], SAMPLES)
    assert counts == sorted(counts)
    assert len(set(counts)) > 2


def test_a_second_writer_is_refused(tmp_path):
    path = tmp_path / "run.h5"
    with start(path, 1):
        with pytest.raises(InputError, match="in use"):
            RunWriter.append(path)
        with pytest.raises(InputError, match="in use"), recording(path, True, kind="measure"):
            pass
        with h5py.File(path, locking=False) as plain:
            assert len(plain["segments/0/captures"]) == 1
    with RunWriter.append(path) as writer:
        assert writer.begin_segment(info()) == 1


def test_ctrl_c_waits_for_the_commit(tmp_path, monkeypatch):
    path = tmp_path / "run.h5"
    write = journal.JournaledFile.write

    def interrupted(journaled, data):
        signal.raise_signal(signal.SIGINT)
        return write(journaled, data)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with start(path, 1) as writer, monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(journal.JournaledFile, "write", interrupted)
            writer.add_capture(0, *capture(1, SAMPLES))
    finally:
        signal.signal(signal.SIGINT, previous)
    with RunReader(path) as reader:
        assert_as_written(reader.segments[0], range(2), SAMPLES)


@pytest.mark.parametrize(("origin", "synced"), [("hardware", True), ("simulated", False)])
def test_hardware_captures_are_forced_to_the_disk(tmp_path, monkeypatch, origin, synced):
    calls = []
    monkeypatch.setattr(journal.os, "fsync", calls.append)
    with RunWriter.create(tmp_path / "run.h5", kind="measure") as writer:
        writer.add_capture(writer.begin_segment(info(origin)), *capture(0))
    assert bool(calls) == synced


def test_files_left_open_do_not_upset_the_end_of_a_script(tmp_path):
    script = "import sys; from ocdma_bench.storage.runfile import *; path = sys.argv[1]"
    script += "; both = RunReader(path), RunWriter.append(path)"
    ended = subprocess.run([sys.executable, "-c", script, write_run(tmp_path / "run.h5")], capture_output=True)
    assert ended.returncode == 0
    assert ended.stderr == b""


def test_a_virus_scanner_does_not_stop_a_run_or_its_replacement(cli, tmp_path, monkeypatch):
    refused = scan_each_new_file(monkeypatch)
    for _ in range(2):
        outcome = cli("measure", "--bits", "1", "--workers", "1", "--out", tmp_path / "run.h5", "--overwrite")
        assert outcome.status == 0, outcome.err
    assert len(refused) == 3
    assert [path.name for path in tmp_path.iterdir()] == ["run.h5"]
