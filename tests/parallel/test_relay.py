"""A relay keeps the order of its lines, and never passes on a stall or a failure."""

import threading

import pytest

from ocdma_bench.parallel import relay as module
from ocdma_bench.parallel.relay import Relay


def test_a_healthy_writer_has_each_line_before_the_call_returns(monkeypatch):
    monkeypatch.setattr(module, "PATIENCE_S", 10)
    written = []
    with Relay(written.append, "log") as say:
        for number in range(5):
            say(str(number))
            assert written[-1] == str(number)


def test_a_stall_holds_up_no_caller_and_what_does_not_fit_is_counted(monkeypatch):
    monkeypatch.setattr(module, "MOST_WAITING", 3)
    freed = threading.Event()
    written = []
    with Relay(lambda line: (freed.wait(10), written.append(line)), "log") as say:
        for line in "abcde":
            say(line)
        assert written == []
        freed.set()
    assert written == ["a", "b", "c", "# 2 lines are left out here, since writing had stalled."]


def test_a_failed_write_is_a_warning_at_the_end_and_later_lines_are_still_tried():
    written = []
    with pytest.warns(UserWarning, match="The log is incomplete.*invalid literal"):
        relay = Relay(lambda line: written.append(int(line)), "log")
        for line in "1x2":
            relay(line)
        relay.close()
    assert written == [1, 2]
