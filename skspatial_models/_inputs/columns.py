"""Which columns of `X` are coordinates, and which are covariates."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from .._numerics.geometry import Euclidean, Geographic, Geometry
from .._typing import Array, Columns
from .._validation import check_option, warn
from ..exceptions import CoordinateWarning
from .tables import read_sites

_LONGITUDE = {"lon", "long", "lng", "longitude"}
_LATITUDE = {"lat", "latitude"}


@dataclass(frozen=True, eq=False)
class Inputs:
    """The rows of `X`, parsed."""

    coordinates: Array
    """As the user gave them."""
    points: Array
    """Embedded, so that straight-line distance is the metric's distance."""
    covariates: Array
    secondaries: Array
    """Other variables of the same sample, NaN where they were not measured."""
    baseline: Array
    """The trend regressor's prediction, on the transformed scale; 0 without one."""
    time: Array | None = None
    source: Any = None
    """`X` itself, for a trend regressor to read. Indexing drops it."""

    @property
    def times(self) -> Array:
        """`time`, for the methods that require one."""
        assert self.time is not None
        return self.time

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Any) -> "Inputs":
        arrays = vars(self) | {"source": None}
        return Inputs(**{k: v[rows] for k, v in arrays.items() if v is not None})


@dataclass(frozen=True, eq=False)
class ColumnRoles:
    """The role of each column, by position, as learned at `fit`."""

    coords: tuple[int, ...]
    covariates: tuple[int, ...]
    names: tuple[str, ...]
    geometry: Geometry
    secondaries: tuple[int, ...] = ()
    time: int | None = None
    has_dates: bool = False
    """Whether the time column held dates or durations, rather than numbers."""
    for_regressor: bool = False
    """Whether the other columns are a regressor's features, and may hold anything."""

    @classmethod
    def learn(
        cls, table: Array, names: Sequence[str] | None, coords: Columns, metric: str
    ) -> "ColumnRoles":
        check_option("metric", metric, ("euclidean", "geographic"))
        n_columns = table.shape[1]
        positions = locate_coords(coords, names, n_columns)
        coordinates = table[:, positions]
        kind = Geographic if metric == "geographic" else Euclidean
        geometry = kind.around(coordinates)
        if names is None:
            names = [f"x{column}" for column in range(n_columns)]
        _warn_about_degrees([names[c] for c in positions], coordinates, metric)
        others = tuple(c for c in range(n_columns) if c not in positions)
        return cls(positions, others, tuple(names), geometry)

    @property
    def metric(self) -> str:
        return "geographic" if isinstance(self.geometry, Geographic) else "euclidean"

    def adapted_to(self, table: Array) -> "ColumnRoles":
        """The same columns, for other observations that may lie elsewhere."""
        return replace(self, geometry=self.geometry.adapted_to(table[:, self.coords]))

    def parse(self, table: Array, X: Any = None) -> Inputs:
        """Split `table`, which is `X` as floats, by role."""
        coordinates = table[:, self.coords]
        self.geometry.check(coordinates)
        return Inputs(
            coordinates,
            self.geometry.embed(coordinates),
            table[:, self.covariates],
            table[:, self.secondaries],
            baseline=np.zeros(len(table)),
            time=None if self.time is None else table[:, self.time].copy(),
            source=X if self.for_regressor else None,
        )


def parse_sites(X: Any, metric: str) -> tuple[ColumnRoles, Array]:
    """The column roles and embedded points of a table of coordinates alone."""
    table = read_sites(X)
    names = [str(name) for name in getattr(X, "columns", ())] or None
    roles = ColumnRoles.learn(table, names, range(table.shape[1]), metric)
    return roles, roles.parse(table).points


def locate_coords(
    coords: Columns, names: Sequence[str] | None, n_columns: int
) -> tuple[int, ...]:
    if coords is None:
        return tuple(range(min(2, n_columns)))
    positions = locate_columns("coords", coords, names, n_columns)
    if not 1 <= len(positions) <= 3:
        raise ValueError(f"coords must name one to three columns; got {coords!r}.")
    return positions


def locate_columns(
    argument: str, columns: Any, names: Sequence[str] | None, n_columns: int
) -> tuple[int, ...]:
    """Turn column names or positions into distinct, non-negative positions."""
    known = [] if names is None else list(names)
    single = isinstance(columns, str) or not np.iterable(columns)
    positions = []
    for column in [columns] if single else columns:
        is_integer = isinstance(column, Integral) and not isinstance(column, bool)
        if isinstance(column, str):
            if column not in known:
                have = f"the columns {known}" if known else "no column names"
                raise ValueError(f"{argument} names {column!r}, but X has {have}.")
            positions.append(known.index(column))
        elif is_integer and -n_columns <= column < n_columns:
            positions.append(int(column) % n_columns)
        else:
            raise ValueError(
                f"{argument} holds {column!r}, which is neither a name nor a position "
                f"in an X with {n_columns} feature(s)."
            )
    if len(set(positions)) < len(positions):
        raise ValueError(f"{argument} names a column twice: {columns!r}.")
    return tuple(positions)


def _warn_about_degrees(names: list[str], coordinates: Array, metric: str) -> None:
    words = [set(map(str.lower, re.findall("[A-Z]?[a-z]+|[A-Z]+", n))) for n in names]
    longitudes = [i for i, found in enumerate(words) if found & _LONGITUDE]
    latitudes = [i for i, found in enumerate(words) if found & _LATITUDE]
    if not longitudes or not latitudes:
        return
    lon, lat = longitudes[0], latitudes[-1]
    advice = f'metric="geographic" with coords=[{names[lon]!r}, {names[lat]!r}]'
    largest = np.abs(coordinates).max(axis=0)
    if metric == "geographic" and lat < lon:
        warn(
            f"The columns look swapped: longitude comes before latitude. Use {advice}.",
            CoordinateWarning,
        )
    elif metric == "euclidean" and largest[lon] <= 360 and largest[lat] <= 90:
        warn(
            f"The coordinates look like degrees, not distances. Use {advice}.",
            CoordinateWarning,
        )
