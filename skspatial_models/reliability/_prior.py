"""Independent gamma priors."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._validation import check_number


class Gamma(NamedTuple):
    shape: float
    rate: float


# Flat in log α and λ: the only gamma limits unaffected by units or clustered values.
_SHAPE_PRIOR, _SCALE_PRIOR = Gamma(0.0, 0.0), Gamma(1.0, 0.0)


@dataclass(frozen=True)
class Prior:
    shapes: tuple[Gamma, ...]
    """For α and β."""
    scales: tuple[Gamma, ...]
    """For the common λ, or for λ and η."""

    @classmethod
    def read(cls, argument: Any, common_scale: bool) -> "Prior":
        scales = ["scale"] if common_scale else ["strength_scale", "stress_scale"]
        shapes = ["strength_shape", "stress_shape"]
        given = _by_name(argument, shapes + scales)
        return cls(
            tuple(_gamma(given.get(n, _SHAPE_PRIOR), n, at_least=0) for n in shapes),
            tuple(_gamma(given.get(n, _SCALE_PRIOR), n, above=0) for n in scales),
        )


def _by_name(argument: Any, names: list[str]) -> Mapping[str, Any]:
    if argument is None:
        return {}
    if isinstance(argument, Mapping):
        if set(argument) <= set(names):
            return argument
    elif _is_pair(argument) and not any(map(np.iterable, argument)):
        return dict.fromkeys(names, argument)
    elif np.iterable(argument) and len(list(argument)) == len(names):
        return dict(zip(names, argument, strict=True))
    raise ValueError(
        "prior must be one (shape, rate) pair for all parameters, or a list or dict of "
        f"pairs for {names}; got {argument!r}."
    )


def _is_pair(value: Any) -> bool:
    return np.iterable(value) and not isinstance(value, str) and len(list(value)) == 2


def _gamma(pair: Any, name: str, **limit: float) -> Gamma:
    if not _is_pair(pair):
        raise ValueError(
            f"The prior of {name} must be a (shape, rate) pair; got {pair!r}."
        )
    shape, rate = pair
    return Gamma(
        check_number(f"The shape in the prior of {name}", shape, **limit),
        check_number(f"The rate in the prior of {name}", rate, at_least=0),
    )
