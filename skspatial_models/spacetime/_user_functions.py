"""The user's functions for a half-spectral model, and the keywords that they name."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Array
from .._validation import check_number

Function = Callable[..., Any]


def keywords_of(role: str, function: Function) -> dict[str, bool]:
    """The names after its first argument, and whether each lacks a default."""
    if not callable(function):
        raise ValueError(f"{role} must be callable; got {function!r}.")
    try:
        _, *rest = inspect.signature(function).parameters.values()
    except ValueError:  # NumPy's ufuncs have no signature.
        return {}
    named = (p for p in rest if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY))
    return {p.name: p.default is p.empty for p in named}


@dataclass(frozen=True)
class Bound:
    """A function with its keywords. Equal ones share a cached table."""

    function: Function
    keywords: tuple[tuple[str, float], ...]

    @classmethod
    def of(cls, role: str, function: Function, values: Mapping[str, float]) -> "Bound":
        names = keywords_of(role, function)
        if lacking := [n for n, needed in names.items() if needed and n not in values]:
            raise ValueError(
                f"{role} needs {lacking[0]!r}. Put it in start to fit it, or in params "
                "to hold it."
            )
        return cls(function, tuple((n, values[n]) for n in names if n in values))

    def __call__(self, x: Array) -> Array:
        # The arguments span many more orders of magnitude than users have in mind.
        with np.errstate(all="ignore"):
            found = self.function(np.ravel(x), **dict(self.keywords))
        return np.broadcast_to(np.asarray(found, float), np.size(x)).reshape(
            np.shape(x)
        )

    def refusal(self, requirement: str) -> ValueError:
        if not self.keywords:
            return ValueError(f"{requirement}.")
        values = ", ".join(f"{name}={value:.6g}" for name, value in self.keywords)
        return ValueError(
            f"{requirement}. That fails at {values}; bounds can keep a fit from it."
        )


def read_values(argument: str, values: Any) -> dict[str, float]:
    pairs = _as_dict(argument, values).items()
    return {name: check_number(f"{argument}[{name!r}]", x) for name, x in pairs}


def read_bounds(bounds: Any, start: dict[str, float]) -> dict[str, tuple[float, float]]:
    found = {}
    for name, pair in _as_dict("bounds", bounds).items():
        if name not in start:
            raise ValueError(f"bounds has {name!r}, which is not in start.")
        if np.shape(pair) != (2,):
            raise ValueError(f"bounds[{name!r}] must be (low, high); got {pair!r}.")
        low = -math.inf if pair[0] is None else float(pair[0])
        high = math.inf if pair[1] is None else float(pair[1])
        if not (low <= start[name] <= high and low < high):
            raise ValueError(
                f"bounds[{name!r}] must be an interval that holds the start, "
                f"{start[name]:g}; got {pair!r}."
            )
        found[name] = low, high
    return found


def _as_dict(argument: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping | None):
        raise ValueError(f"{argument} must be a dict by keyword; got {value!r}.")
    return dict(value or {})
