"""Filling the gaps of a raster, with a result of the same type."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.base import clone

from .._inputs.rasters import (
    Georeference,
    cell_values,
    is_dataset,
    is_xarray,
    sites_of,
    spatial_dims,
)
from .._inputs.tables import FILL_ATTRIBUTES, warn_of_fill_values
from .._typing import Array
from .._validation import check_flag, warn
from ..exceptions import DegenerateDataWarning
from ..lattice import SARPredictor


def fill_gaps(raster: Any, estimator: Any = None, return_std: bool = False) -> Any:
    """Fill the missing cells of a raster from the others.

    Parameters
    ----------
    raster : array-like, masked array, DataArray or Dataset
        NaN, a mask, or a declared fill value marks the gaps. Each band, time and
        variable is filled by itself. The dimensions y and x are found by their names,
        or else are the last two.
    estimator : regressor, optional
        By default ``SARPredictor(order="auto")``. A clone is fitted to the cells' x and
        y. It gets rows and columns if the raster has no coordinates, or if it is a
        `SARPredictor` with neither a `cell_size` nor the geographic metric.
    return_std : bool, default=False
        Whether to return the standard deviations too.

    Returns
    -------
    filled : same kind as `raster`
        Observed cells keep their values. Integers become floats.
    std : same kind as `raster`
        Only with ``return_std=True``. It is zero in the observed cells.

    Examples
    --------
    >>> import numpy as np
    >>> from skspatial_models import fill_gaps
    >>> from skspatial_models.datasets import load_volcano
    >>> heights = load_volcano().raster
    >>> heights[40:43, 20:23] = np.nan
    >>> fill_gaps(heights)[41, 20:23].round()
    array([156., 161., 164.])
    """
    estimator = SARPredictor(order="auto") if estimator is None else estimator
    fill = _fill_dataset if is_dataset(raster) else _fill_array
    results = fill(raster, estimator, check_flag("return_std", return_std))
    return tuple(results) if return_std else results[0]


def _fill_dataset(dataset: Any, estimator: Any, with_std: bool) -> list[Any]:
    found = {
        name: _fill_array(variable, estimator, with_std)
        for name, variable in dataset.data_vars.items()
        if spatial_dims(variable) and variable.dtype.kind in "iuf"
    }
    if not found:
        raise ValueError("raster has no numeric variable along dimensions x and y.")
    layers = zip(*found.values(), strict=True)
    return [dataset.assign(dict(zip(found, layer, strict=True))) for layer in layers]


def _fill_array(raster: Any, estimator: Any, with_std: bool) -> list[Any]:
    values = cell_values(raster)
    if values.ndim < 2:
        raise ValueError(f"raster needs two dimensions; got the shape {values.shape}.")
    dims = spatial_dims(raster) if is_xarray(raster) else None
    axes = (-2, -1) if dims is None else raster.get_axis_num(dims)
    place = None if _takes_rows_and_columns(estimator) else Georeference.find(raster)
    results = [values.copy(), *[np.where(np.isnan(values), np.nan, 0.0)] * with_std]
    stacks = [np.moveaxis(result, axes, (-2, -1)) for result in results]
    empty = np.isnan(stacks[0]).all(axis=(-2, -1))
    if empty.all():
        raise ValueError("raster has no observed cell to fill the others from.")
    if empty.any():
        message = f"{empty.sum():,} layer(s) have no observed cell, and stay empty."
        warn(message, DegenerateDataWarning)
    for index in map(tuple, np.argwhere(~empty)):
        _fill_layer(estimator, place, *(stack[index] for stack in stacks))
    return [_like(raster, result, bool(k)) for k, result in enumerate(results)]


def _takes_rows_and_columns(estimator: Any) -> bool:
    is_lattice = isinstance(estimator, SARPredictor) and estimator.cell_size is None
    return is_lattice and estimator.metric != "geographic"


def _fill_layer(
    estimator: Any, place: Georeference | None, values: Array, std: Array | None = None
) -> None:
    if not (gaps := np.isnan(values)).any():
        warn_of_fill_values(values.ravel(), "raster")
        return
    model = clone(estimator).fit(sites_of(~gaps, place), values[~gaps])
    if std is None:
        values[gaps] = model.predict(sites_of(gaps, place))
    else:
        values[gaps], std[gaps] = model.predict(sites_of(gaps, place), return_std=True)


def _like(raster: Any, values: Array, is_std: bool) -> Any:
    if (dtype := np.dtype(getattr(raster, "dtype", np.float64))).kind == "f":
        values = values.astype(dtype, copy=False)
    if np.ma.isMaskedArray(raster):
        return np.ma.masked_invalid(values)
    if hasattr(raster, "iloc"):
        return type(raster)(values, raster.index, raster.columns)
    if not is_xarray(raster):
        return values
    result = raster.copy(data=values)
    # Saving with the old packing would round the new values, or wrap them around.
    kept = {k: v for k, v in raster.encoding.items() if k == "grid_mapping"}
    result.encoding = kept | {"_FillValue": np.nan}
    stale = {*FILL_ATTRIBUTES, *("add_offset", "valid_range", "valid_min") * is_std}
    result.attrs = {
        k: v
        for k, v in raster.attrs.items()
        if k not in stale and not str(k).startswith("STATISTICS_")
    }
    return result
