"""The rows that predict a target: its nearest, and in a gap some further ones."""

import copy

import numpy as np

from .._numerics import sites
from .._numerics.knn import earlier_neighbours, first_where, nearest, renumbered
from .._numerics.parallel import Workers
from .._typing import Array, Indices, Mask
from .._validation import check_memory
from ..covariance._kernel import TRACK_RATIO, AnyKernel

_LEVELS = 4  # The sparsest has 36 times the spacing of the sites.
_THINNING = 6
# A threshold on the mean resultant length of the directions to the neighbours. For 48
# uniformly scattered directions it is exceeded with probability 0.003.
_ONE_SIDED = 0.35
# A threshold on their mean squared cosine with a line, which is 0.5 if scattered.
_IN_LINE = 0.7


def guiding_structure(kernel: AnyKernel, points: Array) -> int | None:
    """The structure that varies most among neighbours, if any is anisotropic.

    On dense data that is seldom the one with the most variance.
    """
    parts = kernel.model.structures
    if len(parts) == 1 or not kernel.model._has_anisotropy:
        return None
    variations = []
    for part, sill in zip(parts, kernel.partial_sills, strict=True):
        # From about the nearest neighbour to the fortieth.
        t = sites.spacing(part._standardise(points), rank=4) * np.array([0.5, 3.0])
        is_eligible = (part.ratio or 1) > TRACK_RATIO
        variations.append(is_eligible * sill * np.ptp(part._correlation(t)))
    return int(np.argmax(variations))


def search_space(kernel: AnyKernel, points: Array, guide: int | None) -> Array:
    """Points where the structure numbered `guide`, or else the kernel, is isotropic."""
    if guide is None:
        return kernel.isotropic_points(points)
    return kernel.model.structures[guide]._standardise(points)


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
        max_distance: float | None = None,
        never_empty: bool = False,
    ) -> None:
        self._rows, self._tree = rows, sites.search_tree(sites.break_ties(points[rows]))
        self._count, self._never_empty = min(n_neighbors, len(rows)), never_empty
        slack = 2 * sites.TIE_BREAK * sites.extent(points)
        self._radius = (max_distance or np.inf) + slack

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

    def near_excluding(self, points: Array, own: Indices, sample: Indices) -> Indices:
        """Neighbours for leave-one-out, without each point's `own` row, shape (n, 1).

        A collocated value of another variable is kept, in addition to the usual count.
        """
        count = self.most(points)
        index = self._nearest(points, count + 1, self._radius)
        collocated = (index >= 0) & (sample[index] == sample[own])
        others = first_where(index, ~collocated, count)
        if self._never_empty:
            closest = self._nearest(points, 2)
            others[:, :1] = first_where(closest, closest != own, 1)
        return np.hstack([others, first_where(index, collocated & (index != own), 1)])

    def around_blocks(self, nodes: Array) -> Indices:
        """The rows inside each block of nodes, plus `n_neighbors` around it."""
        centres = nodes.mean(axis=1)
        radii = np.linalg.norm(nodes - centres[:, None], axis=-1).max(axis=1)
        counts = self._within(centres, radii)[:, None] + self._count
        index = self._nearest(centres, int(counts.max()))
        return np.where(np.arange(index.shape[1]) < counts, index, -1)

    def _nearest(self, points: Array, count: int, radius: float = np.inf) -> Indices:
        return renumbered(nearest(self._tree, points, count, radius), self._rows)

    def _within(self, points: Array, radius: Array | float) -> Indices:
        return self._tree.query_ball_point(points, radius, return_length=True)


class MultiscaleSearch:
    """Finds `count` neighbours in each of several ever sparser subsamples.

    In a gap, a target's nearest rows all lie on one short stretch of its edge, and are
    largely redundant. These further rows span the gap, and double the neighbourhood.
    """

    def __init__(self, points: Array, rows: Indices, count: int) -> None:
        ranked = rows[_coarse_to_fine(points[rows])]
        sizes = [len(rows) // _THINNING**n for n in range(1, _LEVELS + 1)]
        levels = [ranked[: max(size, count)] for size in sizes]
        self._levels = [NeighbourSearch(points, kept, count) for kept in levels]

    @staticmethod
    def most(count: int) -> int:
        return _LEVELS * count

    def near(self, points: Array) -> Indices:
        """The neighbours from all levels, which may repeat a row."""
        return np.hstack([level.near(points) for level in self._levels])


def _coarse_to_fine(points: Array) -> Indices:
    """An approximate maximin order: any prefix is spread evenly and keeps islands."""
    order = sites.fixed_shuffle(len(points))
    shuffled = sites.break_ties(points[order])
    closest = earlier_neighbours(shuffled, np.arange(len(points)), 1, Workers())[:, 0]
    gaps = np.linalg.norm(shuffled - shuffled[closest], axis=1)
    gaps[0] = np.inf
    return order[np.argsort(-gaps)]


def one_sided(centres: Array, points: Array, index: Indices) -> Mask:
    """Which centres have their neighbours mostly to one side."""
    directions, counts = _directions(centres, points, index)
    resultant = np.einsum("bkd->bd", directions)
    return np.linalg.norm(resultant, axis=1) > _ONE_SIDED * counts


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
