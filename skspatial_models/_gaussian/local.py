"""Kriging from each target's nearest observations."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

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

_MOST_ROWS_UNDER_A_BLOCK = 2000
# A local trend is abandoned where its error variance is this many times that of
# using no neighbours at all.
_WILD = 4.0


def check_neighbourhood(size: int) -> None:
    job = f"A neighbourhood of {size:,} rows"
    check_memory(6 * size**2, job, "Lower n_neighbors or max_distance")


@dataclass(frozen=True, eq=False)
class LocalPosterior(Posterior):
    """Kriges the residuals from the global trend.

    With `local_trend`, each neighbourhood estimates the trend afresh, as classical
    local kriging does, and falls back on the global one for terms that it cannot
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

    def _block_neighbours(self, groups: Targets) -> Indices:
        """All rows under each group of nodes, and the usual number around them."""
        nodes = self._searched(groups.points)
        centres = nodes.mean(axis=1)
        radii = np.linalg.norm(nodes - centres[:, None], axis=-1).max(axis=1)
        inside = self._tree.query_ball_point(centres, radii, return_length=True)
        counts = np.minimum(inside, _MOST_ROWS_UNDER_A_BLOCK) + self.n_neighbors
        index = nearest(self._tree, centres, int(counts.max()))
        return np.where(np.arange(index.shape[1]) < counts[:, None], index, -1)

    def _pose(self, groups: Targets, own: Indices | None = None) -> Problem:
        if groups.points.shape[1] > 1 and not self.local_trend:
            index = self._block_neighbours(groups)
        else:
            index = self._neighbours(groups.points.mean(axis=1), own)
        sets = Neighbourhoods.of(self._residuals, index)
        rows = sets.members
        solve = partial(System, sets.covariance(self.kernel), rows.design, rows.values)
        cross, design = (
            sets.cross_covariance(self.kernel, groups),
            self._whitened(groups.design),
        )
        system = solve(self.local_trend)
        if self.local_trend and design.shape[-1] > 1:
            # A slope through a few close rows must not be carried far beyond them.
            prior = self.kernel.sill + self.kernel.nugget + np.sum(design**2, axis=-1)
            wild = np.any(system.trend_variance(cross, design) > _WILD * prior, axis=1)
            if wild.any():
                is_constant = np.arange(design.shape[-1]) == 0
                system = solve(is_constant | ~wild[:, None])
        return Problem(system, index, cross, design, groups.design @ self.trend.coef)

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
