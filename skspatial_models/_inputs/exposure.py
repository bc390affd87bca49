"""The column that says how large each count could be: an exposure, or the trials."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._validation import warn
from ..exceptions import MisspecificationWarning
from .columns import ColumnRoles, locate_columns
from .frames import as_table, names_of, with_columns
from .tables import indexable
from .training_data import FitData


def with_exposure(
    roles: ColumnRoles, X: Any, exposure: Any, trials: Any
) -> ColumnRoles:
    if exposure is None and trials is None:
        return roles
    if exposure is not None and trials is not None:
        raise ValueError("Give exposure for Poisson counts or trials, but not both.")
    name, given = ("exposure", exposure) if trials is None else ("trials", trials)
    found = locate_columns(name, given, names_of(as_table(X)), roles.n_given)
    if len(found) != 1 or found[0] in (*roles.coords, *roles.encoding.encoded):
        raise ValueError(
            f"{name} must name one numeric column of X that is not among the coords; "
            f"got {given!r}."
        )
    others = tuple(column for column in roles.covariates if column not in found)
    own: dict[str, Any] = {"exposure": found[0], "has_trials": trials is not None}
    return replace(roles, covariates=others, **own)


def check_counts(data: FitData) -> None:
    y, size, roles = data.y, data.inputs.sizes, data.roles
    rows = np.arange(len(y)) if data.user_rows is None else data.user_rows
    if (wrong := np.flatnonzero(y < 0)).size:
        raise ValueError(
            f"y must hold counts, but is negative at row {rows[wrong[0]]}."
        )
    if roles.exposure is not None:
        label = f"column {roles.names[roles.exposure]!r} of X"
        is_wrong = y > size if roles.has_trials else (y > 0) & (size == 0)
        if (wrong := np.flatnonzero(is_wrong)).size:
            raise ValueError(
                f"y is {y[wrong[0]]:g} at row {rows[wrong[0]]}, where {label} is only "
                f"{size[wrong[0]]:g}."
            )
        if not size.any():
            raise ValueError(f"Every row has 0 in {label}, so there is no rate to fit.")
    if (wrong := np.flatnonzero(y % 1)).size:
        warn(
            f"y is not a whole number, first at row {rows[wrong[0]]}. It is fitted as "
            "a count, so pass totals with their exposure, and not rates.",
            MisspecificationWarning,
        )


def at_unit_size(X: Any, roles: ColumnRoles) -> Any:
    """With ones as the exposure, whether or not `X` has that column."""
    if (column := roles.exposure) is None:
        return X
    X = np.array(X, dtype=object) if isinstance(X, list | tuple) else indexable(X)
    name, names = roles.names[column], names_of(X)
    if len(X.shape) != 2 or X.shape[1] not in (roles.n_given - 1, roles.n_given):
        return X  # For the usual error.
    if X.shape[1] == roles.n_given:
        return with_columns(X, {column: np.ones(len(X))})
    if names is None:
        return np.insert(np.asarray(X), column, 1, axis=1)
    if name in names:
        return X
    wider = X.assign if hasattr(X, "iloc") else X.with_columns
    return wider(**{name: 1.0})[[*names[:column], name, *names[column:]]]
