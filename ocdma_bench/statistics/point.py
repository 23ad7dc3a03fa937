"""The identity of a point of a sweep.

A point is the values of the swept settings, by "section.key". `Result.point` and stored files hold it as a plain dict.
Code that groups or compares results wraps that dict in a `Point`, and makes labels only afterwards: two files called
s21.csv in different folders can read alike in a legend, but they are never the same point.
"""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any

_SIGNIFICANT_DIGITS = 12
"""Numbers that agree to this many digits differ only by rounding, as 0.1 + 0.2 and 0.3 do, and count as one value."""


class Point(Mapping[str, Any]):
    """A `Point` is a read-only, hashable mapping from "section.key" to a value. `dict(point)` gives the plain form.

    Two points are equal if they have the same settings with the same values, in any order. A list equals the tuple of
    the same items, since a point that was stored as JSON comes back with lists.
    """

    __slots__ = ("_identity", "_values")

    def __init__(self, values: Mapping[str, Any] | None = None) -> None:
        self._values = dict(values or {})
        self._identity = identity_of(self._values)

    def only(self, keys: Iterable[str]) -> "Point":
        """Return the point of just these settings, in their order. One that this point lacks has the value None."""
        return Point({key: self._values.get(key) for key in keys})

    def without(self, keys: Iterable[str]) -> "Point":
        """Return the point of all the other settings."""
        left_out = set(keys)
        return self.only(key for key in self._values if key not in left_out)

    def __getitem__(self, key: str) -> Any:
        return self._values[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Mapping):
            return NotImplemented
        return self._identity == identity_of(other)

    def __hash__(self) -> int:
        return hash(self._identity)

    def __repr__(self) -> str:
        return f"Point({self._values!r})"


def identity_of(value: Any) -> Hashable:
    """Return a hashable stand-in for a setting's value, which is equal only for values that mean the same."""
    if isinstance(value, Point):
        return value._identity
    if isinstance(value, Mapping):
        return frozenset((key, identity_of(item)) for key, item in value.items())
    if isinstance(value, list | tuple):
        return tuple(identity_of(item) for item in value)
    if isinstance(value, float):
        return float(f"{value:.{_SIGNIFICANT_DIGITS}g}")
    hashable: Hashable = value
    return hashable


def varied_keys(points: Iterable[Mapping[str, Any]]) -> list[str]:
    """Return the settings that do not have one value in all of `points`, in the order in which they first appear."""
    points = list(points)
    keys = dict.fromkeys(key for point in points for key in point)
    return [key for key in keys if len({identity_of(point.get(key)) for point in points}) > 1]
