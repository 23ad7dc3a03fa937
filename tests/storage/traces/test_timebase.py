"""The sample interval comes right from coarsely printed times, and rounding is never confused with a gap."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ocdma_bench import InputError, read_trace
from ocdma_bench.storage.traces.timebase import fit_timebase


def printed(times, digits):
    """Return `times` as they come back from a file with so many significant digits."""
    quantum = 10.0 ** (np.floor(np.log10(np.abs(times) + 1e-30)) - digits + 1)
    return np.rint(times / quantum) * quantum


def grid(count, interval, first):
    return (np.arange(count) + first) * interval


@pytest.mark.parametrize(
    "times",
    [
        lambda t: printed(t, 5),  # Ten rows in a row show one time.
        lambda t: printed(t, 7),
        lambda t: np.round(t, 9),
        lambda t: np.floor(t * 1e9) / 1e9,
        lambda t: t.astype(np.float32).astype(np.float64),
        lambda t: printed(t.astype(np.float32).astype(np.float64), 8),
    ],
)
@pytest.mark.parametrize("interval", [1e-9, 4e-10, 1.25e-9, 3.2e-9 * (1 + 7e-6), 1 / 43e6])
@pytest.mark.parametrize("first", [0, -150_000.3, 1e6])
def test_rounded_times_give_the_interval_to_a_ppm(times, interval, first):
    assert fit_timebase(times(grid(300_000, interval, first)), str).interval == pytest.approx(interval, rel=1e-6, abs=0)


@given(st.floats(1e-12, 1e-3), st.integers(50, 5000), st.floats(-1.5, 1), st.integers(5, 16), st.data())
@settings(max_examples=150)
def test_rounding_is_never_a_gap_and_a_gap_is_never_rounding(interval, count, first, digits, data):
    times = printed(grid(count, interval, first * count), digits)
    fit = fit_timebase(times, str)  # This raises if rounding is taken for a gap.
    row = data.draw(st.integers(1, count - 2))
    if digits > 5:
        assert not fit.hides_gaps
        with pytest.raises(InputError, match=f"^{row}: there is a gap"):
            fit_timebase(np.delete(times, row), str)


@pytest.mark.parametrize(("count", "row"), [(5, 2), (2000, 1), (2000, 1000), (2000, 1998), (70_000, 2**15)])
def test_a_gap_shows_where_the_last_digit_is_the_step(count, row):
    with pytest.raises(InputError, match=f"^{row}: there is a gap"):
        fit_timebase(np.delete(np.round(grid(count, 1e-6, 0), 6), row), str)


@pytest.mark.parametrize("times", [[0, 1e38, 5e-324], [0, -2.5e-323, 2.5e-323], [-1.7e308, 0, 1.7e308]])
def test_times_at_the_limits_of_floating_point_are_refused(save, times):
    with pytest.raises(InputError, match="impossible"):
        read_trace(save("Time (s),v\n" + "".join(f"{time},{row}\n" for row, time in enumerate(times))))


def test_a_slow_change_of_step_is_refused():
    with pytest.raises(InputError, match="uneven"):
        fit_timebase(np.cumsum(np.linspace(1, 1.01, 5000)), str)


def test_coarse_times_warn_unless_the_header_vouches_for_the_length(save):
    table = "TIME,CH1\n" + "".join(f"{time:.4e},{n % 7}\n" for n, time in enumerate(grid(3000, 1e-9, 100_000)))
    assert "missing sample would not show" in read_trace(save(table)).warnings[0]
    trace = read_trace(save("Sample Interval,1e-9\nRecord Length,3000\n" + table))
    assert trace.sample_interval_s == 1e-9
    assert trace.warnings == ()


def test_regular_gaps_that_look_like_rounding_are_warned_of():
    assert fit_timebase(np.delete(np.round(grid(3000, 1e-6, 0), 6), np.s_[5::10]), str).hides_gaps
    assert not fit_timebase(np.round(grid(3000, 1e-6, 0), 6), str).hides_gaps


def test_the_time_column_outranks_a_header_that_disagrees(save):
    table = "Second,Volt\n" + "".join(f"{time:.6e},{n % 7}\n" for n, time in enumerate(grid(3000, 1 / 3e8, 0)))
    trace = read_trace(save("Sample Interval,3.33e-9\n" + table))
    assert trace.sample_rate_hz == pytest.approx(3e8, rel=1e-7)
    assert trace.warnings == ()
    trace = read_trace(save("Sample Rate,3e9\n" + table))
    assert trace.sample_rate_hz == pytest.approx(3e8, rel=1e-7)
    assert "The column is used" in trace.warnings[0]


@pytest.mark.parametrize("interval", [1.6e-10, 5e-5, 3.125e-10, 1e-9, 4e-9, 1 / 3e8, 1 / 56e9, 1.25e-6])
@pytest.mark.parametrize("count", [1000, 4000, 100_000])
@pytest.mark.parametrize("before", [0, 0.1, 0.5, 0.50037])
def test_three_digits_as_excel_saves_them_give_a_round_interval_exactly(interval, count, before):
    times = printed(grid(count, interval, -before * count), 3)
    assert fit_timebase(times, str, float(f"{interval:.3g}")).interval == pytest.approx(interval, rel=1e-9, abs=0)
