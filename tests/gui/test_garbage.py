"""Qt's objects are destroyed only on the GUI thread, and never in the middle of an event."""

import gc
import os
import subprocess
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor
from threading import current_thread, main_thread

import pytest
from PySide6.QtCore import QObject

from ocdma_bench.gui.plots.history import HistoryPlot

LAUNCH = """
import gc, pathlib, sys
from PySide6.QtWidgets import QApplication
from ocdma_bench.gui import launch

application = QApplication([])
automatic = []
show = launch.Window.show
launch.Window.show = lambda window: (automatic.append(gc.isenabled()), show(window))
launch.run(None, {}, False, pathlib.Path(sys.argv[1]))
widgets = len(application.allWidgets())
gc.collect()
print(automatic, gc.isenabled(), widgets - len(application.allWidgets()))
"""


def test_garbage_that_a_worker_makes_dies_on_the_gui_thread(qtbot):
    died_on = []
    in_a_cycle = QObject()
    in_a_cycle.itself = in_a_cycle
    weakref.finalize(in_a_cycle, lambda: died_on.append(current_thread()))
    del in_a_cycle
    with ThreadPoolExecutor(1) as worker:
        allocated = worker.submit(lambda: [[] for _ in range(100_000)]).result()
    qtbot.waitUntil(lambda: bool(died_on))
    assert died_on == [main_thread()]
    assert allocated


def test_switching_cursors_leaves_no_item_to_be_collected(qtbot):
    plot = HistoryPlot(live=True)
    qtbot.addWidget(plot)
    plot.show_cursors.trigger()
    items = [weakref.ref(item) for item in plot.item.items]
    for shown in (False, True, False):
        plot.show_cursors.trigger()
        plot.restyle()
        assert [mark.isVisible() for mark in plot.cursors.marks] == [shown, shown]
    gc.collect()
    assert [item() for item in items] == plot.item.items


@pytest.mark.slow
def test_the_program_holds_the_collector_while_it_runs_and_leaves_it_no_widget(tmp_path):
    command = [sys.executable, "-c", LAUNCH, tmp_path / "window.png"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert done.stdout.strip() == "[False] True 0", done.stderr
