"""The Matheron, Cressie-Hawkins and Dowd estimators, and the variogram surface."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy import special
from sklearn.utils import Bunch

from .._numerics.linalg import sums_by_slot
from .._numerics.parallel import Workers
from .._numerics.sites import fixed_shuffle, search_tree
from .._typing import Array, Indices
from .._validation import check_memory
from ._lags import Lags
from ._pairs import FEWER_LAGS, Block, Pairs, stream_quantiles

DEFAULT_MAX_SAMPLES = 20_000

# A value for each pair, and how many times the pair counts if not once.
Statistic: TypeAlias = Callable[[Block], tuple[Array, Array | None]]


@dataclass(frozen=True, eq=False)
class EmpiricalVariogram:
    """One entry for each lag that has pairs."""

    distance: Array
    semivariance: Array
    counts: Indices
    sector: Indices  # Which of the `directions` each lag belongs to.
    directions: Array | None


def empirical_variogram(
    points: Array, values: Array, lags: Lags, estimator: str, workers: Workers
) -> EmpiricalVariogram:
    """The semivariogram of one row of `values`, or the cross-semivariogram of two."""
    pairs = Pairs(points, np.atleast_2d(values), lags.reach)
    found = lag_means(pairs, lags, partial(_statistic, estimator), workers)
    if estimator == "cressie":
        # Cressie and Hawkins: the means found are of √|difference|.
        correction = 0.457 + 0.494 / found.counts
        return replace(found, semivariance=found.semivariance**4 / correction / 2)
    if estimator == "dowd":
        medians = _median_differences(pairs, lags, workers)
        deviations = medians[~np.isnan(medians)] / special.ndtri(0.75)
        return replace(found, semivariance=deviations**2 / 2)
    return replace(found, semivariance=found.semivariance / 2)


def lag_means(
    pairs: Pairs, lags: Lags, statistic: Statistic, workers: Workers
) -> EmpiricalVariogram:
    """The mean of a statistic of the pairs in each lag, in the `semivariance` field."""
    job = partial(_sum_tile, pairs, lags, statistic)
    # The last tiles have the most pairs, so start with them to balance the load.
    tiles = range(len(pairs.tiles))[::-1]
    check_memory(6 * len(tiles) * len(lags), f"Summing {len(lags):,} lags", FEWER_LAGS)
    totals = np.sum(workers.map(job, tiles, "Pairs"), axis=0)
    filled = np.flatnonzero(totals[0])
    counts, distances, sums = totals[:, filled]
    sector = filled // lags.per_direction
    distance, means = distances / counts, sums / counts
    counts = counts.astype(np.intp)
    return EmpiricalVariogram(distance, means, counts, sector, lags.directions)


def _sum_tile(pairs: Pairs, lags: Lags, statistic: Statistic, tile: int) -> Array:
    """Pair counts, summed distances and summed statistics for each lag."""
    totals = np.zeros((3, len(lags)))
    for block in pairs.blocks_of(tile):
        values, counts = statistic(block)
        distance = block.distance if counts is None else counts * block.distance
        counts = np.ones(len(values), np.int32) if counts is None else counts
        for taken, lag in lags.assign(block):
            columns = counts[taken], distance[taken], values[taken]
            totals += sums_by_slot(lag[None], columns, len(lags))[:, 0]
    return totals


def _statistic(estimator: str, block: Block) -> tuple[Array, None]:
    difference = block.difference()
    if estimator == "cressie":
        return np.sqrt(np.abs(difference)), None
    difference *= block.difference(1) if len(block.pairs.values) > 1 else difference
    return difference, None


def _median_differences(pairs: Pairs, lags: Lags, workers: Workers) -> Array:
    def differences() -> Iterator[tuple[Indices, Array]]:
        for block in pairs.blocks(workers, "Medians"):
            difference = np.abs(block.difference())
            yield from ((lag, difference[taken]) for taken, lag in lags.assign(block))

    largest = float(np.ptp(pairs.values))
    return stream_quantiles(differences, len(lags), np.array([0.5]), largest)[:, 0]


def variogram_surface(
    points: Array, values: Array, n_cells: int, max_lag: float, workers: Workers
) -> Bunch:
    side = 2 * n_cells + 1
    check_memory(6 * side**2, f"A surface of {side:,}² cells", "Lower n_cells")
    width = 2 * max_lag / side
    reach = max_lag * np.sqrt(points.shape[1])
    counts, sums = np.zeros(side * side, dtype=np.intp), np.zeros(side * side)
    for block in Pairs(points, np.atleast_2d(values), reach).blocks(workers):
        column, row = (np.rint(block.offset(axis) / width) for axis in (0, 1))
        inside = np.maximum(np.abs(column), np.abs(row)) <= n_cells
        cell = ((row + n_cells) * side + column + n_cells)[inside].astype(np.intp)
        counts += np.bincount(cell, minlength=len(counts))
        sums += np.bincount(cell, _statistic("matheron", block)[0][inside], len(counts))
    # A pair lies at both (dx, dy) and (−dx, −dy), which in the middle are one cell.
    n_pairs = (counts + counts[::-1]).reshape(side, side)
    squares = (sums + sums[::-1]).reshape(side, side)
    semivariance = squares / np.where(n_pairs > 0, 2 * n_pairs, np.nan)
    n_pairs[n_cells, n_cells] //= 2
    dx = np.arange(-n_cells, n_cells + 1) * width
    return Bunch(dx=dx, dy=dx.copy(), semivariance=semivariance, pair_counts=n_pairs)


def subsample(n_rows: int, max_samples: int | None = DEFAULT_MAX_SAMPLES) -> Indices:
    """A fixed random subset of the rows, since the number of pairs is quadratic."""
    return np.sort(fixed_shuffle(n_rows)[:max_samples])


def check_enough_lags(found: EmpiricalVariogram, needed: int, points: Array) -> None:
    if len(found.counts) < needed:
        closest = search_tree(points).query(points, [2])[0].min()
        raise ValueError(
            f"Only {len(found.counts)} lag(s) hold any pairs, but {needed} are "
            f"needed. The smallest pair distance is {closest:.6g}: raise max_lag or "
            "n_lags, or hold some of the covariance's parameters."
        )
