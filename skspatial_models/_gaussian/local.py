"""Kriging from each target's nearest observations."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from .._core.linalg import solve_lower
from .._core.sites import extent
from .._core.types import Array, Indices
from .._core.work import Workers, check_memory
from .gls import System
from .likelihood import TrendEstimate
from .neighbours import TIE_BREAK, first_where, nearest, untied
from .posterior import Posterior, Problem
from .rows import Neighbourhoods, Observations, Targets


def check_neighbourhood(size: int) -> None:
    job = f"A neighbourhood of {size:,} rows"
    check_memory(6 * size**2, job, "Lower n_neighbors or max_distance")


@dataclass(frozen=True, eq=False)
class LocalPosterior(Posterior):
    """Kriges the residuals from the global trend.

    With `local_trend`, each neighbourhood estimates the trend afresh, as classical
    local kriging does, and falls back on the global one for any term it cannot
    determine. Without, the result approximates kriging from all observations.
    """

    trend: TrendEstimate
    n_neighbors: int
    max_distance: float | None
    local_trend: bool

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(untied(self._searched(self.data.points)))

    @cached_property
    def _radius(self) -> float:
        if self.max_distance is None:
            return np.inf
        return self.max_distance + 2 * TIE_BREAK * extent(self.data.points)

    @cached_property
    def _residuals(self) -> Observations:
        values = self.data.values - self.data.design @ self.trend.coef
        return replace(
            self.data, design=self._whitened(self.data.design), values=values
        )

    def _searched(self, points: Array) -> Array:
        # A radius is in the user's units, and must not shrink with a fitted ratio.
        return points if self.max_distance else self.kernel.isotropic_points(points)

    def _whitened(self, design: Array) -> Array:
        """Trend terms whose global coefficients have independent unit errors."""
        return solve_lower(self.trend.factor, design)

    def _neighbours(self, points: Array, own: Indices | None = None) -> Indices:
        """Each point's neighbours, leaving out its `own` row."""
        searched = self._searched(points)

        def find(count: int, radius: float) -> Indices:
            index = nearest(self._tree, searched, count + (own is not None), radius)
            return index if own is None else first_where(index, index != own, count)

        index = find(self._most_neighbours(points), self._radius)
        if self.max_distance and not self.kernel.model.bounded:
            # Such a field has no prior variance to fall back on.
            index[:, :1] = find(1, np.inf)
        return index

    def _most_neighbours(self, points: Array) -> int:
        if self.max_distance is None:
            return self.n_neighbors
        counts = self._tree.query_ball_point(points, self._radius, return_length=True)
        most = int(np.clip(counts.max(), 1, self.n_neighbors))
        check_neighbourhood(most)
        return most

    def _pose(self, groups: Targets, own: Indices | None = None) -> Problem:
        index = self._neighbours(groups.points.mean(axis=1), own)
        sets = Neighbourhoods.of(self._residuals, index)
        design, values = sets.members.design, sets.members.values
        return Problem(
            System(sets.covariance(self.kernel), design, values, self.local_trend),
            index,
            sets.cross_covariance(self.kernel, groups),
            self._whitened(groups.design),
            baseline=groups.design @ self.trend.coef,
        )

    def _plan(self, targets: Targets, workers: Workers, group: int) -> list[slice]:
        size = self._most_neighbours(targets.points)
        return workers.slices(len(targets), (size + group) ** 2)

    def _rows_used(self, targets: Targets) -> Indices:
        used = np.zeros(len(self.data), dtype=bool)
        for part in self._plan(targets, Workers(), group=1):
            index = self._neighbours(targets.points[part])
            used[index[index >= 0]] = True
        return np.flatnonzero(used)

    def leave_one_out(self, workers: Workers) -> tuple[Array, Array]:
        mean, variance = np.hstack(self.map_chunks(self._left_out, self.data, workers))
        return mean, variance

    def _left_out(self, part: slice) -> Array:
        groups = self.data[part, None]
        own = np.arange(*part.indices(len(self.data)))[:, None]
        moments = self._moments(self._pose(groups, own), groups)
        return np.vstack([moment.ravel() for moment in moments])
