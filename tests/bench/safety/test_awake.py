"""Sleep is held off while real instruments are open. wakepy is replaced, so that no power service is reached."""

import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from types import SimpleNamespace

import pytest

import ocdma_bench as ob
from ocdma_bench.bench import bench as bench_module
from ocdma_bench.bench.safety import awake
from ocdma_bench.bench.safety.awake import kept_awake
from tests.bench.rigs import DARK, SMALL, lit, logged_rig, soon, transmitter


class System:
    """A stand-in for `wakepy.keep`, which lists the threads that hold a request to stay awake."""

    def __init__(self):
        self.grants = True
        self.on_request = lambda: None
        self.on_release = lambda: None
        self.holders = []

    @contextmanager
    def running(self, on_fail):
        assert on_fail == "pass"
        self.on_request()
        self.holders.append(threading.current_thread())
        try:
            yield SimpleNamespace(active=self.grants)
        finally:
            self.on_release()
            self.holders.remove(threading.current_thread())


@pytest.fixture
def system(monkeypatch):
    system = System()
    monkeypatch.setitem(sys.modules, "wakepy", SimpleNamespace(keep=system))
    return system


def open_bench(monkeypatch, origin):
    rig, _ = logged_rig(transmitter())
    vars(rig.laser)["identity"] = replace(rig.laser.identity, origin=origin)
    monkeypatch.setattr(bench_module, "open_rig", lambda *_: rig)
    return ob.Bench.open(overrides=SMALL)


def test_one_real_instrument_keeps_the_pc_awake_until_the_light_is_off(system, monkeypatch):
    bench = open_bench(monkeypatch, "hardware")
    bench.rig.optics.laser.emitting = True
    at_release = []
    system.on_release = lambda: at_release.append(lit(bench.rig.optics))
    assert [holder.daemon for holder in system.holders] == [True]
    with ThreadPoolExecutor() as threads:
        threads.submit(bench.close).result()
    assert system.holders == []
    assert at_release == [DARK]


def test_emulated_instruments_let_the_pc_sleep(system, monkeypatch):
    with open_bench(monkeypatch, "emulated"):
        assert system.holders == []


def test_a_granted_request_is_silent_and_is_taken_back_before_the_block_ends(system):
    system.on_release = lambda: time.sleep(0.02)  # A block that did not wait would end before this does.
    with warnings.catch_warnings(action="error"), kept_awake():
        assert len(system.holders) == 1
    assert system.holders == []


def test_a_refusal_is_a_warning(system):
    system.grants = False
    with (
        pytest.warns(UserWarning, match=r"kept from sleeping \(the system offers no way.*power settings"),
        kept_awake(),
    ):
        pass


def test_a_failure_that_has_no_message_is_named_by_its_type(system):
    def fail():
        raise PermissionError

    system.on_request = fail
    with pytest.warns(UserWarning, match=r"kept from sleeping \(PermissionError\)"), kept_awake():
        pass


def test_a_missing_library_is_a_warning(monkeypatch):
    monkeypatch.setitem(sys.modules, "wakepy", None)
    with pytest.warns(UserWarning, match=r"kept from sleeping \(import of wakepy"), kept_awake():
        pass


def test_a_system_that_does_not_answer_is_not_waited_for(system, monkeypatch):
    monkeypatch.setattr(awake, "_ANSWER_S", 0.02)
    answered = threading.Event()
    waited = []
    system.on_request = lambda: waited.append(answered.wait(30))
    with pytest.warns(UserWarning, match="did not answer"), kept_awake():
        pass
    answered.set()
    assert soon(lambda: waited) == [True]
