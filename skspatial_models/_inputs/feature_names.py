"""Column names, also of frames in which scikit-learn cannot find them.

Its older releases ask for names through the interchange protocol, which polars 2 no
longer has. Columns in another order at `predict` would then pass unnoticed.
"""

from dataclasses import dataclass
from typing import Any

from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data


@dataclass(frozen=True)
class _Header:
    """As much of that protocol as the check of names and their number uses."""

    names: list[str]
    shape: tuple[int, int]

    def __len__(self) -> int:
        return self.shape[0]

    def __dataframe__(self) -> "_Header":
        return self

    def column_names(self) -> list[str]:
        return self.names


def names_are_hidden(X: Any) -> bool:
    if hasattr(X, "iloc") or not hasattr(X, "columns"):
        return False
    validate_data(probe := BaseEstimator(), X, skip_check_array=True)
    return not hasattr(probe, "feature_names_in_")


def check_features(estimator: BaseEstimator, X: Any, reset: bool) -> None:
    """Learn or check the names and the number of the columns, and not their cells."""
    header = _Header(list(X.columns), X.shape) if names_are_hidden(X) else X
    validate_data(estimator, header, reset=reset, skip_check_array=True)
