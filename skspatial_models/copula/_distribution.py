"""Predictive distributions: of the residuals under each predictor, and of `y`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np
from scipy import special

from .._gaussian.observations import RowCovariance
from .._numerics.linalg import cholesky_and_solve
from .._numerics.parallel import Workers
from .._typing import Array, Indices, Mask
from ..covariance._support import Support
from ._bivariate import PairDensity
from ._folded_normal import MIN_STD, Branches, FoldedMixture, pick, root_at
from ._kernel import CopulaKernel
from ._margin import Ranking
from ._mean import TransformAndTrend
from ._signs import mixture_over_paths, mixture_over_signs

_ROUNDING_OF_ROOTS = 1e-9

# A larger sample is represented by this many evenly spaced order statistics.
MAX_ATOMS = 512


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


@dataclass(frozen=True, eq=False)
class PairwiseDistribution:
    """Weights on the observed values, which are in increasing order."""

    weights: Array
    atoms: Array

    @classmethod
    def given(
        cls,
        kernel: CopulaKernel,
        targets: Support,
        neighbours: Support,
        roots: Array,
        ranking: Ranking,
        in_range: Mask,
    ) -> "PairwiseDistribution":
        """As `JointDistribution.given`, from the neighbours that are `in_range`."""
        size = ranking.margin.size
        count = min(size, MAX_ATOMS)
        positions = (2 * np.arange(count)[None] + 1) * size // (2 * count)
        atoms = ranking.margin.order_statistic(positions)
        target = Branches.of(ranking.root_of(atoms), kernel.shift)
        known = Branches.of(roots[in_range][:, None], kernel.shift)
        correlation = kernel(targets, neighbours)[:, 0][in_range][:, None]
        if len(atoms) > 1:  # In leave-one-out, the atoms differ by target.
            target = target[np.nonzero(in_range)[0]]
        each = special.softmax(PairDensity(target, known, correlation).log, axis=1)
        counts = in_range.sum(axis=1)
        weights = np.add.reduceat(each, np.cumsum(counts) - counts) / counts[:, None]
        return cls(weights, np.broadcast_to(atoms, weights.shape))

    def nodes(self) -> tuple[Array, Array]:
        return self.weights, self.atoms

    def quantiles(self, levels: Array) -> Array:
        return np.take_along_axis(self.atoms, pick(self.weights, levels), axis=1)

    def exceedance(self, thresholds: Array) -> Array:
        above = np.sum(self.weights * (self.atoms > thresholds), axis=1, keepdims=True)
        return above / self.weights.sum(axis=1, keepdims=True)


class ResidualDistribution(Protocol):
    """The distributions of the residuals at a chunk of targets, one row each."""

    def nodes(self) -> tuple[Array, Array]:
        """Quadrature weights and nodes, for expectations."""

    def quantiles(self, levels: Array) -> Array: ...

    def exceedance(self, thresholds: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class CopulaDistribution:
    """Lazy, as the mixtures of a million targets would not fit in memory together."""

    distribution_of: Callable[[Indices], ResidualDistribution]
    parts: list[Indices]
    drift: Array
    mean_model: TransformAndTrend
    workers: Workers

    def moments(self) -> tuple[Array, Array]:
        mean, std = self._gather(self._moments_of).T
        return mean, std

    def _moments_of(self, part: Indices) -> Array:
        weights, residuals = self.distribution_of(part).nodes()
        values = self.mean_model.values(residuals + self.drift[part, None])
        typical = values[np.arange(len(part)), weights.argmax(axis=1)]
        values = values - typical[:, None]
        mean = np.einsum("tn,tn->t", weights, values)
        variance = np.einsum("tn,tn->t", weights, (values - mean[:, None]) ** 2)
        return np.column_stack([typical + mean, np.sqrt(variance)])

    def quantiles(self, levels: Array) -> Array:
        residuals = self._gather(partial(self._quantiles_of, levels))
        return self.mean_model.values(residuals + self.drift[:, None])

    def _quantiles_of(self, levels: Array, part: Indices) -> Array:
        return self.distribution_of(part).quantiles(levels)

    def exceedance(self, thresholds: Array) -> Array:
        transform = self.mean_model.transform
        lowest = max(transform.lowest, self.mean_model.floor)
        with np.errstate(divide="ignore"):
            limits = transform.forward(np.maximum(thresholds, lowest)) - self.drift
        probability = self._gather(partial(self._exceedance_of, limits))[:, 0]
        return np.where(thresholds < lowest, 1.0, probability)

    def _exceedance_of(self, limits: Array, part: Indices) -> Array:
        return self.distribution_of(part).exceedance(limits[part, None])

    def _gather(self, function: Callable[[Indices], Array]) -> Array:
        return self.workers.gather(function, self.parts, "Predicting")
