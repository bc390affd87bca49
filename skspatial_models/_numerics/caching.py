"""Cached values of objects that each worker makes for itself."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

_Value = TypeVar("_Value")


class unlocked_property(Generic[_Value]):
    """`functools.cached_property` without its lock.

    Before Python 3.12 all instances of a class share that lock, so threads that work
    on different chunks would take turns.
    """

    def __init__(self, compute: Callable[[Any], _Value]) -> None:
        self._compute = compute
        self.__doc__ = compute.__doc__

    def __get__(self, instance: Any, owner: type) -> _Value:
        if instance is None:
            return self  # type: ignore[return-value]
        value = vars(instance)[self._compute.__name__] = self._compute(instance)
        return value
