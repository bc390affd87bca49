"""What the distribution of `y` tells a calibration and an ensemble."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Array

_RANKS = np.linspace(-1, 1, 33)
_LEAST_PILE, _LEAST_PILE_SHARE = 3, 0.01
_SKEWED = 0.5


@dataclass(frozen=True, eq=False)
class Margin:
    quantiles: Array
    lowest: float
    """The lower end of the possible values, or -inf."""

    @classmethod
    def of(cls, y: Array) -> "Margin":
        y = y[~np.isnan(y)]
        return cls(np.quantile(y, (_RANKS + 1) / 2), _lowest(y))

    @property
    def is_piled(self) -> bool:
        return bool(self.quantiles[0] == self.lowest)

    def rank(self, values: Array) -> Array:
        """From -1 at the least of the data to 1 at the greatest."""
        distinct, last = np.unique(self.quantiles[::-1], return_index=True)
        return np.interp(values, distinct, _RANKS[::-1][last])


def is_skewed(y: Array) -> bool:
    return _skewness(y) > _SKEWED


def symmetrising_transform(y: Array) -> dict[str, Any] | None:
    """If `y` is skewed, the arguments of the root or the log, whichever suits it."""
    if not is_skewed(y):
        return None
    excess = y - y.min()
    small = float(np.quantile(excess[excess > 0], 0.25))
    if abs(_skewness(np.log(excess + small))) < abs(_skewness(np.sqrt(excess))):
        return {"transform": "log", "transform_offset": small - y.min()}
    origin = max(_lowest(y), float(y.min()) - small / 4)
    return {"transform": "sqrt", "transform_offset": -origin}


def _lowest(y: Array) -> float:
    """Where `y` piles up, as at a detection limit; or 0 for a skewed amount."""
    if np.sum(y == y.min()) >= max(_LEAST_PILE, _LEAST_PILE_SHARE * len(y)):
        return float(y.min())
    return 0.0 if y.min() >= 0 and is_skewed(y) else -math.inf


def _skewness(y: Array) -> float:
    return float(np.mean(((y - y.mean()) / (y.std() or 1.0)) ** 3)) * (np.ptp(y) > 0)
