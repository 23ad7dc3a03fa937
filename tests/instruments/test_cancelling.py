"""The cancel scope: what cancels it, what it never cancels, and that its waits end."""

import threading
import time

import pytest

from instruments.cancelling import (
    CancelledError,
    CancelScope,
    cancelled_by,
    check_cancelled,
    is_cancelled,
    pause,
    uncancellable,
    within,
)
from instruments.errors import InstrumentError

FOR_EVER_S = 3600


def set_event():
    event = threading.Event()
    event.set()
    return event


def test_a_stop_is_not_an_instruments_error():
    assert not issubclass(CancelledError, InstrumentError)


def test_a_scope_cancels_its_block_and_nothing_after_it():
    with pytest.raises(CancelledError), cancelled_by(None, set_event()):
        check_cancelled()
    assert not is_cancelled()


def test_an_outer_scope_cancels_an_inner_one():
    with cancelled_by() as outer, cancelled_by():
        assert not is_cancelled()
        outer.set()
        assert is_cancelled()


def test_an_inner_scope_cancels_neither_the_outer_one_nor_its_event():
    event = threading.Event()
    with cancelled_by():
        with cancelled_by(event) as inner:
            inner.set()
        assert not is_cancelled()
    assert not event.is_set()


def test_a_condition_cancels_for_as_long_as_it_holds():
    reasons = []
    with cancelled_by(when=lambda: bool(reasons)):
        assert not is_cancelled()
        reasons.append("dark")
        assert is_cancelled()


def test_cleaning_up_can_leave_a_cancelled_scope_and_come_back():
    with cancelled_by(set_event()):
        with uncancellable(), cancelled_by():
            assert not is_cancelled()
        assert is_cancelled()


def test_another_thread_is_in_a_scope_once_it_applies_it():
    scope = CancelScope(set_event())
    seen = []

    def look():
        with scope.applied():
            seen.append(is_cancelled())
        seen.append(is_cancelled())

    thread = threading.Thread(target=look)
    thread.start()
    thread.join()
    assert seen == [True, False]


def test_a_wait_for_a_scope_runs_out_while_nothing_cancels_it():
    assert not CancelScope(threading.Event()).wait(0.01)


def test_a_wait_with_no_timeout_ends_when_what_the_scope_follows_is_set():
    event = threading.Event()
    scope = CancelScope(event)
    woken = threading.Event()
    threading.Thread(target=lambda: scope.wait() and woken.set(), daemon=True).start()
    threading.Timer(0.01, event.set).start()
    assert woken.wait(30)


def test_a_cancel_ends_a_pause():
    with pytest.raises(CancelledError), cancelled_by() as scope:
        threading.Timer(0.01, scope.set).start()
        pause(FOR_EVER_S)


def test_a_cancel_ends_the_wait_for_a_library_that_does_not_return():
    freed = threading.Event()
    with pytest.raises(CancelledError), cancelled_by(set_event()):
        within(FOR_EVER_S, freed.wait)
    freed.set()


def test_a_pause_lasts_as_long_as_it_was_asked_to():
    start_s = time.monotonic()
    pause(0.06)
    assert time.monotonic() - start_s >= 0.06


def test_a_library_that_answers_in_time_gives_its_value_or_its_error():
    assert within(FOR_EVER_S, lambda: time.sleep(0.12) or 7) == 7
    with pytest.raises(ZeroDivisionError):
        within(FOR_EVER_S, lambda: 1 / 0)


def test_a_library_that_does_not_return_times_out_and_cannot_keep_the_program_from_ending():
    freed = threading.Event()
    threads = []
    with pytest.raises(TimeoutError, match="timed out"):
        within(0.01, lambda: threads.append(threading.current_thread()) or freed.wait())
    freed.set()
    while not threads:
        time.sleep(0.005)
    assert threads[0].daemon
