"""The environment that all tests run in, and the fixtures that they share."""

import json
import os
import warnings
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from tests.fetch_data import VARIABLE, read_manifest

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
if os.name == "nt":  # Off the screen, Qt finds no font there by itself, and every letter becomes a wide box.
    os.environ.setdefault("QT_QPA_FONTDIR", str(Path(os.environ["WINDIR"], "Fonts")))
# Test processes already fill the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# A test that poses as real hardware must not reach this machine's own power service.
os.environ["WAKEPY_FAKE_SUCCESS"] = "1"

os.environ.setdefault("PYTEST_QT_API", "pyside6")

try:
    import PySide6.QtWidgets  # noqa: F401
except ImportError as error:
    if os.environ.get("CI"):
        raise
    warnings.warn(f"The GUI tests are left out, since Qt cannot load here: {error}", stacklevel=1)
    collect_ignore = ["gui"]
else:
    pytest_plugins = ["pytestqt.plugin"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("seeded")


def pytest_make_parametrize_id(val, argname):
    # File contents can hold a time stamp, and parallel workers must all give a test the same name.
    return argname if isinstance(val, bytes) else None


DATA_FILES = read_manifest()
HOW_TO_FETCH = f"run `python tests/fetch_data.py FOLDER` and set {VARIABLE} to FOLDER"


class DataFolder(type(Path())):
    """A folder in which naming one of the manifest's files skips the test if that file is absent."""

    def __truediv__(self, name):
        path = Path(self, name)
        if not path.exists() and any(Path(file.name).name == path.name for file in DATA_FILES):
            pytest.skip(f"{path} is absent: {HOW_TO_FETCH}")
        if any(Path(file.name).parent.name == name for file in DATA_FILES):
            return DataFolder(path)
        return path


@pytest.fixture(scope="session")
def shared():
    """The folder of other people's data files, which is not part of the project."""
    folder = os.environ.get(VARIABLE)
    if not folder or not Path(folder).is_dir():
        pytest.skip(f"{VARIABLE} names no folder of measured files: {HOW_TO_FETCH}")
    return DataFolder(folder).resolve()


@pytest.fixture(scope="session")
def known_values():
    """The values that the manifest says those files hold, as known_values[folder][file name][quantity]."""
    values = {}
    for file in DATA_FILES:
        if file.known:
            folder, name = file.name.split("/")
            values.setdefault(folder, {})[name] = file.known
    return values


@dataclass
class Outcome:
    """The exit status of a command, and what it wrote to standard output and standard error."""

    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    """Run `ocdma-bench ...` in this process."""
    from ocdma_bench.cli.app import COMPILING, main

    def run(*args):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(arg) for arg in args])
        out, err = capsys.readouterr()
        # Whether a command has to compile depends on the tests that ran before it.
        return Outcome(stop.value.code or 0, out, err.replace(f"{COMPILING}\n", ""))

    return run
