"""The moving neighbourhood: a target's nearest observations, within a radius."""

import copy

import numpy as np

from .._numerics.knn import TIE_BREAK, break_ties, first_where, nearest, renumbered
from .._numerics.sites import extent, search_tree
from .._typing import Array, Indices
from .._validation import check_memory

_MAX_ROWS_IN_BLOCK = 2000


def check_neighbourhood(
    size: int, remedy: str = "Lower n_neighbors or max_distance"
) -> None:
    check_memory(6 * size**2, f"A neighbourhood of {size:,} rows", remedy)


class NeighbourSearch:
    """Finds neighbours in ``points[rows]``. Missing neighbours are numbered -1."""

    def __init__(
        self,
        points: Array,
        rows: Indices,
        n_neighbors: int,
        max_distance: float | None,
        never_empty: bool,
    ) -> None:
        self._rows, self._tree = rows, search_tree(break_ties(points[rows]))
        self._count, self._never_empty = min(n_neighbors, len(rows)), never_empty
        self._radius = (max_distance or np.inf) + 2 * TIE_BREAK * extent(points)

    def with_count(self, n_neighbors: int) -> "NeighbourSearch":
        """Another search in the same tree."""
        search = copy.copy(self)
        search._count = min(n_neighbors, len(self._rows))
        return search

    def radii(self, points: Array) -> Array:
        """The distance from each point to the farthest of its neighbours."""
        return self._tree.query(points, [self._count])[0][:, 0]

    def most(self, points: Array) -> int:
        """The largest number of neighbours that any of the points has."""
        if np.isinf(self._radius):
            return self._count
        most = int(np.clip(self._within(points, self._radius).max(), 1, self._count))
        check_neighbourhood(most)
        return most

    def near(self, points: Array) -> Indices:
        index = self._nearest(points, self.most(points), self._radius)
        if self._never_empty:
            index[:, :1] = self._nearest(points, 1)
        return index

    def near_excluding(
        self, points: Array, own: Indices, sample_row: Indices
    ) -> Indices:
        """Neighbours for leave-one-out, without each point's `own` row, shape (n, 1).

        A collocated value of another variable is kept, in addition to the usual count.
        """
        count = self.most(points)
        index = self._nearest(points, count + 1, self._radius)
        collocated = (index >= 0) & (sample_row[index] == sample_row[own])
        others = first_where(index, ~collocated, count)
        if self._never_empty:
            closest = self._nearest(points, 2)
            others[:, :1] = first_where(closest, closest != own, 1)
        return np.hstack([others, first_where(index, collocated & (index != own), 1)])

    def around_blocks(self, nodes: Array) -> Indices:
        """The rows inside each block of nodes, plus `n_neighbors` around it."""
        centres = nodes.mean(axis=1)
        radii = np.linalg.norm(nodes - centres[:, None], axis=-1).max(axis=1)
        inside = np.minimum(self._within(centres, radii), _MAX_ROWS_IN_BLOCK)
        counts = inside[:, None] + self._count
        index = self._nearest(centres, int(counts.max()))
        return np.where(np.arange(index.shape[1]) < counts, index, -1)

    def _nearest(self, points: Array, count: int, radius: float = np.inf) -> Indices:
        return renumbered(nearest(self._tree, points, count, radius), self._rows)

    def _within(self, points: Array, radius: Array | float) -> Indices:
        return self._tree.query_ball_point(points, radius, return_length=True)
