"""Fixtures that give a test a window, answer its dialogs, and close it as the program would."""

import gc
from pathlib import Path

import pytest

from ocdma_bench.gui.engine import live_count
from ocdma_bench.gui.event_loop import collecting_between_events
from ocdma_bench.gui.widgets.host import Host
from tests.gui.panel import Panel


@pytest.fixture(autouse=True)
def collected_as_in_the_program(qapp):
    gc.freeze()  # This only saves time: what other tests left behind need not be searched.
    with collecting_between_events():
        yield
    gc.unfreeze()


@pytest.fixture(autouse=True)
def workers_are_threads(monkeypatch, request):
    """Spare each quick test the second that a worker process takes to start."""
    if request.node.get_closest_marker("slow") is None:
        monkeypatch.setattr(live_count, "WORKER_MODULE", None)


@pytest.fixture(autouse=True)
def answers(monkeypatch, request, tmp_path):
    """Give a list for the user's answers, in order: a path for a file dialog, and True or False for a question."""
    queue = []
    monkeypatch.chdir(tmp_path)
    if "real_dialogs" not in request.fixturenames:
        monkeypatch.setattr(Host, "pick_file", lambda *_: Path(queue.pop(0)))
        monkeypatch.setattr(Host, "agrees", lambda *_: queue.pop(0))
    yield queue
    assert not queue


@pytest.fixture
def real_dialogs():
    """A test that asks for this gets Qt's own dialogs, and must answer them itself."""


@pytest.fixture
def new_panel(qtbot, tmp_path, collected_as_in_the_program):
    """Give a function that opens a window. All such windows share one file of preferences."""
    panels = []

    def make():
        panels.append(Panel(qtbot, tmp_path / "preferences.ini"))
        return panels[-1]

    yield make
    while panels:
        panels[-1].close()
        panels[-1].window.deleteLater()
        vars(panels.pop()).clear()  # pytest still holds the panel, and a dead window's wrappers must not linger.


@pytest.fixture
def panel(new_panel):
    return new_panel()
