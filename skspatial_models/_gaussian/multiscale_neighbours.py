"""Further neighbours for a target in a gap or beyond the edge of the data.

Its nearest rows all lie on one short stretch of the boundary, and are largely
redundant. A few rows from each of several ever sparser subsamples span the gap, at the
cost of doubling the neighbourhood.
"""

import numpy as np

from .._numerics.knn import (
    break_ties,
    earlier_neighbours,
    first_where,
    nearest,
    renumbered,
)
from .._numerics.parallel import Workers
from .._numerics.sites import fixed_shuffle, search_tree
from .._typing import Array, Indices, Mask

_LEVELS = 4
_THINNING = 6
# A threshold on the mean resultant length of the directions to the neighbours. For 48
# uniformly scattered directions it is exceeded with probability 0.003.
_ONE_SIDED = 0.35
# Their mean squared cosine with a line, which is 0.5 if they are scattered in a plane.
_IN_LINE = 0.7


class MultiscaleSearch:
    """Finds `count` neighbours at each level of thinning of ``points[rows]``."""

    def __init__(self, points: Array, rows: Indices, count: int) -> None:
        ranked, self._count = rows[_coarse_to_fine(points[rows])], count
        sizes = [len(rows) // _THINNING**n for n in range(1, _LEVELS + 1)]
        levels = [ranked[: max(size, count)] for size in sizes]
        self._levels = [
            (search_tree(break_ties(points[kept])), kept) for kept in levels
        ]

    @staticmethod
    def most(count: int) -> int:
        return _LEVELS * count

    def near(self, points: Array) -> Indices:
        """The neighbours from all levels, which may repeat a row."""
        found = [
            renumbered(nearest(tree, points, self._count), rows)
            for tree, rows in self._levels
        ]
        return np.hstack(found)


def _coarse_to_fine(points: Array) -> Indices:
    """An approximate maximin order: any prefix is spread evenly and keeps islands."""
    order = fixed_shuffle(len(points))
    shuffled = break_ties(points[order])
    closest = earlier_neighbours(shuffled, np.arange(len(points)), 1, Workers())[:, 0]
    gaps = np.linalg.norm(shuffled - shuffled[closest], axis=1)
    gaps[0] = np.inf
    return order[np.argsort(-gaps)]


def one_sided(centres: Array, points: Array, index: Indices) -> Mask:
    """Which centres have their neighbours mostly to one side."""
    directions, counts = _directions(centres, points, index)
    return (
        np.linalg.norm(np.einsum("bkd->bd", directions), axis=1) > _ONE_SIDED * counts
    )


def in_line(centres: Array, points: Array, index: Indices) -> Mask:
    """Which centres have their neighbours mostly along one line, such as a track."""
    directions, counts = _directions(centres, points, index)
    along = np.linalg.eigvalsh(directions.transpose(0, 2, 1) @ directions)[:, -1]
    return (along > _IN_LINE * counts) & (points.shape[1] > 1)


def _directions(centres: Array, points: Array, index: Indices) -> tuple[Array, Indices]:
    """Unit vectors, zero for a missing or coincident neighbour; and their number."""
    steps = points.take(index, axis=0) - centres[:, None]
    lengths = np.sqrt(np.einsum("bkd,bkd->bk", steps, steps))
    counted = (index >= 0) & (lengths > 1e-6 * lengths.max(axis=1, keepdims=True))
    weights = np.divide(1, lengths, out=np.zeros(index.shape), where=counted)
    return steps * weights[..., None], counted.sum(axis=1)


def new_among(extra: Indices, known: Indices) -> Indices:
    """Each of the `extra` rows once, unless it is `known`, padded with -1."""
    both = np.hstack([known, extra])
    order = np.argsort(both, axis=1, kind="stable")
    ranked = np.take_along_axis(both, order, axis=1)
    is_first = np.diff(ranked, axis=1, prepend=-1) > 0
    new = is_first & (order >= known.shape[1])
    return first_where(ranked, new, int(new.sum(axis=1).max()))
