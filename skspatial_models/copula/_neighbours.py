"""Neighbours that each add something, for designs whose nearest rows are redundant.

Beside a densely sampled line, a target's nearest rows all lie on one short stretch of
it, and say little more than one of them does. Sign patterns make more neighbours
costly, so the same number is chosen from farther afield.
"""

import numpy as np

from .._gaussian.neighbours import MultiscaleSearch, new_among
from .._numerics.sites import break_ties
from .._typing import Array, Indices
from ._kernel import CopulaKernel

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
