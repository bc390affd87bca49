"""Kriging in space and time: from all rows or from windows, perhaps only the past."""

from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from .._gaussian.exact_kriging import ExactPosterior
from .._gaussian.kriging_system import KrigingProblem, KrigingSystem
from .._gaussian.local_kriging import NeighbourhoodPosterior
from .._gaussian.observations import Neighbourhoods, Observations, Targets
from .._numerics.knn import first_where, nearest, untied
from .._numerics.parallel import Workers
from .._numerics.sites import search_tree, spatial_order
from .._typing import Array, Indices
from ._kernel import SpaceTimeKernel
from ._network import Network, has_series

_TIMES_PER_STATION = 5
# Of this many times the stations needed, those with the most recent values are taken.
_CANDIDATES = 4
_STALE_STEPS = 2.0


class Search(Protocol):
    """Finds the rows that predict each point. Missing neighbours are numbered -1.

    Rows are in order of time. A point may use those before its `limit`, except the one
    that it `skips`.
    """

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


# In steps: a row at exactly the horizon is not lost to rounding.
_SLACK = 1e-6


def _limits(data: Observations, times: Array, horizon: float | None) -> Indices:
    """How many of the rows lie at least the horizon before each time."""
    if horizon is None:
        return np.full(len(times), len(data))
    return np.searchsorted(
        data.points[:, -1], times - horizon + min(_SLACK, horizon / 2), "right"
    )


@dataclass(frozen=True, eq=False)
class WholePosterior(ExactPosterior[SpaceTimeKernel]):
    def forecasts(
        self, targets: Targets, horizon: float | None, workers: Workers
    ) -> tuple[Array, Array]:
        if horizon is None:
            return self.marginals(targets, workers)
        job = partial(self._forecasts_of, targets, horizon)
        mean, variance = self.map_chunks(job, targets, workers).T
        return mean, variance

    def _forecasts_of(self, targets: Targets, horizon: float, part: Indices) -> Array:
        """The factor of the earlier rows is the top of that of all rows."""
        targets, system = targets[part], self._system
        limits = _limits(self.data, targets.points[:, -1], horizon)
        explained = system.whiten(self.kernel(targets, self.data))
        explained[np.arange(len(self.data)) >= limits[:, None]] = 0.0
        prior = self.kernel.model._sill * (1 + self.kernel.jitter)
        variance = prior - np.einsum("tn,tn->t", explained, explained)
        mean = np.einsum("tn,n->t", explained, system.white_residual[0])
        return np.column_stack([mean, variance * (variance > 1e-14 * prior)])


@dataclass(frozen=True, eq=False)
class WindowPosterior(NeighbourhoodPosterior[SpaceTimeKernel]):
    search: Search
    horizon: float | None = None

    def forecasts(
        self, targets: Targets, horizon: float | None, workers: Workers
    ) -> tuple[Array, Array]:
        return WindowPosterior(self.kernel, self.data, self.search, horizon).marginals(
            targets, workers
        )

    def _neighbours(self, groups: Targets, own: Indices | None = None) -> Indices:
        points = groups.points[:, 0]
        limits = _limits(self.data, points[:, -1], self.horizon)
        return self.search.near(points, limits, own)

    def _pose_among(self, groups: Targets, index: Indices) -> KrigingProblem:
        sets = Neighbourhoods.of(self.data, index)
        rows, cross = sets.members, sets.cross_covariance(self.kernel, groups)
        system = KrigingSystem(
            sets.covariance(self.kernel), rows.design, rows.values, extra=cross
        )
        return KrigingProblem(system, cross, groups.design, index)

    def _plan(self, targets: Targets, workers: Workers, group: int) -> list[Indices]:
        # Targets that are close share their stations, and so a small table.
        order = spatial_order(targets.points[:, :-1])
        return [
            order[part]
            for part in workers.slices(len(order), (self.search.count + group) ** 2)
        ]
