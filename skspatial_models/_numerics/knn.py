"""Nearest-neighbour searches. Missing neighbours are numbered -1."""

from functools import partial
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from .._typing import Array, Indices
from .parallel import Workers
from .sites import break_ties, search_tree, spatial_order

# The dtype of neighbour tables for all rows, which are the largest arrays of a fit.
INDEX_DTYPE: Any = np.int32
_LEAST_STAGE = 64


def nearest(
    tree: cKDTree, points: Array, count: int, radius: float = np.inf
) -> Indices:
    """Up to `count` neighbours of each point within the radius, nearest first."""
    _, index = tree.query(points, count, distance_upper_bound=radius)
    index = index.reshape(len(points), count)
    return np.where(index < tree.n, index, -1)


def renumbered(index: Indices, rows: Indices) -> Indices:
    """Map indices into `rows` to the entries of `rows`, keeping -1 as it is."""
    numbers = rows[index]
    numbers[index < 0] = -1
    return numbers


def first_where(index: Indices, wanted: np.ndarray, count: int) -> Indices:
    """The first `count` wanted entries of each row."""
    order = np.argsort(~wanted, axis=1, kind="stable")[:, :count]
    return np.take_along_axis(np.where(wanted, index, -1), order, axis=1)


def earlier_neighbours(
    points: Array, rows: Indices, count: int, workers: Workers
) -> Indices:
    """For each of the rows, its nearest neighbours among the points before it."""
    points = break_ties(points)
    found = np.full((len(rows), count), -1, dtype=INDEX_DTYPE)
    # Search trees of growing prefixes. Slow growth wastes few candidates on later
    # points; with few rows, building the trees dominates, so grow faster.
    start, growth = 0, 1.3 if 10 * len(rows) > len(points) else 4.0
    while start < len(points):
        end = min(len(points), max(2 * count + 2, int(growth * start) + _LEAST_STAGE))
        stage = np.flatnonzero((rows >= start) & (rows < end))
        start = end
        if not stage.size:
            continue
        # Spatially ordered queries find the tree's nodes in cache.
        stage = stage[spatial_order(points[rows[stage]])]
        parts = [stage[part] for part in workers.slices(len(stage), 4 * count)]
        job = partial(_earlier_in, search_tree(points[:end]), count)
        answers = workers.for_steps.map(job, [rows[part] for part in parts], "")
        for part, answer in zip(parts, answers, strict=True):
            found[part] = answer
    return found


def _earlier_in(tree: cKDTree, count: int, rows: Indices) -> Indices:
    found = np.full((len(rows), count), -1, dtype=INDEX_DTYPE)
    pending = np.arange(len(rows))
    fetch = int(1.1 * count * min(4, tree.n / (1 + rows.mean()))) + 3
    while pending.size:
        queries = rows[pending]
        index = nearest(tree, tree.data[queries], max(fetch, count))
        earlier = (index >= 0) & (index < queries[:, None])
        done = earlier.sum(axis=1) >= np.minimum(count, queries)
        found[pending[done]] = first_where(index[done], earlier[done], count)
        pending, fetch = pending[~done], 2 * fetch
    return found
