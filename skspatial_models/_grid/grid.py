"""The result of `predict_grid`, and its way into xarray."""

from __future__ import annotations

import importlib
from contextlib import suppress
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from .._inputs.points import check_same_crs, horizontal, unit_of
from .._inputs.rasters import Georeference
from .._validation import geo_module

WGS_84 = "EPSG:4326"
"""Assumed for longitudes and latitudes that came with no CRS."""
_GRID_MAPPING = "spatial_ref"


class Grid(Bunch):
    """Predictions on a grid. `predict_grid` describes the fields."""

    def to_xarray(self, crs: Any = None) -> Any:
        """Convert to a Dataset, which ``.rio.to_raster(path)`` saves as a GeoTIFF.

        Parameters
        ----------
        crs : str, int or pyproj.CRS, optional
            The coordinate reference system, if the grid does not know it. This only
            labels the coordinates, and converts nothing.

        Returns
        -------
        dataset : xarray.Dataset
            With the variables ``"mean"``, ``"std"`` and, given a threshold,
            ``"exceedance"``. It has the dimensions and the order of any `like`, and
            otherwise ``("y", "x")``, with north at the top.
        """
        xarray = geo_module("xarray")
        with suppress(ImportError):
            importlib.import_module("rioxarray")  # Registers the accessor `rio`.
        y, x = dims = self.dims or ("y", "x")
        rows = slice(None, None, 1 if self.dims else -1)
        coords = {y: (y, self.y[rows], {"axis": "Y"}), x: (x, self.x, {"axis": "X"})}
        encoding: dict[str, Any] = {"_FillValue": np.nan}
        if (system := self._system(crs)) is not None:
            mapping = system.to_cf() | {"spatial_ref": system.to_wkt()}
            coords[_GRID_MAPPING] = ((), 0, mapping)
            encoding["grid_mapping"] = _GRID_MAPPING
            for dim, attrs in zip((x, y), _axis_attributes(system), strict=True):
                coords[dim][2].update(attrs)
        layers = {
            name: (dims, self[name][rows].copy(), {"long_name": name}, encoding)
            for name in ("mean", "std", "exceedance")
            if self[name] is not None
        }
        dataset = xarray.Dataset(layers, coords)
        if place := Georeference.find(dataset):
            place.warn_if_broken("A GeoTIFF would misplace", "save it as NetCDF")
        return dataset

    def _system(self, crs: Any) -> Any:
        if crs is None and self.crs is None:
            return None
        system = geo_module("pyproj").CRS.from_user_input(crs or self.crs)
        if self.crs != WGS_84:  # WGS 84 was only assumed, so `crs` may differ.
            check_same_crs(self.crs, system.to_wkt(), "crs", "rio.reproject instead")
        return system


def _axis_attributes(system: Any) -> list[dict[str, str]]:
    """Of x and y. pyproj calls any angle degrees, and a westing y."""
    x, y = sorted(horizontal(system).cs_to_cf(), key=lambda attrs: attrs["axis"])
    if x["axis"] == "Y":
        x |= {"axis": "X", "standard_name": "projection_x_coordinate"}
    if system.is_geographic and "degree" not in (unit := unit_of(system)):
        x["units"] = y["units"] = unit
    return [x, y]
