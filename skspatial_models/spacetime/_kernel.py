"""A fully specified space-time model, as a kernel for likelihoods and kriging."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._numerics.sites import Sites, distinct_rows
from .._typing import Array
from ..covariance._kernel import AnyKernel, DenseDerivatives, Parameter, equal
from ._base import HalfSpectralModel

OfModel = Callable[[HalfSpectralModel], Array]


@dataclass(frozen=True, eq=False)
class SpaceTimeKernel(AnyKernel):
    """The last coordinate of a point is its time, in units of `step`."""

    model: HalfSpectralModel  # type: ignore[assignment]
    step: float
    nudged: Callable[[Parameter], tuple[HalfSpectralModel, float]] | None = None
    """During a search, gives the model perturbed in one parameter, and the step."""

    @property
    def partial_sills(self) -> Sequence[float]:
        return [self.model._sill]

    def __call__(self, a: Sites, b: Sites) -> Array:
        matrix = self._between(a, b)(self.model)
        if self.jitter:
            white = self.jitter * self.model._sill
            np.add(matrix, white, out=matrix, where=equal(a.sample, b.sample))
        return matrix

    def derivatives(
        self, a: Sites, b: Sites, parameters: Sequence[Parameter]
    ) -> DenseDerivatives:
        return DenseDerivatives(self.slopes(self._between(a, b), parameters)[1])

    def slopes(
        self, function: OfModel, parameters: Sequence[Parameter]
    ) -> tuple[Array, list[Array]]:
        """`function` of the model, and its derivatives by finite differences."""
        value = function(self.model)
        perturbed = map(self.nudged, parameters) if self.nudged else ()
        return value, [(function(model) - value) / step for model, step in perturbed]

    def by_lag(self, offsets: Array, lags: Array) -> OfModel:
        """Covariances at these offsets and then, in a last axis, at lags in steps."""
        return lambda model: model._between(offsets[..., None, :], self.step * lags)

    def n_lags(self, distance: float, most: int) -> int:
        """The number of lags with any correlation within `distance`, up to `most`."""
        return int(min(self.model._longest_lag(distance) / self.step + 2, most))

    def _between(self, a: Sites, b: Sites) -> OfModel:
        """A network has few distinct offsets and lags, so evaluate each only once."""
        times = a.points[..., :, None, -1], b.points[..., None, :, -1]
        lags = times[0] - times[1]
        whole = all(np.array_equal(t, np.round(t)) for t in times)
        if whole and lags.size and np.ptp(times[0]) + np.ptp(times[1]) < lags.size:
            (first, _, row), (second, _, column) = (
                distinct_rows(s.points[..., :-1].reshape(-1, s.points.shape[-1] - 1))
                for s in (a, b)
            )
            lowest = lags.min()
            slots = (lags - lowest).astype(np.intp)
            present = np.flatnonzero(np.bincount(slots.ravel()))
            if len(first) * len(second) * len(present) < lags.size:
                rank = np.empty(present[-1] + 1, dtype=np.intp)
                rank[present] = np.arange(len(present))
                index = rank.take(slots)
                index += row.reshape(times[0].shape) * (len(second) * len(present))
                index += column.reshape(times[1].shape) * len(present)
                table = self.by_lag(first[:, None] - second, present + lowest)
                return lambda model: table(model).take(index)
        offsets = a.points[..., :, None, :-1] - b.points[..., None, :, :-1]
        return lambda model: model._between(offsets, self.step * lags)

    def isotropic_points(self, points: Array) -> Array:
        distance, lag = self._half_correlation_scales
        return points / np.append(np.full(points.shape[-1] - 1, distance), lag)

    @cached_property
    def _half_correlation_scales(self) -> tuple[float, float]:
        """The distance, and the lag in steps, at which the correlation has halved."""
        plain = self.model.replace(variance=1, nugget=None, delay=None)
        grid, zeros = np.geomspace(1e-15, 1e15, 600), np.zeros(600)
        found = []
        for distance, lag in ((grid, zeros), (zeros, self.step * grid)):
            falling = np.minimum.accumulate(plain._covariance(distance, zeros, lag))
            found.append(float(np.exp(np.interp(-0.5, -falling, np.log(grid)))))
        return found[0], found[1]
