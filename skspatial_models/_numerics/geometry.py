"""Euclidean and geographic (chordal) metrics, as embeddings of the coordinates."""

from dataclasses import dataclass
from typing import ClassVar, TypeAlias

import numpy as np
from scipy.spatial.distance import cdist

from .._typing import Array

EARTH_RADIUS_KM = 6371.0088
# Beyond this angle from the centre of the data, a tangent plane is too inaccurate.
_REGIONAL_DEGREES = 45.0
# Meridians converge: azimuths need true north within this angle of the frame's north.
_NORTH_DEGREES = 30.0
_MOST_TURNS = 20
NEEDS_NORTH = (
    "needs at least two coordinates and, on the globe, a region so small and far from "
    f"the poles that north turns by under {_NORTH_DEGREES:g} degrees from its centre."
)


@dataclass(frozen=True, eq=False)
class Euclidean:
    """Flat space, centred on the data so that large offsets cost no precision."""

    origin: Array

    unit: ClassVar[float] = 1.0

    @classmethod
    def around(cls, coordinates: Array) -> "Euclidean":
        return cls((coordinates.min(axis=0) + coordinates.max(axis=0)) / 2)

    @property
    def n_coords(self) -> int:
        return len(self.origin)

    @property
    def n_axes(self) -> int:
        """How many leading axes of the embedding the sites can spread along."""
        return len(self.origin)

    @property
    def has_north(self) -> bool:
        """Whether the first two axes point east and north at every site."""
        return self.n_axes >= 2

    def check(self, coordinates: Array) -> None:
        """All finite coordinates are valid."""

    def adapted_to(self, coordinates: Array) -> "Euclidean":
        return self

    def embed(self, coordinates: Array) -> Array:
        return coordinates - self.origin

    def area_element(self, coordinates: Array) -> Array:
        return np.ones(coordinates.shape[:-1])


@dataclass(frozen=True, eq=False)
class Geographic:
    """The sphere in km, rotated so that its axes are east, north and up at the data.

    Rotation preserves chordal distances, and lets anisotropy and trends use the first
    two axes as they would on a map.
    """

    frame: Array
    regional: bool
    has_north: bool

    n_coords: ClassVar[int] = 2
    unit: ClassVar[float] = EARTH_RADIUS_KM * np.pi / 180
    """The longest distance that one unit of a coordinate spans."""

    @classmethod
    def around(cls, coordinates: Array) -> "Geographic":
        if coordinates.shape[1] != 2:
            raise ValueError(
                'metric="geographic" needs two coords, longitude then latitude; '
                f"got {coordinates.shape[1]} feature(s)."
            )
        cls.check(coordinates)
        directions = _unit_vectors(coordinates)
        x, y, z = directions.mean(axis=0)
        lon, lat = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
        up = _unit_vectors(np.degrees([lon, lat]))
        east = np.array([-np.sin(lon), np.cos(lon), 0.0])
        frame = np.column_stack([east, np.cross(up, east), up])
        return cls(frame, *_suitability(frame, coordinates))

    def adapted_to(self, coordinates: Array) -> "Geographic":
        """This frame, unless the new sites would lose `regional` or `has_north`."""
        needed = self.regional, self.has_north
        suitable = _suitability(self.frame, coordinates) >= needed
        return self if suitable else self.around(coordinates)

    @property
    def n_axes(self) -> int:
        return 2 if self.regional else 3

    @property
    def origin(self) -> Array:
        return np.zeros(3)

    @staticmethod
    def check(coordinates: Array) -> None:
        lon, lat = coordinates.T
        # A track may be unwrapped over many turns.
        limit = np.where(np.abs(lat) > 90, 360, 360 * _MOST_TURNS)
        if (wrong := np.flatnonzero(np.abs(lon) > limit)).size:
            raise ValueError(
                f"Longitude {lon[wrong[0]]:g} at row {wrong[0]} is beyond 360 degrees, "
                'and no latitude either. Projected coordinates need metric="euclidean".'
            )
        if (wrong := np.flatnonzero(np.abs(lat) > 90)).size:
            raise ValueError(
                f"Latitude {lat[wrong[0]]:g} at row {wrong[0]} is beyond 90 degrees. "
                "Are the columns swapped? Longitude comes first."
            )

    def embed(self, coordinates: Array) -> Array:
        return EARTH_RADIUS_KM * (_unit_vectors(coordinates) @ self.frame)

    def area_element(self, coordinates: Array) -> Array:
        return np.abs(np.cos(np.radians(coordinates[..., 1])))


Geometry: TypeAlias = Euclidean | Geographic


def _suitability(frame: Array, degrees: Array) -> tuple[bool, bool]:
    """The flags `regional` and `has_north` of these sites in this frame."""
    lon = np.radians(degrees[:, 0])
    heights = _unit_vectors(degrees) @ frame[:, 2]
    regional = bool(heights.min() >= np.cos(np.radians(_REGIONAL_DEGREES)))
    east, north = (np.column_stack([-np.sin(lon), np.cos(lon)]) @ frame[:2, :2]).T
    turn = np.degrees(np.abs(np.arctan2(north, east))).max()
    return regional, regional and bool(turn <= _NORTH_DEGREES)


def _unit_vectors(degrees: Array) -> Array:
    lon, lat = np.radians(degrees[..., 0]), np.radians(degrees[..., 1])
    parts = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    return np.stack(parts, axis=-1)


def offsets(a: Array, b: Array, axis: int) -> Array:
    """All differences along one axis, for ``(..., n, d)`` and ``(..., m, d)``."""
    return a[..., :, None, axis] - b[..., None, :, axis]


def distances(a: Array, b: Array) -> Array:
    """All distances between ``(..., n, d)`` and ``(..., m, d)`` points."""
    if b.ndim == 2:
        return cdist(a.reshape(-1, a.shape[-1]), b).reshape(*a.shape[:-1], len(b))
    total = offsets(a, b, 0)
    total *= total
    for axis in range(1, a.shape[-1]):
        step = offsets(a, b, axis)
        total += np.square(step, out=step)
    return np.sqrt(total, out=total)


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
