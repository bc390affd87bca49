"""Nested dissection: an elimination order that limits fill-in of a Cholesky factor.

Each connected set of cells is cut in two by a separator, and the parts are cut again
until they are small. A separator or small part, with the earlier separators around it,
is a *front*: a dense matrix. The fronts of one level are independent, so those of
similar size are padded and handled as one stack.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from .._typing import Array, Indices, Mask

_LEAF_SIZE = 32
_PADDED_SIZES = np.array(
    [0, 1, 2, 3, 4, 6, 8, 12, 16, 20, 24, 32, 40, 48, 64, 80, 96, 128]
)


@dataclass(frozen=True, eq=False)
class Stack:
    """Fronts of one size, padded with a dummy unknown numbered one past the last."""

    own: Indices
    """The unknowns that each front eliminates."""
    around: Indices
    """The unknowns of earlier separators that are coupled to them."""
    start: int
    """The offset in the level's buffer."""
    parent_rows: Indices
    """Where the rows of those `around` begin in the buffer of the level above."""
    parent_columns: Indices

    def matrices(self, buffer: Array) -> Array:
        count, width = len(self.own), self.own.shape[1] + self.around.shape[1]
        return buffer[self.start :][: count * width**2].reshape(count, width, width)

    @property
    def in_parents(self) -> Indices:
        return self.parent_rows[:, :, None] + self.parent_columns[:, None, :]


@dataclass(frozen=True, eq=False)
class Level:
    stacks: list[Stack]
    buffer_size: int
    entries: Indices
    """The entries of the matrix that lie in these fronts."""
    places: Indices
    """Their positions in the buffer, in the lower triangles."""


def dissect(points: Array, first: Indices, second: Indices) -> list[Level]:
    """The levels, root first, of a matrix with an entry at each (`first`, `second`).

    `points` has one column for each unknown, in units in which separators are equally
    thick. Pairs are given in one direction, and include the diagonal.
    """
    size = points.shape[1]
    front, cells = np.zeros(size, dtype=np.intp), np.arange(size)
    entries, levels, above = np.arange(len(first)), [], None
    remaining = np.ones(size, dtype=bool)
    while cells.size:
        # `first` is not yet assigned to a front; `second` may be in a separator.
        inside = remaining[second]
        links = inside & (first != second)
        parent = front[cells]
        front[cells] = labels = _components(cells, first[links], second[links], size)
        own = _separators(points, cells, labels, first[links], second[links])
        parents = np.empty(labels.max() + 1, dtype=np.intp)
        parents[labels] = parent
        fronts = _Fronts(front, own, front[first[~inside]], second[~inside])
        remaining[fronts.own] = False

        done = ~(remaining[first] | remaining[second])
        places = fronts.places(front[first[done]], first[done], second[done])
        stacks = fronts.stacks(parents, above)
        levels.append(Level(stacks, fronts.buffer_size, entries[done], places))
        first, second, entries = first[~done], second[~done], entries[~done]
        swap = ~remaining[first]
        first, second = np.where(swap, second, first), np.where(swap, first, second)
        cells, above = cells[remaining[cells]], fronts
    return levels


def _components(cells: Indices, first: Indices, second: Indices, size: int) -> Indices:
    number = np.empty(size, dtype=np.int32)  # SciPy 1.11 takes no wider indices.
    number[cells] = np.arange(len(cells))
    links = (np.ones(len(first)), (number[first], number[second]))
    graph = coo_array(links, shape=(len(cells),) * 2)
    return connected_components(graph, directed=False)[1].astype(np.intp)


def _separators(
    points: Array, cells: Indices, labels: Indices, first: Indices, second: Indices
) -> Mask:
    """The unknowns to eliminate: all of a small part, or a cut across its long side."""
    counts = np.bincount(labels)
    centred = np.array(
        [x - (np.bincount(labels, x) / counts)[labels] for x in points[:, cells]]
    )
    tall, wide = (np.bincount(labels, x**2) for x in centred)
    beyond = np.zeros(points.shape[1], dtype=bool)
    beyond[cells] = np.where((tall >= wide)[labels], *centred) > 0
    crossing = beyond[first] != beyond[second]
    own = np.zeros_like(beyond)
    own[first[crossing]] = own[second[crossing]] = True
    own &= beyond
    own[cells[counts[labels] <= _LEAF_SIZE]] = True
    return own


class _Fronts:
    """The layout of one level: which unknown has which row of which front."""

    def __init__(self, front: Indices, own: Mask, of: Indices, around: Indices) -> None:
        self._size, self._is_own = len(front), own
        self.own = np.flatnonzero(own)
        self._own_front = front[self.own]
        keys = np.sort(of * self._size + around)
        self._keys = keys[np.diff(keys, prepend=-1) > 0]
        self._around_front, self._around = np.divmod(self._keys, self._size)

        n_fronts = int(self._own_front.max()) + 1
        self._own_slot = np.empty(self._size, dtype=np.intp)
        self._own_slot[self.own], self._n_own = _slots(self._own_front, n_fronts)
        self._around_slot, self._n_around = _slots(self._around_front, n_fronts)
        self._width = self._n_own + self._n_around
        self._order = np.lexsort([self._n_around, self._n_own])
        self._start = self._starts(self._width**2)
        self.buffer_size = int(np.sum(self._width**2))

    def _starts(self, lengths: Indices) -> Indices:
        """Where each front begins if they are laid end to end, sorted by size."""
        starts = np.empty_like(lengths)
        starts[self._order] = np.cumsum(lengths[self._order]) - lengths[self._order]
        return starts

    def _slot(self, front: Indices, unknown: Indices) -> Indices:
        slot, around = self._own_slot[unknown], ~self._is_own[unknown]
        found = np.searchsorted(self._keys, (front * self._size + unknown)[around])
        slot[around] = self._n_own[front[around]] + self._around_slot[found]
        return slot

    def places(self, front: Indices, own: Indices, other: Indices) -> Indices:
        a, b = self._own_slot[own], self._slot(front, other)
        row, column = np.maximum(a, b), np.minimum(a, b)
        return self._start[front] + row * self._width[front] + column

    def stacks(self, parents: Indices, above: "_Fronts | None") -> list[Stack]:
        own_starts = self._starts(self._n_own)
        around_starts = self._starts(self._n_around)
        own = np.full(self._n_own.sum(), self._size)
        own[own_starts[self._own_front] + self._own_slot[self.own]] = self.own
        around, rows, columns = np.zeros((3, self._n_around.sum()), dtype=np.intp)
        around[:] = self._size
        if above is not None:
            real = around_starts[self._around_front] + self._around_slot
            parent = parents[self._around_front]
            around[real] = self._around
            columns[real] = slots = above._slot(parent, self._around)
            rows[real] = above._start[parent] + slots * above._width[parent]
        sizes = np.array([self._n_own, self._n_around])[:, self._order]
        breaks = np.flatnonzero(np.any(np.diff(sizes), axis=0)) + 1
        stacks = []
        for group in np.split(self._order, breaks):
            head, count = group[0], len(group)
            n_own, n_around = self._n_own[head], self._n_around[head]
            mine = own[own_starts[head] :][: count * n_own].reshape(count, n_own)
            span = slice(around_starts[head], around_starts[head] + count * n_around)
            a, r, c = (
                x[span].reshape(count, n_around) for x in (around, rows, columns)
            )
            stacks.append(Stack(mine, a, self._start[head], r, c))
        return stacks


def _slots(front: Indices, n_fronts: int) -> tuple[Indices, Indices]:
    """Each item's rank within its front, and the padded count of every front."""
    counts = np.bincount(front, minlength=n_fronts)
    order, slots = np.argsort(front, kind="stable"), np.empty_like(front)
    slots[order] = np.arange(len(front)) - (np.cumsum(counts) - counts)[front[order]]
    padded = _PADDED_SIZES.take(np.searchsorted(_PADDED_SIZES, counts), mode="clip")
    return slots, np.maximum(padded, counts)
