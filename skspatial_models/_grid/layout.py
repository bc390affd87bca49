"""Where the nodes of a grid lie: within bounds, on a lattice, or on a raster."""

from typing import Any

import numpy as np

from .. import _validation as checks
from .._inputs.rasters import Georeference
from .._numerics.geometry import east_scale, unwrap_longitudes, wrap_near
from .._typing import Array
from ..exceptions import CoordinateWarning
from ..lattice import SARPredictor
from ..lattice._lattice import ON_NODE
from .plane import Plane

_RESOLUTION = 100
_FLOATS_PER_NODE = 4  # Its x, y, mean and deviation.
# The area of two boxes' intersection over that of their union.
_GOOD_OVERLAP, _POOR_OVERLAP = 0.25, 0.025


def place_nodes(
    plane: Plane, bounds: Any, resolution: Any, like: Any
) -> tuple[Georeference, tuple[float, ...]]:
    """The nodes, and the outer edges of the end cells along x and then y."""
    steps = None
    if like is None:
        box = _box_of_sites(plane) if bounds is None else _read_bounds(bounds, plane)
        if (steps := _lattice_steps(plane, resolution)) is not None:
            x, y = _lattice_nodes(plane, box, steps)
        else:
            counts = _node_counts(box, resolution, plane.is_geographic)
            _check_size(counts, "Lower resolution")
            x, y = (np.linspace(box[a, 0], box[a, 1], counts[a]) for a in (0, 1))
        nodes = Georeference(("y", "x"), x, y, plane.is_geographic, plane.crs)
    else:
        given = {"bounds": bounds is not None, "resolution": resolution is not None}
        checks.refuse_given(given, "with like")
        nodes = Georeference.of(like, "like")
        _check_size([len(nodes.x), len(nodes.y)], "Crop or coarsen like")
        nodes = nodes.checked(like, "like", plane.crs, plane.is_geographic)
    ends = np.array([nodes.x[[0, -1]], nodes.y[[0, -1]]])
    if steps is None:
        steps = np.diff(ends)[:, 0] / [max(len(a) - 1, 1) for a in (nodes.x, nodes.y)]
    return nodes, tuple((ends + np.outer(steps, [-0.5, 0.5])).ravel().tolist())


def _check_size(counts: Any, remedy: str) -> None:
    across, down = map(float, counts)
    job = f"A grid of {across:,.0f} by {down:,.0f} nodes"
    checks.check_memory(_FLOATS_PER_NODE * across * down, job, remedy)


def _read_bounds(bounds: Any, plane: Plane) -> Array:
    """Return [[x_min, x_max], [y_min, y_max]]."""
    ends = np.asarray(bounds, dtype=np.float64)
    if ends.shape == (4,) and np.isfinite(ends).all() and all(ends[::2] < ends[1::2]):
        _warn_of_corner_order(box := ends.reshape(2, 2), plane)
        return box
    raise ValueError(
        "bounds must be (x_min, x_max, y_min, y_max), with each minimum under its "
        f"maximum; got {bounds!r}."
    )


def _warn_of_corner_order(box: Array, plane: Plane) -> None:
    """Warn if the bounds look like two corners, as in GeoPandas and rasterio."""
    if plane.sites is None:
        return
    sites = _box_of_sites(plane)

    def overlap(other: Array) -> float:
        lower, upper = np.maximum(sites, other)[:, 0], np.minimum(sites, other)[:, 1]
        shared = np.prod(np.maximum(upper - lower, 0))
        return shared / (np.prod(np.ptp(sites, 1)) + np.prod(np.ptp(other, 1)) - shared)

    is_box = all(box[0] < box[1])
    if is_box and overlap(box) < _POOR_OVERLAP and overlap(box.T) > _GOOD_OVERLAP:
        checks.warn(
            "bounds are read as (x_min, x_max, y_min, y_max), but look like (x_min, "
            "y_min, x_max, y_max). Reorder them, as with total_bounds[[0, 2, 1, 3]].",
            CoordinateWarning,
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
    regressor = getattr(plane.regressor, "_inner", None)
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
    _check_size(last - first + 1, "Narrow the bounds")
    return [anchor[a] + steps[a] * np.arange(first[a], last[a] + 1) for a in (0, 1)]
