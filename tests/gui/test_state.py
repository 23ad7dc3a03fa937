"""The rules of `gui/engine/state.py`, which keep the laser safe, with no window and no threads.

A test plays the GUI thread, and plays the bench's thread by calling `carry_out`.
"""

import pytest

from instruments.cancelling import CancelledError
from ocdma_bench.errors import SafetyError, StillOnError, add_warning
from ocdma_bench.gui.engine.state import Machine, State


class Rig:
    """A rig is a machine whose outputs only note, in `events`, what they are asked."""

    def __init__(self):
        self.events = []
        self.faults = []
        self.machine = Machine(self)
        self.at_switching = lambda: None

    def switch_off_soon(self):
        self.at_switching()
        self.events.append("off soon")

    def switch_off_and_report(self, confirm):
        self.at_switching()
        self.events.append("off, confirmed" if confirm else "off, reported")

    def wait_for_switching(self):
        self.events.append("wait")

    def switch_off(self):
        self.events.append("off")

    def count(self):
        return self.machine.begin_work("counting", laser_enabled=True)

    def carry_out(self, turn, during=lambda: None):
        """Carry out `turn` with a job that calls `during`, and return the events of just that."""

        def job():
            self.events.append("job")
            during()

        self.events.clear()
        self.machine.carry_out(turn, job, self.faults.append)
        return self.events


@pytest.fixture
def rig():
    """Give a rig that is connected and idle."""
    rig = Rig()
    rig.machine.end(rig.machine.begin_connecting("connecting"))
    rig.events.clear()
    return rig


def trip():
    raise SafetyError("The interlock has opened.")


def test_no_work_begins_until_a_bench_is_connected():
    rig = Rig()
    assert rig.count() is None
    connecting = rig.machine.begin_connecting("connecting")
    assert rig.count() is None
    rig.machine.end(connecting, connected=False)
    assert rig.count() is None
    assert rig.machine.state is State.DISCONNECTED
    assert rig.machine.turn is None


def test_each_turn_says_what_the_bench_is_doing(rig):
    assert rig.count().activity == "counting"
    assert rig.machine.begin_connecting("checking").activity == "checking"
    rig.machine.begin_closing()
    assert rig.machine.turn.activity == "closing"


def test_a_new_turn_cancels_the_old_and_outlives_its_end(rig):
    counting = rig.count()
    sweeping = rig.machine.begin_work("sweeping", laser_enabled=True)
    rig.machine.end(counting)
    assert counting.cancel.is_set()
    assert not sweeping.cancel.is_set()
    assert rig.machine.turn is sweeping
    rig.machine.end(sweeping)
    assert rig.machine.state is State.IDLE


def test_a_turn_that_has_ended_is_superseded_too_so_that_its_late_news_is_dropped(rig):
    counting = rig.count()
    rig.machine.end(counting)
    rig.machine.begin_connecting("connecting")
    assert counting.superseded


def test_nothing_follows_closing(rig):
    counting = rig.count()
    rig.machine.begin_closing()
    rig.machine.end(counting)
    assert rig.machine.begin_connecting("connecting") is None
    assert rig.count() is None
    assert rig.machine.state is State.CLOSING


def test_rule_1_the_last_job_switches_off_when_it_ends(rig):
    assert rig.carry_out(rig.count()) == ["wait", "job", "off"]


def test_rule_1_a_cancelled_job_switches_off_and_is_no_fault(rig):
    def be_cancelled():
        raise CancelledError

    assert rig.carry_out(rig.count(), be_cancelled) == ["wait", "job", "off"]
    assert rig.faults == []


def test_rule_1_a_job_leaves_the_light_on_for_the_next_count(rig):
    assert rig.carry_out(rig.count(), during=rig.count) == ["wait", "job"]


def test_rule_1_a_turn_is_superseded_before_it_is_cancelled(rig):
    turn = rig.count()
    superseded_when_cancelled = []
    turn.cancel.set = lambda: superseded_when_cancelled.append(turn.superseded)
    rig.count()
    assert superseded_when_cancelled == [True]


WAYS_TO_GO_DARK = {
    "stop": Machine.stop,
    "outputs off": Machine.outputs_off,
    "connecting": lambda machine: machine.begin_connecting("connecting"),
    "closing": Machine.begin_closing,
    "dark work": lambda machine: machine.begin_work("counting", laser_enabled=False),
}


@pytest.mark.parametrize("way", WAYS_TO_GO_DARK)
def test_rules_2_and_3_the_job_is_cancelled_and_then_the_outputs_go_off_without_waiting_for_it(rig, way):
    turn = rig.count()
    cancelled_at_switching = []
    rig.at_switching = lambda: cancelled_at_switching.append(turn.cancel.is_set())
    WAYS_TO_GO_DARK[way](rig.machine)
    assert cancelled_at_switching == [True]


def test_rule_2_stop_leaves_an_idle_bench_alone(rig):
    rig.machine.stop()
    assert rig.events == []


def test_rule_4_a_job_waits_for_the_switching_that_stop_asked_for(rig):
    rig.count()
    rig.machine.stop()
    assert rig.carry_out(rig.count())[:2] == ["wait", "job"]


def test_rule_5_a_job_that_is_stopped_while_it_waits_never_starts(rig):
    turn = rig.count()
    rig.wait_for_switching = rig.machine.stop
    assert rig.carry_out(turn) == ["off soon", "off"]


def test_rule_6_a_fault_goes_dark_and_calls_off_the_restart_that_is_queued(rig):
    failing = rig.count()
    queued = []

    def restart_and_trip():
        queued.append(rig.count())
        trip()

    assert rig.carry_out(failing, restart_and_trip) == ["wait", "job", "off"]
    assert "job" not in rig.carry_out(queued[0])


def test_rule_6_no_work_begins_until_the_fault_is_acknowledged(rig):
    begun_when_reported = []
    rig.machine.carry_out(rig.count(), trip, lambda _: begun_when_reported.append(rig.count()))
    assert begun_when_reported == [None]
    assert rig.count() is None
    rig.machine.acknowledge_fault()
    assert "job" in rig.carry_out(rig.count())


def test_rule_6_stop_still_switches_off_after_a_fault(rig):
    rig.carry_out(rig.count(), trip)
    rig.machine.stop()
    assert rig.events[-1] == "off soon"


def test_rule_6_a_late_fault_does_not_undo_closing(rig):
    def close_and_trip():
        rig.machine.begin_closing()
        trip()

    rig.carry_out(rig.count(), close_and_trip)
    rig.machine.acknowledge_fault()
    assert rig.machine.state is State.CLOSING


def test_rule_6_a_note_about_something_else_is_not_taken_for_a_switching_off(rig):
    error = OSError("The disk is full.")
    error.add_note("run.h5 was not replaced.")

    def fail():
        raise error

    assert rig.carry_out(rig.count(), fail) == ["wait", "job", "off"]


def test_rule_6_a_switching_off_that_has_just_failed_is_reported_and_not_tried_again(rig):
    error = OSError("The instrument does not answer.")
    add_warning(error, StillOnError("The laser may still be on."))

    def fail():
        raise error

    assert rig.carry_out(rig.count(), fail) == ["wait", "job"]
    assert rig.faults == [error]


def test_rule_7_outputs_off_switches_an_idle_bench_off_too(rig):
    rig.machine.outputs_off()
    assert rig.events == ["off, confirmed"]


def test_rule_7_disabling_an_idle_laser_switches_off_and_reports_a_failure(rig):
    rig.machine.laser_disabled()
    assert rig.events == ["off, reported"]


def test_rule_7_disabling_the_laser_switches_off_at_once_and_lets_the_count_go_on(rig):
    turn = rig.count()
    rig.machine.laser_disabled()
    assert rig.events == ["off soon"]
    assert not turn.cancel.is_set()
