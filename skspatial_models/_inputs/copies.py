"""Finding rows that copy one another, though their coordinates may differ a little.

A copy is no second measurement. Left in, it says that the nugget is zero and the field
is smooth, and the likelihood believes that above all the other rows.
"""

import math

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.stats import rankdata

from .._numerics.knn import nearest
from .._numerics.sites import canonical_order, search_tree, spacing
from .._typing import Array, Indices

# The spacing is read from so distant a neighbour that the copies do not shrink it.
_SPACING_RANK = 96
# "Much less than": of distances beside the spacing, and of differences in value beside
# those between neighbouring sites.
_MUCH_LESS = 0.1
_PAIRS_PER_ROW = 8
_FEWEST_PAIRS = 3
_FEWEST_ROWS = 10
# A value that more of the sites have, such as a zero count, is repeated by chance.
_COMMON_SHARE = 0.05


def find_originals(points: Array, table: Array, near_values: bool) -> Indices:
    """For each row, the row that it copies, or else itself.

    `table` holds all that was recorded, `y` first, with NaN for what is missing. Copies
    are close together and have equal values; with `near_values`, nearly equal ones.
    """
    originals = np.arange(len(points))
    if len(points) < _FEWEST_ROWS:
        return originals
    rank = min(_SPACING_RANK, len(points) // 2)
    radius = _MUCH_LESS * spacing(points, rank) / math.sqrt(rank)
    rows = np.flatnonzero(nearest(search_tree(points), points, 2, radius)[:, 1] >= 0)
    if not rows.size:
        return originals
    rows = rows[canonical_order(points[rows], *table[rows].T)]
    near = nearest(search_tree(points[rows]), points[rows], _PAIRS_PER_ROW + 1, radius)
    one, place = np.nonzero((near >= 0) & (near != np.arange(len(rows))[:, None]))
    pairs = np.array([one, near[one, place]])
    one_of_each_site = np.unique(_joined(originals, rows, pairs))
    copied = _are_copies(
        points, table, rows[pairs], one_of_each_site, radius, near_values
    )
    return _joined(originals, rows, pairs[:, copied])


def _joined(labels: Indices, rows: Indices, pairs: Indices) -> Indices:
    """The labels, with each connected group of `rows` named after its first."""
    pairs = pairs.astype(np.int32)  # SciPy 1.11 takes no wider indices.
    graph = coo_array((np.ones(pairs.shape[1]), pairs), shape=(len(rows), len(rows)))
    group = connected_components(graph, directed=False)[1]
    labels = labels.copy()
    labels[rows] = rows[np.unique(group, return_index=True)[1]][group]
    return labels


def _are_copies(
    points: Array,
    table: Array,
    pairs: Indices,
    sites: Indices,
    radius: float,
    near_values: bool,
) -> np.ndarray:
    """Which close pairs agree better than measurements of one place would."""
    if len(sites) < _FEWEST_ROWS // 2:
        return np.zeros(pairs.shape[1], dtype=bool)
    difference = _relative_differences(points, table, pairs, sites)
    values, y = np.sort(table[sites, 0]), table[pairs[0], 0]
    n_sites = np.searchsorted(values, y, "right") - np.searchsorted(values, y, "left")
    copied = (difference == 0) & (n_sites <= 1)
    # Rounded values tie by chance too, so they count only if most of the pairs agree.
    telling = n_sites <= max(1, _COMMON_SHARE * len(sites))
    # Each pair is listed from both of its rows.
    if telling.sum() >= 2 * _FEWEST_PAIRS and np.median(difference[telling]) == 0:
        copied |= telling & (difference == 0)
    telling &= ~copied
    if near_values and telling.sum() >= 2 * _FEWEST_PAIRS:
        # Sites that are close by chance lie anywhere within the radius.
        gaps = np.linalg.norm(np.subtract(*points[pairs[:, telling]]), axis=1)
        if max(np.median(difference[telling]), np.median(gaps) / radius) < _MUCH_LESS:
            copied |= telling & (difference < 5 * _MUCH_LESS)
    return copied


def _relative_differences(
    points: Array, table: Array, pairs: Indices, sites: Indices
) -> Array:
    """Within each pair over that between neighbouring sites, in the worst column.

    They are differences of ranks, which skewness does not affect.
    """
    neighbours = sites[nearest(search_tree(points[sites]), points[sites], 2)[:, 1]]
    worst = np.zeros(pairs.shape[1])
    for column in table.T:
        missing = np.isnan(column)
        ranks = np.where(missing, np.nan, rankdata(np.where(missing, np.inf, column)))
        between = np.abs(ranks[sites] - ranks[neighbours])
        usual = np.nansum(between) / max(np.sum(~np.isnan(between)), 1)
        within = np.abs(ranks[pairs[0]] - ranks[pairs[1]])
        worst = np.fmax(worst, within / (usual or 0.5))
        worst[missing[pairs[0]] != missing[pairs[1]]] = np.inf
    return worst
