"""Longitudes on a flat map."""

import numpy as np

from .._typing import Array


def unwrap_longitudes(longitudes: Array) -> Array:
    """Longitudes that do not jump where a region crosses the date line or Greenwich."""
    best = min(longitudes % 360, (longitudes + 180) % 360 - 180, key=np.ptp)
    return best if np.ptp(best) < 0.75 * np.ptp(longitudes) - 1e-9 else longitudes


def wrap_near(longitudes: Array, centre: float) -> Array:
    """Shift longitudes by multiples of 360° to within 180° of `centre`."""
    return longitudes + 360 * np.round((centre - longitudes) / 360)


def east_scale(south: float, north: float) -> float:
    """The length of a degree east, in degrees north, midway between two latitudes."""
    return max(float(np.cos(np.radians((south + north) / 2))), 0.05)
