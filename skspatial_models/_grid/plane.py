"""The two columns that a map runs along, and tables of targets on them."""

import importlib
import warnings
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from .._base.pipelines import fitted_inside, transformed
from .._inputs.columns import locate_columns
from .._typing import Array, Columns

_PROBED_SITES = 50
_FRAME_LIBRARIES = ("pandas", "polars")


class Plane:
    """In terms of the columns that the user passes, before any pipeline step."""

    def __init__(self, estimator: Any, coords: Columns) -> None:
        self.front, self.regressor = fitted_inside(estimator)
        first, roles = [*self.front, self.regressor][0], self.regressor._roles
        names = getattr(first, "feature_names_in_", None)
        self.names = None if names is None else list(names)
        self.n_columns = getattr(first, "n_features_in_", len(roles.names))
        self.coordinates = roles.coords
        """The columns that become the regressor's coordinates, as far as is known."""
        if self.front:
            # ColumnTransformer prefixes the names that it passes on.
            own = [roles.names[c].rpartition("__")[2] for c in roles.coords]
            if set(own) <= set(self.names or ()):
                self.coordinates = self._locate("coords", own)
            elif coords is not None and len(roles.coords) == 2:
                given = self._locate("coords", coords)
                if len(given) == 2 and set(given) != set(roles.coords):
                    self.coordinates = given
            elif self.n_columns != len(roles.names):
                self.coordinates = tuple(range(min(len(own), self.n_columns)))
        self.axes = self.coordinates[:2]
        if coords is not None:
            self.axes = self._locate("coords", coords)
        if len(self.axes) != 2:
            raise ValueError(
                f"A map runs along two columns, but coords has {len(self.axes)}."
            )

    def _locate(self, argument: str, columns: Any) -> tuple[int, ...]:
        return locate_columns(argument, columns, self.names, self.n_columns)

    @cached_property
    def is_geographic(self) -> bool:
        """Whether the axes are known to be longitude and then latitude."""
        if (
            self.regressor._roles.metric != "geographic"
            or self.axes != self.coordinates
        ):
            return False
        own = self.regressor._predictor.sites
        return self.sites is not None and np.array_equal(self.sites, own)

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
        """Those of the training rows, on the two axes; None if they are not known."""
        if not set(self.axes) <= set(self.coordinates):
            return None
        found: Array | None = self.regressor._predictor.sites
        if self.front:
            found = self._before_pipeline(self.regressor._predictor.sites)
        if found is None:
            return None
        return found[:, [self.coordinates.index(axis) for axis in self.axes]]

    def _before_pipeline(self, sites: Array) -> Array | None:
        """The sites as they are, or inverted, if the pipeline turns that into them."""
        for inverted in (False, True):
            # Steps may refuse a made-up table in any way, which only means "unknown".
            with suppress(Exception), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                guess = self._inverted(sites) if inverted else sites
                if self._leads_to(guess[:_PROBED_SITES], sites[:_PROBED_SITES]):
                    return guess
        return None

    def _inverted(self, sites: Array) -> Array:
        roles = self.regressor._roles
        table = np.ones((len(sites), len(roles.names)))
        table[:, roles.coords] = sites
        for step in self.front[::-1]:
            table = step.inverse_transform(table)
        return np.asarray(table, dtype=np.float64)[:, self.coordinates]

    def _leads_to(self, guess: Array, sites: Array) -> bool:
        table = np.ones((len(guess), self.n_columns))
        table[:, self.coordinates] = guess
        found = np.asarray(transformed(self.front, self._table(list(table.T))))
        errors = found[:, self.regressor._roles.coords].astype(np.float64) - sites
        return bool(np.abs(errors).max() <= 1e-6 * np.ptp(sites, axis=0).max())

    def targets(self, x: Array, y: Array, others: Mapping[Any, Any] | None) -> Any:
        """A table like that of `fit`, with a row for each entry of `x` and `y`."""
        if not isinstance(others, Mapping | None):
            raise TypeError("others must be a dict from columns to their values.")
        others = others or {}
        given = dict(zip(self._locate("others", others), others.values(), strict=True))
        if set(given) & set(self.axes):
            raise ValueError("others names a column that the grid runs along.")
        given = self._optional | given | dict(zip(self.axes, (x, y), strict=True))
        if missing := [c for c in range(self.n_columns) if c not in given]:
            keys = [self.names[c] if self.names else c for c in missing]
            roles = ", ".join(
                f"{key!r}{self._role(c)}" for key, c in zip(keys, missing, strict=True)
            )
            raise ValueError(
                f"The grid also needs the column(s) {roles}. Pass "
                f"others={{{keys[0]!r}: ...}}, with one value, an array shaped like "
                "the grid, or a function of x and y."
            )
        return self._table(
            [self._column(c, given[c], x, y) for c in range(self.n_columns)]
        )

    @property
    def _optional(self) -> dict[int, Any]:
        """Secondary variables need not have been measured."""
        secondaries = () if self.front else self.regressor._roles.secondaries
        return dict.fromkeys(secondaries, np.nan)

    def _is_time(self, column: int) -> bool:
        return not self.front and column == self.regressor._roles.time

    def _role(self, column: int) -> str:
        if column in self.coordinates:
            return " (a coordinate)"
        if self._is_time(column):
            return " (the time)"
        return "" if self.front else " (a covariate)"

    def _column(self, column: int, value: Any, x: Array, y: Array) -> np.ndarray:
        if (
            isinstance(value, str)
            and self._is_time(column)
            and self.regressor._roles.has_dates
        ):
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


def in_one_piece(longitudes: Array) -> Array:
    """Longitudes that do not jump where a region crosses the date line or Greenwich."""
    best = min(longitudes % 360, (longitudes + 180) % 360 - 180, key=np.ptp)
    return best if np.ptp(best) < 0.75 * np.ptp(longitudes) - 1e-9 else longitudes


def turned_towards(longitudes: Array, centre: float) -> Array:
    return longitudes + 360 * np.round((centre - longitudes) / 360)


def east_scale(south: float, north: float) -> float:
    """The length of a degree east, in degrees north, midway between two latitudes."""
    return max(float(np.cos(np.radians((south + north) / 2))), 0.05)
