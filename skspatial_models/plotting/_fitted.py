"""Reading fitted estimators: the regressor in a pipeline, and its predictions."""

from typing import Any

from sklearn.utils.validation import check_is_fitted

from .._core.checks import refuse_given
from .._core.geometry import Geographic
from .._core.predictive import SpatialRegressor
from .._core.scoring import transformed, unwrap_fitted
from .._core.types import Array
from ..spacetime import HalfSpectralGP


def unwrap(estimator: Any, *kinds: type) -> tuple[list[Any], Any]:
    """The transformers in front of a fitted estimator of these kinds, and itself."""
    front, estimator = unwrap_fitted(estimator)
    if not isinstance(estimator, kinds or SpatialRegressor):
        wanted = " or ".join(kind.__name__ for kind in kinds)
        raise TypeError(
            f"estimator must be a fitted {wanted or 'regressor of skspatial_models'}, "
            f"or a pipeline or search that ends in one; got {type(estimator).__name__}."
        )
    check_is_fitted(estimator)
    return front, estimator


def metric_of(fitted: Any) -> str:
    """That of the fit, since `set_params` may have changed the argument."""
    on_globe = isinstance(fitted._layout.geometry, Geographic)
    return "geographic" if on_globe else "euclidean"


def time_lag_label(regressor: HalfSpectralGP) -> str:
    return "Time lag (days)" if regressor._dated else "Time lag"


def predictions(
    front: list[Any], regressor: Any, X: Any, threshold: Any, params: dict | None
) -> tuple[Array, Array, Array | None]:
    """Means, deviations and, if there is a threshold, the chances of exceeding it."""
    X, params = transformed(front, X), params or {}
    if "block_size" in params:
        reason = "on blocks, which have a mean and a deviation but no law"
        refuse_given({"threshold": threshold is not None}, reason)
    mean, std = regressor.predict(X, return_std=True, **params)
    if threshold is None:
        return mean, std, None
    return mean, std, regressor.predict_exceedance(X, threshold, **params)
