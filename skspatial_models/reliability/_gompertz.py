"""The Gompertz distribution, whose hazard is α exp(λx)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from .._typing import Array, Mask

# Caps the log cumulative hazard: survival is 0 there, yet the hazard is finite.
MAX_LOG_HAZARD = 600.0


def log_exposure(scale: Array | float, x: Array) -> Array:
    """log((exp(λx) − 1) / λ), also at and below λ = 0."""
    with np.errstate(divide="ignore", over="ignore"):
        z = np.minimum(scale * x, 1e300)
        return np.log(x * special.exprel(-np.abs(z))) + np.maximum(z, 0.0)


@dataclass(frozen=True, eq=False)
class Gompertz:
    """α is kept as its log, since on tightly bunched data it underflows."""

    log_shape: float
    scale: float

    @property
    def shape(self) -> float:
        return math.exp(self.log_shape)

    def log_cumulative_hazard(self, x: Array) -> Array:
        return np.minimum(self.log_shape + log_exposure(self.scale, x), MAX_LOG_HAZARD)

    def cumulative_hazard(self, x: Array) -> Array:
        return np.exp(self.log_cumulative_hazard(x))

    def log_hazard(self, x: Array) -> Array:
        return self.log_shape + self.scale * x

    def log_likelihood(self, x: Array, event: Mask) -> Array:
        """The log density where `event`, and elsewhere the log survival."""
        return np.where(event, self.log_hazard(x), 0.0) - self.cumulative_hazard(x)

    def cdf(self, x: Array) -> Array:
        return -np.expm1(-self.cumulative_hazard(x))

    def at(self, log_cumulative_hazard: Array) -> Array:
        """The inverse of `log_cumulative_hazard`."""
        exposure = log_cumulative_hazard - self.log_shape
        if self.scale == 0:
            return np.exp(exposure)
        return np.logaddexp(0.0, math.log(self.scale) + exposure) / self.scale

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        return self.at(np.log(rng.standard_exponential(size)))

    def frozen(self) -> Any:
        """A frozen SciPy distribution: exponential or Gumbel in the two limits."""
        if self.scale == 0:
            return stats.expon(scale=1 / self.shape)
        log_c = self.log_shape - math.log(self.scale)
        if log_c < -MAX_LOG_HAZARD:
            return stats.gumbel_l(loc=-log_c / self.scale, scale=1 / self.scale)
        return stats.gompertz(c=math.exp(log_c), scale=1 / self.scale)
