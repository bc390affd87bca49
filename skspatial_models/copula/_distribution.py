"""Predictive distributions in the units of `y`, computed by chunk on demand."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from .._numerics.parallel import Workers
from .._typing import Array, Indices
from ._mean import TransformAndTrend


class ResidualDistribution(Protocol):
    """The distributions of the residuals at a chunk of targets, one row each."""

    def nodes(self) -> tuple[Array, Array]:
        """Quadrature weights and nodes, for expectations."""

    def quantiles(self, levels: Array) -> Array: ...

    def exceedance(self, thresholds: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class CopulaDistribution:
    """Lazy, as the mixtures of a million targets would not fit in memory together."""

    distribution_of: Callable[[Indices], ResidualDistribution]
    parts: list[Indices]
    drift: Array
    mean_model: TransformAndTrend
    workers: Workers

    def moments(self) -> tuple[Array, Array]:
        mean, std = self._gather(self._moments_of).T
        return mean, std

    def _moments_of(self, part: Indices) -> Array:
        weights, residuals = self.distribution_of(part).nodes()
        values = self.mean_model.values(residuals + self.drift[part, None])
        typical = values[np.arange(len(part)), weights.argmax(axis=1)]
        values = values - typical[:, None]
        mean = np.einsum("tn,tn->t", weights, values)
        variance = np.einsum("tn,tn->t", weights, (values - mean[:, None]) ** 2)
        return np.column_stack([typical + mean, np.sqrt(variance)])

    def quantiles(self, levels: Array) -> Array:
        residuals = self._gather(partial(self._quantiles_of, levels))
        return self.mean_model.values(residuals + self.drift[:, None])

    def _quantiles_of(self, levels: Array, part: Indices) -> Array:
        return self.distribution_of(part).quantiles(levels)

    def exceedance(self, thresholds: Array) -> Array:
        transform = self.mean_model.transform
        lowest = max(transform.lowest, self.mean_model.floor)
        with np.errstate(divide="ignore"):
            limits = transform.forward(np.maximum(thresholds, lowest)) - self.drift
        probability = self._gather(partial(self._exceedance_of, limits))[:, 0]
        return np.where(thresholds < lowest, 1.0, probability)

    def _exceedance_of(self, limits: Array, part: Indices) -> Array:
        return self.distribution_of(part).exceedance(limits[part, None])

    def _gather(self, function: Callable[[Indices], Array]) -> Array:
        return self.workers.gather(function, self.parts, "Predicting")
