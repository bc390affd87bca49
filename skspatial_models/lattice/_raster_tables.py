"""Conversion between a 2-D array with NaN and the `X`, `y` that estimators take."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._inputs.rasters import Georeference, read_cells, sites_of
from .._inputs.tables import read_column, read_sites
from .._typing import Array
from .._validation import check_flag, check_memory
from ._settings import check_two_counts


def raster_to_table(
    raster: ArrayLike, *, dropna: bool = True, georeferenced: bool = False
) -> tuple[np.ndarray, Array]:
    """Turn a 2-D array into one row for each cell.

    Parameters
    ----------
    raster : array-like of shape (n_rows, n_columns)
        NaN, the mask of a masked array, or a DataArray's fill value or valid range
        marks the missing cells. Packed integers are unpacked. There may be further
        dimensions of length one, such as a band.
    dropna : bool, default=True
        Whether to leave the missing cells out.
    georeferenced : bool, default=False
        Whether to return the x and y of the cells' centres, from the coordinates of a
        DataArray.

    Returns
    -------
    X : ndarray of shape (n_cells, 2)
        Integer rows and columns, counted from 0 as NumPy does; or x and y.
    y : ndarray of shape (n_cells,)

    Examples
    --------
    >>> import numpy as np
    >>> from skspatial_models import raster_to_table
    >>> X, y = raster_to_table([[1, np.nan], [3, 4]])
    >>> X.tolist(), y
    ([[0, 0], [1, 0], [1, 1]], array([1., 3., 4.]))
    """
    values, place = read_cells(raster).values, None
    if check_flag("georeferenced", georeferenced):
        place = Georeference.of(raster, "With georeferenced=True, raster")
        values = place.layer(raster, "raster")
    elif values.ndim > 2:
        values = values.squeeze()
    if not georeferenced and (found := Georeference.find(raster)):
        found.warn_if_broken("Rows and columns misplace", "pass georeferenced=True")
    if values.ndim != 2:
        raise ValueError(
            f"raster must have two dimensions; got the shape {np.shape(raster)}."
        )
    kept = ~np.isnan(values) | (not check_flag("dropna", dropna))
    return sites_of(kept, place), values[kept]


def table_to_raster(
    X: ArrayLike, y: ArrayLike, shape: Sequence[int] | None = None
) -> Array:
    """Turn rows back into a 2-D array, with NaN where there is none.

    Parameters
    ----------
    X : array-like of shape (n_cells, 2)
        Rows and columns, counted from 0.
    y : array-like of shape (n_cells,)
    shape : (int, int), optional
        By default the smallest that holds every cell.

    Returns
    -------
    raster : ndarray of shape (n_rows, n_columns)

    Examples
    --------
    >>> from skspatial_models import table_to_raster
    >>> table_to_raster([[0, 0], [1, 0], [1, 1]], [1, 3, 4])
    array([[ 1., nan],
           [ 3.,  4.]])
    """
    cells = read_sites(X)
    if cells.shape[1] != 2 or np.any((cells < 0) | (cells != np.round(cells))):
        raise ValueError(
            "X must have two columns of whole numbers from 0: row and column."
        )
    values = read_column(y, len(cells), optional=True)
    needed = tuple(int(last) + 1 for last in cells.max(axis=0))
    size = needed if shape is None else check_two_counts("shape", shape, at_least=1)
    if needed[0] > size[0] or needed[1] > size[1]:
        raise ValueError(f"shape is {size}, but the cells of X need {needed}.")
    name = f"A raster of {size[0]:,} by {size[1]:,} cells"
    check_memory(size[0] * size[1], name, "Give X as rows and columns")
    places = np.ravel_multi_index(tuple(cells.T.astype(np.intp)), size)
    if np.bincount(places).max() > 1:
        raise ValueError("X has the same cell more than once.")
    raster = np.full(size, np.nan)
    raster.flat[places] = values
    return raster
