"""A distribution behind any transformer of the target, rising or falling."""

import warnings
from typing import Any

import numpy as np
from scipy import special

from .._numerics.parallel import SERIAL
from .._typing import Array
from .predictive import PredictiveDistribution

_SCORES = np.linspace(-7.5, 7.5, 61)
_WEIGHTS = special.softmax(-(_SCORES**2) / 2)
_STEPS = np.append(0, np.geomspace(1e-3, 1e6, 512))  # In multiples of the values' size.


class BackTransformed:
    """The law of ``transformer.inverse_transform(Z)``, given `typical` values of Z.

    Z is clipped to the `ends` between which the inverse is finite and monotone: a
    square turns back at 0, and the inverse of Box-Cox has no value past -1 / power.
    """

    def __init__(self, inner: PredictiveDistribution, transformer: Any, typical: Array):
        self.inner, self.transformer = inner, transformer
        self.middle = self._inverse(np.nanmean(typical, keepdims=True))
        centre = np.asarray(transformer.transform(self.middle[:, None].copy())).item()
        size = np.nanstd(typical) + 1e-3 * abs(centre) or 1.0
        below, above = self._inverse(centre + size * np.array([-1e-3, 1e-3]))
        self.sign = -1 if above < below else 1
        with warnings.catch_warnings():  # The search steps past the ends on purpose.
            warnings.filterwarnings("ignore", "invalid value|Some values .* are NaN")
            paths = centre - size * _STEPS, centre + size * _STEPS
            self.ends = np.array([self._end(path) for path in paths])
        halfway = self._inverse((self.ends + np.nanquantile(typical, [0, 1])) / 2)
        limits = self._inverse(self.ends)
        is_pole = np.abs(limits - self.middle) / 1e3 > np.abs(halfway - self.middle)
        self.tempered_range = np.sort(np.where(is_pole, halfway, limits))

    def inverse(self, z: Array) -> Array:
        return self._inverse(np.clip(z, *self.ends))

    def quantiles(self, levels: Array) -> Array:
        levels = levels if self.sign > 0 else (1 - levels).clip(max=1 - 1e-16)
        return self.inverse(self.inner.quantiles(levels))

    def tempered_quantiles(self, levels: Array) -> Array:
        """For integrals, which would be infinite at a pole of the inverse."""
        return self.quantiles(levels).clip(*self.tempered_range)

    def moments(self) -> tuple[Array, Array]:
        median = self.tempered_quantiles(np.array([0.5]))
        first, second = np.zeros((2, len(median)))
        for part in SERIAL.slices(len(_SCORES), len(median), at_least=len(_SCORES)):
            excess = self.tempered_quantiles(special.ndtr(_SCORES[part])) - median
            first += excess @ _WEIGHTS[part]
            second += excess**2 @ _WEIGHTS[part]
        return median[:, 0] + first, np.sqrt(np.maximum(second - first**2, 0.0))

    def exceedance(self, thresholds: Array) -> Array:
        """By bisection, since a threshold may lie outside the transformer's domain."""
        distinct, place = np.unique(thresholds, return_inverse=True)
        # So that rounding does not lift a point mass above a threshold that it lies on.
        distinct = distinct + 1e-14 * np.abs(np.nan_to_num(distinct) - self.middle)
        low, high = np.outer(self.ends, np.ones(len(distinct)))
        always, ever = np.sort(self._inverse(self.ends))[:, None] > distinct
        for _ in range(80):
            z = (low + high) / 2
            is_low = (self._inverse(z) > distinct) == (self.sign < 0)
            low, high = np.where(is_low, z, low), np.where(is_low, high, z)
        above = self.inner.exceedance(low[place])
        above = above if self.sign > 0 else 1 - above
        return np.where(always[place], 1.0, ever[place] * above)

    def _inverse(self, z: Array) -> Array:
        with np.errstate(all="ignore"):
            y = self.transformer.inverse_transform(z.reshape(-1, 1).copy())
        return np.asarray(y, dtype=np.float64).reshape(z.shape)

    def _end(self, path: Array) -> float:
        """How far along `path` the inverse stays finite and monotone."""
        sign = self.sign * np.sign(path[-1] - path[0])
        for _ in range(10):
            y = sign * self._inverse(path)
            if (sound := np.isfinite(y[1:]) & (y[1:] >= y[:-1])).all():
                return path[-1]
            step = sound.argmin()
            path = np.linspace(path[max(step - 1, 0)], path[step + 1], 257)
        return path[0]
