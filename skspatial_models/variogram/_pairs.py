"""All pairs of sites within a distance, in blocks that are never held together."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from .._core.sites import spatial_order
from .._core.types import Array, Mask

_TILE = 256


@dataclass(frozen=True, eq=False)
class Block:
    """The pairs between two tiles of sites that are within reach."""

    pairs: "Pairs"
    rows: slice
    columns: slice
    chosen: Mask
    distance: Array

    def _differences(self, values: Array) -> Array:
        return np.subtract.outer(values[self.rows], values[self.columns])[self.chosen]

    def difference(self, variable: int = 0) -> Array:
        return self._differences(self.pairs.values[variable])

    def cross_products(self, first: int, second: int) -> Array:
        """One variable at one end times another at the other, summed both ways."""
        a, b = self.pairs.values[first], self.pairs.values[second]
        forth, back = (
            np.outer(u[self.rows], v[self.columns]) for u, v in [(a, b), (b, a)]
        )
        return (forth + back)[self.chosen]

    def offset(self, axis: int) -> Array:
        return self._differences(self.pairs.points[:, axis])


class Pairs:
    """Sites in spatial order, so that whole tiles can be passed over as too far."""

    def __init__(self, points: Array, values: Array, reach: float) -> None:
        """`values` has one row for each variable."""
        order = spatial_order(points)
        self.points, self.values = points[order], np.ascontiguousarray(values[:, order])
        self.reach = reach
        self.tiles = [slice(top, top + _TILE) for top in range(0, len(points), _TILE)]

    @cached_property
    def _corners(self) -> tuple[Array, Array]:
        tops = [tile.start for tile in self.tiles]
        return np.minimum.reduceat(self.points, tops), np.maximum.reduceat(
            self.points, tops
        )

    def blocks_of(self, tile: int) -> Iterator[Block]:
        """The pairs of one tile with itself and with the tiles before it."""
        low, high = self._corners
        gaps = np.maximum(0, np.maximum(low - high[tile], low[tile] - high))[: tile + 1]
        rows = self.tiles[tile]
        for other in np.flatnonzero(np.linalg.norm(gaps, axis=1) <= self.reach):
            columns = self.tiles[other]
            distance = cdist(self.points[rows], self.points[columns])
            chosen = distance <= self.reach
            if other == tile:
                chosen = np.tril(chosen, -1)
            yield Block(self, rows, columns, chosen, distance[chosen])

    def __iter__(self) -> Iterator[Block]:
        for tile in range(len(self.tiles)):
            yield from self.blocks_of(tile)
