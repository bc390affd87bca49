"""How well a kernel predicts rows from their neighbours."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._gaussian.neighbours import NeighbourSearch
from .._gaussian.observations import RowCovariance
from .._numerics.sites import fixed_shuffle
from .._typing import Array, Indices
from ..covariance._support import Support
from ._censored_neighbours import mixture_over_paths
from ._folded_normal import root_at
from ._joint_distribution import kriging_system
from ._kernel import CopulaKernel
from ._likelihood import Censoring

_MOST_TARGETS = 1000
# Fewer than in a prediction, since a fit needs about a hundred scores.
_N_NEIGHBORS, _N_PATHS = 10, 64
_N_THRESHOLDS = 12


@dataclass(frozen=True, eq=False)
class HeldOutScore:
    """The leave-one-out CRPS, as a weighted sum of Brier scores at some thresholds.

    Each row counts once, whereas close pairs crowd wherever the sampling is dense.
    """

    levels: Array
    censoring: Censoring
    targets: Indices
    thresholds: Array
    """Levels, at evenly spaced normal scores."""
    weights: Array
    """For each target and threshold; zero where its limit hides the outcome."""

    @classmethod
    def of(
        cls, levels: Array, censoring: Censoring | None, margin: Array
    ) -> "HeldOutScore":
        """The `margin` has as many values as there are `levels`, ordered by level."""
        count = len(levels)
        targets = fixed_shuffle(count)[:_MOST_TARGETS]
        censoring = censoring or Censoring(levels < 0, np.zeros(count), False)
        sign = -1 if censoring.reflected else 1
        limits = sign * special.ndtri(censoring.limits[targets])
        # Thresholds that hardly any target passes, or can show, would be wasted.
        top = -special.ndtri(2 / len(targets))
        bottom = max(np.sort(limits)[len(targets) // 20], -top)
        edges = np.linspace(bottom, max(top, bottom + 0.1), _N_THRESHOLDS + 1)
        ranks = special.ndtr(sign * edges) * (count + 1)
        widths = np.abs(np.diff(np.interp(ranks - 1, np.arange(count), margin)))
        scores = (edges[1:] + edges[:-1]) / 2
        weights = np.sqrt(widths / (widths.sum() or 1)) * (scores > limits[:, None])
        return cls(levels, censoring, targets, special.ndtr(sign * scores), weights)

    def neighbours(self, kernel: CopulaKernel, points: Array) -> Indices:
        """For each target, the most correlated other rows; the censored ones last."""
        points, rows = kernel.isotropic_points(points), np.arange(len(points))
        search = NeighbourSearch(points, rows, _N_NEIGHBORS, None, False)
        own = self.targets
        index = search.near_excluding(points[own], own[:, None], rows)[:, :-1]
        order = np.argsort(self.censoring.rows[index], axis=1, kind="stable")
        return np.take_along_axis(index, order, axis=1)

    def errors(self, kernel: CopulaKernel, points: Array, index: Indices) -> Array:
        """Probabilities less outcomes, whose squares add up to each target's score."""
        own, shift = self.targets[:, None], kernel.shift
        sites = Support(points[own], own), Support(points[index], index)
        used, places = np.unique(index.ravel(), return_inverse=True)
        roots = root_at(self.levels[used], shift)[places].reshape(index.shape)
        bounds = self.censoring.rows[index], self.censoring.reflected
        mixture = mixture_over_paths(
            *kriging_system(RowCovariance(kernel), *sites),
            roots,
            shift,
            *bounds,
            _N_PATHS,
        )
        below = mixture.cdf(root_at(self.thresholds, shift)[None])
        return self.weights * (below - (self.levels[own] < self.thresholds))
