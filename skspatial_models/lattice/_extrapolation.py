"""Extrapolation to cells outside the lattice, by running the AR recursion outwards.

Past the last row or column that is the model itself. On the other sides the lattice is
first rotated by 180°, which preserves the distribution of a stationary field. The two
remaining corners are mirrored, which preserves it only if the model is separable.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._numerics.parallel import Workers
from .._typing import Array, Indices, Mask
from ._gaps import GapSolver
from ._operator import Operator


@dataclass(frozen=True, eq=False)
class Side:
    """Cells outside the lattice, flipped so that the recursion runs towards them."""

    operator: Operator
    shape: tuple[int, ...]
    flipped: tuple[int, ...]
    """The axes, counted from the end, that were reversed."""
    cells: Indices

    @classmethod
    def split(
        cls, operator: Operator, shape: tuple[int, ...], cells: Indices
    ) -> Iterator[tuple[Indices, "Side"]]:
        """Group the outside cells by side, each with its indices into `cells`."""
        last = np.array(shape)[:, None] - 1
        before, after = cells < 0, cells > last
        # A cell that is after the lattice along neither axis has both reversed.
        flips = np.where(after.any(axis=0), before, True)
        outside = (before | after).any(axis=0)
        for flipped in [(), (-2,), (-1,), (-2, -1)]:
            wanted = np.isin([[-2], [-1]], flipped)
            if (index := np.flatnonzero(outside & (flips == wanted).all(axis=0))).size:
                moved = np.where(wanted, last - cells[:, index], cells[:, index])
                yield index, cls(operator, shape, flipped, moved)

    @property
    def extended_shape(self) -> tuple[int, ...]:
        return tuple(np.maximum(self.cells.max(axis=1) + 1, self.shape).tolist())

    def continued(self, values: Array, noise: Array | float = 0.0) -> Array:
        """Extend a stack of filled lattices to the cells, with innovations `noise`."""
        inside = np.s_[:, : self.shape[0], : self.shape[1]]
        extended = np.zeros((len(values), *self.extended_shape))
        extended[inside] = np.flip(values, self.flipped)
        # Only the edge feeds the recursion, so rounding inside is never amplified.
        sources = noise - self.operator.apply(extended)
        sources[inside] = 0.0
        return self.operator.solve(sources)[:, self.cells[0], self.cells[1]]

    @cached_property
    def _responses(self) -> Array:
        """The impulse responses, by lag, to a border and to an inner innovation."""
        (down, across), (height, width) = self.operator.difference, self.extended_shape
        impulses = np.zeros((2, height + down, width + across))
        impulses[0, 0, 0] = impulses[1, down, across] = 1.0
        border, inner = self.operator.solve(impulses)
        return np.array([border[:height, :width], self.operator.inner(inner)])

    def variance(self, solver: GapSolver) -> Array:
        """In units of σ²: from the innovations outside, and from gaps at the edge."""
        border, inner = np.cumsum(np.cumsum(self._responses**2, axis=1), axis=2)

        def onwards(sums: Array, row: int, column: int) -> Array:
            """The variance due to the innovations from this cell up to each target."""
            return _at_lags(sums[None], self.cells[0] - row, self.cells[1] - column)[0]

        (down, across), (height, width) = self.operator.difference, self.shape
        total = onwards(inner, height, across) + onwards(inner, down, width)
        total -= onwards(inner, height, width)
        if self.operator.has_border:
            total += onwards(border, height, 0) - onwards(border, height, across)
            total += onwards(border, 0, width) - onwards(border, down, width)
        return total + self._variance_from_gaps(solver)

    def _variance_from_gaps(self, solver: GapSolver) -> Array | float:
        gaps, last = solver.gaps.cells.copy(), np.array(self.shape)[:, None] - 1
        flipped = list(self.flipped)
        gaps[flipped] = (last - gaps)[flipped]
        reach = np.array(self.operator.reach)[:, None]
        extends = (np.array(self.extended_shape) > self.shape)[:, None]
        edge = np.flatnonzero(np.any((gaps + reach > last) & extends, axis=0))
        if not edge.size:
            return 0.0
        gaps, covariance = gaps[:, edge], solver.factor.inverse_block(edge)
        parts = Workers().slices(self.cells.shape[1], len(edge))
        return np.concatenate([self._propagate(gaps, covariance, p) for p in parts])

    def _propagate(self, gaps: Indices, covariance: Array, part: slice) -> Array:
        columns = self.operator.columns(gaps, self.extended_shape)
        cells = self.cells[:, part, None]
        weights = np.zeros((cells.shape[1], gaps.shape[1]))
        for lag in np.ndindex(columns.shape[:2]):
            row, column = gaps[0] + lag[0], gaps[1] + lag[1]
            outside = (row >= self.shape[0]) | (column >= self.shape[1])
            border, inner = _at_lags(self._responses, cells[0] - row, cells[1] - column)
            response = np.where(self._is_inner(row, column), inner, border)
            weights += columns[lag] * outside * response
        return np.einsum("tg,tg->t", weights @ covariance, weights)

    def _is_inner(self, row: Indices, column: Indices) -> Mask:
        down, across = self.operator.difference
        return (row >= down) & (column >= across)


def _at_lags(tables: Array, down: Indices, across: Indices) -> Array:
    """Zero at negative lags."""
    found = tables[:, np.maximum(down, 0), np.maximum(across, 0)]
    return np.where((down >= 0) & (across >= 0), found, 0.0)
