"""Errors that are asked for wait until a capture takes them, and only as many as a frame can hold."""

from collections import Counter

import pytest

from ocdma_bench.bench.capture.insertion import InsertedErrors
from ocdma_bench.errors import InputError
from tests.bench.rigs import transmitter

SENDER = transmitter({"code.active": [2, 5]})


def test_requests_add_up_and_are_taken_once_by_column():
    inserted = InsertedErrors()
    for user, count in [(5, 1), (5, 63), (2, 3)]:
        inserted.ask(SENDER, user, count)
    assert inserted.take((2, 5)) == {0: 3, 1: 64}
    assert inserted.take((2, 5)) == {}


def test_errors_that_are_put_back_follow_their_user_to_a_new_column():
    inserted = InsertedErrors()
    inserted.put_back(Counter({0: 3, 1: 64}), (2, 5))
    assert inserted.take((5,)) == {0: 64}


@pytest.mark.parametrize(
    ("user", "count", "message"), [(1, 1, "from 2, 5"), (2, 0, "1 to 64"), (2, 1.5, "whole"), (2, 64, "1 to 64")]
)
def test_a_request_that_no_frame_can_hold_is_refused(user, count, message):
    inserted = InsertedErrors()
    inserted.ask(SENDER, 2, 1)
    with pytest.raises(InputError, match=message):
        inserted.ask(SENDER, user, count)
