"""Finding the estimator inside a pipeline or a search, and predicting through it."""

from typing import Any

from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._typing import Array
from .._validation import refuse_given
from .regressor import SpatialRegressor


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
    inner_front, last = unwrap_fitted(inner)
    return front + inner_front, last


def transformed(front: list[Any], X: Any) -> Any:
    for step in front:
        X = step.transform(X)
    return X


def fitted_inside(estimator: Any, *kinds: type) -> tuple[list[Any], Any]:
    """As `unwrap_fitted`, but require a fitted estimator of one of these classes."""
    front, estimator = unwrap_fitted(estimator)
    if kinds and isinstance(estimator, SpatialRegressor):
        estimator = estimator._inner
    if not isinstance(estimator, kinds or SpatialRegressor):
        wanted = " or ".join(kind.__name__ for kind in kinds)
        raise TypeError(
            f"estimator must be a fitted {wanted or 'regressor of skspatial_models'}, "
            f"or a pipeline or search that ends in one; got {type(estimator).__name__}."
        )
    check_is_fitted(estimator)
    return front, estimator


def predictions(
    front: list[Any], regressor: Any, X: Any, threshold: Any, params: dict | None
) -> tuple[Array, Array, Array | None]:
    """Means, standard deviations and, given a threshold, exceedance probabilities."""
    X, params = transformed(front, X), params or {}
    if "block_size" in params:
        reason = "on blocks, which have a mean and a deviation but no distribution"
        refuse_given({"threshold": threshold is not None}, reason)
    mean, std = regressor.predict(X, return_std=True, **params)
    if threshold is None:
        return mean, std, None
    return mean, std, regressor.predict_exceedance(X, threshold, **params)
