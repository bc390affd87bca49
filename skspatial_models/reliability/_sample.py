"""A sample, and its total exposure T(λ), through which the likelihood depends on λ."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from .._typing import Array

# Below this λ × max(x), the closed form loses precision and a Taylor series is used.
_SMALL = 0.25
_TERMS = np.arange(16)


class Exposure(NamedTuple):
    """log T(λ) for T = Σ (exp(λx) − 1) / λ, and its first three derivatives.

    T is the integral of exp(λt) times the number still at risk, so the derivatives are
    the cumulants of t under that weight, and log T is convex.
    """

    log: float
    mean: float
    variance: float
    third: float


class Sample:
    def __init__(self, values: Array) -> None:
        # Sorting makes every sum, and so every result, independent of the row order.
        self.values = np.sort(values)
        self.size, self.total = len(values), float(self.values.sum())
        self._largest = float(self.values[-1])

    @cached_property
    def _powers(self) -> Array:
        """Powers 0 to 3 of (x − max x) / max x."""
        gap = (self.values - self._largest) / self._largest
        square = gap * gap
        return np.array([np.ones(self.size), gap, square, square * gap])

    @cached_property
    def _series(self) -> Array:
        """The Taylor coefficients of T and of its three derivatives."""
        share, sums = self.values / self._largest, np.empty(len(_TERMS) + 3)
        power = share
        for order in range(len(sums)):
            sums[order], power = power.sum() / (order + 1), power * share
        return sums[np.arange(4)[:, None] + _TERMS] / special.factorial(_TERMS)

    def exposure(self, scale: float) -> Exposure:
        unit, z = self._largest, scale * self._largest
        if z < _SMALL:
            derivatives = self._series @ z**_TERMS
            log, mean, variance, third = _cumulants(*derivatives.tolist())
        else:
            sums = self._powers @ np.exp(z * self._powers[1])
            start = self.size * math.exp(-z)
            derivatives = sums - [start, -start, start, -start]
            log, mean, variance, third = _cumulants(*derivatives.tolist())
            log, mean = log + z - math.log(z), mean + 1 - 1 / z
            variance, third = variance + z**-2, third - 2 * z**-3
        return Exposure(
            log + math.log(unit), mean * unit, variance * unit**2, third * unit**3
        )


def _cumulants(
    total: float, first: float, second: float, third: float
) -> tuple[float, float, float, float]:
    """log f and its first three derivatives, from f and its derivatives."""
    mean, square, cube = first / total, second / total, third / total
    third_cumulant = cube - 3 * mean * square + 2 * mean**3
    return math.log(total), mean, square - mean**2, third_cumulant
