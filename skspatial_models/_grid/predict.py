"""Predictions on a regular grid."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from .. import _validation as checks
from .._typing import Array, Columns
from ..lattice import SARPredictor
from ..lattice._lattice import ON_NODE
from .plane import Plane, east_scale, unwrap_longitudes, wrap_near

_RESOLUTION = 100


def predict_grid(
    estimator: Any,
    *,
    bounds: Sequence[float] | None = None,
    resolution: int | Sequence[int] | None = None,
    coords: Columns = None,
    others: Mapping[Any, Any] | None = None,
    threshold: float | None = None,
    predict_params: dict[str, Any] | None = None,
) -> Bunch:
    """Predict on a regular grid, as arrays for ``pcolormesh`` or ``imshow``.

    Parameters
    ----------
    estimator : estimator
        A fitted regressor of this package, or a pipeline or search that ends in one.
    bounds : (float, float, float, float), optional
        The first and last x, then the first and last y. By default those of the
        training sites. A pipeline needs them if it moves the coordinates and cannot
        invert that.
    resolution : int or (int, int), optional
        The number of nodes along the longer side, 100 if left out, with cells about
        square; or the numbers along x and along y. By default the grid of a
        `SARPredictor` is its lattice; any other resolution needs `cell_size`.
    coords : (int or str, int or str), optional
        The columns that are x and y. By default the first two coordinates.
    others : dict, optional
        The remaining columns, by name or position: covariates, a time, a third
        coordinate. Each is one value, an array of shape (n_y, n_x), or a function that
        makes one from x and y of that shape. Secondary variables that are left out
        count as not measured, except in a pipeline, where you pass NaN.
    threshold : float, optional
        Also predict the probability of lying above this.
    predict_params : dict, optional
        Further arguments of the regressor's predictions, such as `horizon`.

    Returns
    -------
    grid : Bunch
        `x` and `y` are the rising nodes. `mean`, `std` and `exceedance`, which is None
        without a `threshold`, have shape (n_y, n_x). `extent` holds the outer edges of
        the cells, for ``imshow(grid.mean, origin="lower", extent=grid.extent)``.

    Examples
    --------
    >>> from skspatial_models import KrigingRegressor, predict_grid
    >>> from skspatial_models.datasets import load_meuse
    >>> model = KrigingRegressor(transform="log").fit(*load_meuse(return_X_y=True))
    >>> grid = predict_grid(model, resolution=50, threshold=500)
    >>> grid.x.shape, grid.y.shape, grid.exceedance.shape
    ((36,), (50,), (50, 36))
    """
    plane = Plane(estimator, coords)
    return grid_on(plane, bounds, resolution, others, threshold, predict_params)


def grid_on(
    plane: Plane,
    bounds: Any,
    resolution: Any,
    others: Mapping[Any, Any] | None,
    threshold: float | None,
    params: dict[str, Any] | None,
) -> Bunch:
    threshold = checks.check_optional("threshold", threshold)
    box = _box_of_sites(plane) if bounds is None else _read_bounds(bounds)
    steps = _lattice_steps(plane, resolution)
    if steps is None:
        counts = _node_counts(box, resolution, plane.is_geographic)
        x, y = (np.linspace(box[a, 0], box[a, 1], counts[a]) for a in (0, 1))
        steps = np.array([x[1] - x[0], y[1] - y[0]])
    else:
        x, y = _lattice_nodes(plane, box, steps)
    east, north = np.meshgrid(x, y)
    targets = plane.targets(east, north, others)
    mean, std, exceedance = (
        None if values is None else values.reshape(east.shape)
        for values in plane.predict(targets, threshold, params)
    )
    edges = np.array([x[[0, -1]], y[[0, -1]]]) + np.outer(steps, [-0.5, 0.5])
    extent = tuple(edges.ravel().tolist())
    return Bunch(x=x, y=y, mean=mean, std=std, exceedance=exceedance, extent=extent)


def _read_bounds(bounds: Any) -> Array:
    """Return [[x_min, x_max], [y_min, y_max]]."""
    ends = np.asarray(bounds, dtype=np.float64)
    if ends.shape == (4,) and np.isfinite(ends).all() and all(ends[::2] < ends[1::2]):
        return ends.reshape(2, 2)
    raise ValueError(
        "bounds must be (x_min, x_max, y_min, y_max), with each minimum under its "
        f"maximum; got {bounds!r}."
    )


def _box_of_sites(plane: Plane) -> Array:
    if plane.sites is None:
        raise ValueError(
            "Pass bounds=(x_min, x_max, y_min, y_max), and coords if the first two "
            "columns are not x and y: the positions of the training rows on those "
            "columns cannot be recovered from the estimator."
        )
    x, y = plane.sites.T
    x = unwrap_longitudes(x) if plane.is_geographic else x
    return np.array([[x.min(), x.max()], [y.min(), y.max()]])


def _node_counts(box: Array, resolution: Any, geographic: bool) -> list[int]:
    sides = np.ptp(box, axis=1) * [east_scale(*box[1]) if geographic else 1, 1]
    if not sides.all():
        raise ValueError("The training sites span no area, so pass bounds.")
    if np.ndim(resolution) == 1 and len(resolution) == 2:
        return [checks.check_count("resolution", n, at_least=2) for n in resolution]
    longer = _RESOLUTION if resolution is None else resolution
    longer = checks.check_count("resolution", longer, at_least=2)
    return [max(2, 1 + round((longer - 1) * side / sides.max())) for side in sides]


def _lattice_steps(plane: Plane, resolution: Any) -> Array | None:
    """The cell size on both axes if the grid is a `SARPredictor`'s lattice."""
    regressor = plane.regressor._inner
    if not isinstance(regressor, SARPredictor) or plane.sites is None:
        return None
    if resolution is not None:
        if not regressor._result.predictor.mean_model.averages:
            raise checks.no_effect("resolution", "on a lattice without cell_size")
        return None
    order = [plane.coordinates.index(axis) for axis in plane.axes]
    # A pipeline may have rescaled the axes.
    inner = np.ptp(regressor._predictor.sites, axis=0)[order]
    scale = np.divide(np.ptp(plane.sites, axis=0), inner, np.ones(2), where=inner > 0)
    return regressor.cell_size_[order] * scale


def _lattice_nodes(plane: Plane, box: Array, steps: Array) -> list[Array]:
    assert plane.sites is not None
    anchor = plane.sites[0].copy()
    if plane.is_geographic:
        anchor[:1] = wrap_near(anchor[:1], box[0].mean())
    first, last = (box.T - anchor) / steps
    first, last = np.ceil(first - ON_NODE), np.floor(last + ON_NODE)
    if np.any(last < first):
        raise ValueError("bounds hold no cell of the lattice.")
    return [anchor[a] + steps[a] * np.arange(first[a], last[a] + 1) for a in (0, 1)]
