"""A point is identified by its values, and never by how they are shown."""

import json
import pickle

import pytest

from ocdma_bench.statistics.point import Point, varied_keys

FILE = "simulation.response_file"


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ({"a.x": 1.0, "a.y": 2.0}, {"a.y": 2.0, "a.x": 1.0}),
        ({"code.active": [1, 2]}, {"code.active": (1, 2)}),
        ({"a.x": 8}, {"a.x": 8.0}),
        ({"a.x": 0.1 + 0.2}, {"a.x": 0.3}),
    ],
)
def test_two_spellings_of_the_same_values_are_one_point(one, other):
    assert len({Point(one), Point(other)}) == 1


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ({FILE: "/good/s21.csv"}, {FILE: "/bad/s21.csv"}),
        ({"a.x": 10.0}, {"a.x": 10.0000001}),
        ({"frame.seed": 2**62}, {"frame.seed": 2**62 + 1}),
        ({"a.x": None}, {"a.x": "auto"}),
    ],
)
def test_values_that_read_alike_are_different_points(one, other):
    assert Point(one) != Point(other)


def test_a_point_is_the_same_after_storing_and_pickling():
    point = Point({"code.active": (1, 2), "a.x": 0.1})
    assert Point(json.loads(json.dumps(dict(point)))) == point
    assert pickle.loads(pickle.dumps(point)) == point


def test_a_point_can_be_narrowed_to_some_settings():
    point = Point({"a.x": 1, "a.y": 2})
    assert dict(point.only(["a.y", "a.z"])) == {"a.y": 2, "a.z": None}
    assert dict(point.without(["a.y"])) == {"a.x": 1}


def test_varied_keys_leaves_out_what_is_constant():
    points = [{"a.x": [1], "a.y": 1, "a.z": 5}, {"a.x": (1,), "a.y": 2}]
    assert varied_keys(points) == ["a.y", "a.z"]
