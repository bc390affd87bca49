"""Kriging from each target's nearest observations."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from .._core.linalg import diagonal, solve_lower
from .._core.sites import spatial_order
from .._core.types import Array, Indices, Mask
from .._core.work import CACHED_FLOATS, Workers
from ..covariance._kernel import KernelT
from .distant import DistantSearch, lopsided, new_among
from .gls import AnyProblem, Problem, SplitProblem, System
from .likelihood import TrendEstimate
from .neighbourhood import NeighbourSearch
from .posterior import Posterior
from .rows import Neighbourhoods, Observations, Targets

# A local trend is abandoned where its error variance is this many times that of
# using no neighbours at all.
_WILD = 4.0


@dataclass(frozen=True, eq=False)
class LocalPosterior(Posterior[KernelT]):
    """Kriges the residuals from the global trend, with neighbours of each variable.

    With `local_trend`, each neighbourhood estimates the trend afresh, as classical
    local kriging does, and falls back on the global one for terms that it cannot
    determine. Without, the result approximates kriging from all observations.
    """

    trend: TrendEstimate
    n_neighbors: int
    max_distance: float | None
    local_trend: bool
    n_means: int = 1
    """How many leading trend terms are constants."""
    n_distant: int = 0
    """What a target in a gap also gets, of each variable at each level of thinning."""

    @cached_property
    def _points(self) -> Array:
        return self._searched(self.data.points)

    @property
    def _variables(self) -> list[Indices]:
        return list(filter(len, self.data.by_variable(self.kernel.n_variables)))

    @cached_property
    def _distant_searches(self) -> list[DistantSearch]:
        return [
            DistantSearch(self._points, rows, self.n_distant)
            for rows in self._variables
        ]

    @cached_property
    def _searches(self) -> list[NeighbourSearch]:
        # An unbounded field has no prior variance to fall back on.
        never_empty = not self.kernel.model.bounded
        return [
            NeighbourSearch(
                self._points, rows, self.n_neighbors, self.max_distance, never_empty
            )
            for rows in self._variables
        ]

    @cached_property
    def _residuals(self) -> Observations:
        data = self.data
        values = data.values - data.design @ self.trend.coef
        return replace(data, design=self._whitened(data.design), values=values)

    def _searched(self, points: Array) -> Array:
        # A radius is in the user's units, and must not shrink with a fitted ratio.
        return points if self.max_distance else self.kernel.isotropic_points(points)

    def _whitened(self, design: Array) -> Array:
        """Trend terms whose global coefficients have independent unit errors."""
        return solve_lower(self.trend.factor, design)

    def _neighbours(self, groups: Targets) -> Indices:
        nodes = self._searched(groups.points)
        is_block = self.kernel.n_variables == 1 and nodes.shape[1] > 1
        if is_block and not self.local_trend:
            return self._searches[0].around_blocks(nodes)
        return np.hstack([search.near(nodes.mean(axis=1)) for search in self._searches])

    def _distant(self, groups: Targets, near: Indices, own: Indices | None) -> Indices:
        """Further neighbours of any groups that need them, but for their `own` row."""
        none = np.empty((len(near), 0), dtype=np.intp)
        if not self.n_distant:
            return none
        centres = self._searched(groups.points).mean(axis=1)
        needy = lopsided(centres, self._points, near)
        if not needy.any():
            return none
        found = [search.near(centres[needy]) for search in self._distant_searches]
        known = np.hstack([near, none if own is None else own])
        new = new_among(np.hstack(found), known[needy])
        distant = np.full((len(near), new.shape[1]), -1)
        distant[needy] = new
        return distant

    def pose(self, groups: Targets) -> AnyProblem:
        return self._pose_around(groups, self._neighbours(groups))

    def _pose_around(
        self, groups: Targets, near: Indices, own: Indices | None = None
    ) -> AnyProblem:
        distant = self._distant(groups, near, own)
        index, wide = np.hstack([near, distant]), np.sum(distant >= 0, axis=1) > 0
        if wide.all() or not wide.any():
            return self._pose_among(groups, index)
        small = self._pose_among(groups[~wide], near[~wide])
        large = self._pose_among(groups[wide], index[wide])
        return SplitProblem(small, large, wide, index)

    def _pose_among(self, groups: Targets, index: Indices) -> Problem:
        sets = Neighbourhoods.of(self._residuals, index)
        rows, covariance = sets.members, sets.covariance(self.kernel)
        cross = sets.cross_covariance(self.kernel, groups)
        design = self._whitened(groups.design)
        baseline = groups.design @ self.trend.coef

        def solve(fitted: Mask | bool) -> Problem:
            system = System(covariance, rows.design, rows.values, fitted, extra=cross)
            return Problem(system, cross, design, index, baseline)

        problem = solve(self.local_trend)
        if self.local_trend and design.shape[-1] > self.n_means:
            # A slope through a few close rows must not be carried far beyond them.
            prior = diagonal(self.kernel(groups, groups)) + np.sum(design**2, axis=-1)
            wild = (np.sum(problem.trend_error**2, axis=-1) > _WILD * prior)[:, :1]
            if wild.any():
                return solve(~wild | (np.arange(design.shape[-1]) < self.n_means))
        return problem

    def _plan(self, targets: Targets, workers: Workers, group: int) -> list[Indices]:
        size = sum(search.most(targets.points) for search in self._searches)
        # Targets that are close share the cache lines of the tree and of the data.
        order = spatial_order(targets.points)
        usual = (size + group) ** 2
        size += len(self._searches) * DistantSearch.most(self.n_distant)
        parts = workers.slices(len(order), (size + group) ** 2, CACHED_FLOATS // usual)
        return [order[part] for part in parts]

    def _rows_used(self, targets: Targets) -> Indices:
        used = np.zeros(len(self.data), dtype=bool)
        for part in self._plan(targets, Workers(), group=1):
            near = self._neighbours(groups := targets[part, None])
            index = np.hstack([near, self._distant(groups, near, None)])
            used[index[index >= 0]] = True
        return np.flatnonzero(used)

    def leave_one_out(self, rows: Indices, workers: Workers) -> tuple[Array, Array]:
        job = partial(self._left_out, rows, self.data.sample // self.kernel.n_variables)
        mean, variance = self.map_chunks(job, self.data[rows], workers).T
        return mean, variance

    def _left_out(self, rows: Indices, sample_row: Indices, part: Indices) -> Array:
        own = rows[part, None]
        groups = self.data[own]
        points = self._searched(groups.points[:, 0])
        index = np.hstack([s.near_but(points, own, sample_row) for s in self._searches])
        mean, variance = self.moments(self._pose_around(groups, index, own), groups)
        return np.column_stack([mean, variance[:, 0]])
