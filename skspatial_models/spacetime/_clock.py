"""Times as steps of a regular clock."""

from dataclasses import dataclass

import numpy as np

from .._numerics.sites import even_step
from .._typing import Array, Indices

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
