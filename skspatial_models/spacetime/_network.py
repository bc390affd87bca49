"""Observations by station and by step of a clock."""

from dataclasses import dataclass

import numpy as np

from .._gaussian.observations import Observations
from .._inputs.columns import Inputs
from .._inputs.training_data import TrainingData
from .._numerics.sites import (
    canonical_order,
    distinct_rows,
    distinct_samples,
    even_step,
    label_repeats,
)
from .._typing import Array, Indices, Mask
from .._validation import warn
from ..exceptions import RepeatedSitesWarning

# In steps. The first is rounding error; the second allows months, and summer time.
_ON_TICK, NEAR_TICK = 1e-5, 0.1
_FEWEST_ROWS_IN_A_SERIES = 3


@dataclass(frozen=True)
class Clock:
    origin: float
    step: float

    @classmethod
    def learn(cls, times: Array, station: Indices, n_axes: int) -> "Clock":
        """The step of a regular record, or else the typical one at a station."""
        origin, span = float(times.min()), float(np.ptp(times))
        if not span:
            return cls(origin, 1.0)
        # Scattered rows are as far apart as if they filled space and time evenly.
        typical = span / len(times) ** (1 / (n_axes + 1))
        if has_series(station):
            order = np.lexsort([times, station])
            gaps = np.diff(times[order])[np.diff(station[order]) == 0]
            gaps = gaps[gaps > 1e-12 * span]
            typical = float(np.median(gaps)) if gaps.size else typical
        step = even_step(times)
        if (
            step
            and step >= typical / 4
            and off_tick((times - origin) / step) <= NEAR_TICK
        ):
            return cls(origin, step)
        return cls(origin, typical)

    def steps(self, times: Array) -> Array:
        steps = (times - self.origin) / self.step
        ticks = np.round(steps)
        return np.where(np.abs(steps - ticks) < _ON_TICK, ticks, steps)


def has_series(station: Indices) -> bool:
    """Whether most rows belong to stations that were visited several times."""
    return bool(np.median(np.bincount(station)[station]) >= _FEWEST_ROWS_IN_A_SERIES)


def merged(steps: Array) -> Array:
    """Times that differ by rounding error take the earliest of them."""
    ordered = np.unique(steps)
    heads = ordered[np.diff(ordered, prepend=-np.inf) > _ON_TICK]
    return heads[np.searchsorted(heads, steps, "right") - 1]


def off_tick(steps: Array) -> float:
    return float(np.abs(steps - np.round(steps)).max())


# A table of times by stations that is emptier than this is not worth having.
_EMPTIEST_PANEL = 0.1
_BACKFITS = 20
# Shrinks what is taken as shared at a time that few stations saw.
_LONE_TIME = 0.1


@dataclass(frozen=True, eq=False)
class Panel:
    """A regular record, by time and station, with zeros where nothing was observed."""

    values: Array
    observed: Mask


@dataclass(frozen=True, eq=False)
class Network:
    """One row for each station and time, in order of time and then of station."""

    stations: Array
    """Embedded."""
    station: Indices
    steps: Array
    clock: Clock

    @classmethod
    def read(
        cls, inputs: Inputs, y: Array, clock: Clock | None
    ) -> tuple["Network", TrainingData]:
        """Also the caller's rows, each with its row of the network as its site."""
        sites, _, site = distinct_rows(inputs.points)
        order = canonical_order(sites)
        labels, tolerance = label_repeats(sites[order])
        heads = np.sort(np.unique(labels, return_index=True)[1])
        number = np.argsort(labels[heads])
        station = number[labels][np.argsort(order)][site]

        times = inputs.times
        clock = clock or Clock.learn(times, station, inputs.coordinates.shape[1])
        rows, _, row = distinct_rows(
            np.column_stack([merged(clock.steps(times)), station])
        )
        network = cls(
            sites[order[heads]], rows[:, 1].astype(np.intp), rows[:, 0].copy(), clock
        )
        if len(rows) < len(y):
            repeated = np.sum(np.bincount(row)[row] > 1)
            warn(
                f"{repeated} rows repeat a station and time, and were averaged.",
                RepeatedSitesWarning,
            )
        return network, TrainingData(inputs, y, np.zeros(len(y)), row, tolerance)

    def __len__(self) -> int:
        return len(self.station)

    @property
    def points(self) -> Array:
        """The station of each row, and last its time in steps."""
        return np.column_stack([self.stations[self.station], self.steps])

    @property
    def offsets(self) -> Array:
        """From each station, in the second axis, to each in the first."""
        return self.stations[:, None] - self.stations

    @property
    def counts(self) -> Indices:
        return np.bincount(self.station)

    @property
    def n_times(self) -> int:
        """From the first to the last, observed or not."""
        return round(self.steps[-1]) - round(self.steps[0]) + 1

    @property
    def n_changes(self) -> int:
        """The cells of a panel, less one for the level of each station."""
        return (self.n_times - 1) * len(self.stations)

    @property
    def fullness(self) -> float:
        return len(self) / (self.n_times * len(self.stations))

    @property
    def is_regular(self) -> bool:
        """Whether the rows, at their nearest ticks, make a panel."""
        if self.fullness < _EMPTIEST_PANEL or off_tick(self.steps) > NEAR_TICK:
            return False
        return bool(self.panel(self.steps).observed.sum() == len(self))

    @property
    def is_complete(self) -> bool:
        return self.fullness == 1 and off_tick(self.steps) == 0

    def panel(self, values: Array) -> Panel:
        shape, ticks = (self.n_times, len(self.stations)), np.round(self.steps)
        panel = Panel(np.zeros(shape), np.zeros(shape, dtype=bool))
        cells = (ticks - ticks[0]).astype(np.intp), self.station
        panel.values[cells], panel.observed[cells] = values, True
        return panel

    def station_means(self, values: Array) -> Array:
        return np.bincount(self.station, values) / self.counts

    def station_levels(self, values: Array) -> Array:
        """Station means, less what all stations shared at the times that each saw.

        A short record during a calm spell then does not pass for a sheltered site.
        """
        _, time, together = np.unique(
            np.round(self.steps), return_inverse=True, return_counts=True
        )
        levels = self.station_means(values)
        for _ in range(0 if self.fullness == 1 else _BACKFITS):
            shared = np.bincount(time, values - levels[self.station]) / (
                together + _LONE_TIME
            )
            levels = self.station_means(values - shared[time])
        return levels

    def observations(self, residuals: Array) -> Observations:
        return Observations.plain(distinct_samples(self.points), residuals)
