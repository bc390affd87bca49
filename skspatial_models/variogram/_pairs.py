"""All pairs of sites within a distance, generated in blocks to bound the memory."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from .._numerics.parallel import SERIAL, Workers
from .._numerics.sites import fixed_shuffle, spatial_order
from .._typing import Array, Indices

_TILE = 320


@dataclass(frozen=True, eq=False)
class Block:
    """The pairs between two tiles of sites that are at most `pairs.reach` apart."""

    pairs: "Pairs"
    rows: slice
    columns: slice
    chosen: Indices | slice
    """Their flat indices among all pairs of the two tiles."""
    distance: Array

    def _differences(self, values: Array) -> Array:
        gaps = np.subtract.outer(values[self.rows], values[self.columns])
        return gaps.ravel()[self.chosen]

    def difference(self, variable: int = 0) -> Array:
        return self._differences(self.pairs.values[variable])

    def cross_products(self, first: int, second: int) -> Array:
        """One variable at one end times another at the other, summed both ways."""
        a, b = self.pairs.values[first], self.pairs.values[second]
        products = np.outer(a[self.rows], b[self.columns])
        products += np.outer(b[self.rows], a[self.columns])
        return products.ravel()[self.chosen]

    def offset(self, axis: int) -> Array:
        return self._differences(self.pairs.points[:, axis])


class Pairs:
    """Sites in Morton order, cut into tiles so that distant tiles can be skipped."""

    def __init__(self, points: Array, values: Array, reach: float) -> None:
        """`values` has one row for each variable."""
        order = spatial_order(points)
        # Shuffle each tile: summing by lag is three times as slow on runs of one lag.
        whole = order[: len(order) // _TILE * _TILE].reshape(-1, _TILE)
        whole[:] = whole[:, fixed_shuffle(_TILE)]
        self.points, self.values = points[order], np.ascontiguousarray(values[:, order])
        self.reach = reach
        self.tiles = [slice(top, top + _TILE) for top in range(0, len(points), _TILE)]

    @cached_property
    def _corners(self) -> tuple[Array, Array]:
        tops = [tile.start for tile in self.tiles]
        low = np.minimum.reduceat(self.points, tops)
        return low, np.maximum.reduceat(self.points, tops)

    def blocks_of(self, tile: int) -> Iterator[Block]:
        """The pairs of one tile with itself and with the tiles before it."""
        low, high = self._corners
        gaps = np.maximum(0, np.maximum(low - high[tile], low[tile] - high))[: tile + 1]
        rows = self.tiles[tile]
        for other in np.flatnonzero(np.linalg.norm(gaps, axis=1) <= self.reach):
            columns = self.tiles[other]
            squared = cdist(self.points[rows], self.points[columns], "sqeuclidean")
            near = squared <= self.reach**2
            if other == tile:
                near = np.tril(near, -1)
            chosen = slice(None) if near.all() else np.flatnonzero(near)
            kept = squared.ravel()[chosen]
            yield Block(self, rows, columns, chosen, np.sqrt(kept, out=kept))

    def blocks(
        self, workers: Workers = SERIAL, label: str = "Pairs"
    ) -> Iterator[Block]:
        """All pairs, in one pass with a progress bar."""
        for tile in workers.track(range(len(self.tiles)), len(self.tiles), label):
            yield from self.blocks_of(tile)
