"""Bit errors that the operator has asked the transmitter to make on purpose, in order to see them counted."""

from collections import Counter
from numbers import Integral
from threading import Lock

from ocdma_bench.errors import InputError
from ocdma_bench.link.transmit.transmitter import Transmitter


class InsertedErrors:
    """The errors that have been asked for and are still to be sent. Any thread may use it.

    They are asked for by user number, and handed out by column, which is the user's place among those that send.
    """

    def __init__(self) -> None:
        self._waiting: Counter[int] = Counter()
        self._lock = Lock()

    def ask(self, transmitter: Transmitter, user: int, count: int) -> None:
        """Add `count` errors for `user`. All that wait go into one frame, so there cannot be more than it has bits."""
        numbers = transmitter.user_numbers
        symbols = transmitter.frame.payload_symbols
        if user not in numbers:
            raise InputError(f"User {user!r} is not sending. Choose from {', '.join(map(str, numbers))}.")
        with self._lock:
            if not isinstance(count, Integral) or not 1 <= count <= symbols - self._waiting[user]:
                raise InputError(
                    f"Cannot insert {count!r} errors. Choose a whole number from 1 to {symbols}, the bits in one frame."
                )
            self._waiting[user] += int(count)

    def take(self, user_numbers: tuple[int, ...]) -> Counter[int]:
        """Hand out all the errors that wait, by column. Those of a user who no longer sends are dropped."""
        with self._lock:
            waiting = self._waiting
            self._waiting = Counter()
        by_column: Counter[int] = Counter()
        for user, count in waiting.items():
            if count and user in user_numbers:
                by_column[user_numbers.index(user)] = count
        return by_column

    def put_back(self, taken: Counter[int], user_numbers: tuple[int, ...]) -> None:
        """Take back errors that `take` handed out, because the capture that was to carry them will not be counted."""
        with self._lock:
            self._waiting.update({user_numbers[column]: count for column, count in taken.items()})
