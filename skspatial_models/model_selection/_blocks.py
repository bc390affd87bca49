"""Cutting sites into blocks, and dealing the blocks out to folds."""

import heapq

import numpy as np

from .._numerics.geometry import EARTH_RADIUS_KM
from .._numerics.sites import distinct_rows, fixed_shuffle
from .._typing import Array, Indices

# Relative. Sites of a grid lie exactly on edges, where rounding must not decide.
SLACK = 1e-6


def square_blocks(points: Array, size: float, on_globe: bool) -> Indices:
    """The block of each site, counted from the lowest corner."""
    if on_globe:
        points = _unrolled(points, size)
    return distinct_rows(_cells(points, size))[2]


def _cells(points: Array, size: float) -> Array:
    return np.floor((points - points.min(axis=0)) / size + SLACK)


def _unrolled(points: Array, size: float) -> Array:
    """Km along and across bands of this width, which circle the globe.

    The frame has the centre of the data on its equator, so a pole or the date line is
    like any other place. Each band has the length of its middle line.
    """
    east, north, up = points.T
    across = EARTH_RADIUS_KM * np.arctan2(north, np.hypot(east, up))
    low = across.min() + size * _cells(across, size)
    middle = (low + np.minimum(low + size, across.max())) / 2
    turn = np.arctan2(east, up)
    along = EARTH_RADIUS_KM * np.cos(middle / EARTH_RADIUS_KM) * (turn - turn.min())
    return np.column_stack([along, across])


def even_blocks(points: Array, counts: Indices, n_blocks: int) -> Indices:
    """Compact blocks with about as many rows each, by cutting across the longest side.

    `counts` are the rows at each site, and there are at least as many sites as blocks.
    """
    block = np.empty(len(points), dtype=np.intp)
    pending = [(np.arange(len(points)), 0, n_blocks)]
    while pending:
        sites, first, count = pending.pop()
        if count == 1:
            block[sites] = first
            continue
        sides = np.ptp(points[sites], axis=0)
        axis = np.argmax(sides >= (1 - SLACK) * sides.max())
        sites = sites[np.argsort(points[sites, axis], kind="stable")]
        half, rows = count // 2, np.cumsum(counts[sites])
        cut = np.argmin(np.abs(count * rows - half * rows[-1])) + 1
        low, high = np.split(sites, [np.clip(cut, half, len(sites) - count + half)])
        pending += [(low, first, half), (high, first + half, count - half)]
    return block


def deal(counts: Indices, n_folds: int) -> Indices:
    """The fold of each block: the largest first, each to the fold with fewest rows."""
    # Blocks of equal size in their own order would give folds in stripes.
    order = fixed_shuffle(len(counts))
    order = order[np.argsort(-counts[order], kind="stable")]
    loads, folds = [(0, fold) for fold in range(n_folds)], np.empty_like(order)
    for block, count in zip(order.tolist(), counts[order].tolist(), strict=True):
        load, fold = loads[0]
        folds[block] = fold
        heapq.heapreplace(loads, (load + count, fold))
    return folds
