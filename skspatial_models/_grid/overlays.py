"""What is laid over a grid: a polygon that masks it, and rasters of covariates."""

from typing import Any

import numpy as np

from .._inputs.points import check_same_crs
from .._inputs.rasters import Georeference
from .._typing import Array, Indices, Mask
from .._validation import geo_module
from .longitudes import wrap_near


def inside_mask(mask: Any, nodes: Georeference, geographic: bool) -> Mask:
    """The nodes in a polygon, or on its edge."""
    shapely, x, y = geo_module("shapely"), nodes.x[None], nodes.y[:, None]
    if crs := getattr(mask, "crs", None):
        check_same_crs(nodes.crs, crs.to_wkt(), "mask", "mask.to_crs")
    area = _as_polygon(mask, shapely)
    shapely.prepare(area)
    turns = (0, -360, 360) if geographic else (0,)
    inside = np.any([shapely.intersects_xy(area, x + turn, y) for turn in turns], 0)
    if not inside.any():
        raise ValueError("mask covers no node of the grid. Is it in another CRS?")
    return inside


def _as_polygon(mask: Any, shapely: Any) -> Any:
    shapes = getattr(mask, "geometry", mask)
    if isinstance(shapes, dict):
        shapes = shapely.geometry.shape(shapes)
    shapes = np.atleast_1d(shapes)
    if shapes.dtype.kind in "iuf" and shapes.ndim == 2 and shapes.shape[1] == 2:
        shapes = np.array([shapely.Polygon(shapes)])
    if not shapely.is_valid_input(shapes).all() or not np.nansum(shapely.area(shapes)):
        raise TypeError(
            "mask must be a polygon, a GeoSeries or GeoDataFrame of polygons, or the x "
            "and y of a polygon's vertices."
        )
    return shapely.union_all(shapely.make_valid(shapes))


def sampled(
    raster: Any, name: str, nodes: Georeference, geographic: bool
) -> tuple[np.ndarray, Mask]:
    """The value of the cell that holds each node, and where there is such a value."""
    place = Georeference.of(raster, name)
    check_same_crs(nodes.crs, place.crs, name, "rio.reproject")
    x = wrap_near(nodes.x, float(place.x.mean())) if geographic else nodes.x
    rows, in_rows = _cells_holding(nodes.y, place.y)
    columns, in_columns = _cells_holding(x, place.x)
    values = place.layer(raster, name)[np.ix_(rows, columns)]
    return values, np.outer(in_rows, in_columns) & (values == values)


def _cells_holding(places: Array, centres: Array) -> tuple[Indices, Mask]:
    order = np.argsort(centres)
    rising = centres[order]
    cells = order[np.searchsorted((rising[1:] + rising[:-1]) / 2, places)]
    reach = np.diff(rising).max(initial=0.0) / 2
    return cells, np.abs(centres[cells] - places) <= reach * (1 + 1e-9)
