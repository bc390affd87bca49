"""Reading `y` as classes, and telling a regressor's user when it holds them."""

from numbers import Real
from typing import Any

import numpy as np
from sklearn.utils.validation import column_or_1d

from .._typing import Array, Indices
from .._validation import warn
from ..exceptions import MisspecificationWarning
from .tables import read_column

_ADVICE = "For classes, use KrigingClassifier or SpatialEnsembleClassifier."


def read_labels(y: Any, n_rows: int) -> tuple[np.ndarray, Indices]:
    """The sorted classes, and each row's place among them."""
    labels = y if y is None else column_or_1d(np.asarray(y), warn=True)
    is_text = getattr(labels, "dtype", np.dtype(float)).kind in "OUS"
    numbers = [0 if isinstance(k, str | bytes) else k for k in labels] if is_text else y
    read_column(numbers if is_text else labels, n_rows)  # Names any gap.
    return np.unique(labels, return_inverse=True)


def holds_labels(y: Any) -> bool:
    """Text among numbers is no label, but a mistake for `read_column` to name."""
    dtype = str(getattr(y, "dtype", "")).lower()
    if dtype.startswith(("cat", "enum", "float", "int")):
        return dtype.startswith(("cat", "enum"))
    cells = np.asarray(y, dtype=object).ravel()
    types = {type(k) for k in cells if not (isinstance(k, float) and k != k)}
    labels = {t for t in types if issubclass(t, str | bool | np.bool_)}
    return bool(labels) and not any(issubclass(t, Real) for t in types - labels)


def read_values(y: Any, n_rows: int, optional: bool = False) -> Array:
    """As `read_column`, for a regressor."""
    if not holds_labels(y):
        return read_column(y, n_rows, optional=optional)
    try:
        values = read_column(y, n_rows, optional=optional)
    except ValueError as error:
        raise ValueError(f"{error} {_ADVICE}") from None
    warn(
        f"y holds labels, which are taken as numbers. {_ADVICE}",
        MisspecificationWarning,
    )
    return values
