"""What judging a model needs: the regressor inside it, and the rows that have `y`."""

from typing import Any

import numpy as np
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from .tables import read_column
from .types import Array, Mask


def unwrap(estimator: Any) -> tuple[list[Any], Any]:
    """The transformers and the last step, through any nested pipelines."""
    transformers = []
    while isinstance(estimator, Pipeline):
        *first, estimator = (step for _, step in estimator.steps)
        transformers += [step for step in first if step not in (None, "passthrough")]
    return transformers, estimator


def unwrap_fitted(estimator: Any) -> tuple[list[Any], Any]:
    """As `unwrap`, and through searches and frozen estimators too."""
    front, last = unwrap(estimator)
    inner = getattr(last, "best_estimator_", None)
    if isinstance(last, FrozenEstimator):
        inner = last.estimator
    if inner is None:
        return front, last
    behind, last = unwrap_fitted(inner)
    return front + behind, last


def transformed(front: list[Any], X: Any) -> Any:
    for step in front:
        X = step.transform(X)
    return X


def read_measured(
    y: Any, n_rows: int, sample_weight: Any, of: str = "X", name: str = "y"
) -> tuple[Mask, Array, Array]:
    """The rows that count, their values, and weights that sum to one over them.

    NaN means "not measured", as in co-kriging.
    """
    values = read_column(y, n_rows, name, optional=True, of=of)
    weights: Array = np.ones(n_rows)
    if sample_weight is not None:
        weights = read_column(sample_weight, n_rows, "sample_weight", of=of)
        if (negative := np.flatnonzero(weights < 0)).size:
            raise ValueError(f"sample_weight is negative at row {negative[0]}.")
    rows = ~np.isnan(values) & (weights > 0)
    return rows, values[rows], weights[rows] / weights[rows].sum()
