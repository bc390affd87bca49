"""Space-time kriging, from all rows or a moving window, optionally of the past only."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._gaussian.dense import DensePosterior
from .._gaussian.kriging_system import KrigingProblem, KrigingSystem
from .._gaussian.local_kriging import NeighbourhoodPosterior
from .._gaussian.observations import Neighbourhoods, Observations, Targets
from .._numerics.knn import first_where, nearest
from .._numerics.parallel import Workers
from .._numerics.sites import break_ties, search_tree, spatial_order
from .._typing import Array, Indices
from ._kernel import SpaceTimeKernel
from ._network import Network, has_series

_TIMES_PER_STATION = 5
# Fetch this many times the stations needed, and prefer those with recent values.
_CANDIDATES = 4
_STALE_STEPS = 2.0
# In steps: a row at exactly the horizon is not lost to rounding.
_SLACK = 1e-6


def search_for(
    network: Network, kernel: SpaceTimeKernel, count: int
) -> "StationWindows | NearestRows":
    """A search whose `near` finds the rows that predict each point, padded with -1.

    Rows are in order of time. A point may use those before its `limit`, except the one
    that it `skips`.
    """
    if has_series(network.station):
        return StationWindows(network, count)
    return NearestRows(network, kernel, min(count, len(network)))


class StationWindows:
    """A few successive values at each of the nearest stations.

    The nearest rows in any metric would omit a neighbour's past values, which are
    needed to weight its present value correctly.
    """

    def __init__(self, network: Network, count: int) -> None:
        self._steps = network.steps
        self._tree = search_tree(break_ties(network.stations))
        wanted = max(1, count // _TIMES_PER_STATION)
        self._n_stations = min(len(network.stations), wanted)
        self._length = min(count // self._n_stations, int(network.counts.max()))
        self.count = self._n_stations * self._length
        self._rows = np.argsort(network.station, kind="stable")
        self._keys = network.station[self._rows] * (len(network) + 1) + self._rows

    def _places(self, stations: Indices, rows: Indices | int) -> Indices:
        """The insertion points of `rows` among each station's rows in `_rows`."""
        return np.searchsorted(self._keys, stations * (len(self._steps) + 1) + rows)

    def near(self, points: Array, limits: Indices, skips: Indices | None) -> Indices:
        fetched = min(self._tree.n, _CANDIDATES * self._n_stations)
        distances, stations = self._tree.query(points[:, :-1], range(1, fetched + 1))
        starts = self._places(stations, 0)
        ends = self._places(stations, limits[:, None])
        middles = self._places(stations, np.searchsorted(self._steps, points[:, -1:]))
        if fetched > self._n_stations:
            lasts = np.maximum(ends - 1, starts)
            beside = np.clip([middles - 1, middles], starts, lasts)
            steps = self._steps[self._rows[beside]]
            waits = abs(steps - points[:, -1:]).min(axis=0)
            waits = np.where(ends > starts, waits, 1e100)
            stale = (waits - waits.min(axis=1, keepdims=True)) / _STALE_STEPS
            ranking = np.argsort(distances * (1 + stale), axis=1, kind="stable")
            best = np.arange(len(points))[:, None], ranking[:, : self._n_stations]
            starts, ends, middles = starts[best], ends[best], middles[best]
        # At a point's own station, the window steps over the skipped row.
        skipped = np.zeros(middles.shape, dtype=bool)
        if skips is not None:
            middle_rows = self._rows.take(middles, mode="clip")
            skipped = (middle_rows == skips[:, None]) & (middles < ends)
        firsts = np.minimum(middles - self._length // 2, ends - skipped - self._length)
        places = np.maximum(firsts, starts)[..., None] + np.arange(self._length)
        places += skipped[..., None] & (places >= middles[..., None])
        rows = self._rows.take(places, mode="clip")
        return np.where(places < ends[..., None], rows, -1).reshape(len(points), -1)


class NearestRows:
    """For rows that are scattered in space as well as in time."""

    def __init__(self, network: Network, kernel: SpaceTimeKernel, count: int) -> None:
        self._steps, self._kernel, self.count = network.steps, kernel, count
        points = kernel.isotropic_points(network.points)
        # The nudges grow with the extent, which a far time must not set.
        middle = np.median(points, axis=0)
        near = np.clip(points, middle - 1e4, middle + 1e4)
        self._tree = search_tree(points - near + break_ties(near))

    def near(self, points: Array, limits: Indices, skips: Indices | None) -> Indices:
        latest = self._steps[np.maximum(limits - 1, 0)]
        points = np.column_stack([points[:, :-1], np.minimum(points[:, -1], latest)])
        points = self._kernel.isotropic_points(points)
        skipped = np.full(len(points), -1) if skips is None else skips
        needed = np.minimum(self.count, limits - (skipped >= 0))
        found = np.full((len(points), self.count), -1)
        pending, fetch = np.arange(len(points)), self.count + 1
        while pending.size:
            index = nearest(self._tree, points[pending], fetch)
            usable = (index >= 0) & (index < limits[pending, None])
            usable &= index != skipped[pending, None]
            done = usable.sum(axis=1) >= needed[pending]
            found[pending[done]] = first_where(index[done], usable[done], self.count)
            pending, fetch = pending[~done], 2 * fetch
        return found


def _limits(data: Observations, times: Array, horizon: float | None) -> Indices:
    """How many of the rows lie at least the horizon before each time."""
    if horizon is None:
        return np.full(len(times), len(data))
    latest = times - horizon + min(_SLACK, horizon / 2)
    return np.searchsorted(data.points[:, -1], latest, "right")


@dataclass(frozen=True, eq=False)
class GlobalPosterior(DensePosterior[SpaceTimeKernel]):
    def forecasts(
        self, targets: Targets, horizon: float | None, workers: Workers
    ) -> tuple[Array, Array]:
        if horizon is None:
            return self.marginals(targets, workers)
        job = partial(self._forecasts_of, targets, horizon)
        return self._apart(self.map_chunks(job, targets, workers))

    def _forecasts_of(self, targets: Targets, horizon: float, part: Indices) -> Array:
        """The Cholesky factor of the earlier rows is a leading block of the whole."""
        targets, system = targets[part], self._system
        limits = _limits(self.data, targets.points[:, -1], horizon)
        explained = system.whiten(self.covariance(targets, self.data))
        explained[np.arange(len(self.data)) >= limits[:, None]] = 0.0
        prior = self.kernel.sill * (1 + self.jitter)
        variance = prior - np.einsum("tn,tn->t", explained, explained)
        mean = np.einsum("tn,n->t", explained, system.white_residual[0])
        return np.column_stack([mean, variance * (variance > 1e-14 * prior)])


@dataclass(frozen=True, eq=False)
class WindowPosterior(NeighbourhoodPosterior[SpaceTimeKernel]):
    search: StationWindows | NearestRows
    horizon: float | None = None

    def forecasts(
        self, targets: Targets, horizon: float | None, workers: Workers
    ) -> tuple[Array, Array]:
        return replace(self, horizon=horizon).marginals(targets, workers)

    def _neighbours(self, groups: Targets, own: Indices | None = None) -> Indices:
        points = groups.points[:, 0]
        limits = _limits(self.data, points[:, -1], self.horizon)
        return self.search.near(points, limits, own)

    def _problem_for(self, groups: Targets, index: Indices) -> KrigingProblem:
        sets = Neighbourhoods(self.covariance, self.data, index)
        rows, cross = sets.members, sets.cross_covariance(groups)
        system = KrigingSystem(sets.matrices(), rows.design, rows.values, extra=cross)
        return KrigingProblem(system, cross, groups.design, index)

    def _chunks(self, targets: Targets, workers: Workers, group: int) -> list[Indices]:
        # Nearby targets share stations, which keeps the table of covariances small.
        order = spatial_order(targets.points[:, :-1])
        parts = workers.slices(len(order), (self.search.count + group) ** 2)
        return [order[part] for part in parts]
