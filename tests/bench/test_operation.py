"""Nothing stands between a stop and the light: no decoder, no transfer and no caller."""

import signal
import threading
import time
from dataclasses import replace
from functools import partial
from itertools import islice
from types import SimpleNamespace

import numpy as np
import pytest

from instruments.cancelling import cancelled_by, pause
from instruments.errors import CancelledError, InstrumentError, InterlockError
from ocdma_bench.bench.capture.capturer import Request
from ocdma_bench.bench.capture.insertion import InsertedErrors
from ocdma_bench.bench.operation import Operation
from ocdma_bench.bench.safety import watch
from ocdma_bench.bench.safety.light import LightControl
from ocdma_bench.bench.simulated_source import simulated_capturer
from ocdma_bench.coding.decoders.progress import checkpoint
from ocdma_bench.errors import BenchError, SafetyError, failed_to_switch_off
from ocdma_bench.interrupts import interrupts_held
from ocdma_bench.measurement.analysis import Scoring
from ocdma_bench.parallel import local
from tests.bench.rigs import lit, logged_rig, soon, transmitter

DARK = (False, False)
LIT = (True, True)


class Lab:
    """A simulated bench, and all that an operation on it takes."""

    def __init__(self):
        self.request = Request(transmitter())
        self.inserted = InsertedErrors()
        self.cancel = threading.Event()
        self.rig, _ = logged_rig(self.request.transmitter)
        self.optics = self.rig.optics
        self.light = LightControl(self.rig)
        self.events = []

    def operate(self, **options):
        return Operation(self.light, self.cancel, SimpleNamespace(add_event=self.events.append), **options)

    def analyses(self, operation, decoder=None, decoding=None, **options):
        return operation.analyses(self.request, Scoring(decoder, None, decoding), self.inserted, **options)[1]

    def on_record(self, number, act):
        """Call `act` during that record from now, counted from 0."""
        acts = [None] * number + [act]

        def acquire(*arguments):
            trace = self.optics.scope.acquire(*arguments)
            if acts and (due := acts.pop(0)):
                due()
            return trace

        vars(self.rig.scope)["acquire"] = acquire

    def dark(self):
        return lit(self.optics) == DARK

    def turn_the_attenuator(self):
        self.optics.attenuator.attenuation_db = 5


@pytest.fixture
def lab():
    return Lab()


def decoder(act):
    """A decoder that calls `act` first."""

    def decode(y):
        act()
        return np.zeros((len(y), 5), np.uint8)

    return SimpleNamespace(decode=decode)


def fail(error):
    """Return a function that raises `error`."""

    def act():
        raise error

    return act


def let_the_watch_wake(operation, times=3):
    """Return once the watch has had several chances to act, however busy the machine is."""
    wakes = []
    ended = operation.watch._ended
    ended.wait = lambda timeout: wakes.append(True) or threading.Event.wait(ended, timeout)
    assert soon(lambda: len(wakes) >= times, 30), "the watch has stopped"


@pytest.mark.parametrize(("options", "after"), [({}, DARK), ({"stay_on": True}, LIT)])
def test_captures_come_in_order_and_the_end_leaves_nothing_running(lab, options, after):
    threads = set(threading.enumerate())
    with lab.operate(**options) as operation:
        assert [analysis.score.index for analysis in islice(lab.analyses(operation, first=7), 3)] == [7, 8, 9]
        assert [analysis.score.index for analysis in islice(lab.analyses(operation), 2)] == [0, 1]
    assert lit(lab.optics) == after
    assert lab.events == []
    assert not lab.cancel.is_set()
    assert operation.cancel.is_set()
    assert soon(lambda: set(threading.enumerate()) <= threads, 3)


@pytest.mark.parametrize(
    ("error", "logged"), [(KeyboardInterrupt(), "interrupted"), (OSError("Disk full"), "Disk full")]
)
def test_a_failure_switches_off_before_the_transfer_in_flight_ends(lab, monkeypatch, error, logged):
    monkeypatch.setattr(local, "_GRACE_S", 0)  # Or closing the threads would happen to wait long enough.
    reading = threading.Event()
    dark_during_transfer = []

    def transfer():
        reading.set()
        went_dark = soon(lab.dark, 30)
        time.sleep(0.05)  # The operation must wait for this, or the list is still empty when it has ended.
        dark_during_transfer.append(went_dark)

    with pytest.raises(type(error)), lab.operate(stay_on=True) as operation:
        analyses = lab.analyses(operation)
        lab.on_record(1, transfer)
        next(analyses)
        assert reading.wait(30)
        vars(lab.rig.laser)["take_events"] = lambda: ["reconnected"]
        raise error
    assert dark_during_transfer == [True]
    assert lab.events == ["reconnected", f"Stopped: {logged}"]
    assert lab.events[1].kind == "stopped"


@pytest.mark.parametrize("failing", [False, True])
def test_a_stop_ends_the_wait_for_an_instrument(lab, failing):
    waiting = threading.Event()
    outlasted = []
    with pytest.raises(OSError if failing else CancelledError), lab.operate(stay_on=True) as operation:
        analyses = lab.analyses(operation)
        lab.on_record(1, lambda: (waiting.set(), pause(10), outlasted.append(True)))
        next(analyses)
        waiting.wait(10)
        if failing:
            raise OSError
        lab.cancel.set()
        next(analyses)
    assert outlasted == []
    assert lit(lab.optics) == DARK


def test_a_cancel_switches_off_while_the_caller_is_busy(lab):
    with lab.operate() as operation:
        operation.start(lab.request)
        let_the_watch_wake(operation)
        assert lit(lab.optics) == LIT
        lab.cancel.set()
        assert soon(lab.dark)
        with pytest.raises(CancelledError):
            operation.start(lab.request)


def test_a_count_that_is_to_stay_on_does_so_when_cancelled(lab):
    with lab.operate(stay_on=True) as operation:
        operation.start(lab.request)
        lab.cancel.set()
        let_the_watch_wake(operation)
    assert lit(lab.optics) == LIT


def test_a_cancel_does_not_wait_for_the_decoder(lab):
    freed = threading.Event()
    ended = []
    with pytest.raises(CancelledError), lab.operate() as operation:
        next(lab.analyses(operation, decoder(lambda: (lab.cancel.set(), ended.append(freed.wait(10))))))
    assert lit(lab.optics) == DARK
    assert ended == []
    freed.set()


def test_a_fault_in_the_next_capture_switches_off_at_once_and_the_one_before_still_counts(lab):
    seen = []
    with pytest.raises(InstrumentError, match="unplugged") as stop, lab.operate() as operation:
        analyses = lab.analyses(operation, decoder(lambda: seen.append(soon(lab.dark))))
        lab.on_record(1, fail(InstrumentError("unplugged")))
        assert next(analyses).score.frames
        next(analyses)
    assert seen == [True]
    assert not hasattr(stop.value, "__notes__")


@pytest.fixture
def eager(monkeypatch):
    """A watch that looks at the light every time it wakes."""
    monkeypatch.setattr(watch, "CONFIRM_EVERY_S", 0.001)
    monkeypatch.setattr(watch, "POLL_S", 0.005)


def looks(lab):
    """A list that gains the time of each confirmation."""
    times = []
    confirm = lab.light.confirm
    lab.light.confirm = lambda *given: (times.append(time.monotonic()), confirm(*given))[1]
    return times


def test_the_light_is_watched_during_a_long_decode(lab, eager):
    recorded = threading.Event()
    freed = threading.Event()
    ended = []

    def decode_slowly():
        recorded.wait(2)
        with operation.watch.turn():  # The next capture is over, so only the watch can see the knob.
            lab.turn_the_attenuator()
        ended.append(freed.wait(2))

    with pytest.raises(SafetyError, match="was changed"), lab.operate() as operation:
        analyses = lab.analyses(operation, decoder(decode_slowly))
        lab.on_record(1, recorded.set)
        next(analyses)
    assert ended == []
    freed.set()


@pytest.mark.parametrize("stay_on", [False, True])
def test_the_light_is_watched_while_the_caller_is_stalled_and_the_end_says_why_it_went_off(lab, eager, stay_on):
    with pytest.raises(SafetyError, match="power meter reads 30"), lab.operate(stay_on=stay_on) as operation:
        operation.start(lab.request)
        vars(lab.rig.power_meter)["read_power_w"] = lambda: 1.0
        went_dark = soon(lab.dark)
    assert went_dark


def test_nothing_is_captured_or_switched_on_after_the_watch_has_found_a_fault(lab, eager):
    with pytest.raises(SafetyError, match="was changed"), lab.operate() as operation:
        analyses = lab.analyses(operation)
        lab.turn_the_attenuator()
        assert soon(lab.dark)
        with pytest.raises(SafetyError, match="was changed"):
            next(analyses)
        with pytest.raises(SafetyError, match="was changed"):
            operation.start(lab.request)
        stayed_dark = lab.dark()
    assert stayed_dark


def test_a_fault_that_the_watch_found_may_be_retried_once_the_job_has_switched_off(lab, eager):
    with lab.operate() as operation:
        operation.start(lab.request)
        vars(lab.rig.power_meter)["read_power_w"] = fail(InstrumentError("unplugged"))
        with pytest.raises(InstrumentError, match="unplugged"):
            operation.pause(2)
        assert lab.dark()
        operation.switch_off()
        operation.pause(0.03)  # In the dark, the meter is not asked.
        del vars(lab.rig.power_meter)["read_power_w"]
        assert next(lab.analyses(operation)).score.frames


def test_the_watch_leaves_the_instruments_alone_while_the_job_has_them(lab, eager):
    with lab.operate() as operation:
        operation.start(lab.request)
        with operation.watch.turn():
            times = looks(lab)
            let_the_watch_wake(operation)
            assert times == []
        assert soon(lambda: len(times) > 1)


def test_the_watch_looks_only_now_and_then(lab, eager, monkeypatch):
    monkeypatch.setattr(watch, "CONFIRM_EVERY_S", 0.04)
    with lab.operate() as operation:
        operation.start(lab.request)
        times = looks(lab)
        assert soon(lambda: len(times) >= 3)
    assert min(np.diff(times)) >= 0.04


def test_a_cancel_ends_the_jobs_wait_for_the_watchs_look(lab, eager):
    looking = threading.Event()
    freed = threading.Event()
    with lab.operate(stay_on=True) as operation:
        operation.start(lab.request)
        vars(lab.rig.power_meter)["read_power_w"] = lambda: looking.set() or freed.wait(2) * 1e-6
        assert looking.wait(2)
        lab.cancel.set()
        with pytest.raises(CancelledError), operation.watch.turn():
            pass
        freed.set()


@pytest.mark.parametrize("stop", ["cancel", "switch_off"])
def test_a_look_at_a_silent_instrument_does_not_hold_up_switching_off(lab, eager, stop):
    looking = threading.Event()
    outlasted = []
    with lab.operate() as operation:
        operation.start(lab.request)
        vars(lab.rig.power_meter)["read_power_w"] = lambda: (looking.set(), pause(2), outlasted.append(True))
        assert looking.wait(2)
        if stop == "cancel":
            lab.cancel.set()
        else:
            operation.switch_off()
            with operation.watch.turn():
                pass
        assert soon(lab.dark)
    assert outlasted == []


def test_a_cancel_switches_off_while_the_job_has_the_instruments(lab, eager):
    with lab.operate() as operation:
        operation.start(lab.request)
        with operation.watch.turn():
            let_the_watch_wake(operation)
            assert lit(lab.optics) == LIT
            lab.cancel.set()
            assert soon(lab.dark, 2)


def test_a_count_that_was_cancelled_and_stays_on_is_watched_while_it_writes_its_end(lab, eager):
    with pytest.raises(SafetyError, match="was changed"), lab.operate(stay_on=True) as operation:
        operation.start(lab.request)
        lab.cancel.set()
        let_the_watch_wake(operation)
        assert lit(lab.optics) == LIT
        lab.turn_the_attenuator()
        soon(lab.dark, 2)


def test_the_watch_does_not_keep_a_program_from_ending_and_so_from_switching_off(lab):
    before = set(threading.enumerate())
    with lab.operate():
        assert [thread.daemon for thread in set(threading.enumerate()) - before] == [True]


@pytest.mark.parametrize(("simulated", "doubted"), [(False, [False, False, True, True]), (True, [False] * 4)])
def test_the_meter_is_held_against_the_detector_from_one_count_to_the_next(lab, simulated, doubted):
    if not simulated:
        lab.rig.optics = None
    vars(lab.rig.power_meter)["read_power_w"] = lambda: lab.optics.power_meter.read_power_w() / 10
    with lab.operate() as operation:
        scores = [next(lab.analyses(operation)).score for _ in doubted]
    assert ["meter_disagrees" in [hint.kind for hint in score.diagnostics["hints"]] for score in scores] == doubted


def test_a_look_that_is_cut_short_by_the_end_leaves_the_light_on(lab, eager):
    looking = threading.Event()
    with lab.operate(stay_on=True) as operation:
        operation.start(lab.request)
        vars(lab.rig.power_meter)["read_power_w"] = lambda: (looking.set(), pause(2))
        assert looking.wait(2)
    assert lit(lab.optics) == LIT


@pytest.fixture
def on_ctrl_c():
    """Sets the handler for one test. A shell's background job would otherwise ignore the signal."""
    before = signal.getsignal(signal.SIGINT)
    yield partial(signal.signal, signal.SIGINT)
    signal.signal(signal.SIGINT, before)


def test_ctrl_c_switches_off_even_while_it_is_held_back(lab, on_ctrl_c):
    on_ctrl_c(signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt), lab.operate(stay_on=True) as operation:
        operation.start(lab.request)
        with interrupts_held():
            signal.raise_signal(signal.SIGINT)
            went_dark = soon(lab.dark)
            cancelled = operation.cancel.is_set()
    assert went_dark
    assert cancelled


def test_a_signal_that_the_program_handles_itself_stops_nothing(lab, eager, on_ctrl_c):
    heard = []
    on_ctrl_c(lambda *_: heard.append(True))
    with lab.operate() as operation:
        operation.start(lab.request)
        with interrupts_held():
            signal.raise_signal(signal.SIGINT)
            let_the_watch_wake(operation)
            assert lit(lab.optics) == LIT
    assert heard == [True]


def test_a_change_while_the_light_settles_is_seen_before_any_capture(lab, eager):
    with pytest.raises(SafetyError, match="was changed"), lab.operate() as operation:
        lab.on_record(1, lab.turn_the_attenuator)
        lab.analyses(operation, settle_s=2)
        pytest.fail("The settling time ran out.")


def test_a_pause_can_be_cancelled(lab):
    with pytest.raises(CancelledError), lab.operate() as operation:
        operation.pause(0.01)
        lab.cancel.set()
        operation.pause(10)


@pytest.mark.parametrize("danger", [SafetyError("too bright"), InterlockError("tripped")])
@pytest.mark.parametrize("stay_on", [False, True])
def test_a_danger_met_by_the_capture_that_is_not_needed_is_still_raised(lab, danger, stay_on):
    with pytest.raises(type(danger)), lab.operate(stay_on=stay_on) as operation:
        analyses = lab.analyses(operation)
        lab.on_record(1, fail(danger))
        next(analyses)
        assert soon(lab.dark)
    assert lab.events == [f"Stopped: {danger}"] * stay_on


@pytest.mark.parametrize(("error", "printed"), [(OSError, False), (KeyboardInterrupt, True)])
def test_the_first_cause_stands_and_an_output_left_on_is_added_once(lab, capsys, error, printed):
    lab.light.switch_off = fail(SafetyError("MAY STILL BE ON"))
    with pytest.raises(error) as stop, lab.operate(), lab.operate():
        raise error
    assert stop.value.__notes__ == ["MAY STILL BE ON"]
    assert capsys.readouterr().err == "MAY STILL BE ON\n" * printed


def test_an_output_left_on_outranks_a_danger_in_flight(lab):
    met = threading.Event()
    with pytest.raises(SafetyError, match="MAY STILL BE ON") as stop, lab.operate() as operation:
        analyses = lab.analyses(operation)
        lab.light.switch_off = fail(SafetyError("MAY STILL BE ON"))
        lab.on_record(1, lambda: (met.set(), fail(InterlockError("tripped"))()))
        next(analyses)
        met.wait(10)
    assert stop.value.__notes__ == ["tripped"]


def test_inserted_errors_that_were_never_counted_wait_for_the_next_count(lab):
    with lab.operate() as operation:
        analyses = lab.analyses(operation)
        lab.inserted.ask(lab.request.transmitter, 1, 2)
        assert next(analyses).score.tallies["fda"].user_errors == (2, 0, 0, 0, 0)
        lab.inserted.ask(lab.request.transmitter, 2, 3)
        assert next(analyses).score.tallies["fda"].errors == 0
    assert lab.inserted.take((1, 2, 3, 4, 5)) == {1: 3}


def test_inserted_errors_survive_a_cancel_with_two_captures_under_way(lab):
    def ask(user):
        lab.inserted.ask(lab.request.transmitter, user, 2)

    with pytest.raises(CancelledError), lab.operate() as operation:
        analyses = lab.analyses(operation, decoder(lambda: (lab.cancel.set(), soon(checkpoint))))
        ask(1)
        lab.on_record(0, lambda: ask(2))
        next(analyses)
    assert lab.inserted.take((1, 2)) == {0: 2, 1: 2}


def test_a_decoder_shows_its_progress_and_is_ended_by_a_cancel(lab):
    shown = []
    outlasted = []

    def decode():
        soon(lambda: checkpoint() or shown)
        lab.cancel.set()
        soon(checkpoint, 0.3)
        outlasted.append(True)

    with pytest.raises(CancelledError), lab.operate() as operation:
        next(lab.analyses(operation, decoder(decode), shown.append))
    assert len(shown) > 0
    assert outlasted == []


def test_a_slow_transfer_does_not_hold_up_the_capture_before_it(lab):
    counted = threading.Event()
    seen = []
    with lab.operate() as operation:
        analyses = lab.analyses(operation, decoder(lambda: threading.Event().wait(0.15)))
        lab.on_record(1, lambda: seen.append(counted.wait(5)))
        next(analyses)
        counted.set()
    assert seen == [True]


@pytest.mark.parametrize("failure", [OSError, BenchError])
def test_a_run_file_that_cannot_take_the_log_does_not_hide_the_cause(lab, failure):
    writer = SimpleNamespace(add_event=lambda _: fail(failure)())
    with pytest.raises(InterlockError), Operation(lab.light, writer=writer):
        raise InterlockError


def test_a_simulated_capturer_records_no_more_than_the_bits_call_for_and_can_be_cancelled(lab):
    request = Request(transmitter({"scope.frames": 4, "amplifier.gain_db": 1}))
    long, short = (simulated_capturer(each) for each in (request, replace(request, bits=1)))
    assert len(long.capture(0).trace.codes) > 2 * len(short.capture(0).trace.codes)
    assert "osnr_db" in long.info.diagnostics
    lab.cancel.set()
    with pytest.raises(CancelledError), cancelled_by(lab.cancel):
        long.capture(1)


def test_a_users_equaliser_takes_part(lab):
    own = SimpleNamespace(name="boxcar", fit=lambda samples, levels: None, apply=lambda samples: samples.mean(axis=1))
    with lab.operate() as operation:
        analysis = next(operation.analyses(lab.request, Scoring(equaliser=own), lab.inserted)[1])
    assert "boxcar" in str(analysis.score.diagnostics["chain"])


def test_the_capture_that_is_queued_behind_a_failed_one_never_touches_the_instruments(lab):
    with lab.operate() as operation:
        analyses = lab.analyses(operation)
        lab.on_record(0, fail(InstrumentError("unplugged")))
        loads = []
        vars(lab.rig.generator)["load"] = lambda *given: loads.append(True) or lab.optics.generator.load(*given)
        with pytest.raises(InstrumentError, match="unplugged"):
            next(analyses)
        let_the_watch_wake(operation)
    assert len(loads) == 1


def test_a_scope_that_was_open_before_the_operation_switches_it_off(lab):
    with cancelled_by() as scope, Operation(lab.light) as operation:
        operation.start(lab.request)
        scope.set()
        assert soon(lab.dark)


def test_switching_off_ends_the_wait_of_the_capture_in_flight_and_not_the_operation(lab):
    waiting = threading.Event()
    outlasted = []
    with lab.operate() as operation:
        analyses = lab.analyses(operation)
        lab.on_record(1, lambda: (waiting.set(), pause(3), outlasted.append(True)))
        next(analyses)
        assert waiting.wait(30)
        operation.switch_off()
        assert outlasted == []
        assert next(lab.analyses(operation)).score.frames


def test_an_error_after_which_the_laser_would_not_go_off_is_marked_so(lab):
    lab.light._off = lambda role: fail(InstrumentError("unplugged"))()
    with pytest.raises(OSError) as stop, lab.operate():
        raise OSError
    assert failed_to_switch_off(stop.value)


def test_an_output_left_on_outranks_a_cancel(lab):
    lab.light.switch_off = fail(SafetyError("MAY STILL BE ON"))
    with pytest.raises(SafetyError, match="MAY STILL BE ON"), lab.operate():
        raise CancelledError


def test_a_fault_does_not_hide_a_laser_that_tripped_with_it(lab):
    def trip():
        lab.optics.laser.emitting = False
        raise InstrumentError("no trigger")

    with pytest.raises(InterlockError), lab.operate() as operation:
        analyses = lab.analyses(operation)
        lab.on_record(0, trip)
        next(analyses)


def test_the_watch_waits_for_an_instrument_that_is_merely_slow(lab, eager):
    with pytest.raises(SafetyError, match="power meter reads 30"), lab.operate() as operation:
        operation.start(lab.request)
        vars(lab.rig.power_meter)["read_power_w"] = lambda: pause(0.01) or 1.0
        operation.pause(2)


def test_the_captures_are_described_with_the_decoders_that_score_them(lab):
    with lab.operate() as operation:
        info, _ = operation.analyses(lab.request, Scoring(["ml"]), lab.inserted)
    assert info.decoders == ("ml",)
