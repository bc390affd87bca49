"""Dates and durations, counted in days."""

import datetime
from typing import Any

import numpy as np

from .._validation import check_number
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
    found = {
        place: days
        for place, column in enumerate(columns)
        if (days := column_as_days(column)) is not None
    }
    for place, days in found.items():
        if hasattr(X, "iloc"):
            X = X.copy()
            X.isetitem(place, days)
        elif hasattr(X, "get_columns"):
            X = X.with_columns(**{X.columns[place]: days})
        else:
            X[:, place] = days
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
    return kind in ("M", "m") or (
        kind == "O" and any(isinstance(cell, TIME_TYPES) for cell in column[:10])
    )


def _days(column: Any) -> Any:
    if isinstance(column, np.ndarray) and column.dtype.kind in "Mm":
        return (column - _EPOCH if column.dtype.kind == "M" else column) / _DAY
    # Anything else is left as it is, for the reader to name.
    cells = [_day_of(cell) if isinstance(cell, TIME_TYPES) else cell for cell in column]
    return np.array(
        cells, dtype=float if all(isinstance(c, float) for c in cells) else object
    )


def _day_of(cell: Any) -> float:
    if cell != cell:  # Not a time.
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
