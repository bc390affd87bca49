"""The time column: which one it is, and its dates or durations as days."""

import datetime
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._typing import Array, Columns
from .._validation import check_number
from .columns import ColumnRoles, locate_columns, locate_coords
from .tables import TIME_TYPES

_DAY = np.timedelta64(1, "D")
_EPOCH = np.datetime64("1970-01-01")


def with_days(X: Any) -> tuple[Any, list[int]]:
    """`X` with dates and durations as days, and the columns that held them."""
    if hasattr(X, "iloc") and X.ndim == 2:
        columns = [column for _, column in X.items()]
    elif hasattr(X, "get_columns"):
        columns = X.get_columns()
    elif _has_times_in_first_row(X):
        X = np.array(X, dtype=object)
        columns = list(X.T)
    else:
        return X, []
    converted = enumerate(map(column_as_days, columns))
    found = {position: days for position, days in converted if days is not None}
    for position, days in found.items():
        if hasattr(X, "iloc"):
            X = X.copy()
            X.isetitem(position, days)
        elif hasattr(X, "get_columns"):
            X = X.with_columns(**{X.columns[position]: days})
        else:
            X[:, position] = days
    return X, list(found)


def column_as_days(column: Any) -> Any:
    """An array or a series of dates or durations as days; None for any other."""
    if getattr(column.dtype, "tz", None):
        column = column.dt.tz_convert(None)
    cells = column.to_numpy() if hasattr(column, "to_numpy") else column
    return _days(cells) if _holds_times(cells) else None


def _has_times_in_first_row(X: Any) -> bool:
    if not isinstance(X, list | tuple | np.ndarray) or not np.iterable(X) or not len(X):
        return False
    return np.iterable(X[0]) and any(isinstance(cell, TIME_TYPES) for cell in X[0])


def _holds_times(column: Any) -> bool:
    kind = getattr(column.dtype, "kind", "")
    if kind == "O":
        return any(isinstance(cell, TIME_TYPES) for cell in column[:10])
    return kind in ("M", "m")


def _days(column: Any) -> Any:
    if isinstance(column, np.ndarray) and column.dtype.kind in "Mm":
        return (column - _EPOCH if column.dtype.kind == "M" else column) / _DAY
    # Other cells are kept, so that `read_table` can name them in its error.
    cells = [_day_of(cell) if isinstance(cell, TIME_TYPES) else cell for cell in column]
    all_floats = all(isinstance(cell, float) for cell in cells)
    return np.array(cells, dtype=float if all_floats else object)


def _day_of(cell: Any) -> float:
    if cell != cell:  # NaT
        return np.nan
    if isinstance(cell, datetime.timedelta | np.timedelta64):
        if np.datetime_data(np.timedelta64(cell).dtype)[0] in "YM":
            raise ValueError("Months and years have no fixed length: give days.")
        return float(np.timedelta64(cell) / _DAY)
    if getattr(cell, "tzinfo", None) is not None:
        cell = cell.astimezone(datetime.timezone.utc).replace(tzinfo=None)
    return float((np.datetime64(cell) - _EPOCH) / _DAY)


def check_duration(name: str, value: Any, **limits: float) -> float:
    """A number, or a duration as days."""
    if isinstance(value, datetime.timedelta | np.timedelta64):
        value = _day_of(value)
    return check_number(name, value, **limits)


def learn_roles_with_time(
    table: Array,
    names: Sequence[str] | None,
    coords: Columns,
    time: Any,
    metric: str,
    date_columns: list[int],
) -> ColumnRoles:
    n_columns = table.shape[1]
    if n_columns < 2:
        raise ValueError(f"X needs coordinates and a time; got {n_columns} feature(s).")
    spatial, time_at = locate_time(names, n_columns, coords, time)
    if stray := set(date_columns) - {time_at}:
        raise misplaced_time(names, min(stray))
    roles = ColumnRoles.learn(table, names, spatial, metric)
    others = tuple(c for c in roles.covariates if c != time_at)
    return replace(roles, covariates=others, time=time_at, has_dates=bool(date_columns))


def locate_time(
    names: Sequence[str] | None, n_columns: int, coords: Columns, time: Any
) -> tuple[tuple[int, ...], int]:
    """The positions of the coordinates, and that of the time."""
    found = () if time is None else locate_columns("time", time, names, n_columns)
    if time is not None and len(found) != 1:
        raise ValueError(f"time must name one column; got {time!r}.")
    if coords is None:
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
