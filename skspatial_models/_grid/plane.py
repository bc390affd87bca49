"""The x and y columns of a map, the tables of its targets, and longitude wrapping."""

import importlib
import warnings
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from .._base.pipelines import fitted_inside, predictions, transformed
from .._inputs.columns import locate_columns
from .._typing import Array, Columns

_PROBED_SITES = 50
_FRAME_LIBRARIES = ("pandas", "polars")


class Plane:
    """The two columns of `X` that are the `axes` of a map.

    All column positions refer to the user's table, before any pipeline step.
    """

    def __init__(self, estimator: Any, coords: Columns) -> None:
        self.transformers, self.regressor = fitted_inside(estimator)
        self._roles = roles = self.regressor._roles
        first = [*self.transformers, self.regressor][0]
        names = getattr(first, "feature_names_in_", None)
        self.names = None if names is None else list(names)
        self.n_columns = getattr(first, "n_features_in_", len(roles.names))
        self.coordinates = roles.coords
        """The columns that become the regressor's coordinates, as far as is known."""
        if self.transformers:
            # ColumnTransformer prefixes the names that it passes on.
            unprefixed = [roles.names[c].rpartition("__")[2] for c in roles.coords]
            if set(unprefixed) <= set(self.names or ()):
                self.coordinates = self._locate("coords", unprefixed)
            elif coords is not None and len(roles.coords) == 2:
                given = self._locate("coords", coords)
                if len(given) == 2 and set(given) != set(roles.coords):
                    self.coordinates = given
            elif self.n_columns != len(roles.names):
                self.coordinates = tuple(range(min(len(unprefixed), self.n_columns)))
        self.axes = self.coordinates[:2]
        if coords is not None:
            self.axes = self._locate("coords", coords)
        if len(self.axes) != 2:
            raise ValueError(
                f"A map runs along two columns, but coords has {len(self.axes)}."
            )

    def _locate(self, argument: str, columns: Any) -> tuple[int, ...]:
        return locate_columns(argument, columns, self.names, self.n_columns)

    def predict(
        self, X: Any, threshold: float | None, params: dict[str, Any] | None
    ) -> tuple[Array, Array, Array | None]:
        return predictions(self.transformers, self.regressor, X, threshold, params)

    @cached_property
    def is_geographic(self) -> bool:
        """Whether the axes are known to be longitude and then latitude."""
        if self._roles.metric != "geographic" or self.axes != self.coordinates:
            return False
        fitted = self.regressor._predictor.sites
        return self.sites is not None and np.array_equal(self.sites, fitted)

    @property
    def labels(self) -> tuple[str, str]:
        if self.names:
            return self.names[self.axes[0]], self.names[self.axes[1]]
        if self.is_geographic:
            return "Longitude", "Latitude"
        first, second = (
            "xyz"[self.coordinates.index(c)] if c in self.coordinates else f"Column {c}"
            for c in self.axes
        )
        return first, second

    @cached_property
    def sites(self) -> Array | None:
        """The training sites on the two axes, or None if they cannot be recovered."""
        if not set(self.axes) <= set(self.coordinates):
            return None
        fitted = self.regressor._predictor.sites
        found = self._before_pipeline(fitted) if self.transformers else fitted
        if found is None:
            return None
        return found[:, [self.coordinates.index(axis) for axis in self.axes]]

    def _before_pipeline(self, sites: Array) -> Array | None:
        """Undo the pipeline on `sites`: try the identity, then `inverse_transform`."""
        for inverted in (False, True):
            # A step may raise anything on a synthetic table; the guess then just fails.
            with suppress(Exception), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                guess = self._inverted(sites) if inverted else sites
                if self._transforms_to(guess[:_PROBED_SITES], sites[:_PROBED_SITES]):
                    return guess
        return None

    def _inverted(self, sites: Array) -> Array:
        table = np.ones((len(sites), len(self._roles.names)))
        table[:, self._roles.coords] = sites
        for step in self.transformers[::-1]:
            table = step.inverse_transform(table)
        return np.asarray(table, dtype=np.float64)[:, self.coordinates]

    def _transforms_to(self, guess: Array, sites: Array) -> bool:
        table = np.ones((len(guess), self.n_columns))
        table[:, self.coordinates] = guess
        found = np.asarray(transformed(self.transformers, self._table(list(table.T))))
        errors = found[:, self._roles.coords].astype(np.float64) - sites
        return bool(np.abs(errors).max() <= 1e-6 * np.ptp(sites, axis=0).max())

    def targets(self, x: Array, y: Array, others: Mapping[Any, Any] | None) -> Any:
        """A table like that of `fit`, with a row for each entry of `x` and `y`."""
        if not isinstance(others, Mapping | None):
            raise TypeError("others must be a dict from columns to their values.")
        others = others or {}
        given = dict(zip(self._locate("others", others), others.values(), strict=True))
        if set(given) & set(self.axes):
            raise ValueError("others names a column that the grid runs along.")
        # Secondary variables default to NaN, for not measured.
        secondaries = () if self.transformers else self._roles.secondaries
        given = dict.fromkeys(secondaries, np.nan) | given
        given.update(zip(self.axes, (x, y), strict=True))
        if missing := [c for c in range(self.n_columns) if c not in given]:
            keys = [self.names[c] if self.names else c for c in missing]
            listed = ", ".join(
                f"{key!r}{self._role(c)}" for key, c in zip(keys, missing, strict=True)
            )
            raise ValueError(
                f"The grid also needs the column(s) {listed}. Pass "
                f"others={{{keys[0]!r}: ...}}, with one value, an array shaped like "
                "the grid, or a function of x and y."
            )
        columns = [self._column(c, given[c], x, y) for c in range(self.n_columns)]
        return self._table(columns)

    @property
    def time_column(self) -> int:
        time, names = self._roles.time, self._roles.names
        if time is None:
            raise ValueError("times needs an estimator with a time column.")
        if not self.transformers:
            return time
        if (name := names[time].rpartition("__")[2]) in (self.names or ()):
            return self._locate("time", [name])[0]
        if self.n_columns != len(names):
            raise ValueError("The time column cannot be traced through the pipeline.")
        return time

    def at_time(self, X: Any, time: Any) -> Any:
        """The rows of `X`, all at this time."""
        columns = [column_of(X, position) for position in range(self.n_columns)]
        like = np.zeros(len(columns[0]))
        columns[self.time_column] = self._column(self.time_column, time, like, like)
        return self._table(columns)

    def _is_time(self, column: int) -> bool:
        return not self.transformers and column == self._roles.time

    def _role(self, column: int) -> str:
        if column in self.coordinates:
            return " (a coordinate)"
        if self._is_time(column):
            return " (the time)"
        return "" if self.transformers else " (a covariate)"

    def _column(self, column: int, value: Any, x: Array, y: Array) -> np.ndarray:
        if isinstance(value, str) and self._is_time(column) and self._roles.has_dates:
            value = np.datetime64(value)
        cells = np.asarray(value(x, y) if callable(value) else value)
        if cells.shape not in ((), x.shape):
            raise ValueError(
                f"others needs one value for a column, or the grid's shape {x.shape}; "
                f"got {cells.shape}."
            )
        if cells.dtype.kind in "Mm":  # Nanoseconds would become plain integers.
            cells = cells.astype(f"{cells.dtype.kind}8[us]")
        if cells.dtype.kind not in "biuf":
            cells = cells.astype(object)
        return np.broadcast_to(cells, x.shape).ravel()

    def _table(self, columns: list[np.ndarray]) -> Any:
        """A frame if `fit` saw names, since scikit-learn checks them."""
        for library in _FRAME_LIBRARIES if self.names else ():
            cells = [c.tolist() if c.dtype == object else c for c in columns]
            with suppress(ImportError):
                frame = importlib.import_module(library).DataFrame
                return frame(dict(zip(self.names or (), cells, strict=True)))
        return np.column_stack(columns)


def column_of(X: Any, position: int) -> np.ndarray:
    if hasattr(X, "columns"):
        return np.asarray(X.iloc[:, position] if hasattr(X, "iloc") else X[:, position])
    return np.asarray(X, None if hasattr(X, "dtype") else object)[:, position]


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
