"""The joint predictor: a target given all its neighbours together."""

from dataclasses import dataclass

import numpy as np

from .._numerics.linalg import cholesky_and_solve
from .._numerics.sites import Sites
from .._typing import Array
from ._folded_normal import GAUSSIAN_SHIFT, root_at
from ._kernel import CopulaKernel
from ._margin import Ranking
from ._mixture import MIN_STD, FoldedMixture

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
        """For targets of shape (b, 1), with their (b, k) neighbours, the best first."""
        neighbours, roots = neighbours[:, ::-1], ranking.root_of(values)[:, ::-1]
        factor, _, loadings = cholesky_and_solve(
            kernel(neighbours, neighbours), kernel(targets, neighbours)
        )
        weights, means = weigh_signs(factor, loadings[:, 0], roots, kernel.shift)
        variance = 1 + kernel.jitter - np.sum(loadings**2, axis=-1)
        std = np.sqrt(np.where(variance > 1e-14, variance, MIN_STD**2))
        return cls(FoldedMixture(weights, np.abs(means), std), ranking)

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


_ENUMERATED_NEIGHBORS = 10
_BEAM_WIDTH = 64
_NEGLIGIBLE_WEIGHT = 1e-14


def n_patterns(n_neighbors: int, shift: float) -> int:
    """How many sign patterns `weigh_signs` keeps: all, or the beam width."""
    if shift >= GAUSSIAN_SHIFT:
        return 1
    return 2**n_neighbors if n_neighbors <= _ENUMERATED_NEIGHBORS else _BEAM_WIDTH


def weigh_signs(
    factor: Array, loadings: Array, roots: Array, shift: float
) -> tuple[Array, Array]:
    """For each target and pattern, its weight and the mean of Z + a at the target.

    `factor` is the Cholesky factor of the neighbours' correlations, and `loadings`
    the row that the target adds to it. In a beam search, each neighbour in turn doubles
    the sign patterns, and the heaviest are kept. The farthest should come first, so
    that the signs that matter most are the last to be pruned.
    """
    n_targets, n_neighbors = roots.shape
    width = n_patterns(n_neighbors, shift)
    signs = np.array([[1.0], [-1.0]])[: min(width, 2)]
    columns = np.concatenate([factor, loadings[:, None]], axis=1).T
    # Under each pattern, the means at the neighbours still to come and at the target.
    means = np.full((n_neighbors + 1, n_targets, 1), shift)
    chi2 = np.zeros((n_targets, 1))
    first = np.arange(n_targets)[:, None]
    for step, column in enumerate(columns):
        white = signs * roots[:, step, None, None] - means[0, :, None]
        white /= column[step, :, None, None]
        chi2 = (chi2[:, None] + white**2).reshape(n_targets, -1)
        white, count = white.reshape(chi2.shape), means.shape[-1]
        if chi2.shape[1] > width:
            kept = np.argpartition(chi2, width - 1, axis=1)[:, :width]
            flat = kept + chi2.shape[1] * first
            chi2, white = chi2.take(flat), white.take(flat)
            parents = (kept & (count - 1)) + count * first  # The count is a power of 2.
            means = means[1:].reshape(len(means) - 1, -1).take(parents, axis=1)
        else:
            means = np.tile(means[1:], len(signs))
        means += column[step + 1 :, :, None] * white
    weights = np.exp((chi2.min(axis=1, keepdims=True) - chi2) / 2)
    return _without_negligible(weights, means[0])


def _without_negligible(weights: Array, means: Array) -> tuple[Array, Array]:
    """Heaviest first; rows with fewer patterns are padded with their first mean."""
    weights[weights < _NEGLIGIBLE_WEIGHT] = 0.0
    order = np.argsort(-weights, axis=1)[:, : np.count_nonzero(weights, axis=1).max()]
    weights, means = (np.take_along_axis(v, order, axis=1) for v in (weights, means))
    weights /= weights.sum(axis=1, keepdims=True)
    return weights, np.where(weights > 0, means, means[:, :1])
