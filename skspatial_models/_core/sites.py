"""Sites, and what their arrangement says: size, spacing, repeats."""

from dataclasses import dataclass, fields
from typing import Any, TypeVar

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from .types import Array, Indices

_Sites = TypeVar("_Sites", bound="Sites")


@dataclass(frozen=True, eq=False)
class Sites:
    """Embedded points, in any batch shape, and the sample that each belongs to.

    Two entries share the nugget exactly when their `sample` numbers are equal.
    Indexing applies to every field, those of subclasses too.
    """

    points: Array
    sample: Indices

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self: _Sites, rows: Any) -> _Sites:
        return type(self)(*(getattr(self, f.name)[rows] for f in fields(self)))

    def take(self: _Sites, rows: Indices) -> _Sites:
        """Indexing by an integer array, several times as fast."""
        return type(self)(*(getattr(self, f.name).take(rows, 0) for f in fields(self)))


def distinct_samples(points: Array) -> Sites:
    return Sites(points, np.arange(len(points)))


def search_tree(points: Array) -> cKDTree:
    """Splitting at midpoints builds twice as fast as at medians, and finds the same."""
    return cKDTree(points, leafsize=24, balanced_tree=False)


def distinct_rows(points: Array) -> tuple[Array, Indices, Indices]:
    """Unique rows, the first of each, and the inverse; quicker than NumPy's."""
    order = np.lexsort(points.T[::-1])
    ranked = points[order]
    is_new = np.append(True, np.any(ranked[1:] != ranked[:-1], axis=1))
    inverse = np.empty(len(points), dtype=np.intp)
    inverse[order] = np.cumsum(is_new) - 1
    return ranked[is_new], order[is_new], inverse


def extent(points: Array) -> float:
    """The diagonal of the bounding box."""
    return float(np.linalg.norm(np.ptp(points, axis=0)))


def spacing(points: Array, rank: int = 1) -> float:
    """The median distance from a site to its `rank`-th nearest other site."""
    unique, _, _ = distinct_rows(points)
    if len(unique) < 2:
        return 0.0
    probes = unique[:: max(1, len(unique) // 2000)]
    gaps, _ = search_tree(unique).query(probes, [min(rank + 1, len(unique))])
    return float(np.median(gaps))


def even_step(x: Array) -> float | None:
    """The step that all gaps are about multiples of, if any; zero for one value."""
    ordered = np.sort(x)
    span, gaps = ordered[-1] - ordered[0], np.diff(ordered)
    gaps = gaps[gaps > 1e-7 * span + 1e-14 * np.abs(ordered[[0, -1]]).max()]
    if not gaps.size:
        return 0.0
    # The shortest gaps together are more accurate than any one of them.
    step = gaps[gaps < 1.5 * gaps.min()].mean()
    multiples = np.round(gaps / step)
    if np.abs(gaps / step - multiples).max() > 0.25:
        return None
    return float(span / multiples.sum())


def repeat_tolerance(points: Array) -> float:
    """The distance up to which two sites count as one."""
    # The second limit spares tight clusters in a wide survey, such as boreholes.
    return min(1e-6 * extent(points), 1e-3 * spacing(points, rank=8))


def label_repeats(points: Array, tolerance: float) -> Indices:
    """Number the distinct sites, giving repeated ones the same number."""
    unique, _, inverse = distinct_rows(points)
    close = search_tree(unique).query_pairs(tolerance, output_type="ndarray")
    close = close.astype(np.int32)  # SciPy 1.11 takes no wider indices.
    links = coo_array((np.ones(len(close)), tuple(close.T)), shape=(len(unique),) * 2)
    _, labels = connected_components(links, directed=False)
    return labels[inverse].astype(np.intp)


def first_at_same_point(points: Array) -> Indices:
    """For each row, the first with exactly its coordinates."""
    _, first, twin = distinct_rows(points)
    return first[twin]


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
    return np.lexsort([*columns, *cells.T[::-1]])


def spatial_order(points: Array) -> Indices:
    """An order in which rows that follow each other tend to be close."""
    return search_tree(points).indices


def fixed_shuffle(n_rows: int) -> Indices:
    """A random-looking order that is the same in every run and NumPy version."""
    return np.random.RandomState(0).permutation(n_rows)
