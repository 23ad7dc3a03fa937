"""Ranging is tested with signals whose ends are known, on a scope that shows exactly what it is asked to."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from instruments.roles import Range, ScopeSetup
from instruments.trace import Trace
from ocdma_bench.bench.capture.ranging import SMALL_IN_A_ROW, Extent, VerticalRange, find_range

SAMPLES = 20_000


class Scope:
    """A scope whose records are ramps. It counts them in `records`, and `ends` compares equal to its screen."""

    limits = SimpleNamespace(span_v=Range(1e-3, 100.0, "V"))

    def __init__(self, *signals):
        """Each signal is (low, high) in volts, for one record. The last one stays."""
        self.signals = list(signals)
        self.records = 0

    def configure(self, setup):
        self.setup = setup
        return setup

    def acquire(self, spikes=0):
        low_v, high_v = self.signals.pop(0) if len(self.signals) > 1 else self.signals[0]
        volts = np.linspace(low_v, high_v, SAMPLES)
        step_v = (self.setup.high_v - self.setup.low_v) / 60_000
        volts[SAMPLES - spikes :] = 1e3
        codes = np.rint((volts - self.setup.low_v) / step_v).clip(0, 60_000).astype(np.int32)
        self.records += 1
        return Trace(codes, step_v, self.setup.low_v, 1e-9, clip_codes=(0, 60_000))

    @property
    def ends(self):
        return pytest.approx((self.setup.low_v, self.setup.high_v), abs=1e-3)


def screen(low_v, high_v):
    return ScopeSetup(1e9, SAMPLES, low_v, high_v)


def ranged_ends(scope, guess=(0, 10)):
    """Find the range from a first `guess`, and return the ends of the screen that the scope is left with."""
    assert find_range(scope, screen(*guess), scope.acquire) == scope.setup
    return scope.ends


@pytest.mark.parametrize("signal", [(1, 2), (-40, 35), (0.002, 0.004), (-3, -2.9), (5, 30), (-1, 9.9)])
def test_any_signal_ends_up_filling_the_screen_unclipped(signal):
    scope = Scope(signal)
    ranged_ends(scope)
    extent = Extent.of(scope.acquire())
    assert extent.clipped_fraction == 0
    assert extent.high_v - extent.low_v >= 0.45 * (scope.setup.high_v - scope.setup.low_v)


def test_a_guess_that_serves_is_kept_after_two_records():
    scope = Scope((1, 5.6))
    assert ranged_ends(scope) == (0, 10)
    assert scope.records == 2


def test_a_loose_guess_is_narrowed_to_the_signal_with_headroom():
    assert ranged_ends(Scope((1, 5))) == (1 - 0.6 - 0.05, 5 + 0.6 + 0.05)


@pytest.mark.parametrize("faded", range(4))
@pytest.mark.parametrize("guess", [(0, 1.5), (-1, 10), (-0.1, 0.5)])
@pytest.mark.parametrize("depth", [0.5, 0.1, 1e-4])
def test_one_faded_record_while_ranging_leaves_no_range_that_clips(guess, faded, depth):
    scope = Scope(*[(0.1, 1)] * faded, (0.1 * depth, depth), (0.1, 1))
    ranged_ends(scope, guess)
    scope.signals = [(0.1, 1)]
    assert scope.acquire().clipped_fraction == 0


@pytest.mark.parametrize("order", [1, -1])
def test_a_guess_that_serves_is_kept_whichever_of_the_two_records_fades(order):
    scope = Scope(*[(1, 6), (0.1, 0.6)][::order])
    assert ranged_ends(scope) == (0, 10)
    assert scope.records == 2


def test_a_screen_at_the_scopes_limit_is_not_moved_about():
    scope = Scope((1, 200))
    assert follow(scope, 2, guess=(0, 99)) == []
    assert scope.ends == (0, 99)


def test_the_scopes_widest_screen_ends_the_search():
    huge = Scope((-500, 500))
    assert ranged_ends(huge, (-900, 900)) == (-49.95, 49.95)
    assert huge.records == 1


def test_the_scopes_narrowest_screen_ends_the_search():
    tiny = Scope((0, 1e-6))
    ranged_ends(tiny)
    assert tiny.setup.high_v - tiny.setup.low_v == pytest.approx(1e-3)


def follow(scope, records, guess=(0, 10), spikes=0):
    """Follow the signal for some records. Return (record, fault) for each after which the range changed."""
    kept = VerticalRange(scope, screen(*guess))
    return [(n, event.values["fault"]) for n in range(records) for event in kept.follow(scope.acquire(spikes))]


def test_fades_leave_the_range_alone_however_many_there_are():
    scope = Scope(*([(0.001, 0.002)] * (SMALL_IN_A_ROW - 1) + [(1, 3.1)]) * 3)
    assert follow(scope, 3 * SMALL_IN_A_ROW) == []
    assert scope.ends == (0, 10)


def test_a_signal_that_stays_small_gets_a_range_that_holds_all_of_its_records():
    scope = Scope((1, 2), (1.1, 3), (1.5, 2), (1.5, 2), (1.5, 1.6))
    assert follow(scope, 4) == [(3, "too small on the screen")]
    assert scope.ends == (0.65, 3.35)


def test_each_narrowing_waits_for_its_own_run_of_small_records():
    assert [n for n, _ in follow(Scope(*[(1, 2)] * 4, (1.5, 1.6)), 9)] == [3, 7]


def test_after_a_long_fade_one_record_brings_the_first_range_back():
    scope = Scope(*[(0.01, 0.02)] * 4, (1, 9))
    assert follow(scope, 7) == [(3, "too small on the screen"), (4, "clipped")]
    assert scope.ends == (0, 10)


def test_light_clipping_of_a_narrowed_screen_widens_it_only_a_little():
    barely = Scope(*[(1, 2)] * 4, (1, 2.205))
    assert len(follow(barely, 6)) == 2
    assert barely.ends == (0.8, 2.55)


@pytest.mark.parametrize(
    ("signal", "ends"),
    [
        ((1, 10.05), (0, 12.5)),
        ((-0.05, 9.9), (-2.5, 12.5)),
        ((-0.05, 9), (-2.5, 10)),
        ((1, 12), (0, 30)),
        ((-2, 12), (-20, 30)),
        ((0.1, 12), (-20, 30)),
    ],
)
def test_clipping_moves_the_edges_that_the_signal_is_at(signal, ends):
    scope = Scope(signal)
    assert follow(scope, 1) == [(0, "clipped")]
    assert scope.ends == ends


def test_a_stray_clipped_sample_is_let_be():
    assert follow(Scope((1, 9)), 2, spikes=2) == []
    assert follow(Scope((1, 9)), 1, spikes=3) == [(0, "clipped")]


def test_the_event_gives_the_screen_as_the_scope_has_it():
    scope = Scope((1, 12))
    kept = VerticalRange(scope, screen(0, 10))
    scope.configure = lambda setup: replace(setup, low_v=-5.0, high_v=35.0)
    (event,) = kept.follow(scope.acquire())
    assert event.kind == "ranged"
    assert event == "The signal was clipped: the scope now shows -5 to 35 V."


def test_an_inverted_scale_gives_the_same_extent():
    assert Extent.of(Trace(np.array([-2, 6], np.int8), -0.5, 1.0, 1e-9)) == Extent(-2, 2, 0)
