"""The base of immutable models, whose parameters are each given or left out."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any


class ParametricModel(ABC):
    @abstractmethod
    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the model's parameters by name, with None for those left out."""

    def __sklearn_clone__(self) -> Any:
        return self

    def _given(self, name: str) -> Any:
        if (value := getattr(self, name)) is None:
            raise ValueError(f"{self!r} has no {name}: give one, or fit the model.")
        return value

    def _check_names(self, changes: dict[str, Any]) -> None:
        known = list(self.get_params())
        if unknown := sorted(set(changes) - set(known)):
            raise ValueError(
                f"Invalid parameter {unknown[0]!r} for {self!r}; it has {known}."
            )

    def _as_call(self) -> str:
        params = self.get_params().items()
        given = ", ".join(f"{k}={_show(v)}" for k, v in params if v is not None)
        return f"{type(self).__name__}({given})"


def _show(value: Any) -> str:
    if isinstance(value, tuple):
        return f"({', '.join(map(_show, value))}{',' * (len(value) == 1)})"
    return f"{value:.6g}" if isinstance(value, float) else repr(value)
