"""A field of a dataclass whose value is worked out only if someone reads it."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class LazyField(Generic[T]):
    """Declare it as `name: LazyField[T] = LazyField()`, and give it a value, or a function that returns the value.

    The function is called at the first reading, from whichever thread that is. The field has no default.
    """

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, instance: Any, value: T | Callable[[], T]) -> None:
        vars(instance)[self._name] = value

    def __get__(self, instance: Any, owner: type | None = None) -> T:
        if instance is None:  # This is how `dataclass` asks for a default.
            raise AttributeError(self._name)
        value = vars(instance)[self._name]
        if callable(value):
            value = value()
            vars(instance)[self._name] = value
        return value
