"""Reading fitted estimators: the regressor in a pipeline, and its training rows."""

from typing import Any

from sklearn.utils.validation import check_is_fitted

from .._core.predictive import SpatialRegressor
from .._core.scoring import transformed, unwrap_fitted
from .._core.types import Array
from ..kriging import CoKrigingRegressor
from ..lattice import SARPredictor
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


def training_sites(regressor: Any) -> Array:
    """The coordinates of the data, in any order. On a lattice, those of their cells."""
    if isinstance(regressor, HalfSpectralGP):
        return regressor.stations_
    model = regressor._model
    if not isinstance(regressor, SARPredictor):
        return model.survey.inputs.coordinates
    lattice, raster = model.scale.lattice, model.raster
    centres = lattice.origin + lattice.step * (raster.corner + raster.cells).T
    if lattice.seam is not None:
        centres[:, 0] = (centres[:, 0] + 180) % 360 - 180
    return centres


def training_values(regressor: Any) -> Array:
    """The `y` of `fit`, in its order."""
    model = regressor._model
    if isinstance(regressor, SARPredictor):
        residuals = model.field.filled[tuple(model.raster.cells)] + model.deviations
        return model.scale.transform.inverse(model.trend + residuals)
    if isinstance(regressor, HalfSpectralGP):
        return model.survey.y
    if isinstance(regressor, CoKrigingRegressor):
        return model.survey.table[model.positions, 0]
    return model.survey.y[model.positions]


def time_lag_label(regressor: HalfSpectralGP) -> str:
    return "Time lag (days)" if regressor._dated else "Time lag"


def predictions(
    front: list[Any], regressor: Any, X: Any, threshold: Any, params: dict | None
) -> tuple[Array, Array, Array | None]:
    """Means, deviations and, if there is a threshold, the chances of exceeding it."""
    X, params = transformed(front, X), params or {}
    mean, std = regressor.predict(X, return_std=True, **params)
    if threshold is None:
        return mean, std, None
    return mean, std, regressor.predict_exceedance(X, threshold, **params)
