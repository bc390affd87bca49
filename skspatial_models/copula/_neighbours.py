"""Neighbours that each add something, for designs whose nearest rows are redundant.

Beside a densely sampled line, a target's nearest rows all lie on one short stretch of
it, and say little more than one of them does. Sign patterns make more neighbours
costly, so the same number is chosen from farther afield.
"""

import numpy as np

from .._gaussian.multiscale_neighbours import MultiscaleSearch, new_among
from .._numerics.knn import break_ties
from .._numerics.sites import distinct_rows, extent, fixed_shuffle, search_tree
from .._typing import Array, Indices
from ._kernel import CopulaKernel

_PROBES = 256
_RANK = 16
# The radius of a row's 16 neighbours, over their mean distance to the next row, is 4.5
# among sites scattered in a plane and at least 8 along a line. On a single axis,
# scattered sites give 16.
_CROWDED_IN_PLANE, _CROWDED_ON_AXIS = 7.0, 32.0
_CROWDED_SHARE = 0.25
_PER_LEVEL = 24
# Keeps the choice stable under a smooth link with no nugget.
_LEAST_NUGGET = 1e-3


def is_crowded(points: Array) -> bool:
    """Whether many sites lie on lines or in clusters, and are not evenly scattered."""
    # Repeats count once, or a few of them would make scattered sites look crowded.
    cells = np.round((points - points.min(axis=0)) * (1e6 / (extent(points) or 1.0)))
    points = points[np.sort(distinct_rows(cells)[1])]
    if len(points) <= 4 * _RANK:  # Too few to tell from chance.
        return False
    tree = search_tree(break_ties(points))
    probes = tree.data[fixed_shuffle(len(points))[:_PROBES]]
    distances, index = tree.query(probes, _RANK + 1)
    gaps = tree.query(tree.data[index], 2)[0][..., 1].mean(axis=1)
    limit = _CROWDED_IN_PLANE if points.shape[1] > 1 else _CROWDED_ON_AXIS
    return bool(np.mean(distances[:, -1] > limit * gaps) > _CROWDED_SHARE)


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
        link, sites = self._kernel.model._matrix, self._points[candidates]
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
