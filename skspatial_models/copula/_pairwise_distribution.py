"""The pairwise predictor: the mean of the conditionals given each neighbour."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._typing import Array, Mask
from ..covariance._support import Support
from ._bivariate import PairDensity
from ._folded_normal import Branches
from ._kernel import CopulaKernel
from ._margin import Ranking
from ._mixture import pick

# A larger sample is represented by this many evenly spaced order statistics.
MAX_ATOMS = 512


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
