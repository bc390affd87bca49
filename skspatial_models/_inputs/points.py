"""A column of point geometries, and its coordinate reference system (CRS)."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Array
from .._validation import geo_module
from .frames import column_label, non_numeric_columns, row_label

_POINT = 0
"""Shapely's type number."""


@dataclass(frozen=True)
class PointColumn:
    position: int
    axes: tuple[str, ...]
    """The names of the coordinates that it gives."""
    crs: str | None
    """As well-known text."""

    @classmethod
    def find(cls, X: Any, metric: str) -> "PointColumn | None":
        """The active geometry, or else the first. Heights count if they vary."""
        found = geometry_columns(X)
        if not found:
            return None
        active = getattr(X, "active_geometry_name", None)
        named = [
            c for c, column in found.items() if getattr(column, "name", 0) == active
        ]
        position = (named or list(found))[0]
        crs = _crs_of(found[position])
        if crs and crs.is_projected and metric == "geographic":
            raise ValueError(
                f'The CRS of X, {crs.name}, is projected. Use metric="euclidean", or '
                "X.to_crs(4326)."
            )
        axes: tuple[str, ...] = ("longitude", "latitude")
        if not (metric == "geographic" or (crs and crs.is_geographic)):
            heights = _coordinates(X, position)[:, 2]
            axes = ("x", "y", "z") if np.ptp(heights) > 0 else ("x", "y")
        if set(axes) & set(getattr(X, "columns", ())):
            axes = tuple(f"point_{axis}" for axis in axes)
        return cls(position, axes, crs and crs.to_wkt())

    def coordinates(self, X: Any, name: str = "X") -> Array:
        if (column := geometry_columns(X).get(self.position)) is None:
            raise ValueError(f"{name} needs a column of points, as it had at fit.")
        if crs := _crs_of(column):
            check_same_crs(self.crs, crs.to_wkt(), name, f"{name}.to_crs")
        found = _coordinates(X, self.position, name)[:, : len(self.axes)]
        if (wrong := np.flatnonzero(~np.isfinite(found).all(axis=1))).size:
            raise ValueError(
                f"{column_label(X, self.position, name)} needs points with "
                f"{len(self.axes)} finite coordinates, unlike {row_label(X, wrong[0])}."
            )
        return found

    def made_of(self, coordinates: list[Array]) -> Any:
        if self.crs is None:
            return geo_module("shapely").points(*coordinates)
        return geo_module("geopandas").points_from_xy(*coordinates, crs=self.crs)


def geometry_columns(X: Any) -> dict[int, Any]:
    def holds_shapes(column: Any) -> bool:
        if not hasattr(column, "iloc"):
            return len(column) > 0 and hasattr(column[0], "geom_type")
        return str(column.dtype) == "geometry" or holds_shapes(column.iloc[:1].tolist())

    return {c: v for c, v in non_numeric_columns(X).items() if holds_shapes(v)}


def check_same_crs(
    fitted: str | None, given: str | None, name: str, remedy: str
) -> None:
    """Raise if they differ. There is no check if either is unknown."""
    if fitted is None or given is None or fitted == given:
        return
    crs = geo_module("pyproj").CRS
    if not crs(fitted).equals(given, ignore_axis_order=True):
        raise ValueError(
            f"The CRS of {name} is {_name_of(given)}, but that of the training data is "
            f"{_name_of(fitted)}. Convert it with {remedy}."
        )


def _name_of(crs: str) -> str:
    found = re.search('"(.*?)"', crs)
    return found[1] if found else crs


def _crs_of(column: Any) -> Any:
    return getattr(getattr(column, "array", None), "crs", None)


def _coordinates(X: Any, position: int, name: str = "X") -> Array:
    """Three for each point, with NaN for a height that it lacks."""
    shapely = geo_module("shapely")
    shapes = np.asarray(geometry_columns(X)[position], dtype=object)
    is_point = (shapely.get_type_id(shapes) == _POINT) & ~shapely.is_empty(shapes)
    if (wrong := np.flatnonzero(~is_point)).size:
        shape = shapes[wrong[0]]
        kind = "nothing" if shape is None or shape.is_empty else f"a {shape.geom_type}"
        raise ValueError(
            f"{column_label(X, position, name)} must hold points, but has {kind} at "
            f"{row_label(X, wrong[0])}. Drop such rows, or use their centroid."
        )
    return shapely.get_coordinates(shapes, include_z=True)
