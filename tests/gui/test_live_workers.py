"""The Live tab runs a simulated bench on worker processes."""

import pytest

import ocdma_bench as ob
from ocdma_bench import parallel
from ocdma_bench.parallel.process import WorkerProcess
from tests.gui.panel import SMALL, counts


@pytest.mark.slow
def test_a_process_shares_the_counts_changes_no_figure_and_ends_at_stop(panel, monkeypatch):
    monkeypatch.setattr(parallel, "default_workers", lambda: 2)
    ask = WorkerProcess.ask
    answered_by = []

    def ask_and_note(process, call):
        answer = ask(process, call)
        if answer is not None:
            answered_by.append(process)
        return answer

    monkeypatch.setattr(WorkerProcess, "ask", ask_and_note)
    panel.open().start()
    panel.until(lambda: len(answered_by) > 5)
    assert panel.counter.reading.analysis.is_whole
    (shown,) = panel.stop()
    panel.until(lambda: answered_by[0]._child.poll() is not None)
    with ob.Bench.open(overrides=SMALL) as bench:
        alone = bench.measure(bits=shown.bits, workers=1)
    assert counts(alone) == counts(shown)
