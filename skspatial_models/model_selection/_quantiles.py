"""Cross-validated quantiles."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.model_selection import cross_val_predict
from sklearn.utils.metadata_routing import get_routing_for_object

from .._base.pipelines import predict_quantiles
from .._base.regressor import read_levels
from .._typing import Array


def cross_val_quantiles(
    estimator: Any,
    X: ArrayLike,
    y: ArrayLike,
    quantiles: ArrayLike,
    *,
    cv: Any = None,
    groups: ArrayLike | None = None,
    params: dict[str, Any] | None = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> Array:
    """Predict quantiles of each row from a model that was fitted to the other folds.

    Parameters
    ----------
    estimator, quantiles
        As `model` and `quantiles` in `predict_quantiles`, before fitting.
    X, y, cv, groups, params, n_jobs, verbose
        As in scikit-learn's ``cross_val_predict``. Each row must be tested once.

    Returns
    -------
    values : ndarray of shape (n_samples, n_quantiles)

    Examples
    --------
    >>> from skspatial_models import KrigingRegressor, datasets, model_selection
    >>> X, y = datasets.load_meuse(return_X_y=True)
    >>> model, levels = KrigingRegressor("exponential"), [0.05, 0.95]
    >>> model_selection.cross_val_quantiles(model, X, y, levels, cv=2).shape
    (155, 2)
    """
    options = {"groups": groups, "params": params, "n_jobs": n_jobs, "verbose": verbose}
    model = _QuantilesAsPredictions(estimator, read_levels(quantiles))
    return cross_val_predict(model, X, y, cv=cv, **options)


class _QuantilesAsPredictions(BaseEstimator):
    def __init__(self, estimator: Any, levels: Array) -> None:
        self.estimator, self.levels = estimator, levels

    def fit(self, X: Any, y: Any, **params: Any) -> _QuantilesAsPredictions:
        self.estimator.fit(X, y, **params)  # Each fold has a clone of its own.
        return self

    def predict(self, X: Any) -> Array:
        return predict_quantiles(self.estimator, X, self.levels)

    def get_metadata_routing(self) -> Any:
        return get_routing_for_object(self.estimator)
