"""Local kriging for maps: the targets of a tile share one factorised system."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from .._numerics.parallel import Workers
from .._numerics.sites import distinct_rows, extent, spatial_order
from .._typing import Array, Indices, Mask
from ..covariance._kernel import KernelT
from .local_kriging import LocalPosterior
from .neighbours import MultiscaleSearch, NeighbourSearch, in_line, one_sided
from .observations import Targets
from .posterior import without_rounding

# A tile uses this multiple of `n_neighbors`, as most targets are off its centre.
_MORE_NEIGHBORS = 4 / 3
# Long chunks cut through few tiles and seldom wait for the GIL, but every worker needs
# some.
_TARGETS_PER_CHUNK, _LEAST_CHUNKS = (2**10, 2**16), 8
_LEAST_FILL = 0.75

# A tile's half diagonal over the radius of its neighbourhood: usually, and at most.
_USUAL_REACH, _MOST_REACH = 0.44, 0.55
# Lower for a merged tile: in a gap, its neighbours are one short stretch of the edge.
_MERGED_REACH = 0.3
_MOST_LEVELS = 20
_PROBES = 500
# An irrational shift, in sides, keeps the edges of tiles off the nodes of a raster.
_SHIFT = math.sqrt(2) - 1


@dataclass(frozen=True, eq=False)
class TiledPosterior(LocalPosterior[KernelT]):
    """Tiles the `marginals` of one variable. All else uses each target's neighbours."""

    @cached_property
    def _tiling(self) -> "Tiling":
        count = int(_MORE_NEIGHBORS * self.n_neighbors)
        return Tiling(self._points, self._searches[0].with_count(count))

    def marginals(
        self, targets: Targets, workers: Workers, mean_only: bool = False
    ) -> tuple[Array, Array]:
        if targets.nodes is not None or self.data.nodes is not None:
            return super().marginals(targets, workers, mean_only)
        order = self._tiling.order(self._search_space(targets.points))
        size = int(_MORE_NEIGHBORS * self.n_neighbors)
        size += MultiscaleSearch.most(self.n_distant)
        # Build these now, rather than in a race between threads.
        _ = self._residuals, self.n_distant and self._distant_searches
        length = int(np.clip(len(order) // _LEAST_CHUNKS, *_TARGETS_PER_CHUNK))
        # At worst each target has a tile, with arrays over its neighbours.
        parts = workers.slices(len(order), size, at_least=length, at_most=length)
        job = partial(self._by_tile, targets, mean_only, workers.cached_floats)
        return self._apart(workers.gather(job, [order[p] for p in parts], "Predicting"))

    def _by_tile(
        self, targets: Targets, mean_only: bool, floats: int, part: Indices
    ) -> Array:
        targets = targets.take(part)
        moments = np.zeros((len(part), self.data.values[0].size + 1))
        centres, tile = self._tiling.locate(self._search_space(targets.points))
        near = self._tiling.search.near(centres)
        around = centres, self._points, near
        index = self._with_distant(centres, near, one_sided(*around) | in_line(*around))
        widths = np.sum(index >= 0, axis=1)
        sill = self.kernel(targets[:1], targets[:1])[0, 0]
        for tiles, rows in _batches(tile, widths, floats):
            neighbours = index[tiles, : widths[tiles].max()]
            problem = self._pose_stacked(groups := targets.take(rows), neighbours)
            moments[rows, :-1] = np.atleast_3d(problem.mean())
            if not mean_only:
                prior = sill + self.covariance.white_noise(groups)
                moments[rows, -1] = without_rounding(problem.variance(prior), prior)
        return moments


def _batches(
    tile: Indices, widths: Indices, floats: int
) -> Iterator[tuple[Indices, Indices]]:
    """Tiles of about one size, and the targets of each, padded by repeating one."""
    counts, rows = np.bincount(tile), np.argsort(tile, kind="stable")
    starts, is_wide = np.cumsum(counts) - counts, widths > widths.min()
    for rest in np.flatnonzero(is_wide), np.flatnonzero(~is_wide):
        rest, width = rest[np.argsort(-counts[rest])], widths[rest].max(initial=0)
        while rest.size:
            most = counts[rest[0]]
            tiles = rest[: max(1, floats // (width * (width + most)))]
            tiles = tiles[counts[tiles] + width >= _LEAST_FILL * (most + width)]
            places = np.minimum(np.arange(most), counts[tiles, None] - 1)
            yield tiles, rows[starts[tiles, None] + places]
            rest = rest[len(tiles) :]


class Tiling:
    """Square tiles, sized so that all the targets in one can share a neighbourhood.

    They nest as in a quadtree: small where the sites are dense, and large in gaps and
    outside the survey. A target's tile depends on the sites and on its own place alone.
    """

    def __init__(self, points: Array, search: NeighbourSearch) -> None:
        self.search, self._half_diagonal = search, math.sqrt(points.shape[1]) / 2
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
        return reach <= most * self.search.radii(centres)
