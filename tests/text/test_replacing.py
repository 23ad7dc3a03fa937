"""Files are replaced all together or not at all, whatever other programs hold open."""

import shutil
import sys
from pathlib import Path

import pytest

from ocdma_bench.bench.calibration.adopt import name_in_bench_file
from ocdma_bench.bench.emulation import EmulatedBench, is_untouched_bench_file
from ocdma_bench.errors import InputError
from ocdma_bench.settings.benchfile import load_settings, save_settings
from ocdma_bench.settings.calibration import Calibration
from ocdma_bench.text.output import claim_output, explain_os_error
from ocdma_bench.text.replacing import drafts_for
from tests.text.other_programs import contents_of, hold_open, scan_each_new_file

OLD = {"a.csv": b"old", "c.csv": b"old", "d.csv": b"old"}
NAMES = ["a.csv", "b.csv", "c.csv", "d.csv"]
CALIBRATION = Path(__file__).parents[1] / "bench" / "calibration" / "calibration_v1.json"


@pytest.fixture
def folder(tmp_path):
    for name, data in OLD.items():
        (tmp_path / name).write_bytes(data)
    return tmp_path


def write_all(folder):
    with drafts_for([folder / name for name in NAMES]) as drafts:
        for draft in drafts.values():
            draft.write_bytes(b"new")


@pytest.mark.parametrize("name", OLD)
def test_one_file_that_is_held_leaves_all_as_they_were(folder, monkeypatch, name):
    hold_open(monkeypatch, folder / name)
    with pytest.raises(InputError, match=rf"{name} .* Close it"):
        write_all(folder)
    assert contents_of(folder) == OLD


@pytest.mark.skipif(sys.platform != "win32", reason="only Windows refuses to rename an open file")
def test_a_file_that_is_really_open_leaves_all_as_they_were(folder):
    with (folder / "c.csv").open(), pytest.raises(InputError, match=r"c\.csv .* Close it"):
        write_all(folder)
    assert contents_of(folder) == OLD


def test_a_refusal_that_passes_is_waited_for(folder, monkeypatch):
    refused = scan_each_new_file(monkeypatch)
    write_all(folder)
    assert refused
    assert contents_of(folder) == dict.fromkeys(NAMES, b"new")


def test_an_interrupted_writer_changes_nothing(folder):
    with pytest.raises(KeyboardInterrupt), drafts_for([folder / "a.csv", folder / "b.csv"]) as drafts:
        drafts[folder / "a.csv"].write_bytes(b"half")
        raise KeyboardInterrupt
    assert contents_of(folder) == OLD


@pytest.mark.skipif(sys.platform == "win32", reason="a link needs special rights there")
def test_a_link_is_written_through(folder):
    (folder / "b.csv").symlink_to(folder / "elsewhere.csv")
    write_all(folder)
    assert (folder / "b.csv").is_symlink()
    assert (folder / "elsewhere.csv").read_bytes() == b"new"


def test_a_held_output_is_refused_before_the_work_begins(folder, monkeypatch):
    hold_open(monkeypatch, folder / "a.csv")
    with pytest.raises(InputError, match="Close it"):
        claim_output(folder / "a.csv", overwrite=True)
    assert claim_output(folder / "c.csv", overwrite=True).read_bytes() == b"old"


def test_only_a_refusal_is_put_down_to_another_program():
    assert "close it" in explain_os_error(PermissionError(13, "Permission denied", "a.csv"))
    assert "close it" not in explain_os_error(OSError(28, "No space left on device", "a.csv"))


def save_a_setting(link):
    save_settings(load_settings(None, {"code.length": 4}), link, overwrite=True)
    assert load_settings(link).code.length == 4


def adopt_a_calibration(link):
    path = Path(shutil.copy(CALIBRATION, link.parent))
    name_in_bench_file(Calibration.load(path), path, link)
    assert Path(load_settings(link).modulator.calibration) == path


def emulate(link):
    with EmulatedBench() as lab:
        lab.write(link, overwrite=True)
    assert is_untouched_bench_file(link)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such modes")
@pytest.mark.parametrize("rewrite", [save_a_setting, adopt_a_calibration, emulate])
def test_a_shared_bench_file_keeps_its_link_and_its_mode(tmp_path, rewrite):
    (tmp_path / "lab").mkdir()
    shared = tmp_path / "lab" / "shared.toml"
    shared.write_text("[code]\nlength = 8\n", encoding="utf-8")
    shared.chmod(0o666)
    link = tmp_path / "link.toml"
    link.symlink_to(shared)
    rewrite(link)
    assert link.is_symlink()
    assert shared.stat().st_mode & 0o777 == 0o666
    assert list(shared.parent.iterdir()) == [shared]
