"""The cells and the georeference of arrays, masked arrays and xarray objects."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Array, Mask
from .columns import words_in
from .tables import without_fill_value

# Names of dimensions, and the words of their CF attributes.
_X_WORDS = {"x", "lon", "long", "longitude", "easting", "rlon"}
_Y_WORDS = {"y", "lat", "latitude", "northing", "rlat"}


def is_xarray(raster: Any) -> bool:
    return hasattr(raster, "dims") and hasattr(raster, "coords")


def is_dataset(raster: Any) -> bool:
    return hasattr(raster, "data_vars")


def cell_values(raster: Any) -> Array:
    """Floats of the same shape, with NaN for a mask or a declared fill value."""
    if is_dataset(raster):
        raise TypeError(
            f"raster is a Dataset. Pick one of its variables, {list(raster.data_vars)}."
        )
    if is_xarray(raster):
        raster = without_fill_value(raster)
    return np.asarray(np.ma.filled(np.ma.asarray(raster, dtype=np.float64), np.nan))


def spatial_dims(raster: Any) -> tuple[Any, Any] | None:
    """The dimensions that are y and x by their names or attributes, if any are."""

    def dimension_among(known: set[str]) -> Any:
        for dim in raster.dims:
            attrs = raster[dim].attrs
            labels = dim, attrs.get("axis", ""), attrs.get("standard_name", "")
            if words_in(" ".join(map(str, labels))) & known:
                return dim
        return None

    y, x = dimension_among(_Y_WORDS), dimension_among(_X_WORDS)
    return None if y is None or x is None or x == y else (y, x)


@dataclass(frozen=True, eq=False)
class Georeference:
    """Where the cells of a raster lie."""

    dims: tuple[Any, Any]
    """The names of y and x."""
    x: Array
    y: Array
    """The centres of the cells, rising or falling as in the raster."""
    crs: str | None

    @classmethod
    def find(cls, raster: Any) -> "Georeference | None":
        dims = spatial_dims(raster) if is_xarray(raster) else None
        if dims is None or not all(dim in raster.coords for dim in dims):
            return None
        y, x = (np.asarray(raster[dim], dtype=np.float64) for dim in dims)
        return cls(dims, x, y, _crs_of(raster))

    @classmethod
    def of(cls, raster: Any, name: str) -> "Georeference":
        if (found := cls.find(raster)) is None:
            raise ValueError(
                f"{name} must be an xarray object with a coordinate along each of two "
                "dimensions, named x and y, or longitude and latitude."
            )
        return found

    def layer(self, raster: Any, name: str) -> np.ndarray:
        """The one band of a DataArray, with a row for each y."""
        extra = [dim for dim in raster.dims if dim not in self.dims]
        if wide := [dim for dim in extra if raster.sizes[dim] > 1]:
            raise ValueError(
                f"{name} has {raster.sizes[wide[0]]} layers along {wide[0]!r}. Pick "
                f"one, as with .isel({wide[0]}=0)."
            )
        return without_fill_value(raster.squeeze(extra).transpose(*self.dims))


def sites_of(cells: Mask, place: Georeference | None) -> np.ndarray:
    """The x and y of these cells; without a `place`, their rows and columns."""
    rows, columns = np.nonzero(cells)
    pair = (rows, columns) if place is None else (place.x[columns], place.y[rows])
    return np.column_stack(pair)


def _crs_of(raster: Any) -> str | None:
    """From a CF grid mapping, where rioxarray and GDAL keep it, or an attribute."""
    for variable in getattr(raster, "variables", raster.coords).values():
        if text := variable.attrs.get("crs_wkt") or variable.attrs.get("spatial_ref"):
            return str(text)
    return str(crs) if (crs := raster.attrs.get("crs")) else None
