"""Quantities and counts, as people type them."""

import contextlib
import math

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from ocdma_bench.errors import InputError
from ocdma_bench.text.quantity import format_quantity, parse_count, parse_quantity


@pytest.mark.parametrize(
    ("text", "unit", "expected"),
    [
        *[(text, "Hz", 1e7) for text in ("10 MHz", "10MHZ", "10 mhz", "1e7", "1E+07", "10M", "10 Mchip/s", "0,01 GHz")],
        *[(text, "Hz", 1e7) for text in ("10,000,000", "10.000.000", "10\u00a0000\u00a0000 Hz", "10_000_000", 10**7)],
        *[(text, "Hz", 1e7) for text in ("10\u2077", "10^7 Hz", "10**7", "0,1 \u00d7 10\u2078", "10*10^3 kHz")],
        ("10\u207b\u2079", "", 1e-9),
        ("56 GS/s", "Hz", 56e9),
        ("56 GBd", "Hz", 56e9),
        ("10 mHz", "Hz", 0.01),
        ("-3 dBm", "dBm", -3),
        ("\u22123 DBM", "dBm", -3),
        ("0,5 mW", "dBm", 10 * math.log10(0.5)),
        ("1 MW", "dBm", 0),
        ("10 dBm", "W", 0.01),
        ("1.55 µm", "nm", 1550),
        ("1550 NM", "nm", 1550),
        ("1 Mohm", "ohm", 1e6),
        ("50 \u2126", "ohm", 50),
        ("500 MV", "V", 0.5),
        ("0,125", "V", 0.125),
        ("1.234,5", "V", 1234.5),
        ("1,234.5", "V", 1234.5),
        ("1.250", "V", 1.25),
        ("2 min", "s", 120),
        ("90 %", "", 0.9),
        ("\uff11\uff12", "dB", 12),
    ],
)
def test_a_quantity_is_read_in_the_unit_asked_for(text, unit, expected):
    assert parse_quantity(text, unit) == pytest.approx(expected, rel=1e-15)


@pytest.mark.parametrize(
    ("text", "unit", "cause"),
    [
        ("1,250", "Hz", "ambiguous.*1.250 or 1250"),
        ("1,250 MHz", "Hz", "ambiguous"),
        ("3 dB", "dBm", "cannot be converted to dBm"),
        ("3 dBm", "dB", "cannot be converted to dB"),
        ("5 V", "Hz", "cannot be converted"),
        ("5 ms", "Hz", "cannot be converted"),
        ("0 mW", "dBm", "above zero"),
        *[(text, "V", "not a number") for text in ("", "nan", "1 2", "1.2.3", "2**3", "__import__('os')", True, [1])],
        *[(text, "V", "not a number") for text in ("2\u2076", "110^2", "10^1.5")],
        ("1e999", "V", "finite"),
        (math.inf, "V", "finite"),
    ],
)
def test_a_bad_quantity_is_refused_with_its_cause(text, unit, cause):
    with pytest.raises(InputError, match=cause):
        parse_quantity(text, unit)


@pytest.mark.parametrize(
    ("text", "count"),
    [
        *[(text, 10**6) for text in ("1e6", "1M", "1000k", "1,000,000", "1 000 000", "1 Mbit", 1e6)],
        ("10,000", 10_000),
        ("10.000", 10_000),
        ("9007199254740993", 2**53 + 1),
    ],
)
def test_a_count_is_read_exactly(text, count):
    assert parse_count(text) == count


@pytest.mark.parametrize("text", ["1.5", "-1", "5 V", "1e30", math.nan, True])
def test_what_is_no_count_is_refused(text):
    with pytest.raises(InputError):
        parse_count(text)


@given(
    st.floats(1e-14, 1e14), st.sampled_from([1, -1]), st.sampled_from(["Hz", "s", "V", "W", "dBm", "nm", "Sa/s", ""])
)
@example(999_999.9, 1, "Hz")
@settings(max_examples=200)
def test_formatted_quantities_read_back(size, sign, unit):
    assert parse_quantity(format_quantity(sign * size, unit), unit) == pytest.approx(sign * size, rel=1e-5, abs=0)


@given(st.text("0123456789.,eE+- _kMmHzdBW%µ", max_size=12), st.sampled_from(["Hz", "dBm", "W", ""]))
@settings(max_examples=300)
def test_any_text_is_a_finite_number_or_is_refused(text, unit):
    with contextlib.suppress(InputError):
        value = parse_quantity(text, unit)
        assert math.isfinite(value)
        with contextlib.suppress(ValueError):
            assert value == float(text)


def test_numpy_numbers_are_numbers():
    assert [parse_count(value) for value in (np.int64(10**17 + 1), np.float32(1e4))] == [10**17 + 1, 10_000]
    assert [parse_quantity(value, "dB") for value in (np.int8(-3), np.float32(0.5))] == [-3, 0.5]
    with pytest.raises(InputError, match="not a count"):
        parse_count(np.True_)
