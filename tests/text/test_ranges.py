"""A range means the same in a plan and on the command line."""

import pytest

from ocdma_bench.campaign.plan import Plan
from ocdma_bench.errors import InputError
from ocdma_bench.text.ranges import parse_range, parse_values

ATTENUATION = "attenuator.attenuation_db"


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("6:9", [6, 7, 8, 9]),
        ("9:6", [9, 8, 7, 6]),
        ("6:9:-1", [6, 7, 8, 9]),
        ("9:6:1.5", [9, 7.5, 6]),
        ("6:6", [6]),
        ("-0.3:0.1:0.1", [-0.3, -0.2, -0.1, 0, 0.1]),
        ("6 dB : 7 dB : 0.5 dB", [6, 6.5, 7]),
    ],
)
def test_a_plan_and_an_option_read_a_range_alike(text, values):
    assert parse_values(text, "dB") == values
    assert Plan.from_dict({"sweep": {ATTENUATION: text}}).sweep[ATTENUATION] == values


def test_a_step_that_is_longer_than_its_range_gives_one_value_and_a_warning():
    with pytest.warns(UserWarning, match="FROM:TO:STEP"):
        assert parse_values("12:1:18", "dB") == [12]


def test_an_option_takes_numbers_and_ranges_between_commas():
    assert parse_values("12, 6:8,7,", "dB") == [12, 6, 7, 8]


def test_a_range_by_itself_may_have_decimal_commas():
    assert parse_range("6,5:7,5:0,5", "dB") == [6.5, 7, 7.5]


@pytest.mark.parametrize(
    ("text", "message"),
    [(" , ", "empty"), ("1:2:3:4", "not a range"), ("1:2:0", "step is 0"), ("0:1e9", "10,000"), ("1:", "not a number")],
)
def test_a_bad_range_is_refused_with_its_cause(text, message):
    with pytest.raises(InputError, match=message):
        parse_values(text, "dB")
