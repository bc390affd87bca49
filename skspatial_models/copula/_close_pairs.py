"""The pairs of sites that the likelihood runs over."""

import math

import numpy as np
from scipy.spatial.distance import pdist

from .._numerics.knn import TIE_BREAK, nearest, renumbered, untied
from .._numerics.sites import extent, fixed_shuffle, search_tree
from .._typing import Array, Indices

_FEWEST_PAIRS = 20
_MOST_PAIRS = 200_000
_FEWEST_PARTNERS = 8
_SITES_FOR_QUANTILE = 2000
# Partners among thinned sites reach beyond clusters, in which only the nugget shows.
_THINNING = 16


def close_pairs(points: Array, fraction: float) -> Indices:
    """The closest fraction of all pairs, capped per site if many, as two rows."""
    n_pairs = math.comb(len(points), 2)
    count = min(n_pairs, max(_FEWEST_PAIRS, round(fraction * n_pairs)))
    if not count:
        return np.empty((2, 0), dtype=np.intp)
    if count <= _MOST_PAIRS:
        radius = _radius_holding(points, count)
        pairs = search_tree(points).query_pairs(radius, output_type="ndarray").T
        if pairs.shape[1] <= 2 * _MOST_PAIRS:  # Ties can bring in many more.
            return _distinct(pairs[0], pairs[1], len(points))
    return _capped_pairs(points, _radius_of_share(points, fraction))


def _radius_holding(points: Array, count: int) -> float:
    """The distance of the `count`-th closest pair, and a little more for its ties."""
    if len(points) <= _SITES_FOR_QUANTILE:
        radius = np.partition(pdist(points), count - 1)[count - 1]
        return float(radius) + TIE_BREAK * extent(points)
    tree, low, high = search_tree(points), 0.0, extent(points)
    slack = TIE_BREAK * high
    while high - low > slack:
        middle = (low + high) / 2
        enough = tree.count_neighbors(tree, middle) >= len(points) + 2 * count
        low, high = (low, middle) if enough else (middle, high)
    return high + slack


def _radius_of_share(points: Array, fraction: float) -> float:
    some = points[fixed_shuffle(len(points))[:_SITES_FOR_QUANTILE]]
    return _radius_holding(some, math.ceil(fraction * math.comb(len(some), 2)))


def _capped_pairs(points: Array, radius: float) -> Indices:
    points, order = untied(points), fixed_shuffle(len(points))
    count = max(_FEWEST_PARTNERS, _MOST_PAIRS // len(points))
    partners = []
    for level, wanted in enumerate([count + 1, count // 4, count // 8]):
        rows = order[:: _THINNING**level]
        found = nearest(search_tree(points[rows]), points, wanted, radius)
        partners.append(renumbered(found, rows))
    others = np.hstack(partners)
    own = np.broadcast_to(np.arange(len(points))[:, None], others.shape)
    real = (others >= 0) & (others != own)
    return _distinct(own[real], others[real], len(points))


def _distinct(first: Indices, second: Indices, n_sites: int) -> Indices:
    codes = np.sort(np.minimum(first, second) * n_sites + np.maximum(first, second))
    return np.array(np.divmod(codes[np.diff(codes, prepend=-1) > 0], n_sites))
