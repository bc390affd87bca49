"""Measurements, and the labels that tell strengths from stresses."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from sklearn.utils.validation import column_or_1d

from .._core.checks import check_enough_rows
from .._core.types import Array, Mask
from ._sample import Sample

GROUPS = ("strength", "stress")
_IS_STRENGTH = {"strength": True, "stress": False, True: True, False: False}
# A smaller spread, relative to the values, is lost when they are rounded.
_LEAST_SPREAD = 1e-9


def as_column(X: Any) -> Any:
    """A series or a flat sequence as a table of one column."""
    if hasattr(X, "to_frame"):
        return (
            X.to_frame()
            if isinstance(X.name, str) and X.name
            else as_column(X.to_numpy())
        )
    if (
        isinstance(X, list | tuple)
        and len(X)
        and not isinstance(X[0], list | tuple | np.ndarray)
    ):
        return [[value] for value in X]
    return X[:, None] if isinstance(X, np.ndarray) and X.ndim == 1 else X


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
    labels = column_or_1d(
        np.asarray(y, dtype=None if hasattr(y, "dtype") else object), warn=True
    )
    if len(labels) != n_rows:
        raise ValueError(f"X has {n_rows} rows but y has {len(labels)}.")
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
            "and 'stress', or True for a strength and False for a stress."
        )
    return np.array(found)


def split(values: Array, is_strength: Mask) -> list[Sample]:
    check_enough_rows(len(values), 4, "for two laws")
    samples = []
    for group, own in zip(
        GROUPS, (values[is_strength], values[~is_strength]), strict=True
    ):
        check_enough_rows(len(own), 2, f"of {group}")
        if np.ptp(own) <= _LEAST_SPREAD * own.max():
            raise ValueError(
                f"Every {group} is {own[0]:g}, so its law has no estimate."
            )
        samples.append(Sample(own))
    return samples
