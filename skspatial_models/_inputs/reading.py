"""From the user's `X` to the roles of its columns and a table of floats."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._typing import Array, Columns
from .columns import ColumnRoles, locate_columns, locate_coords
from .encoding import Encoding
from .frames import as_table, names_of, non_numeric_columns
from .points import geometry_columns
from .tables import read_numbers, read_sites
from .times import with_days

AsFloats = Callable[[Any], Array]


def learn_encoding(
    X: Any, coords: Columns, metric: str, with_factors: bool, time: Any = None
) -> Encoding:
    if not (odd := non_numeric_columns(X)):
        return Encoding()
    names, width = names_of(X), _width_of(X)
    shapes = geometry_columns(X).keys()
    numeric = (
        set() if coords is None and shapes else {*locate_coords(coords, names, width)}
    )
    with_points = bool(shapes) and (coords is None or bool(numeric & shapes))
    numeric |= {time} & odd.keys()
    return Encoding.learn(X, metric, with_points, numeric if with_factors else None)


def _width_of(X: Any) -> int:
    return np.shape(X[:1] if isinstance(X, list | tuple) else X)[-1]


def learn_roles(
    X: Any, as_floats: AsFloats, coords: Columns, metric: str, with_factors: bool = True
) -> tuple[ColumnRoles, Array]:
    X = as_table(X)
    encoding = learn_encoding(X, coords, metric, with_factors)
    table = encoding.read(X, as_floats)
    return ColumnRoles.learn(table, names_of(X), coords, metric, encoding), table


def learn_roles_with_time(
    X: Any, coords: Columns, time: Any, metric: str, as_floats: AsFloats = read_numbers
) -> tuple[ColumnRoles, Array]:
    X, clocks = with_days(as_table(X))
    names, encoding, table = names_of(X), Encoding(), None
    if not non_numeric_columns(X):  # Malformed tables get their own errors first.
        table = as_floats(X)
    width = _width_of(X if table is None else table)
    if width < 2:
        raise ValueError(f"X needs coordinates and a time; got {width} feature(s).")
    spatial, time_at = locate_time(
        names, width, coords, time, [*geometry_columns(X)], [*clocks]
    )
    if stray := clocks.keys() - {time_at}:
        raise misplaced_time(names, min(stray))
    if table is None:
        encoding = learn_encoding(X, spatial, metric, True, time_at)
        table = encoding.read(X, as_floats)
    roles = ColumnRoles.learn(table, names, spatial, metric, encoding)
    others = tuple(c for c in roles.covariates if c != time_at)
    dates: dict[str, Any] = {"has_dates": bool(clocks), "clock": clocks.get(time_at)}
    return replace(roles, covariates=others, time=time_at, **dates), table


def parse_sites(X: Any, metric: str) -> tuple[ColumnRoles, Array]:
    """The roles and embedded points of a frame's geometry, or of coordinates alone."""
    X = as_table(X)
    if geometry_columns(X):
        roles, table = learn_roles(
            X, lambda frame: np.zeros(frame.shape), None, metric, False
        )
        roles = replace(roles, covariates=())
    else:
        table = read_sites(X)
        names = [str(name) for name in getattr(X, "columns", ())] or None
        roles = ColumnRoles.learn(table, names, range(table.shape[1]), metric)
    return roles, roles.parse(table).points


def locate_time(
    names: Sequence[str] | None,
    n_columns: int,
    coords: Columns,
    time: Any,
    shapes: Sequence[int] = (),
    dated: Sequence[int] = (),
) -> tuple[tuple[int, ...], int]:
    """The positions of the coordinates, and that of the time.

    `shapes` are the columns of geometries, and `dated` those of dates.
    """
    found = () if time is None else locate_columns("time", time, names, n_columns)
    if time is not None and len(found) != 1:
        raise ValueError(f"time must name one column; got {time!r}.")
    if coords is None and shapes:
        spatial: tuple[int, ...] = (shapes[0],)
        found = found or (*dated, *(c for c in range(n_columns) if c not in shapes))[:1]
    elif coords is None:
        n_coords = min(2, n_columns - 1)
        spatial = tuple(c for c in range(n_columns) if c not in found)[:n_coords]
    else:
        spatial = locate_coords(coords, names, n_columns)
    others = [column for column in range(n_columns) if column not in spatial]
    if not found:  # Prefer the first column after the coordinates.
        found = tuple(sorted(others, key=lambda column: column < max(spatial))[:1])
    if not found or found[0] in spatial:
        raise ValueError("X needs a time column that is not among the coords.")
    return spatial, found[0]


def misplaced_time(names: Sequence[str] | None, position: int) -> ValueError:
    column = position if names is None else names[position]
    return ValueError(
        f"Column {column!r} of X must be numeric, but holds times. If it is the "
        f"time, pass time={column!r}."
    )
