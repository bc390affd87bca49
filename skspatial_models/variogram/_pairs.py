"""All pairs of sites within a distance, in blocks, and exact quantiles over them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.spatial.distance import cdist

from .._numerics.parallel import SERIAL, Workers
from .._numerics.sites import fixed_shuffle, spatial_order
from .._typing import Array, Indices
from .._validation import check_memory

FEWER_LAGS = "Lower n_lags, or the number of directions"
# A small tile has few partners that are within reach of only a part of it.
_TILE = 128
_PARTNERS_PER_BLOCK = 4096
# Up to this many sites are a single tile.
_FEW_SITES = 320

Stream: TypeAlias = Callable[[], Iterable[tuple[Indices, Array]]]

# The leading bits of a non-negative float sort as it does. Keeping 8 bits of the
# mantissa gives buckets under 0.4% wide, and this many span 32 octaves.
_DROPPED_BITS = 52 - 8
_BUCKETS = 32 * 256


@dataclass(frozen=True, eq=False)
class Block:
    """The pairs between a tile and other sites that are at most `pairs.reach` apart."""

    pairs: "Pairs"
    rows: slice
    columns: Indices | slice
    chosen: Indices | slice  # Their flat indices among all pairs of a row and a column.
    distance: Array

    def _differences(self, values: Array) -> Array:
        return (values[self.rows, None] - values[self.columns]).ravel()[self.chosen]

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
    """Sites in Morton order, cut into tiles so that distant sites can be skipped."""

    def __init__(self, points: Array, values: Array, reach: float) -> None:
        """`values` has one row for each variable."""
        order = spatial_order(points)
        self.points, self.values = points[order], np.ascontiguousarray(values[:, order])
        self.reach, self._by_axis = reach, np.ascontiguousarray(self.points.T)
        self._size = _TILE if len(points) > _FEW_SITES else _FEW_SITES
        tops = range(0, len(points), self._size)
        self.tiles = [slice(top, top + self._size) for top in tops]
        self._lows = np.minimum.reduceat(self.points, tops)
        self._highs = np.maximum.reduceat(self.points, tops)

    def blocks_of(self, tile: int) -> Iterator[Block]:
        """The pairs of one tile with itself and with the tiles before it."""
        rows = self.tiles[tile]
        distance = cdist(self.points[rows], self.points[rows])
        chosen = np.flatnonzero(np.tril(distance <= self.reach, -1))
        yield Block(self, rows, rows, chosen, distance.take(chosen))
        groups, limit = self._partners(tile) if tile else (), self.reach * self.reach
        for partners, has_all in zip(groups, (True, False), strict=False):
            for top in range(0, len(partners), _PARTNERS_PER_BLOCK):
                columns = partners[top : top + _PARTNERS_PER_BLOCK]
                ends = self.points[rows], self.points.take(columns, 0)
                squares = cdist(*ends, "sqeuclidean").ravel()  # np.sqrt is quicker.
                kept = slice(None) if has_all else np.flatnonzero(squares <= limit)
                found = squares[kept]
                yield Block(self, rows, columns, kept, np.sqrt(found, out=found))

    def _partners(self, tile: int) -> tuple[Indices, Indices]:
        """The earlier sites within reach of the whole tile, and perhaps of a part."""
        lows, highs = self._lows, self._highs
        low, high = lows[tile], highs[tile]
        gaps = np.maximum(lows[:tile] - high, low - highs[:tile]).clip(0)
        near = np.flatnonzero(np.linalg.norm(gaps, axis=1) <= self.reach)
        # Mix the tiles: summing by lag is three times as slow on runs of one lag.
        starts = self._size * near[fixed_shuffle(len(near))]
        sites = (starts + np.arange(self._size)[:, None]).ravel()
        away = np.abs(self._by_axis.take(sites, 1) - (low + high)[:, None] / 2)
        half = (high - low)[:, None] / 2
        nearest = np.linalg.norm(np.maximum(away - half, 0), axis=0)
        has_all = np.linalg.norm(away + half, axis=0) < self.reach * (1 - 1e-6)
        return sites[has_all], sites[~has_all & (nearest <= self.reach * (1 + 1e-6))]

    def blocks(self, workers: Workers = SERIAL, task: str = "Pairs") -> Iterator[Block]:
        """All pairs, in one pass with a progress bar."""
        for tile in workers.track(range(len(self.tiles)), len(self.tiles), task):
            yield from self.blocks_of(tile)


def stream_quantiles(stream: Stream, n_groups: int, levels: Array, top: float) -> Array:
    """Quantiles for each group, as `numpy.quantile` gives them; NaN if it is empty.

    `stream()` yields group numbers and values from 0 to `top`. The first pass
    finds the buckets that hold the wanted ranks, and the second keeps only those.
    """
    check_memory(3 * n_groups * _BUCKETS, f"Ranking {n_groups:,} lags", FEWER_LAGS)
    lowest = (int(np.float64(top).view(np.int64)) >> _DROPPED_BITS) - _BUCKETS + 1

    def buckets(groups: Indices, values: Array) -> Indices:
        bucket = (values.view(np.int64) >> _DROPPED_BITS) - lowest
        return groups * _BUCKETS + np.clip(bucket, 0, _BUCKETS - 1)

    counts = np.zeros(n_groups * _BUCKETS, dtype=np.int64)
    for groups, values in stream():
        np.add.at(counts, buckets(groups, values), 1)
    sizes = counts.reshape(n_groups, _BUCKETS).sum(axis=1)
    filled = sizes > 0
    place = (sizes[filled, None] - 1) * levels
    bracket = np.stack([np.floor(place), np.ceil(place)]).astype(np.int64)
    ranks = (np.cumsum(sizes) - sizes)[filled, None] + bracket
    rank_buckets = np.searchsorted(np.cumsum(counts), ranks, side="right")
    wanted = np.zeros(len(counts), dtype=bool)
    wanted[rank_buckets] = True

    # Counting equal values once keeps heavily tied data small as well.
    kept, repeats = [np.empty(0, dtype=complex)], [np.empty(0, dtype=np.int64)]
    for groups, values in stream():
        chosen = wanted[buckets(groups, values)]
        keys = groups[chosen] + 1j * values[chosen]
        unique, times = np.unique(keys, return_counts=True)
        kept.append(unique)
        repeats.append(times)
    keys = np.concatenate(kept)
    order = np.argsort(keys)  # Complex numbers sort by group, then by value.
    ranks_among_kept = ranks - np.cumsum(counts * ~wanted)[rank_buckets]
    cumulative = np.cumsum(np.concatenate(repeats)[order])
    found = np.searchsorted(cumulative, ranks_among_kept, "right")
    below, above = keys[order[found]].imag
    quantiles = np.full((n_groups, len(levels)), np.nan)
    quantiles[filled] = below + (above - below) * (place % 1)
    return quantiles
