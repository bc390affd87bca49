"""The joint predictor: a target given all its nearest neighbours together."""

from dataclasses import dataclass

import numpy as np

from .._numerics.linalg import cholesky_and_solve
from .._numerics.sites import Sites
from .._typing import Array
from ._folded_normal import root_at
from ._kernel import CopulaKernel
from ._margin import Ranking
from ._mixture import NO_DEVIATION, FoldedMixture
from ._sign_patterns import weigh_signs

_ROUNDING_OF_ROOTS = 1e-9


@dataclass(frozen=True, eq=False)
class JointDistribution:
    roots: FoldedMixture
    ranking: Ranking

    @classmethod
    def given(
        cls,
        kernel: CopulaKernel,
        targets: Sites,
        neighbours: Sites,
        values: Array,
        ranking: Ranking,
    ) -> "JointDistribution":
        """For targets of shape (b, 1), with their (b, k) neighbours nearest first."""
        neighbours, roots = neighbours[:, ::-1], ranking.root_of(values)[:, ::-1]
        factor, _, loadings = cholesky_and_solve(
            kernel(neighbours, neighbours), kernel(targets, neighbours)
        )
        weights, means = weigh_signs(factor, loadings[:, 0], roots, kernel.shift)
        variance = 1 + kernel.jitter - np.sum(loadings**2, axis=-1)
        std = np.sqrt(np.where(variance > 1e-14, variance, NO_DEVIATION**2))
        return cls(FoldedMixture(weights, np.abs(means), std), ranking)

    def nodes(self) -> tuple[Array, Array]:
        edges, masses = self.roots.histogram()
        # The margin averages a cell evenly in level, which leans it towards the mode
        # of the roots. Moving it back removes the leading error.
        shift, step = self.ranking.shift, edges[:, 1:2] - edges[:, :1]
        edges += step**2 / 12 * (edges - shift * np.tanh(shift * edges))
        mean, variance = self.ranking.margin.cell_moments(self.ranking.level_at(edges))
        std = np.sqrt(variance)
        return np.hstack([masses, masses]) / 2, np.hstack([mean - std, mean + std])

    def quantiles(self, levels: Array) -> Array:
        roots = [self.roots.quantile(level) for level in self.ranking.turned(levels)]
        return self.value_at(np.hstack(roots))

    def value_at(self, roots: Array) -> Array:
        return self.ranking.margin.quantile(self.ranking.level_at(roots))

    def exceedance(self, thresholds: Array) -> Array:
        ranking = self.ranking
        levels = ranking.margin.level(thresholds)
        roots = root_at(ranking.turned(levels), ranking.shift)
        # A sure value does not exceed itself, however it was rounded.
        slack = _ROUNDING_OF_ROOTS * (self.roots.std <= NO_DEVIATION)
        if ranking.reflected:
            chance = self.roots.cdf(np.maximum(roots - slack, 0.0))
        else:
            chance = self.roots.sf(roots + slack)
        return np.where(levels > 0, np.clip(chance, 0.0, 1.0), 1.0)
