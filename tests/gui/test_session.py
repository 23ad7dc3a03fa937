"""The session's threads together, on the simulated bench and with no window."""

from queue import SimpleQueue
from threading import Event

import pytest

from instruments.cancelling import CancelScope
from ocdma_bench.bench.bench import Bench
from ocdma_bench.errors import SafetyError
from ocdma_bench.gui.engine import worker
from ocdma_bench.gui.engine.connection import Laser
from ocdma_bench.gui.engine.session import Session
from ocdma_bench.settings.benchfile import load_settings
from tests.gui.panel import SMALL

PATIENCE_S = 120


class Loop:
    """A loop stands in for Qt's. Nothing that a thread posts is heard until a test calls `until`."""

    def __init__(self):
        self.posted = SimpleQueue()
        self.session = Session(self.posted.put)
        self.problems = []
        self.session.failed.connect(self.problems.append)

    def until(self, condition):
        while not condition():
            self.posted.get(timeout=PATIENCE_S)()

    def idle(self):
        self.until(lambda: self.session.activity is None and self.session.settled)

    def drain_bench_thread(self):
        """Wait for the jobs that are queued, without hearing anything of them."""
        drained = Event()
        self.session.queue(drained.set)
        assert drained.wait(PATIENCE_S)


@pytest.fixture
def loop():
    loop = Loop()
    loop.session.open(load_settings(None, SMALL), None)
    loop.idle()
    yield loop
    closed = Event()
    loop.session.close(closed.set)
    loop.until(closed.is_set)
    loop.session.join()


@pytest.fixture
def check_may_end(monkeypatch):
    """Make checks of settings wait until this event is set."""
    release = Event()
    validate = Bench.validate

    def held_validate(*arguments):
        assert release.wait(PATIENCE_S)
        return validate(*arguments)

    monkeypatch.setattr(Bench, "validate", held_validate)
    return release


def switch_on(bench):
    bench.light.switch_on(bench.transmitter)


def test_a_job_that_leaves_the_light_on_is_followed_by_darkness(loop):
    lit = []

    def job(bench):
        switch_on(bench)
        return bench.rig.laser.emitting

    loop.session.run_job("counting", job, lit.append)
    loop.idle()
    assert lit == [True]
    assert not loop.session.bench.rig.laser.emitting
    assert loop.session.laser is Laser.OFF


def test_stop_cancels_the_scope_that_a_job_runs_in(loop):
    started = Event()
    cancelled = []

    def job(bench):
        started.set()
        cancelled.append(CancelScope().wait(PATIENCE_S))

    loop.session.run_job("counting", job)
    assert started.wait(PATIENCE_S)
    loop.session.stop()
    loop.idle()
    assert cancelled == [True]


@pytest.mark.parametrize("way", ["stop", "outputs off", "disable", "dark job", "open", "close"])
def test_the_light_goes_off_while_a_job_is_stuck(loop, monkeypatch, way):
    session = loop.session
    laser = session.bench.rig.laser
    lit = Event()
    switched_off = Event()
    release = Event()
    outputs_off = Bench.outputs_off

    def noted_outputs_off(bench):
        outputs_off(bench)
        switched_off.set()

    def stuck(bench):
        switch_on(bench)
        lit.set()
        release.wait()

    def begin_dark_job():
        session.settings = session.settings.changed({"laser.enabled": False})
        session.run_job("counting", lambda _: None)

    ways = {
        "stop": session.stop,
        "outputs off": session.outputs_off,
        "disable": lambda: session.change({"laser.enabled": False}),
        "dark job": begin_dark_job,
        "open": lambda: session.open(session.settings, None),
        "close": lambda: session.close(lambda: None),
    }
    monkeypatch.setattr(Bench, "outputs_off", noted_outputs_off)
    session.run_job("counting", stuck)
    try:
        assert lit.wait(PATIENCE_S)
        ways[way]()
        assert switched_off.wait(PATIENCE_S)
        assert not laser.emitting
    finally:
        release.set()


@pytest.mark.parametrize("what_follows", ["a job", "disconnecting"])
def test_a_slow_switching_off_is_waited_for(loop, monkeypatch, what_follows):
    order = []
    may_switch = Event()
    wait = worker.wait

    def slow_outputs_off():
        assert may_switch.wait(PATIENCE_S)
        order.append("off")

    def wait_for_switching(futures):
        may_switch.set()
        wait(futures)

    def follow(*_):
        order.append(what_follows)
        may_switch.set()  # If nothing has waited, the test is to fail and not to hang.

    bench = loop.session.bench
    monkeypatch.setattr(worker, "wait", wait_for_switching)
    with monkeypatch.context() as patch:
        patch.setattr(bench, "outputs_off", slow_outputs_off)
        loop.session.outputs_off()
    if what_follows == "a job":
        loop.session.run_job("counting", follow)
    else:
        close = bench.close
        monkeypatch.setattr(bench, "close", lambda: (follow(), close()))
        loop.session.open(loop.session.settings, None)
    loop.idle()
    assert order == ["off", what_follows]


def test_a_restart_that_is_asked_for_before_a_fault_is_heard_of_does_not_run(loop):
    def trip(bench):
        switch_on(bench)
        raise SafetyError("The interlock has opened.")

    restarts = []
    loop.session.run_job("counting", trip)
    loop.drain_bench_thread()
    assert not loop.session.bench.rig.laser.emitting
    loop.session.run_job("counting", restarts.append)
    loop.idle()
    assert restarts == []
    assert [problem.danger for problem in loop.problems] == ["The interlock has opened."]


def test_work_may_begin_as_soon_as_a_fault_has_been_shown(loop):
    def trip(bench):
        raise SafetyError("The interlock has opened.")

    restarts = []
    loop.session.run_job("counting", trip)
    loop.until(lambda: loop.problems)
    loop.session.run_job("counting", restarts.append)
    loop.idle()
    assert len(restarts) == 1


def test_disabling_the_laser_outlasts_a_change_that_is_still_being_checked(loop, check_may_end):
    session = loop.session
    enabled_at_each_adoption = []
    session.adopted.connect(lambda: enabled_at_each_adoption.append(session.settings.laser.enabled))
    session.change({"laser.enabled": True, "attenuator.attenuation_db": 12})
    session.change({"laser.enabled": False})
    check_may_end.set()
    loop.idle()
    assert enabled_at_each_adoption == [False, False]
    assert session.settings.attenuation_db == 12


def test_a_change_that_is_still_being_checked_never_reaches_the_next_bench(loop, check_may_end):
    loop.session.change({"laser.power_dbm": 5})
    next_bench = load_settings(None, SMALL | {"laser.power_dbm": -3})
    loop.session.open(next_bench, None)
    check_may_end.set()
    loop.idle()
    assert loop.session.settings.laser.power_dbm == -3
