"""The published predictor: the mean of a target's laws given one neighbour each."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._numerics.sites import Sites
from .._typing import Array, Mask
from ._bivariate import PairDensity
from ._folded_normal import Branches
from ._kernel import CopulaKernel
from ._margin import Ranking
from ._mixture import pick

# More values than this are stood in for by evenly spaced ones.
MOST_ATOMS = 512


@dataclass(frozen=True, eq=False)
class PairwiseDistribution:
    """Weights on the observed values, which are in increasing order."""

    weights: Array
    atoms: Array

    @classmethod
    def given(
        cls,
        kernel: CopulaKernel,
        targets: Sites,
        neighbours: Sites,
        values: Array,
        ranking: Ranking,
        in_range: Mask,
    ) -> "PairwiseDistribution":
        """As for `JointLaw`, from the neighbours that are `in_range`."""
        size = ranking.margin.size
        count = min(size, MOST_ATOMS)
        positions = (2 * np.arange(count)[None] + 1) * size // (2 * count)
        atoms = ranking.margin.order_statistic(positions)
        own = Branches.of(ranking.root_of(atoms), kernel.shift)
        known = Branches.of(ranking.root_of(values)[in_range][:, None], kernel.shift)
        correlation = kernel(targets, neighbours)[:, 0][in_range][:, None]
        if len(atoms) > 1:  # In leave-one-out, each target has atoms of its own.
            own = own[np.nonzero(in_range)[0]]
        singly = special.softmax(PairDensity(own, known, correlation).log, axis=1)
        counts = in_range.sum(axis=1)
        weights = np.add.reduceat(singly, np.cumsum(counts) - counts) / counts[:, None]
        return cls(weights, np.broadcast_to(atoms, weights.shape))

    def nodes(self) -> tuple[Array, Array]:
        return self.weights, self.atoms

    def quantiles(self, levels: Array) -> Array:
        return np.take_along_axis(self.atoms, pick(self.weights, levels), axis=1)

    def exceedance(self, thresholds: Array) -> Array:
        above = np.sum(self.weights * (self.atoms > thresholds), axis=1, keepdims=True)
        return above / self.weights.sum(axis=1, keepdims=True)
