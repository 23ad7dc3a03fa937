"""A setting that names a file holds its absolute path, however it was given."""

from pathlib import Path

import pytest

from ocdma_bench.campaign.plan import Plan
from ocdma_bench.campaign.schedule import Schedule
from ocdma_bench.settings.bench import Settings
from ocdma_bench.settings.benchfile import load_settings, save_settings

NAMED_FILES = [
    ("code.file", "code.txt", "code.txt"),
    ("modulator.calibration", "sub/calibration.json", "sub/calibration.json"),
    ("simulation.response_file", "s21.csv", "s21.csv"),
    ("scope.profile", "other.toml", "other.toml"),
    ("detector.profile", "mine", "mine.toml"),
]


@pytest.fixture
def lab(tmp_path):
    """A folder that holds a profile called "mine"."""
    (tmp_path / "mine.toml").touch()
    return tmp_path


@pytest.mark.parametrize(("key", "typed", "name"), NAMED_FILES)
def test_a_change_names_a_file_in_the_working_folder(lab, monkeypatch, key, typed, name):
    monkeypatch.chdir(lab)
    assert Settings().changed({key: typed}).value(key) == str(lab / name)


@pytest.mark.parametrize(("key", "typed", "name"), NAMED_FILES)
def test_a_bench_file_and_a_plan_name_a_file_beside_themselves(lab, key, typed, name):
    (lab / "bench.toml").write_text(f'{key} = "{typed}"', encoding="utf-8")
    assert load_settings(lab / "bench.toml").value(key) == str(lab / name)
    schedule = Schedule(Plan.from_dict({"sweep": {key: [typed]}}, lab / "plan.toml"))
    assert schedule.points[0].values == {key: str(lab / name)}


@pytest.mark.parametrize(("key", "typed", "name"), NAMED_FILES)
def test_a_saved_bench_file_names_a_file_in_its_folder_relatively(lab, key, typed, name):
    save_settings(Settings().changed({key: typed}, lab), lab / "bench.toml")
    assert f'= "{name}"' in (lab / "bench.toml").read_text(encoding="utf-8")


@pytest.mark.parametrize(("key", "typed", "name"), NAMED_FILES)
def test_a_saved_plan_finds_its_files_after_its_folder_has_moved(lab, key, typed, name):
    moved = lab / "moved"
    moved.mkdir()
    Plan.from_dict({"set": {key: typed}, "repeats": 2}, lab / "fixed.toml").save(lab / "fixed.toml")
    Plan.from_dict({"sweep": {key: [typed]}}, lab / "swept.toml").save(lab / "swept.toml")
    assert Plan.load((lab / "fixed.toml").rename(moved / "fixed.toml")).set == {key: str(moved / name)}
    assert Plan.load((lab / "swept.toml").rename(moved / "swept.toml")).sweep == {key: [str(moved / name)]}


def test_a_built_in_profile_stays_a_name(lab):
    assert Settings().changed({"detector.profile": "generic"}, lab).detector.profile == "generic"


def test_a_file_may_be_given_as_a_path_object(lab):
    assert Settings().changed({"code.file": Path("code.txt")}, lab).code.file == str(lab / "code.txt")


def test_a_path_from_another_pc_survives_a_change_of_another_setting():
    stored = Settings.model_validate({"code": {"file": "C:\\lab\\code.txt"}})
    assert stored.changed({"receiver.decoder": "ml"}).code.file == "C:\\lab\\code.txt"
