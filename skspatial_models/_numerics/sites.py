"""Sets of sites: their extent, spacing, repeats, orderings and survey design."""

import math
from dataclasses import dataclass
from functools import cache, lru_cache
from threading import get_ident
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from .._typing import Array, Indices

# Bytes per axis, by the number of axes, so that a Morton code fits in 64 bits.
_MORTON_BYTES = {1: 4, 2: 3, 3: 2, 4: 2}
# Relative to the extent: far above rounding error, far below any real distance.
TIE_BREAK = 1e-9
# Fine enough to tell most sites apart, and too coarse for rounding error to matter.
_HASH_CELLS = 2**16

_PROBES = 256
_RANK = 16
# The radius of a row's 16 neighbours, over their mean distance to the next row, is 4.5
# among sites scattered in a plane and at least 8 along a line. On a single axis,
# scattered sites give 16.
_CROWDED_IN_PLANE, _CROWDED_ON_AXIS = 7.0, 32.0
_CROWDED_SHARE = 0.25
# The least |mean exp(2i·bearing)| of parallel tracks. It lets 2.5% run across them.
_PARALLEL = 0.95
_ALONG_TRACK = 4
_generator_of = lru_cache(16)(lambda _thread: np.random.RandomState())


def search_tree(points: Array) -> cKDTree:
    """A k-d tree split at midpoints, which builds twice as fast as at medians."""
    return cKDTree(points, leafsize=24, balanced_tree=False)


def _lexical_order(keys: list[Array]) -> Indices:
    """A stable lexicographic argsort, fast if the first key has few ties."""
    order = np.argsort(keys[0])
    ranked = keys[0][order]
    same = ranked[1:] == ranked[:-1]
    tied = np.append(same, False) | np.append(False, same)
    rows = np.sort(order[tied])
    order[tied] = rows[np.lexsort([key[rows] for key in keys[::-1]])]
    return order


def distinct_rows(points: np.ndarray) -> tuple[Array, Indices, Indices]:
    """As `np.unique` on rows with `return_index` and `return_inverse`, but faster."""
    order = _lexical_order(list(points.T))
    ranked = points[order]
    is_new = np.append(True, np.any(ranked[1:] != ranked[:-1], axis=1))
    inverse = np.empty(len(points), dtype=np.intp)
    inverse[order] = np.cumsum(is_new) - 1
    return ranked[is_new], order[is_new], inverse


def extent(points: Array) -> float:
    """The diagonal of the bounding box."""
    # One column at a time is ten times as fast as reducing along the first axis.
    return math.hypot(*map(np.ptp, points.T))


def spacing(points: Array, rank: int = 1) -> float:
    """The median distance from a site to its `rank`-th nearest other site."""
    return spacings(points, rank)[0]


def spacings(points: Array, *ranks: int) -> list[float]:
    tree = search_tree(distinct_rows(points)[0])
    gaps = _gaps_in(tree, 1, *ranks)
    if 0 < gaps.min() < 1e-7 * extent(points):  # Some sites differ only by rounding.
        first = np.unique(label_repeats(tree.data)[0], return_index=True)[1]
        gaps = _gaps_in(search_tree(tree.data[first]), 1, *ranks)
    return np.median(gaps[:, 1:], axis=0).tolist()


def _gaps_in(distinct: cKDTree, *ranks: int) -> Array:
    """From some of the sites, the distance to the neighbour of each rank."""
    probes = distinct.data[:: max(1, distinct.n // 2000)]
    return distinct.query(probes, [min(rank + 1, distinct.n) for rank in ranks])[0]


def even_step(x: Array) -> float | None:
    """The step of a regular grid through `x`: None if irregular, 0 if constant."""
    ordered = np.sort(x)
    span, gaps = ordered[-1] - ordered[0], np.diff(ordered)
    gaps = gaps[gaps > 1e-7 * span + 1e-14 * np.abs(ordered[[0, -1]]).max()]
    if not gaps.size:
        return 0.0
    # Averaging the one-step gaps reduces their rounding error.
    step = gaps[gaps < 1.5 * gaps.min()].mean()
    multiples = np.round(gaps / step)
    if np.abs(gaps / step - multiples).max() > 0.25:
        return None
    return float(span / multiples.sum())


def label_repeats(points: Array) -> tuple[Indices, float]:
    """Each point's site label, and the distance within which points are merged."""
    unique, _, inverse = distinct_rows(points)
    tree = search_tree(unique)
    # The second limit keeps tight clusters in a wide region, such as boreholes, apart.
    tolerance = min(1e-6 * extent(points), 1e-3 * float(np.median(_gaps_in(tree, 8))))
    return linked_within(tree, tolerance)[inverse], tolerance


def linked_within(tree: cKDTree, distance: float) -> Indices:
    """Single linkage: points share a label if a chain of such steps joins them."""
    return components(tree.query_pairs(distance, output_type="ndarray").T, tree.n)


def components(links: Any, n_nodes: int) -> Indices:
    """A label for each node, shared by those that `links`, of shape (2, m), connect."""
    first, second = np.asarray(links, np.int32)  # SciPy 1.11 takes no wider indices.
    if not len(first):
        return np.arange(n_nodes)
    graph = coo_array((np.ones(len(first)), (first, second)), shape=(n_nodes, n_nodes))
    return connected_components(graph, directed=False)[1].astype(np.intp)


def first_at_same_point(points: Array) -> Indices:
    """For each row, the index of the first row with identical coordinates."""
    _, first, inverse = distinct_rows(points)
    return first[inverse]


def fills_space(points: Array) -> bool:
    """Whether the sites spread along every axis, unlike a line or a flat sheet."""
    centred = points - points.mean(axis=0)
    spread = np.linalg.norm(centred, axis=0)
    if spread.min() <= 1e-9 * spread.max() or len(points) <= points.shape[1]:
        return False
    return bool(np.linalg.svd(centred / spread, compute_uv=False)[-1] > 1e-3)


def canonical_order(points: Array, *columns: Array) -> Indices:
    """An order of the rows that depends neither on their given order nor on units."""
    # A power of two would put the nodes of common grids on rounding boundaries.
    cells = np.round((points - points.min(axis=0)) * (1e9 / (extent(points) or 1.0)))
    return _lexical_order([*cells.T, *columns[::-1]])


def spatial_order(points: Array) -> Indices:
    """Morton's Z-order, in which rows that follow each other tend to be close."""
    points = points[:, : max(_MORTON_BYTES)]
    n_dims = points.shape[1]
    n_bytes, spread = _MORTON_BYTES[n_dims], _interleaving_table(n_dims)
    scale = (256**n_bytes - 1) / (max(map(np.ptp, points.T)) or 1.0)
    codes = np.zeros(len(points), dtype=np.uint64)
    for axis, column in enumerate(points.T):
        cells = ((column - column.min()) * scale).astype(np.int64)
        for byte in range(n_bytes):
            shift = np.uint64(8 * byte * n_dims + axis)
            codes |= spread.take((cells >> 8 * byte) & 255) << shift
    return np.argsort(codes)


@cache
def _interleaving_table(n_dims: int) -> np.ndarray:
    """Each byte with its bits moved `n_dims` places apart."""
    bits = np.arange(256)[:, None] >> np.arange(8) & 1
    return (bits << n_dims * np.arange(8)).sum(axis=1).astype(np.uint64)


def _fixed_generator() -> np.random.RandomState:
    """The same draws in every run and NumPy version. Reseeding is quicker than new."""
    generator = _generator_of(get_ident())
    generator.seed(0)
    return generator


def fixed_shuffle(n_rows: int) -> Indices:
    return _fixed_generator().permutation(n_rows)


def draws_by_site(points: Array) -> Array:
    """Two rows of random-looking uniform numbers, for points in `canonical_order`.

    Each is a hash of a site's distances to the first and the last site. So it does not
    depend on units, and unlike `fixed_shuffle` seldom changes when a row is added.
    """
    gaps = [np.linalg.norm(points - points[end], axis=1) for end in (0, -1)]
    # An irrational shift keeps the nodes of a grid off the rounding boundaries.
    cells = np.floor(np.divide(gaps, gaps[0][-1] or 1.0) * _HASH_CELLS + 1 / math.pi)
    keys = _HASH_CELLS * cells[0] + math.sqrt(2) * cells[1]
    order = np.argsort(keys, kind="stable")
    repeat = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    keys[order] += math.e * repeat
    return _HASH_CELLS * np.sin([keys, math.sqrt(3) * keys]) % 1


def break_ties(points: Array) -> Array:
    """Perturb points slightly, so that ties on a grid break alike in any units."""
    nudges = _fixed_generator().uniform(-0.5, 0.5, points.shape)
    nudges *= TIE_BREAK * extent(points)
    return np.add(nudges, points, out=nudges)


def is_crowded(points: Array) -> bool:
    """Whether many sites lie on lines or in clusters, and are not evenly scattered."""
    # Repeats count once, or a few of them would make scattered sites look crowded.
    cells = np.round((points - points.min(axis=0)) * (1e6 / (extent(points) or 1.0)))
    points = points[np.sort(distinct_rows(cells)[1])]
    if len(points) <= 4 * _RANK:  # On fewer sites, chance alone gives crowded patches.
        return False
    tree = search_tree(break_ties(points))
    probes = tree.data[fixed_shuffle(len(points))[:_PROBES]]
    distances, index = tree.query(probes, _RANK + 1)
    near, slot = np.unique(index.ravel(), return_inverse=True)
    gaps = tree.query(tree.data[near], 2)[0][slot, 1].reshape(index.shape).mean(axis=1)
    limit = _CROWDED_IN_PLANE if points.shape[1] > 1 else _CROWDED_ON_AXIS
    return bool(np.mean(distances[:, -1] > limit * gaps) > _CROWDED_SHARE)


@dataclass(frozen=True)
class Tracks:
    angle: float  # In degrees clockwise from north.
    spacing: float  # The mean distance from one track to the next.


def parallel_tracks(points: Array) -> Tracks | None:
    """None unless the sites lie densely on tracks that run one way."""
    if not is_crowded(points):
        return None
    sites = distinct_rows(points[:, :2])[0]
    if len(sites) <= 4 * _RANK:
        return None
    probes = sites[fixed_shuffle(len(sites))[:_PROBES]]
    distances, index = search_tree(sites).query(probes, [_ALONG_TRACK + 1])
    east, north = (sites[index[:, 0]] - probes).T
    resultant = np.mean(np.exp(2j * np.arctan2(east, north)))
    if abs(resultant) < _PARALLEL:
        return None
    bearing = np.angle(resultant) / 2
    turned = (sites[:, 0] + 1j * sites[:, 1]) * np.exp(1j * bearing)
    area = np.ptp(turned.real) * np.ptp(turned.imag)
    length = len(sites) * np.median(distances) / (_ALONG_TRACK / 2)
    return Tracks(float(np.degrees(bearing) % 180), float(area / length))
