"""Pairs of rows that are near in space and time, summed by offset and lag."""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from .._numerics.parallel import SERIAL, Workers
from .._numerics.sites import extent, spacing
from .._typing import Array, Indices
from ._network import Network

_MOST_STATIONS_IN_FULL = 300
_MOST_PAIRS = 200_000
_FEWEST_PARTNERS = 3


class Reach(NamedTuple):
    share: float
    """Of the diagonal of the stations."""
    steps: float


VARIOGRAM = Reach(share=0.5, steps=5)
# Far pairs add more noise than information to a composite likelihood.
NEAR = Reach(share=0.2, steps=2)


@dataclass(frozen=True, eq=False)
class PairTable:
    """Each row is a class of pairs, from the earlier value to the later one."""

    offsets: Array
    lags: Array
    """In steps."""
    counts: Array
    squares: Array
    """The sum of both squared values, halved."""
    products: Array

    @classmethod
    def of(
        cls,
        network: Network,
        values: Array,
        max_lag: float | None,
        max_time_lag: float | None,
        default: Reach = VARIOGRAM,
        workers: Workers = SERIAL,
    ) -> "PairTable":
        if max_lag is None:
            # Among a few stations, even the nearest may be far.
            near = spacing(network.stations, rank=_FEWEST_PARTNERS)
            max_lag = max(default.share * extent(network.stations), near)
        steps = (
            default.steps if max_time_lag is None else max_time_lag / network.clock.step
        )
        in_full = network.is_regular and len(network.stations) <= _MOST_STATIONS_IN_FULL
        table = (_of_panel if in_full else _of_rows)(
            network, values, steps + 1e-6, workers
        )
        near_enough = table.distances <= max_lag * (1 + 1e-9)
        return table[np.flatnonzero(near_enough & (table.counts > 0))]

    def __getitem__(self, rows: Indices) -> "PairTable":
        return PairTable(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def distances(self) -> Array:
        return np.linalg.norm(self.offsets, axis=1)

    def bins(self, n_lags: int, by_direction: bool = False) -> Indices:
        """Numbered by whole steps of time, then by equal ranges of distance."""
        distances = self.distances
        ring = np.ceil(distances * (n_lags * (1 - 1e-9) / (distances.max() or 1.0)))
        bins = (np.round(self.lags) * (n_lags + 1) + ring).astype(np.intp)
        if by_direction:  # At no lag, opposite directions are the same pairs.
            for axis in self.offsets.T[:3]:
                bins = 2 * bins + ((axis > 1e-9 * distances) & (self.lags > 0))
        return bins


def _of_panel(
    network: Network, values: Array, steps: float, workers: Workers
) -> PairTable:
    panel, size = network.panel(values), len(network.stations)
    z, seen = panel.values, panel.observed.astype(float)
    lags, sums = np.arange(min(int(steps) + 1, len(z))), []
    for lag in workers.track(lags, len(lags), "Pairs"):
        later, earlier = slice(lag, None), slice(len(z) - lag)
        squares = (z[later] ** 2).T @ seen[earlier] + seen[later].T @ z[earlier] ** 2
        counts = seen[later].T @ seen[earlier]
        sums.append(
            [
                counts if lag else np.tril(counts, -1),
                squares / 2,
                z[later].T @ z[earlier],
            ]
        )
    offsets = np.tile(network.offsets.reshape(size**2, -1), (len(lags), 1))
    counts, squares, products = np.swapaxes(sums, 0, 1).reshape(3, -1)
    return PairTable(
        offsets, np.repeat(lags, size**2).astype(float), counts, squares, products
    )


def _of_rows(
    network: Network, values: Array, steps: float, workers: Workers
) -> PairTable:
    """One class for each pair, or for each of a fixed sample that stands for all."""
    rows = np.arange(len(network))
    partners = np.searchsorted(network.steps, network.steps + steps, "right") - rows - 1
    ends = np.cumsum(partners)
    chosen = np.arange(min(ends[-1], _MOST_PAIRS))
    share = ends[-1] / max(len(chosen), 1)
    if share > 1:
        # One at random from each run, lest they fall in step with the stations.
        offsets = np.random.RandomState(0).uniform(size=len(chosen))
        chosen = ((chosen + offsets) * share).astype(np.intp)
    points = network.points

    def rows_for(part: slice) -> Array:
        first = np.searchsorted(ends, chosen[part], "right")
        second = first + ends[first] - chosen[part]
        x, y = values[first], values[second]
        return np.column_stack(
            [points[second] - points[first], (x**2 + y**2) / 2, x * y]
        )

    parts = workers.slices(max(len(chosen), 1), points.shape[1] + 2)
    table = np.vstack(workers.map(rows_for, parts, "Pairs"))
    lags, squares, products = table[:, -3:].T.copy()
    counts = np.full(len(table), share)
    return PairTable(table[:, :-3], lags, counts, share * squares, share * products)
