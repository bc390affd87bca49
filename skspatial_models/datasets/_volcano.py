"""The heights of Maunga Whau."""

from typing import Any

import numpy as np
from sklearn.utils import Bunch

from ..lattice import raster_to_table
from ._bundled import read_text, select


def load_volcano(*, return_X_y: bool = False, as_frame: bool = False) -> Any:
    """Load the heights of a volcano, on a lattice of 87 by 61 cells.

    Parameters
    ----------
    return_X_y : bool, default=False
        Whether to return only ``(data, target)``.
    as_frame : bool, default=False
        Whether to return pandas objects instead of arrays.

    Returns
    -------
    volcano : Bunch or tuple
        `data` has the row and column of each of 5,307 cells, counted from 0, and
        `target` its height in metres. `raster` has the heights as a 2-D array. `frame`
        has every column, with ``as_frame=True``. `feature_names`, `target_names` and
        `DESCR`, which gives the source and its licence, complete it.

    Examples
    --------
    >>> from skspatial_models.datasets import load_volcano
    >>> volcano = load_volcano()
    >>> volcano.raster.shape, volcano.data.shape, float(volcano.target.max())
    ((87, 61), (5307, 2), 195.0)
    """
    raster = np.loadtxt(read_text("volcano.csv").splitlines(), delimiter=",")
    cells, heights = raster_to_table(raster)
    row, column = cells.T.astype(np.float64)
    columns = {"row": row, "column": column, "height": heights}
    volcano = select(columns, "height", "covariates", (), as_frame)
    if return_X_y:
        return volcano.data, volcano.target
    return Bunch(**volcano, raster=raster, DESCR=read_text("volcano.txt"))
