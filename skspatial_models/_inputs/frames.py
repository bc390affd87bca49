"""Columns of pandas, polars and Arrow frames and of arrays, without importing them."""

import math
import sys
from collections.abc import Mapping
from numbers import Complex
from typing import Any

import numpy as np
from scipy.sparse import issparse

from .._typing import Array
from .._validation import check_memory

_NUMERIC_KINDS = set("biufc")


def as_table(X: Any) -> Any:
    """Geometries, or an Arrow, lazy or sparse table, as a dense one."""
    if issparse(X):
        job = f"X, which is made dense with its {X.shape[-1]:,} columns,"
        remedy = "Pass a factor as one column of categories"
        check_memory(4 * math.prod(X.shape), job, remedy, is_result=True)
        return X.toarray()
    if type(X).__name__ == "LazyFrame":
        return X.collect()
    if isinstance(X, list | np.ndarray) and np.iterable(X) and len(X):
        return np.array(X, object)[:, None] if hasattr(X[0], "geom_type") else X
    if hasattr(X, "column_names") and hasattr(X, "to_pandas"):
        return X.to_pandas()
    if str(getattr(X, "dtype", "")) == "geometry":
        series = X if hasattr(X, "iloc") else sys.modules["geopandas"].GeoSeries(X)
        return series.to_frame(series.name or "geometry")
    return X


def names_of(X: Any) -> list[str] | None:
    names = list(getattr(X, "columns", ()))
    return names if names and all(isinstance(name, str) for name in names) else None


def non_numeric_columns(X: Any) -> dict[int, Any]:
    """By position, as series or arrays."""
    if hasattr(X, "iloc") and X.ndim == 2:
        kinds = enumerate(getattr(dtype, "kind", "O") for dtype in X.dtypes)
        return {c: X.iloc[:, c] for c, kind in kinds if kind not in _NUMERIC_KINDS}
    if hasattr(X, "get_columns"):
        return {c: s for c, s in enumerate(X.get_columns()) if not s.dtype.is_numeric()}
    if not isinstance(X, list | tuple | np.ndarray) or np.ma.isMaskedArray(X):
        return {}
    if not (np.iterable(X) and len(X) and np.iterable(X[0])) or isinstance(X[0], str):
        return {}
    if getattr(X, "dtype", np.dtype(object)).kind in _NUMERIC_KINDS:
        return {}
    # A column of text may begin with a gap.
    odd = [c for c, cell in enumerate(X[0]) if not _is_number(cell) or cell != cell]
    cells = np.array(X, dtype=object) if odd else np.empty(0)
    return {c: cells[:, c] for c in odd} if cells.ndim == 2 else {}


def _is_number(cell: Any) -> bool:
    return isinstance(cell, Complex) and not isinstance(cell, np.timedelta64)


def with_columns(X: Any, replacements: Mapping[int, Array]) -> Any:
    """A copy in which the columns at these positions are replaced."""
    if not replacements:
        return X
    if hasattr(X, "get_columns"):
        return X.with_columns(**{X.columns[c]: v for c, v in replacements.items()})
    if hasattr(X, "iloc"):  # A plain frame, since a GeoDataFrame guards its geometry.
        X = sys.modules["pandas"].DataFrame(X).copy()
        for position, values in replacements.items():
            X.isetitem(position, values)
        return X
    X = np.array(X, dtype=object)
    for position, values in replacements.items():
        X[:, position] = values
    return X


def cells_of(column: Any) -> list[Any]:
    return column.to_list() if hasattr(column, "to_list") else column.tolist()


def column_label(X: Any, column: int, name: str = "X") -> str:
    names = getattr(X, "columns", None)
    return f"Column {column if names is None else list(names)[column]!r} of {name}"


def row_label(source: Any, row: int | np.integer) -> str:
    if hasattr(source, "iloc") and source.index[row] != row:
        return f"row {row} (index {source.index[row]})"
    return f"row {row}"
