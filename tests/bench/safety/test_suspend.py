"""Ctrl-Z runs every act before the program stops. The signal that would stop it is replaced, so the tests go on."""

import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from ocdma_bench.bench.safety import suspend
from ocdma_bench.bench.safety.suspend import before_suspension, suspending, watch_for_suspension

pytestmark = pytest.mark.skipif(not hasattr(signal, "SIGTSTP"), reason="Windows does not suspend programs")


@pytest.fixture(autouse=True)
def default_handler():
    """Start each test as a program that has no handler for Ctrl-Z."""
    before = signal.signal(signal.SIGTSTP, signal.SIG_DFL)
    yield
    signal.signal(signal.SIGTSTP, before)


@pytest.fixture
def press_ctrl_z(monkeypatch):
    """Give a function that calls the handler, waits until the program would stop, and returns the signals raised."""
    raised = []
    stopped = threading.Event()

    def raise_signal(number):
        raised.append(number)
        stopped.set()

    def press():
        signal.getsignal(signal.SIGTSTP)(signal.SIGTSTP, None)
        assert stopped.wait(5)
        with suspending:  # The handler's thread holds this until it has finished.
            return raised

    monkeypatch.setattr(suspend, "_acts", [])
    monkeypatch.setattr(signal, "raise_signal", raise_signal)
    return press


def test_every_bench_goes_dark_before_a_word_is_printed_and_then_the_program_stops(press_ctrl_z, capsys):
    printed_before = []

    def go_dark():
        printed_before.append(capsys.readouterr().err)
        return "It is off."

    with before_suspension(go_dark), before_suspension(go_dark):
        assert press_ctrl_z() == [signal.SIGSTOP]
    assert printed_before == ["", ""]
    assert capsys.readouterr().err == "\nIt is off.\n" * 2


def test_an_act_runs_off_the_main_thread_while_nothing_may_switch_on(press_ctrl_z):
    seen = {}

    def look():
        seen["thread"] = threading.current_thread()
        seen["locked"] = suspending.locked()
        return ""

    with before_suspension(look):
        press_ctrl_z()
    assert seen["thread"] is not threading.main_thread()
    assert seen["locked"]


def test_an_act_is_forgotten_after_its_block(press_ctrl_z):
    calls = []
    with before_suspension(lambda: calls.append("act")):
        pass
    press_ctrl_z()
    assert calls == []


def test_a_programs_own_handler_is_left_alone():
    signal.signal(signal.SIGTSTP, signal.SIG_IGN)
    watch_for_suspension()
    assert signal.getsignal(signal.SIGTSTP) is signal.SIG_IGN


def test_off_the_main_thread_no_handler_is_set_and_nothing_fails():
    with ThreadPoolExecutor() as threads:
        threads.submit(watch_for_suspension).result()
    assert signal.getsignal(signal.SIGTSTP) is signal.SIG_DFL


def test_a_system_without_ctrl_z_needs_no_handler(monkeypatch):
    number = signal.SIGTSTP
    with monkeypatch.context() as patch:
        patch.delattr(signal, "SIGTSTP")
        watch_for_suspension()
    assert signal.getsignal(number) is signal.SIG_DFL
