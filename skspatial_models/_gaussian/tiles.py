"""Square tiles, sized so that all the targets in one can share a neighbourhood.

They nest as in a quadtree: small where the sites are dense, and large in gaps and
outside the survey. A target's tile depends on the sites and on nothing but its place.
"""

import math

import numpy as np

from .._numerics.sites import distinct_rows, extent, spatial_order
from .._typing import Array, Indices, Mask
from .moving_neighbourhood import NeighbourSearch

# A tile's half diagonal over the radius of its neighbourhood: usually, and at most.
_USUAL_REACH, _MOST_REACH = 0.44, 0.55
# In a gap the neighbours are one short stretch of its edge, which serves fewer targets.
_MERGED_REACH = 0.3
_MOST_LEVELS = 20
_PROBES = 500
# Of a side. It keeps the edges of tiles off the nodes of a raster.
_SHIFT = math.sqrt(2) - 1


class Tiling:
    def __init__(self, points: Array, search: NeighbourSearch) -> None:
        self._search, self._half_diagonal = search, math.sqrt(points.shape[1]) / 2
        radii = search.radii(points[:: 1 + len(points) // _PROBES])
        radius = max(float(np.median(radii)), 1e-6 * extent(points)) or 1.0
        self._side = _USUAL_REACH * radius / self._half_diagonal
        self._origin = points.mean(axis=0) - _SHIFT * self._side

    def order(self, targets: Array) -> Indices:
        """An order in which the targets of a usual tile follow one another."""
        return spatial_order(self._cells(targets, 0))

    def locate(self, targets: Array) -> tuple[Array, Indices]:
        """The centres of the tiles that hold any target, and each target's tile."""
        cells, _, cell = distinct_rows(self._cells(targets, 0))
        centres, is_merged = self._merged(cells)
        is_settled = is_merged.copy()
        is_settled[~is_merged] = self._is_small_enough(centres[~is_merged], 0)
        tiles, rest = [centres], np.flatnonzero(~is_settled[cell])
        for level in range(-1, -_MOST_LEVELS, -1):
            if not rest.size:
                break
            cells, _, within = distinct_rows(self._cells(targets[rest], level))
            cell[rest] = sum(map(len, tiles)) + within
            tiles.append(self._centres(cells, level))
            rest = rest[~self._is_small_enough(tiles[-1], level)[within]]
        centres = np.vstack(tiles)
        used = np.flatnonzero(np.bincount(cell))
        tile = np.zeros(len(centres), dtype=np.intp)
        centres, _, tile[used] = distinct_rows(centres[used])
        return centres, tile[cell]

    def _merged(self, cells: Array) -> tuple[Array, Mask]:
        """The centre of each cell's tile, which doubles while it is small enough."""
        centres, growing = self._centres(cells, 0), np.arange(len(cells))
        is_merged = np.zeros(len(cells), dtype=bool)
        for level in range(1, _MOST_LEVELS):
            parents, _, parent = distinct_rows(np.floor(cells[growing] / 2**level))
            larger = self._centres(parents, level)
            fits = self._is_small_enough(larger, level)[parent]
            if not (growing := growing[fits]).size:
                break
            centres[growing], is_merged[growing] = larger[parent[fits]], True
        return centres, is_merged

    def _cells(self, targets: Array, level: int) -> Array:
        return np.floor((targets - self._origin) / (self._side * 2.0**level))

    def _centres(self, cells: Array, level: int) -> Array:
        return self._origin + (cells + 0.5) * (self._side * 2.0**level)

    def _is_small_enough(self, centres: Array, level: int) -> Mask:
        reach = self._half_diagonal * self._side * 2.0**level
        most = _MERGED_REACH if level > 0 else _MOST_REACH
        return reach <= most * self._search.radii(centres)
