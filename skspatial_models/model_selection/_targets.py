"""Reading the places to be predicted, in the coordinates of the rows of `X`."""

from typing import Any

import numpy as np
from sklearn.utils import Bunch

from .._inputs.frames import as_table
from .._inputs.points import PointColumn, geometry_columns
from .._typing import Array
from ._columns import Locations, Table


def is_grid(targets: Any) -> bool:
    """Whether this is a result of `predict_grid`, whose `x` and `y` are axes."""
    return isinstance(targets, Bunch) and {"x", "y", "extent"} <= targets.keys()


def describe_targets(targets: Any) -> str:
    """Their kind and size in a few words. Raises unless they are a table or a grid."""
    if is_grid(targets):
        return f"grid of {len(targets.x)} by {len(targets.y)} nodes"
    table = _as_table(targets)
    return f"table of shape ({table.n_rows}, {table.n_columns})"


def embed_targets(targets: Any, X: Table, locations: Locations) -> Array:
    """The targets as points in the space of `locations.points`."""
    if is_grid(targets):
        coordinates = _grid_nodes(targets, locations)
    elif shapes := geometry_columns(as_table(targets)):
        axes = ("x", "y", "z")[: len(locations.columns)]
        crs = locations.point_column.crs if locations.point_column else None
        column = PointColumn(next(iter(shapes)), axes, crs)
        coordinates = column.coordinates(as_table(targets), "targets")
    else:
        table = _as_table(targets)
        columns = _locate_columns(table, X, locations.columns)
        coordinates = np.column_stack([table.floats(column) for column in columns])
    try:
        locations.geometry.check(coordinates)
    except ValueError as error:
        raise ValueError(f"In targets: {error}") from None
    return locations.geometry.embed(coordinates)


def _as_table(targets: Any) -> Table:
    if not np.iterable(targets) or isinstance(targets, str | dict):
        raise TypeError(
            "targets must be a table of the places to predict, such as a map's cells, "
            f"or a result of predict_grid; got {type(targets).__name__}."
        )
    return Table(None, targets, name="targets")


def _grid_nodes(grid: Bunch, locations: Locations) -> Array:
    if len(locations.columns) != 2:
        raise ValueError(
            f"targets is a grid with two axes, but X has {len(locations.columns)} "
            "coordinate(s). Pass a table of the places to predict."
        )
    nodes = np.stack(np.meshgrid(grid.x, grid.y), axis=-1)
    return nodes[~np.isnan(grid.get("mean", nodes[..., 0]))]


def _locate_columns(targets: Table, X: Table, coords: tuple[int, ...]) -> list[int]:
    """The positions in `targets` of the coordinates that are at `coords` in `X`."""
    has_points = max(coords) >= X.n_columns
    if X.names and targets.names and not has_points:
        wanted = [X.names[column] for column in coords]
        if not set(wanted) <= set(targets.names):
            raise ValueError(
                f"targets must have the coordinate columns of X, {wanted}; "
                f"got the columns {targets.names}."
            )
        return [targets.names.index(name) for name in wanted]
    if targets.n_columns == X.n_columns and not has_points:
        return list(coords)
    if targets.n_columns == len(coords):
        return list(range(len(coords)))
    raise ValueError(
        f"targets must have all {X.n_columns} column(s) of X, or its {len(coords)} "
        f"coordinate(s) alone; got {targets.n_columns} column(s)."
    )
