"""Predictive distributions: moments, quantiles and exceedance probabilities."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from .._typing import Array
from .._validation import warn
from ..exceptions import NumericalWarning
from .transforms import Transform


class PredictiveDistribution(Protocol):
    """One distribution for each target, in the units of `y`."""

    def moments(self) -> tuple[Array, Array]:
        """Means and standard deviations."""

    def quantiles(self, levels: Array) -> Array:
        """One row for each target, one column for each level."""

    def exceedance(self, thresholds: Array) -> Array:
        """The probability of lying above each target's threshold."""


@dataclass(frozen=True, eq=False)
class TransformedNormal:
    """Variables that are normal after a transform."""

    mean: Array
    std: Array
    transform: Transform
    rounding: float = 0.0
    """The rounding error of `mean`, ignored in an exceedance where `std` is zero."""

    @classmethod
    def around(
        cls,
        centre: float,
        spread: float,
        mean: Array,
        variance: Array,
        transform: Transform,
    ) -> "TransformedNormal":
        """From moments of ``z - centre``, whose data are at most `spread` in size."""
        rounding = 1e-9 * spread + 1e-14 * abs(centre)
        return cls(centre + mean, np.sqrt(variance), transform, rounding)

    def moments(self) -> tuple[Array, Array]:
        with np.errstate(over="ignore", invalid="ignore"):
            moments = np.array(self.transform.moments(self.mean, self.std))
        if not np.isfinite(moments).all():
            warn(
                "Some targets are so uncertain that their mean or deviation overflows, "
                "and is capped. predict_quantiles(X, 0.5) gives their median.",
                NumericalWarning,
            )
            moments = np.nan_to_num(moments, nan=np.finfo(float).max)
        return moments[0], moments[1]

    def quantiles(self, levels: Array) -> Array:
        spread = self.std[:, None] * special.ndtri(levels)
        return self.transform.inverse(self.mean[:, None] + spread)

    def draws(self, errors: Array) -> Array:
        """Back-transform the mean plus simulated errors, one column for each draw."""
        return self.transform.inverse(self.mean[:, None] + errors)

    def block_moments(self, covariance: Array, weights: Array, nugget: float) -> Array:
        """Columns: the mean and deviation of weighted sums over the last axis.

        The nugget raises a transformed mean, but averages out of a block's variance.
        """
        covariance = covariance - nugget * np.eye(weights.shape[-1])
        variance = self.transform.variance_of_average(
            self.mean, self.std, covariance, weights
        )
        mean = np.sum(weights * self.moments()[0], axis=-1)
        return np.stack([mean, np.sqrt(np.maximum(variance, 0.0))], axis=-1)

    def exceedance(self, thresholds: Array) -> Array:
        lowest = self.transform.lowest
        with np.errstate(divide="ignore", invalid="ignore"):
            margin = self.mean - self.transform.forward(np.maximum(thresholds, lowest))
            normal = special.ndtr(margin / self.std)
        probability = np.where(self.std > 0, normal, margin > self.rounding)
        probability[thresholds >= self.transform.highest] = 0.0
        return np.where(thresholds < lowest, 1.0, probability)
