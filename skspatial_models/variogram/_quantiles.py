"""Exact quantiles of a stream too long to hold, in two passes."""

from collections.abc import Callable, Iterable
from typing import TypeAlias

import numpy as np

from .._typing import Array, Indices

Stream: TypeAlias = Callable[[], Iterable[tuple[Indices, Array]]]

# The leading bits of a non-negative float sort as it does. Keeping 8 bits of the
# mantissa gives buckets under 0.4% wide, and this many span 32 octaves.
_DROPPED_BITS = 52 - 8
_BUCKETS = 32 * 256


def stream_quantiles(
    stream: Stream, n_groups: int, levels: Array, largest: float
) -> Array:
    """Quantiles for each group, as `numpy.quantile` gives them; NaN if it is empty.

    `stream()` yields group numbers and values from 0 to `largest`. The first pass
    finds the buckets that hold the wanted ranks, and the second keeps only those.
    """
    lowest = (int(np.float64(largest).view(np.int64)) >> _DROPPED_BITS) - _BUCKETS + 1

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
