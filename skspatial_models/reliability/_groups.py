"""Measurements, and the labels that tell strengths from stresses."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from scipy.sparse import issparse
from sklearn.utils.validation import column_or_1d

from .._inputs.columns import locate_columns
from .._inputs.tables import read_column
from .._typing import Array, Mask
from .._validation import check_enough_rows
from ._likelihood import MIN_EVENTS, Sample

GROUPS = ("strength", "stress")
_IS_STRENGTH = {"strength": True, "stress": False, True: True, False: False}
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


def read_events(values: Any, n_rows: int, name: str, of: str = "X") -> Mask:
    """True where a value was observed, as all were if `values` is None."""
    if values is None:
        return np.ones(n_rows, dtype=bool)
    flags = read_column(values, n_rows, name, of=of)
    if (wrong := np.flatnonzero((flags != 0) & (flags != 1))).size:
        raise ValueError(
            f"{name} must be 1 (observed) or 0 (censored), but is "
            f"{flags[wrong[0]]:g} at row {wrong[0]}."
        )
    return flags == 1


def locate_event(event: Any, names: Sequence[str] | None, n_columns: int) -> int:
    found = locate_columns("event", event, names, n_columns)
    if n_columns != 2 or len(found) != 1:
        raise ValueError(
            "event must name one of two columns of X, beside the measurements; got "
            f"event={event!r} and {n_columns} column(s)."
        )
    return found[0]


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


def split(values: Array, event: Mask, is_strength: Mask) -> list[Sample]:
    check_enough_rows(len(values), 2 * MIN_EVENTS, "for two distributions")
    samples = []
    for group, mask in zip(GROUPS, (is_strength, ~is_strength), strict=True):
        x, observed = values[mask], event[mask]
        kind = group if observed.all() else f"uncensored {group}"
        check_enough_rows(int(observed.sum()), MIN_EVENTS, f"of {kind}")
        samples.append(Sample(x, observed))
        if not samples[-1].varies:
            raise ValueError(
                f"Every {kind} is {x.max():g}, but a Gompertz sample must vary."
            )
    return samples
