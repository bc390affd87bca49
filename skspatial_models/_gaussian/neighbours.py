"""Nearest-neighbour searches. Missing neighbours are numbered -1."""

import numpy as np
from scipy.spatial import cKDTree

from .._core.sites import extent, search_tree
from .._core.types import Array, Indices

# Relative to the extent: far above rounding error, far below any real distance.
TIE_BREAK = 1e-9
_QUERY_ROWS = 20_000


def untied(points: Array) -> Array:
    """Nudge points so that ties on a grid fall the same way in any units."""
    nudges = np.random.RandomState(0).uniform(-0.5, 0.5, points.shape)
    return points + TIE_BREAK * extent(points) * nudges


def nearest(
    tree: cKDTree, points: Array, count: int, radius: float = np.inf
) -> Indices:
    """Up to `count` neighbours of each point within the radius, nearest first."""
    _, index = tree.query(points, count, distance_upper_bound=radius)
    index = index.reshape(len(points), count)
    return np.where(index < tree.n, index, -1)


def renumbered(index: Indices, rows: Indices) -> Indices:
    """Turn positions among some rows into those rows' own numbers."""
    return np.where(index < 0, -1, rows[index])


def first_where(index: Indices, wanted: np.ndarray, count: int) -> Indices:
    """The first `count` wanted entries of each row."""
    order = np.argsort(~wanted, axis=1, kind="stable")[:, :count]
    return np.take_along_axis(np.where(wanted, index, -1), order, axis=1)


def earlier_neighbours(points: Array, rows: Indices, count: int) -> Indices:
    """For each of the rows, its nearest neighbours among the points before it."""
    points = untied(points)
    found = np.full((len(rows), count), -1)
    # Most of a slowly growing tree comes before any row that is looked up in it, but
    # for a few rows it is the trees that cost.
    start, growth = 0, 1.5 if 10 * len(rows) > len(points) else 4.0
    while start < len(points):
        end = min(len(points), max(2 * count + 2, int(growth * start)))
        tree = search_tree(points[:end])
        stage = np.flatnonzero((rows >= start) & (rows < end))
        for pending in np.array_split(stage, len(stage) // _QUERY_ROWS + 1):
            fetch = count + count // 2 + 1
            while pending.size:
                own = rows[pending]
                index = nearest(tree, points[own], fetch)
                earlier = (index >= 0) & (index < own[:, None])
                done = earlier.sum(axis=1) >= np.minimum(count, own)
                found[pending[done]] = first_where(index[done], earlier[done], count)
                pending, fetch = pending[~done], 2 * fetch
        start = end
    return found
