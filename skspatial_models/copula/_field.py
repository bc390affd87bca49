"""A chi-square field conditioned on residuals: local distributions and draws."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import special

from .._gaussian.kriging_system import TrendEstimate
from .._gaussian.local_kriging import LocalPosterior
from .._gaussian.neighbours import MultiscaleSearch, NeighbourSearch, new_among
from .._gaussian.observations import Observations, RowCovariance, Targets
from .._gaussian.simulation import draw_field
from .._numerics.linalg import cholesky
from .._numerics.parallel import Workers
from .._numerics.sites import (
    break_ties,
    first_at_same_point,
    fixed_shuffle,
    is_crowded,
    spatial_order,
)
from .._typing import Array, Indices, Mask
from ..covariance._support import Support, distinct_samples
from ._distribution import (
    MAX_ATOMS,
    JointDistribution,
    PairwiseDistribution,
    ResidualDistribution,
)
from ._folded_normal import GAUSSIAN_SHIFT, MIN_STD, N_CELLS, N_COMPONENTS, root_at
from ._kernel import CopulaKernel
from ._margin import Margin, Ranking
from ._settings import Settings
from ._signs import N_PATHS, floats_for_signs, n_components

_JOINT_NEIGHBORS = 16
# With no sign patterns to enumerate, more neighbours are affordable.
_GAUSSIAN_NEIGHBORS = 32
_PAIRWISE_NEIGHBORS = 256
_SAFE_NUGGET = 1e-10
_PROBED_FLOATS = 2**19

_PER_LEVEL = 24
# Keeps the choice stable under a smooth link with no nugget.
_LEAST_NUGGET = 1e-3


class InformativeSearch:
    """Chooses among a target's nearest rows and those of ever sparser subsamples."""

    n_distant = MultiscaleSearch.most(_PER_LEVEL)

    def __init__(self, kernel: CopulaKernel, points: Array) -> None:
        self._kernel, self._points = kernel, break_ties(points)
        rows = np.arange(len(points))
        self._coarse = MultiscaleSearch(
            kernel.isotropic_points(points), rows, _PER_LEVEL
        )

    def instead_of(self, near: Indices, points: Array, own: Indices | None) -> Indices:
        """As many rows as are `near` each point, the best first, never its `own`."""
        known = near if own is None else np.column_stack([near, own])
        distant = self._coarse.near(self._kernel.isotropic_points(points))
        candidates = np.hstack([near, new_among(distant, known)])
        chosen = self._greedy(points, candidates, near.shape[1])
        return np.take_along_axis(candidates, chosen, axis=1)

    def _greedy(self, points: Array, candidates: Indices, count: int) -> Indices:
        """After the nearest, whichever most lowers the kriging variance of Z, in turn.

        Each step adds a column to a Cholesky factor, and so conditions the candidates'
        variances, and their covariances with the target, on the row just chosen.
        """
        link, sites = self._kernel.link, self._points[candidates]
        sill = 1 - max(self._kernel.nugget, _LEAST_NUGGET)
        cross = sill * link(points[:, None], sites)[:, 0]
        variance, is_free = np.ones(candidates.shape), candidates >= 0
        factor = np.empty((len(points), count, candidates.shape[1]))
        rows, chosen = np.arange(len(points)), np.zeros((len(points), count), np.intp)
        for step in range(count - 1):
            last = chosen[:, step]
            is_free[rows, last] = False
            column = sill * link(sites[rows, last, None], sites)
            column -= factor[rows, None, :step, last] @ factor[:, :step]
            scale = np.sqrt(variance[rows, last, None])
            factor[:, step] = column = is_free * column[:, 0] / scale
            cross -= column * (cross[rows, last, None] / scale)
            variance -= column**2
            chosen[:, step + 1] = np.where(is_free, cross**2 / variance, -1).argmax(1)
        return chosen


@dataclass(frozen=True, eq=False)
class Field:
    kernel: CopulaKernel
    points: Array
    residuals: Array
    settings: Settings
    censored: Mask | None = None
    """The rows whose residuals are only upper bounds."""
    jitter: float = 0.0

    def __len__(self) -> int:
        return len(self.points)

    @property
    def _is_pairwise(self) -> bool:
        return self.settings.predictor == "pairwise"

    @property
    def _n_joint(self) -> int:
        gaussian = self.kernel.shift >= GAUSSIAN_SHIFT
        automatic = _GAUSSIAN_NEIGHBORS if gaussian else _JOINT_NEIGHBORS
        if self._is_pairwise:  # Then only draws use the joint predictor.
            return min(automatic, len(self))
        return self.settings.neighbours(automatic, len(self))

    @property
    def n_neighbors(self) -> int:
        if self._is_pairwise:
            return self.settings.neighbours(_PAIRWISE_NEIGHBORS, len(self))
        return self._n_joint

    @cached_property
    def _search(self) -> NeighbourSearch:
        points = self.kernel.isotropic_points(self.points)
        count = max(self.n_neighbors, self._n_joint)
        return NeighbourSearch(points, np.arange(len(self)), count, None, False)

    @cached_property
    def chooses_neighbours(self) -> bool:
        """Whether the neighbours are the most informative rows, not the nearest."""
        if not self.settings.may_choose_neighbours or len(self) <= self._n_joint + 1:
            return False
        return is_crowded(self.kernel.in_space(self.points))

    @cached_property
    def _informative(self) -> InformativeSearch:
        return InformativeSearch(self.kernel, self.points)

    @cached_property
    def _ranking(self) -> Ranking:
        return self._ranking_among(len(self))

    @cached_property
    def _leave_one_out_ranking(self) -> Ranking:
        return self._ranking_among(len(self) - 1)

    def _ranking_among(self, size: int) -> Ranking:
        reflected = self.settings.tail == "lower"
        margin = Margin.of(self.residuals, self.censored)
        return Ranking.of(margin, size, self.kernel.shift, reflected)

    @cached_property
    def _isotropic_range(self) -> float:
        """The effective range, among the kernel's isotropic points."""
        return self.kernel.effective_range / self.kernel.leading._major_scale

    def jittered(self) -> "Field":
        """With the least jitter that the neighbourhoods of some of the sites need."""
        if self.kernel.nugget > _SAFE_NUGGET or self._is_pairwise:
            return self
        count = max(1, _PROBED_FLOATS // self._n_joint**2)
        index = self._near(self.points[fixed_shuffle(len(self))[:count]])
        sites = Support(self.points[index], index)
        _, jitter = cholesky(RowCovariance(self.kernel)(sites, sites))
        return replace(self, jitter=jitter)

    def chunks(
        self, points: Array, workers: Workers, columns: int = 1
    ) -> list[Indices]:
        """Groups of close targets that fit in memory with this many results each."""
        count, shift = self._n_joint, self.kernel.shift
        floats = max(count**2, 8 * N_CELLS, floats_for_signs(count, shift))
        floats = max(floats, n_components(count, shift) * max(columns, 8))
        if self.censored is not None:
            floats = max(floats, count * N_PATHS // 2, N_COMPONENTS * columns)
        if self._is_pairwise:
            floats = max(floats, 4 * self.n_neighbors * min(len(self), MAX_ATOMS))
        if self.chooses_neighbours:
            floats = max(floats, count * (count + InformativeSearch.n_distant))
        order = spatial_order(points)
        return [order[part] for part in workers.slices(len(order), floats)]

    def distribution(self, points: Array) -> ResidualDistribution:
        return self._conditional(points, self._near(points), self._ranking)

    def leave_one_out(self, rows: Indices) -> ResidualDistribution:
        """Each row is removed from its neighbourhood, the ranks and the margin."""
        points = self.points[rows]
        searched = self.kernel.isotropic_points(points)
        index = self._search.near_excluding(
            searched, rows[:, None], np.arange(len(self))
        )
        if self.chooses_neighbours:
            index = self._informative.instead_of(index[:, :-1], points, rows)
        values = self.residuals[rows]
        if self.censored is not None:  # A bound gives up the median value under it.
            margin = self._ranking.margin
            medians = margin.quantile(margin.level(values) / 2)
            values = np.where(self.censored[rows], medians, values)
        ranking = self._leave_one_out_ranking.without(values)
        return self._conditional(points, index[:, : len(self) - 1], ranking)

    def _near(self, points: Array) -> Indices:
        index = self._search.near(self.kernel.isotropic_points(points))
        if self.chooses_neighbours:
            return self._informative.instead_of(index, points, None)
        return index

    def _conditional(
        self, points: Array, index: Indices, ranking: Ranking
    ) -> ResidualDistribution:
        if not self._is_pairwise:
            return self._joint(points, index, ranking)
        index = index[:, : self.n_neighbors]
        targets, neighbours = self._sites(points, index)
        roots = self._roots(index, ranking, share_of_bound=0.5)
        lags = self.kernel.isotropic_points(neighbours.points - targets.points)
        in_range = np.linalg.norm(lags, axis=-1) <= self._isotropic_range
        in_range[:, 0] = True
        return PairwiseDistribution.given(
            self.kernel, targets, neighbours, roots, ranking, in_range
        )

    def _joint(
        self, points: Array, index: Indices, ranking: Ranking
    ) -> JointDistribution:
        index = index[:, : self._n_joint]
        sites, roots = self._sites(points, index), self._roots(index, ranking)
        censored = np.zeros(index.shape, dtype=bool)
        if self.censored is not None:
            censored = self.censored[index]
        return JointDistribution.given(
            RowCovariance(self.kernel, self.jitter), *sites, roots, censored, ranking
        )

    def _roots(
        self, index: Indices, ranking: Ranking, share_of_bound: float = 1.0
    ) -> Array:
        """For a censored row, the root at this share of the level of its bound."""
        if self.censored is None:
            return ranking.root_of(self.residuals[index])
        censored = self.censored[index]
        levels = ranking.margin.level_of_rows(self.residuals[index], censored)
        levels[censored] *= share_of_bound
        return root_at(ranking.reflect(levels), ranking.shift)

    def _sites(self, points: Array, index: Indices) -> tuple[Support, Support]:
        targets = Support(points[:, None], np.full((len(points), 1), -1))
        return targets, Support(self.points[index], index)

    def draw(
        self, points: Array, n_draws: int, rng: np.random.Generator, workers: Workers
    ) -> Array:
        """Draws with exact marginals, correlated through simulated kriging errors.

        Given the signs, that is the true joint distribution. A second field picks each
        target's sign pattern, so that close targets agree.
        """
        normals = choices = self._standardised_errors(points, n_draws, rng, workers)
        if self.kernel.shift < GAUSSIAN_SHIFT or self.censored is not None:
            link = RowCovariance(replace(self.kernel, nugget=0.0), self.jitter)
            choices = draw_field(link, distinct_samples(points), n_draws, rng, workers)
            choices = choices[first_at_same_point(points)]
        job = partial(self._draw_at, points, normals, choices)
        parts = self.chunks(points, workers, n_draws if self._is_pairwise else 1)
        return workers.gather(job, parts, "Drawing")

    def _draw_at(
        self, points: Array, normals: Array, choices: Array, part: Indices
    ) -> Array:
        points = points[part]
        index = self._near(points)
        joint = self._joint(points, index, self._ranking)
        roots = joint.roots.draw(special.ndtr(choices[part]), normals[part])
        if not self._is_pairwise:
            return joint.value_at(roots)
        # On a data site the joint distribution is a point mass; the pairwise is not.
        no_spread, uniform = joint.roots.std <= MIN_STD, special.ndtr(normals[part])
        levels = np.where(no_spread, uniform, joint.roots.cdf(roots))
        pairwise = self._conditional(points, index, self._ranking)
        return pairwise.quantiles(self._ranking.reflect(levels).clip(0, 1))

    def _standardised_errors(
        self, points: Array, n_draws: int, rng: np.random.Generator, workers: Workers
    ) -> Array:
        """Draws of the errors of kriging Z, each with a variance of one."""
        data = Observations.of(distinct_samples(self.points), np.zeros(len(self)))
        no_trend = TrendEstimate(np.empty(0), np.empty((0, 0)))
        count = self._n_joint
        # Errors on either side of a gap are correlated rightly only if both see across.
        distant = count // 2 if self.chooses_neighbours else 0
        posterior = LocalPosterior(
            self.kernel, data, no_trend, count, n_distant=distant, jitter=self.jitter
        )
        samples = np.arange(len(points))
        if not self.kernel.nugget:
            samples = first_at_same_point(points)
        targets = Targets(points, len(self) + samples, np.empty((len(points), 0)))
        _, variance = posterior.marginals(targets, workers.quiet)
        errors = posterior.draw_errors(targets, n_draws, rng, workers)
        no_spread = variance == 0
        errors[no_spread] = rng.standard_normal((no_spread.sum(), n_draws))
        variance[no_spread] = 1.0
        return errors / np.sqrt(variance)[:, None]
