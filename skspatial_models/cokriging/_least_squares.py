"""Goulard and Voltz's least-squares criterion for a model of coregionalisation."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._gaussian.observations import RowCovariance
from .._numerics.optimise import Evaluation
from .._numerics.parallel import Workers
from .._typing import Array, Indices
from ..covariance._kernel import AnyKernel, Parameter
from ..covariance._support import Support
from ..variogram._cross_covariance import empirical_covariance
from ..variogram._empirical import (
    DEFAULT_MAX_SAMPLES,
    EmpiricalVariogram,
    empirical_variogram,
    subsample,
)
from ..variogram._lags import Lags
from ..variogram._least_squares import lag_vectors, lag_weights

# A cross-semivariogram from fewer rows is noisier than the cross-covariance.
_SHARED_ROWS = 30


@dataclass(frozen=True, eq=False)
class Curve:
    """The empirical (cross-)variogram or cross-covariance of a pair of variables."""

    first: int
    second: int
    empirical: EmpiricalVariogram
    is_covariance: bool = False


def empirical_curves(
    points: Array, table: Array, lags: Lags, workers: Workers
) -> list[Curve]:
    """Semivariograms of centred columns; a cross-covariance if two share few rows."""
    seen, curves = ~np.isnan(table.T), []

    def subsampled(rows: np.ndarray) -> Indices:
        return np.flatnonzero(rows)[subsample(rows.sum(), DEFAULT_MAX_SAMPLES)]

    for i, j in itertools.combinations_with_replacement(range(len(seen)), 2):
        shared = seen[i] & seen[j]
        if i == j or shared.sum() >= min(_SHARED_ROWS, seen[i].sum(), seen[j].sum()):
            rows = subsampled(shared)
            values = table[rows][:, [i, j]].T
            found = empirical_variogram(points[rows], values, lags, "matheron", workers)
            curves.append(Curve(i, j, found))
        else:
            rows = np.union1d(subsampled(seen[i]), subsampled(seen[j]))
            values = table[rows][:, [i, j]].T
            found = empirical_covariance(points[rows], values, lags, workers)
            curves.append(Curve(i, j, found, is_covariance=True))
    return curves


class GoulardVoltz:
    """Σ w(h) ‖Γ̂(h) − Γ(h)‖² over the lags, for variables of unit variance.

    Goulard and Voltz minimise it over the matrices by alternating projections. As an
    objective for `search`, it reaches that minimum and fits the ranges too.
    """

    tolerance = 1e-7

    def __init__(self, curves: list[Curve], weights: str, n_dims: int) -> None:
        def per_lag(values: list) -> np.ndarray:
            return np.repeat(values, [len(c.empirical.counts) for c in curves])

        found = [curve.empirical for curve in curves]
        self._observed = np.concatenate([one.semivariance for one in found])
        self._first = per_lag([curve.first for curve in curves])
        self._second = per_lag([curve.second for curve in curves])
        self._is_covariance = per_lag([curve.is_covariance for curve in curves])
        counts = np.concatenate([one.counts for one in found])
        distance = np.concatenate([one.distance for one in found])
        self._weights = lag_weights(weights, counts, distance)
        self._weights *= 1 + (self._first != self._second)
        # Scaled like a log-likelihood, for the sake of the penalties.
        self._weights *= counts.sum() / self._weights.sum() / 4

        # One sample at the origin, with every variable, then one for each lag.
        size = curves[-1].second + 1
        points = [np.zeros((size, n_dims))] + [lag_vectors(v, n_dims) for v in found]
        samples = np.append(np.zeros(size, np.intp), np.arange(1, len(counts) + 1))
        variables = np.append(np.arange(size), self._second)
        self._lags = Support(np.vstack(points), samples, variable=variables)
        self._origin = self._lags[:size]

    def evaluate(
        self, kernel: AnyKernel, parameters: Sequence[Parameter], rescale: bool
    ) -> Evaluation:
        size, covariance = len(self._origin), RowCovariance(kernel)
        residuals = self._curves(covariance(self._origin, self._lags)) - self._observed
        derivatives = covariance.derivatives(self._lags, self._origin, parameters)
        rows = derivatives.times(np.eye(size)).reshape(-1, size, len(self._lags))
        jacobian = self._curves(rows)
        weighted = 2 * self._weights * jacobian
        value = float(self._weights @ residuals**2)
        return Evaluation(value, weighted @ residuals, weighted @ jacobian.T)

    def _curves(self, covariances: Array) -> Array:
        lags = len(self._origin) + np.arange(len(self._first))
        at_lag = covariances[..., self._first, lags]
        at_zero = covariances[..., self._first, self._second]
        return np.where(self._is_covariance, at_lag, at_zero - at_lag)
