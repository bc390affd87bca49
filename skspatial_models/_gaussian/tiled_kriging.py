"""Local kriging for maps: the targets of a tile share one factorised system."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from .._numerics.parallel import Workers
from .._typing import Array, Indices
from ..covariance._kernel import KernelT
from .local_kriging import LocalPosterior
from .moving_neighbourhood import NeighbourSearch
from .multiscale_neighbours import MultiscaleSearch, in_line, one_sided
from .observations import Targets
from .posterior import without_rounding
from .tiles import Tiling

# Over a single target's, since most of a tile's targets are off its centre.
_MORE_NEIGHBORS = 4 / 3
# Long chunks cut through few tiles and seldom wait for the GIL, but every worker needs
# some.
_TARGETS_PER_CHUNK, _LEAST_CHUNKS = (2**10, 2**16), 8
_LEAST_FILL = 0.75


@dataclass(frozen=True, eq=False)
class TiledPosterior(LocalPosterior[KernelT]):
    """For one variable. Blocks, draws and leave-one-out still move with each target."""

    @cached_property
    def _tile_search(self) -> NeighbourSearch:
        return self._searches[0].with_count(int(_MORE_NEIGHBORS * self.n_neighbors))

    @cached_property
    def _tiling(self) -> Tiling:
        return Tiling(self._points, self._tile_search)

    def marginals(
        self, targets: Targets, workers: Workers, mean_only: bool = False
    ) -> tuple[Array, Array]:
        order = self._tiling.order(self._search_space(targets.points))
        size = int(_MORE_NEIGHBORS * self.n_neighbors)
        size += MultiscaleSearch.most(self.n_distant)
        _ = self._distant_searches, self._residuals  # Before threads race for them.
        length = int(np.clip(len(order) // _LEAST_CHUNKS, *_TARGETS_PER_CHUNK))
        # At worst each target has a tile, with arrays over its neighbours.
        parts = workers.slices(len(order), size, at_least=length, at_most=length)
        job = partial(self._by_tile, targets, mean_only, workers.cached_floats)
        mean, variance = workers.gather(job, [order[p] for p in parts], "Predicting").T
        return mean, variance

    def _by_tile(
        self, targets: Targets, mean_only: bool, floats: int, part: Indices
    ) -> Array:
        targets, moments = targets.take(part), np.zeros((len(part), 2))
        centres, tile = self._tiling.locate(self._search_space(targets.points))
        near = self._tile_search.near(centres)
        around = centres, self._points, near
        index = self._with_distant(centres, near, one_sided(*around) | in_line(*around))
        widths = np.sum(index >= 0, axis=1)
        prior = self.kernel(targets[:1], targets[:1])[0, 0]
        for tiles, rows in _batches(tile, widths, floats):
            neighbours = index[tiles, : widths[tiles].max()]
            problem = self._pose_stacked(targets.take(rows), neighbours)
            moments[rows, 0] = problem.mean()
            if not mean_only:
                moments[rows, 1] = without_rounding(problem.variance(prior), prior)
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
