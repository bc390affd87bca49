"""The joint predictor: a target given all its neighbours together."""

from dataclasses import dataclass

import numpy as np

from .._gaussian.observations import RowCovariance
from .._numerics.linalg import cholesky_and_solve
from .._typing import Array, Indices, Mask
from ..covariance._support import Support
from ._censored_neighbours import mixture_over_paths
from ._folded_normal import root_at
from ._kernel import CopulaKernel
from ._margin import Ranking
from ._mixture import MIN_STD, FoldedMixture
from ._signs import mixture_over_signs

_ROUNDING_OF_ROOTS = 1e-9


def kriging_system(
    covariance: RowCovariance[CopulaKernel], targets: Support, near: Support
) -> tuple[Array, Array, Array]:
    """The neighbours' Cholesky factor, and the row and diagonal that a target adds."""
    factor, _, loadings = cholesky_and_solve(
        covariance(near, near), covariance(targets, near)
    )
    variance = 1 + covariance.jitter - np.sum(loadings**2, axis=-1)
    std = np.sqrt(np.where(variance > 1e-14, variance, MIN_STD**2))
    return factor, loadings[:, 0], std


@dataclass(frozen=True, eq=False)
class JointDistribution:
    roots: FoldedMixture
    ranking: Ranking

    @classmethod
    def given(
        cls,
        covariance: RowCovariance[CopulaKernel],
        targets: Support,
        neighbours: Support,
        roots: Array,
        censored: Mask,
        ranking: Ranking,
    ) -> "JointDistribution":
        """For targets of shape (b, 1), with their (b, k) neighbours, the best first."""

        def system(rows: Indices, order: Indices) -> tuple[Array, Array, Array, Array]:
            index = rows[:, None], order
            near = Support(neighbours.points[index], neighbours.sample[index])
            return *kriging_system(covariance, targets[rows], near), roots[index]

        parts, any_censored = [], censored.any(axis=1)
        if (rows := np.flatnonzero(~any_censored)).size:
            order = np.arange(roots.shape[1])[::-1]
            parts.append(
                (
                    rows,
                    mixture_over_signs(*system(rows, order), covariance.kernel.shift),
                )
            )
        if (rows := np.flatnonzero(any_censored)).size:
            order = np.argsort(censored[rows], axis=1, kind="stable")
            bounds = censored[rows[:, None], order], ranking.reflected
            mixture = mixture_over_paths(
                *system(rows, order), covariance.kernel.shift, *bounds
            )
            parts.append((rows, mixture))
        return cls(FoldedMixture.gathered(parts), ranking)

    def nodes(self) -> tuple[Array, Array]:
        edges, masses = self.roots.histogram()
        # The margin averages a cell uniformly in level, which biases it towards the
        # mode of the roots. Shifting the edges removes the leading error.
        shift, step = self.ranking.shift, edges[:, 1:2] - edges[:, :1]
        edges += step**2 / 12 * (edges - shift * np.tanh(shift * edges))
        mean, variance = self.ranking.margin.cell_moments(self.ranking.level_at(edges))
        std = np.sqrt(variance)
        return np.hstack([masses, masses]) / 2, np.hstack([mean - std, mean + std])

    def quantiles(self, levels: Array) -> Array:
        roots = [self.roots.quantile(level) for level in self.ranking.reflect(levels)]
        return self.value_at(np.hstack(roots))

    def value_at(self, roots: Array) -> Array:
        return self.ranking.margin.quantile(self.ranking.level_at(roots))

    def exceedance(self, thresholds: Array) -> Array:
        ranking = self.ranking
        levels = ranking.margin.level(thresholds)
        roots = root_at(ranking.reflect(levels), ranking.shift)
        # A point mass does not exceed itself, however it was rounded.
        slack = _ROUNDING_OF_ROOTS * (self.roots.std <= MIN_STD)
        if ranking.reflected:
            probability = self.roots.cdf(np.maximum(roots - slack, 0.0))
        else:
            probability = self.roots.sf(roots + slack)
        return np.where(levels > 0, np.clip(probability, 0.0, 1.0), 1.0)
