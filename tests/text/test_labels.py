"""The words for settings, points, rates, durations and sizes."""

import pytest

from ocdma_bench.settings.bench import Settings
from ocdma_bench.settings.validation import dotted_keys
from ocdma_bench.text import labels

FILE = "simulation.response_file"


def test_no_two_settings_share_a_name():
    names = [labels.name_of(key) for key in dotted_keys(Settings)]
    assert [name for name in names if names.count(name) > 1] == []


@pytest.mark.parametrize(
    ("axis", "label"),
    [
        ("attenuator.attenuation_db", "Attenuation (dB)"),
        ("amplifier.gain_db", "Amplifier gain (dB)"),
        ("laser.power_dbm", "Laser power (dBm)"),
        ("simulation.rin_db_per_hz", "Laser RIN (dB/Hz)"),
        ("simulation.adc_bits", "ADC bits"),
        ("code.users", "Users K"),
        ("power", "Received power (dBm)"),
        ("power_dbm", "Received power (dBm)"),
    ],
)
def test_an_axis_label_names_the_quantity_and_its_unit(axis, label):
    assert labels.axis_label(axis) == label


@pytest.mark.parametrize(
    ("key", "value", "text"),
    [
        ("simulation.distance_m", 2.0, "2"),
        ("simulation.distance_m", 0.5, "500 mm"),
        ("simulation.response_hz", [0.0, 50.0, 5e6], "0; 50; 5 MHz"),
    ],
)
def test_a_value_beside_its_key_repeats_only_a_unit_with_a_prefix(key, value, text):
    assert labels.value_as_typed(key, value) == text


def test_a_rate_reads_the_same_wherever_it_is_shown():
    point = {"frame.chip_rate_hz": 2.5e6}
    assert labels.rate_text(2.5e6, "chip") == "2.5 Mchip/s"
    assert labels.point_text(point) == "chip rate 2.5 Mchip/s"
    assert labels.point_as_typed(point) == "frame.chip_rate_hz = 2.5 Mchip/s"
    assert labels.ShortLabels([point]).point_text(point) == "chip rate 2.5 Mchip/s"


@pytest.mark.parametrize(
    ("key", "values", "texts"),
    [
        (FILE, ["/lab/a.csv", "/lab/b.csv"], ["a.csv", "b.csv"]),
        (FILE, ["/lab/good/s21.csv", "/lab/bad/s21.csv", None], ["good/s21.csv", "bad/s21.csv", "auto"]),
        ("attenuator.attenuation_db", [10.0, 10.0000001], ["10 dB", "10.0000001 dB"]),
        ("code.active", [[1, 2, 3, 7], [2]], ["1-3, 7", "2"]),
    ],
)
def test_short_labels_are_just_long_enough_to_differ(key, values, texts):
    short = labels.ShortLabels({key: value} for value in values)
    assert [short.value_text(key, value) for value in values] == texts


@pytest.mark.parametrize(("seconds", "text"), [(0.2, "1 s"), (119, "119 s"), (9000, "2.5 h"), (259_200, "3.0 days")])
def test_a_duration_is_in_the_largest_unit_that_it_holds_twice(seconds, text):
    assert labels.duration_text(seconds) == text


@pytest.mark.parametrize(("size_bytes", "text"), [(0, "0 bytes"), (40e3, "40.0 kB"), (1.5e9, "1.5 GB")])
def test_a_size_is_in_the_largest_unit_that_it_reaches(size_bytes, text):
    assert labels.size_text(size_bytes) == text
