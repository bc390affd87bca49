"""Measurements, and the labels that tell strengths from stresses."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from scipy.sparse import issparse
from sklearn.utils.validation import column_or_1d

from .._inputs.tables import read_column
from .._typing import Array, Mask
from .._validation import check_enough_rows
from ._likelihood import Sample

GROUPS = ("strength", "stress")
_IS_STRENGTH = {"strength": True, "stress": False, True: True, False: False}
# A smaller spread, relative to the values, is lost when they are rounded.
_MIN_SPREAD = 1e-9
_TWO_SAMPLES = "For two separate samples, call fit_samples."


def as_column(X: Any) -> Any:
    """A number, a series or a flat sequence as a table of one column."""
    if hasattr(X, "to_frame"):
        is_named = isinstance(X.name, str) and X.name
        return X.to_frame() if is_named else as_column(X.to_numpy())
    if issparse(X) or hasattr(X, "columns"):
        return X
    array = X if isinstance(X, np.ndarray) else np.array(X, dtype=object)
    return array.reshape(-1, 1) if array.ndim < 2 else X


def read_sample(values: Any, group: str) -> Array:
    shape = np.shape(values)
    if not shape or shape[1:] not in ((), (1,)):
        raise ValueError(f"{group} must be one column of measurements.")
    check_enough_rows(shape[0], 2, f"of {group}")
    flat = np.ravel(values) if len(shape) > 1 else values
    return check_positive(read_column(flat, shape[0], group), group)


def check_positive(values: Array, name: str, or_zero: bool = False) -> Array:
    if (wrong := np.flatnonzero(values < 0 if or_zero else values <= 0)).size:
        raise ValueError(
            f"{name} must be {'at least 0' if or_zero else 'positive'}, but is "
            f"{values[wrong[0]]:g} at row {wrong[0]}."
        )
    return values


def read_labels(y: Any, n_rows: int) -> Mask:
    """True for a strength."""
    if y is None:
        raise ValueError(
            "This estimator requires y to be passed, but the target y is None."
        )
    dtype = None if hasattr(y, "dtype") else object
    labels = column_or_1d(np.asarray(y, dtype=dtype), warn=True)
    if len(labels) != n_rows:
        raise ValueError(f"X has {n_rows} rows but y has {len(labels)}. {_TWO_SAMPLES}")
    if labels.dtype == bool:
        return labels
    found = [
        _IS_STRENGTH.get(label) if isinstance(label, Hashable) else None
        for label in labels.tolist()
    ]
    if None in found:
        row = found.index(None)
        raise ValueError(
            f"Unknown label {labels.tolist()[row]!r} in y at row {row}. Use 'strength' "
            f"and 'stress', or True and False. {_TWO_SAMPLES}"
        )
    return np.array(found)


def split(values: Array, is_strength: Mask) -> list[Sample]:
    check_enough_rows(len(values), 4, "for two distributions")
    samples = []
    for group, mask in zip(GROUPS, (is_strength, ~is_strength), strict=True):
        x = values[mask]
        check_enough_rows(len(x), 2, f"of {group}")
        if np.ptp(x) <= _MIN_SPREAD * x.max():
            raise ValueError(
                f"Every {group} is {x[0]:g}, but a Gompertz sample must vary."
            )
        samples.append(Sample(x))
    return samples
