"""The autoregressions from all four corners of a lattice, as one Markov field.

Its precision is the mean of theirs (Jackson and Chien, 1979, combine quadrants in this
way). Only stencils inside the lattice count, so no edge is assumed to be zero.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._typing import Array, Indices
from ._operator import convolve, shared_rows, transposed_product

FLIPS = (), (-2,), (-1,), (-2, -1)
"""The axes to reverse, so that each corner comes first."""
_FREQUENCIES = 32


@dataclass(frozen=True, eq=False)
class Corners:
    """A `Whitening` whose unit is the innovation variance of the first corner."""

    polynomials: Array
    """Each as it applies to the lattice after its `FLIPS`."""
    variances: Array
    ridge: float
    """A trace of precision at every cell, which keeps an open gap well conditioned."""

    @property
    def reach(self) -> tuple[int, int]:
        return self.polynomials.shape[1] - 1, self.polynomials.shape[2] - 1

    @cached_property
    def _filters(self) -> Array:
        """By lag from the last cell of a stencil, whichever cell is regressed."""
        weights = np.sqrt(self.variances[0] / self.variances / len(FLIPS))
        return (
            np.array(list(map(np.flip, self.polynomials, FLIPS)))
            * weights[:, None, None]
        )

    @cached_property
    def _white_precision(self) -> float:
        """The least inverse spectrum: 1 for noise, about 0 for a smooth field."""
        gains = np.abs(np.fft.rfft2(self._filters, (_FREQUENCIES,) * 2)) ** 2
        return float(gains.sum(axis=0).min())

    def apply(self, values: Array) -> Array:
        """The innovations of each corner and then the values, along axis −3."""
        return np.stack(
            [*(convolve(w, values) for w in self._filters), values], axis=-3
        )

    def columns(self, cells: Indices, shape: tuple[int, ...]) -> Array:
        """Whether the stencil that ends at each lag from a cell is in the lattice."""
        inside = []
        for places, reach, size in zip(cells, self.reach, shape, strict=True):
            ends = places + np.arange(reach + 1)[:, None]
            inside.append((ends >= reach) & (ends < size))
        return inside[0][:, None] & inside[1]

    def _ridge_at(self, columns: Array) -> Array:
        """A cell on an edge lacks some regressions, and gets their white share."""
        regressed = columns[[0, -1, 0, -1], [0, 0, -1, -1]].mean(axis=0)
        return self.ridge + self._white_precision * (1 - regressed)

    def precisions(self, first: Array, second: Array, offset: tuple[int, int]) -> Array:
        first_lags, second_lags = shared_rows(first.shape, offset)
        shared = sum(w[first_lags] * w[second_lags] for w in self._filters)
        ridge = 0.0 if any(offset) else self._ridge_at(first)
        return np.tensordot(shared, first[first_lags], 2) + ridge

    def transposed_product(
        self, columns: Array, cells: Indices, innovations: Array
    ) -> Array:
        *of_corners, values = np.moveaxis(innovations, -3, 0)
        total = self._ridge_at(columns) * values[..., cells[0], cells[1]]
        for weights, own in zip(self._filters, of_corners, strict=True):
            total += transposed_product(weights[..., None] * columns, cells, own)
        return total
