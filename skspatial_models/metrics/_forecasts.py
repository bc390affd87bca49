"""The predictive distribution of any regressor, and its CRPS by quadrature."""

from collections.abc import Callable
from dataclasses import dataclass
from inspect import signature
from typing import Any

import numpy as np
from scipy import special

from .._base.pipelines import transformed, unwrap_fitted
from .._base.regressor import SpatialRegressor
from .._distributions.predictive import TransformedNormal
from .._distributions.transforms import Identity
from .._inputs.tables import read_measured
from .._numerics.parallel import Workers
from .._typing import Array
from ._scores import crps_normal, quantile_scores

# Quadrature nodes evenly spaced in normal scores, to cover heavy tails. The kink of the
# pinball loss limits the accuracy to about 0.1% of one row's score.
_SCORES = np.linspace(-5.5, 5.5, 201)
_LEVELS = special.ndtr(_SCORES)
_QUADRATURE_WEIGHTS = special.softmax(-(_SCORES**2) / 2)


@dataclass(frozen=True, eq=False)
class Forecasts:
    """The rows that have a value and a positive weight, and their predictions."""

    y: Array
    weights: Array
    quantiles: Callable[[Array], Array]
    normal: tuple[Array, Array] | None = None
    """The means and standard deviations, if the distributions are normal."""

    @classmethod
    def of(cls, estimator: Any, X: Any, y: Any, sample_weight: Any) -> "Forecasts":
        predicted = _predictive_distribution(estimator, X)
        rows, values, weights = read_measured(y, np.shape(X)[0], sample_weight)
        normal = None
        if isinstance(predicted, TransformedNormal) and predicted.transform.is_identity:
            normal = predicted.mean[rows], predicted.std[rows]
        return cls(values, weights, lambda p: predicted.quantiles(p)[rows], normal)

    def crps(self) -> float:
        if self.normal is not None:
            return crps_normal(self.y, *self.normal, sample_weight=self.weights)
        total = 0.0
        for part in Workers().slices(len(_LEVELS), len(self.y), at_least=len(_LEVELS)):
            levels = _LEVELS[part]
            scores = quantile_scores(self.y, self.quantiles(levels), levels)
            total += float(self.weights @ scores @ _QUADRATURE_WEIGHTS[part])
        return total


@dataclass(frozen=True, eq=False)
class _QuantileAdapter:
    regressor: Any
    X: Any

    def quantiles(self, levels: Array) -> Array:
        return np.asarray(self.regressor.predict_quantiles(self.X, levels))


def _predictive_distribution(estimator: Any, X: Any) -> Any:
    transformers, regressor = unwrap_fitted(estimator)
    X = transformed(transformers, X)
    if isinstance(regressor, SpatialRegressor):
        return regressor._distribution(regressor._targets(X))
    if hasattr(regressor, "predict_quantiles"):
        return _QuantileAdapter(regressor, X)
    predict = getattr(regressor, "predict", None)
    if predict is None or "return_std" not in signature(predict).parameters:
        raise TypeError(
            f"{type(regressor).__name__} has no predictive distribution to score: it "
            "needs predict(X, return_std=True) or predict_quantiles(X, quantiles)."
        )
    mean, std = predict(X, return_std=True)
    return TransformedNormal(np.ravel(mean), np.ravel(std), Identity())
