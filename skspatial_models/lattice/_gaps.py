"""The missing cells of a lattice, and their law given the others."""

import itertools
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .._typing import Array, Indices, Mask
from .._validation import check_memory, warn
from ..exceptions import NumericalWarning
from ._dissection import dissect
from ._multifrontal import SparseCholesky, floats_needed
from ._operator import Operator, precisions, shared_rows, transposed_product

TOO_LARGE = "Set cell_size to make the cells larger, or fit the raster in tiles"
# A first guess, to refuse before the dissection that gives the true need.
_FLOATS_PER_PAIR = 40
_MOST_SOUND_CONDITION = 1e10


def offsets_within(reach: tuple[int, int]) -> list[tuple[int, int]]:
    """In order, so that the middle one is zero and those after it point forwards."""
    down, across = (range(-lag, lag + 1) for lag in reach)
    return list(itertools.product(down, across))


class Gaps:
    """Which cells are missing, and which of them lie within reach of each other."""

    def __init__(self, observed: Mask, reach: tuple[int, int]) -> None:
        self.shape, self._reach = observed.shape, reach
        self.cells = np.array(np.nonzero(~observed))
        self._number = np.full(np.add(self.shape, np.multiply(reach, 2)), -1, np.int32)
        self._number[tuple(self.cells + np.array(reach)[:, None])] = np.arange(
            len(self)
        )

        job, offsets = f"Filling {len(self):,} cells", offsets_within(reach)
        self._offsets, firsts, seconds = offsets[len(offsets) // 2 :], [], []
        for offset in self._offsets:
            found = self.numbers_at(self.cells, offset)
            firsts.append(np.flatnonzero(found >= 0))
            seconds.append(found[firsts[-1]])
            check_memory(_FLOATS_PER_PAIR * sum(map(len, firsts)), job, TOO_LARGE)
        self._ends = np.cumsum([0, *map(len, firsts)])
        self._first = np.concatenate(firsts)
        self._second = np.concatenate(seconds).astype(np.intp)
        points = self.cells / np.maximum(reach, 1)[:, None]
        self.levels = dissect(points, self._first, self._second)
        check_memory(floats_needed(self.levels), job, TOO_LARGE)

    def __len__(self) -> int:
        return self.cells.shape[1]

    def numbers_at(self, cells: Indices, offset: tuple[int, int] = (0, 0)) -> Indices:
        """The number of the gap at an offset from each cell, or -1 if there is none."""
        down, across = np.add(self._reach, offset)
        return self._number[cells[0] + down, cells[1] + across]

    def pairs(self) -> Iterator[tuple[tuple[int, int], slice, Indices, Indices]]:
        """For each forward offset: its entries of the matrix, and both their gaps."""
        for offset, ends in zip(
            self._offsets, itertools.pairwise(self._ends), strict=True
        ):
            span = slice(*ends)
            yield offset, span, self._first[span], self._second[span]


class GapSolver:
    """The gaps have the precision B'B, restricted to them, in units of 1/σ²."""

    def __init__(self, gaps: Gaps, operator: Operator) -> None:
        self.gaps, self.operator = gaps, operator
        self._columns = columns = operator.columns(gaps.cells, gaps.shape)
        entries = [
            precisions(columns.take(a, axis=-1), columns.take(b, axis=-1), offset)
            for offset, _, a, b in gaps.pairs()
        ]
        self.factor = SparseCholesky(gaps.levels, np.concatenate(entries), len(gaps))

    def fill(self, values: Array) -> Array:
        """A stack of lattices with each gap moved to its conditional mean."""
        filled, cells = values.copy(), self.gaps.cells
        if len(self.gaps):
            pull = transposed_product(self._columns, cells, self.operator.apply(values))
            filled[:, cells[0], cells[1]] -= self.factor.solve(pull.T).T
        return filled

    @cached_property
    def covariances(self) -> Array:
        """Of the pairs of gaps; the variances come first."""
        return self.factor.inverse_entries()

    def warn_if_inexact(self) -> None:
        """B'B squares the condition of B, which a large open gap can make huge."""
        size = precisions(self._columns, self._columns, (0, 0))
        if np.any(self.covariances[: len(size)] * size > _MOST_SOUND_CONDITION):
            warn(
                "Some gaps are so uncertain under this model that rounding spoils "
                "their deviations. Use a lower order or fewer differences, or crop.",
                NumericalWarning,
            )

    def log_det_slopes(self, derivatives: list[Operator]) -> Array:
        """The derivatives of half the log determinant: tr(Σ B' dB)."""
        spread = np.zeros_like(self._columns)
        for offset, span, a, b in self.gaps.pairs():
            own, other = shared_rows(spread.shape, offset)
            spread[own][..., a] += self.covariances[span] * self._columns[other][..., b]
            if any(offset):
                spread[other][..., b] += (
                    self.covariances[span] * self._columns[own][..., a]
                )
        cells, shape = self.gaps.cells, self.gaps.shape
        return np.array([np.vdot(spread, d.columns(cells, shape)) for d in derivatives])
