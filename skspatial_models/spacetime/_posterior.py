"""Space-time residuals given their observations, perhaps only those of the past."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._gaussian.exact_kriging import ExactPosterior
from .._gaussian.kriging_system import KrigingProblem, KrigingSystem
from .._gaussian.local_kriging import NeighbourhoodPosterior
from .._gaussian.observations import Neighbourhoods, Observations, Targets
from .._numerics.parallel import Workers
from .._numerics.sites import spatial_order
from .._typing import Array, Indices
from ._kernel import SpaceTimeKernel
from ._windows import Search

# In steps: a row at exactly the horizon is not lost to rounding.
_SLACK = 1e-6


def _limits(data: Observations, times: Array, horizon: float | None) -> Indices:
    """How many of the rows lie at least the horizon before each time."""
    if horizon is None:
        return np.full(len(times), len(data))
    return np.searchsorted(
        data.points[:, -1], times - horizon + min(_SLACK, horizon / 2), "right"
    )


@dataclass(frozen=True, eq=False)
class WholePosterior(ExactPosterior[SpaceTimeKernel]):
    def forecasts(
        self, targets: Targets, horizon: float | None, workers: Workers
    ) -> tuple[Array, Array]:
        if horizon is None:
            return self.marginals(targets, workers)
        job = partial(self._forecasts_of, targets, horizon)
        mean, variance = self.map_chunks(job, targets, workers).T
        return mean, variance

    def _forecasts_of(self, targets: Targets, horizon: float, part: Indices) -> Array:
        """The factor of the earlier rows is the top of that of all rows."""
        targets, system = targets[part], self._system
        limits = _limits(self.data, targets.points[:, -1], horizon)
        explained = system.whiten(self.kernel(targets, self.data))
        explained[np.arange(len(self.data)) >= limits[:, None]] = 0.0
        prior = self.kernel.model._sill * (1 + self.kernel.jitter)
        variance = prior - np.einsum("tn,tn->t", explained, explained)
        mean = np.einsum("tn,n->t", explained, system.white_residual[0])
        return np.column_stack([mean, variance * (variance > 1e-14 * prior)])


@dataclass(frozen=True, eq=False)
class WindowPosterior(NeighbourhoodPosterior[SpaceTimeKernel]):
    search: Search
    horizon: float | None = None

    def forecasts(
        self, targets: Targets, horizon: float | None, workers: Workers
    ) -> tuple[Array, Array]:
        return WindowPosterior(self.kernel, self.data, self.search, horizon).marginals(
            targets, workers
        )

    def _neighbours(self, groups: Targets, own: Indices | None = None) -> Indices:
        points = groups.points[:, 0]
        limits = _limits(self.data, points[:, -1], self.horizon)
        return self.search.near(points, limits, own)

    def _pose_among(self, groups: Targets, index: Indices) -> KrigingProblem:
        sets = Neighbourhoods.of(self.data, index)
        rows, cross = sets.members, sets.cross_covariance(self.kernel, groups)
        system = KrigingSystem(
            sets.covariance(self.kernel), rows.design, rows.values, extra=cross
        )
        return KrigingProblem(system, cross, groups.design, index)

    def _plan(self, targets: Targets, workers: Workers, group: int) -> list[Indices]:
        # Targets that are close share their stations, and so a small table.
        order = spatial_order(targets.points[:, :-1])
        return [
            order[part]
            for part in workers.slices(len(order), (self.search.count + group) ** 2)
        ]
