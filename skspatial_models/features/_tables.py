"""Reading the sites and the target, and appending columns, whatever else `X` holds."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_array

from .._inputs.columns import locate_coords, warn_of_unused_coordinates
from .._inputs.frames import as_table, column_label, names_of
from .._inputs.points import PointColumn
from .._inputs.tables import holds_labels, indexable, read_column, read_labels
from .._typing import Array, Columns
from .._validation import check_option


def as_indexable(X: Any) -> Any:
    if not sparse.issparse(X) and hasattr(X := as_table(X), "columns"):
        return X
    if isinstance(X, list | tuple) and np.asarray(X).dtype.kind in "US":
        X = np.array(X, dtype=object)  # Or the numbers beside text would become text.
    X = X if sparse.issparse(X) else indexable(X)
    return check_array(X, "csr", dtype=None, ensure_all_finite=False, input_name="X")


def find_sites(X: Any, coords: Columns) -> tuple[int, ...]:
    """The positions of the coordinates, or of a column of points."""
    names, width = names_of(X), X.shape[1]
    if coords is None and (points := PointColumn.find(X, "euclidean")):
        return (points.position,)
    columns = locate_coords(coords, names, width)
    warn_of_unused_coordinates(names if coords is None else None, columns)
    return columns


def sites_of(X: Any, columns: tuple[int, ...]) -> Any:
    sites = getattr(X, "iloc", X)[:, list(columns)]
    if sparse.issparse(sites):
        sites = sites.toarray()
    if not hasattr(X, "columns") and not PointColumn.find(sites, "euclidean"):
        for cells, column in zip(sites.T, columns, strict=False):
            read_column(cells, len(sites), column_label(X, column))  # Names its place.
    return sites


def read_target(y: Any, n_rows: int, kind: str) -> tuple[Array, np.ndarray | None]:
    """`y` as one column; or an indicator for each class, and the classes."""
    check_option("target_type", kind, ("auto", "continuous", "classes"))
    if kind == "continuous" or (kind == "auto" and not holds_labels(y)):
        return read_column(y, n_rows)[:, None], None
    classes, codes = read_labels(y, n_rows)
    return 1.0 * (codes[:, None] == np.arange(len(classes))), classes


def appended(X: Any, features: Array, names: np.ndarray) -> Any:
    if sparse.issparse(X):
        return sparse.hstack([X, features], format="csr")
    if not hasattr(X, "columns"):
        return np.hstack([X if X.dtype.kind in "biuf" else X.astype(object), features])
    given, new = np.split(names, [X.shape[1]])
    columns = dict(zip(new, features.T, strict=True))
    if hasattr(X, "with_columns"):
        return X.with_columns(**columns)
    # scikit-learn refuses a frame whose column names are only partly text.
    return (X if names_of(X) else X.set_axis(given, axis=1)).assign(**columns)
