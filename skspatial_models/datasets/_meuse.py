"""The Meuse survey."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from sklearn.utils import Bunch

from ._bundled import as_table, read_columns, read_text, select


def load_meuse(
    *,
    return_X_y: bool = False,
    as_frame: bool = False,
    target: str = "zinc",
    covariates: str | Sequence[str] = (),
) -> Any:
    """Load 155 samples of heavy metals from the flood plain of the Meuse.

    Parameters
    ----------
    return_X_y : bool, default=False
        Whether to return only ``(data, target)``.
    as_frame : bool, default=False
        Whether to return pandas objects instead of arrays.
    target : str, default="zinc"
        One of ``"cadmium"``, ``"copper"``, ``"lead"``, ``"zinc"``, ``"elev"``,
        ``"dist"`` and ``"om"``. The last has two missing values.
    covariates : str or sequence of str, default=()
        Any others of these, to follow the two coordinates in `data`.

    Returns
    -------
    meuse : Bunch or tuple
        `data` has shape (155, 2 + n_covariates) and `target` shape (155,). `grid` has
        the columns of `data` at 3,103 cells, or is None if a covariate other than
        ``"dist"`` was asked for. `frame` has every column, with ``as_frame=True``.
        `feature_names`, `target_names` and `DESCR`, which gives the source and its
        licence, complete it.

    Examples
    --------
    >>> from skspatial_models.datasets import load_meuse
    >>> meuse = load_meuse(covariates="dist")
    >>> meuse.feature_names, meuse.data.shape, meuse.grid.shape
    (['x', 'y', 'dist'], (155, 3), (3103, 3))
    """
    meuse = select(
        read_columns("meuse.csv"), target, "covariates", covariates, as_frame
    )
    if return_X_y:
        return meuse.data, meuse.target
    cells, features = read_columns("meuse_grid.csv"), meuse.feature_names
    grid = as_table(cells, features, as_frame) if set(features) <= set(cells) else None
    return Bunch(**meuse, grid=grid, DESCR=read_text("meuse.txt"))
