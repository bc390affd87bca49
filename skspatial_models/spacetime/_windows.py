"""The rows that a point in space and time is conditioned on.

Rows are in order of time. Each point may use those before its `limit`, but for the one
row that it `skips`, if any. Missing neighbours are numbered -1.
"""

from typing import Protocol

import numpy as np

from .._numerics.knn import first_where, nearest, untied
from .._numerics.sites import search_tree
from .._typing import Array, Indices
from ._clock import has_series
from ._kernel import SpaceTimeKernel
from ._network import Network

_TIMES_PER_STATION = 5
# Of this many times the stations needed, those with the most recent values are taken.
_CANDIDATES = 4
_STALE_STEPS = 2.0


class Search(Protocol):
    count: int

    def near(
        self, points: Array, limits: Indices, skips: Indices | None = None
    ) -> Indices: ...


def search_for(network: Network, kernel: SpaceTimeKernel, count: int) -> Search:
    if has_series(network.station):
        return StationWindows(network, count)
    return NearestRows(network, kernel, min(count, len(network)))


class StationWindows:
    """A few successive values at each of the nearest stations.

    The nearest rows in any metric would leave out the corners, a neighbour's past,
    without which that neighbour's present is misread.
    """

    def __init__(self, network: Network, count: int) -> None:
        self._steps, self._tree = network.steps, search_tree(untied(network.stations))
        self._n_stations = min(
            len(network.stations), max(1, count // _TIMES_PER_STATION)
        )
        self._length = min(count // self._n_stations, int(network.counts.max()))
        self.count = self._n_stations * self._length
        self._rows = np.argsort(network.station, kind="stable")
        self._keys = network.station[self._rows] * (len(network) + 1) + self._rows

    def _places(self, stations: Indices, rows: Indices | int) -> Indices:
        """Where these rows would come among those of each station."""
        return np.searchsorted(self._keys, stations * (len(self._steps) + 1) + rows)

    def near(
        self, points: Array, limits: Indices, skips: Indices | None = None
    ) -> Indices:
        fetched = min(self._tree.n, _CANDIDATES * self._n_stations)
        distances, stations = self._tree.query(points[:, :-1], range(1, fetched + 1))
        starts, ends = (
            self._places(stations, 0),
            self._places(stations, limits[:, None]),
        )
        middles = self._places(stations, np.searchsorted(self._steps, points[:, -1:]))
        if fetched > self._n_stations:
            beside = np.clip(
                [middles - 1, middles], starts, np.maximum(ends - 1, starts)
            )
            waits = np.abs(self._steps[self._rows[beside]] - points[:, -1:]).min(axis=0)
            waits = np.where(ends > starts, waits, 1e100)
            stale = (waits - waits.min(axis=1, keepdims=True)) / _STALE_STEPS
            best = np.argsort(distances * (1 + stale), axis=1, kind="stable")[
                :, : self._n_stations
            ]
            starts, ends, middles = (
                np.take_along_axis(x, best, 1) for x in (starts, ends, middles)
            )
        # At its own station a point's window closes up over the row that it skips.
        skipped = np.zeros(middles.shape, dtype=bool)
        if skips is not None:
            skipped = (self._rows.take(middles, mode="clip") == skips[:, None]) & (
                middles < ends
            )
        firsts = np.minimum(middles - self._length // 2, ends - skipped - self._length)
        places = np.maximum(firsts, starts)[..., None] + np.arange(self._length)
        places += skipped[..., None] & (places >= middles[..., None])
        index = np.where(
            places < ends[..., None], self._rows.take(places, mode="clip"), -1
        )
        return index.reshape(len(points), -1)


class NearestRows:
    """For rows that are scattered in space as well as in time."""

    def __init__(self, network: Network, kernel: SpaceTimeKernel, count: int) -> None:
        self._steps, self._kernel, self.count = network.steps, kernel, count
        self._tree = search_tree(untied(kernel.isotropic_points(network.points)))

    def near(
        self, points: Array, limits: Indices, skips: Indices | None = None
    ) -> Indices:
        latest = self._steps[np.maximum(limits - 1, 0)]
        points = np.column_stack([points[:, :-1], np.minimum(points[:, -1], latest)])
        points, skipped = (
            self._kernel.isotropic_points(points),
            np.full(len(points), -1) if skips is None else skips,
        )
        needed = np.minimum(self.count, limits - (skipped >= 0))
        found, pending, fetch = (
            np.full((len(points), self.count), -1),
            np.arange(len(points)),
            self.count + 1,
        )
        while pending.size:
            index = nearest(self._tree, points[pending], fetch)
            usable = (
                (index >= 0)
                & (index < limits[pending, None])
                & (index != skipped[pending, None])
            )
            done = usable.sum(axis=1) >= needed[pending]
            found[pending[done]] = first_where(index[done], usable[done], self.count)
            pending, fetch = pending[~done], 2 * fetch
        return found
