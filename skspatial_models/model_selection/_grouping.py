"""Grouping nearby sites at every scale, and dealing groups into folds."""

import heapq
from collections.abc import Iterator

import numpy as np
from scipy.cluster.hierarchy import ward
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from .._numerics.sites import fixed_shuffle, search_tree, spacing
from .._typing import Array, Indices

_N_SCALES = 30
# Ward's method takes quadratic time and memory.
_MAX_WARD_SITES = 2000


def groupings(
    points: Array,
    counts: Indices,
    fewest: int,
    max_rows: float,
    rng: np.random.Generator,
) -> Iterator[Indices]:
    """The group of each site, from single sites down to about `fewest` groups.

    `counts` are the rows at each site. Coarse groups are Ward's clusters, which follow
    the gaps in a survey; none is merged beyond `max_rows`. In a large survey the fine
    groups are the Voronoi cells of random sites, and Ward's method joins such cells.
    """
    n_sites = len(points)
    # Equal distances abound on a grid, and rounding must not decide between them.
    points = points + 1e-4 * spacing(points) * rng.uniform(-1, 1, points.shape)
    centres = points[rng.permutation(n_sites)]

    def cells(n_cells: int) -> Indices:
        return search_tree(centres[:n_cells]).query(points)[1]

    n_leaves = min(n_sites, _MAX_WARD_SITES)
    leaf = cells(n_leaves)
    links = _ward_links(centres[:n_leaves], np.bincount(leaf, counts), max_rows)
    scales = np.geomspace(n_sites, max(fewest, n_leaves - len(links)), _N_SCALES)
    for n_groups in np.unique(scales.round().astype(int))[::-1]:
        if n_groups > n_leaves:
            yield cells(n_groups)
        else:
            made = links[: n_leaves - n_groups]
            graph = coo_array((np.ones(len(made)), tuple(made.T)), (n_leaves,) * 2)
            yield connected_components(graph, directed=False)[1][leaf]


def _ward_links(points: Array, counts: np.ndarray, max_rows: float) -> np.ndarray:
    """Ward's merges of up to `max_rows` rows, in order, as one point from each side."""
    rows, member, links = counts.tolist(), list(range(len(points))), []
    for left, right in ward(points)[:, :2].astype(int).tolist():
        rows.append(rows[left] + rows[right])
        member.append(member[left])
        if rows[-1] <= max_rows:
            links.append((member[left], member[right]))
    return np.array(links, dtype=np.int32).reshape(-1, 2)  # As SciPy 1.11 needs.


def assign_folds(counts: Indices, n_folds: int) -> Indices:
    """The fold of each block: the largest first, each to the fold with fewest rows."""
    # Blocks of equal size would give striped folds if they were not shuffled.
    order = fixed_shuffle(len(counts))
    order = order[np.argsort(-counts[order], kind="stable")]
    loads, folds = [(0, fold) for fold in range(n_folds)], np.empty_like(order)
    for block, count in zip(order.tolist(), counts[order].tolist(), strict=True):
        load, fold = loads[0]
        folds[block] = fold
        heapq.heapreplace(loads, (load + count, fold))
    return folds
