"""The predictive law of any regressor, and its CRPS."""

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

# Levels that are even in their normal scores reach far into a heavy tail. The kink of
# the pinball loss limits the rule, to about a thousandth of one row's score.
_SCORES = np.linspace(-5.5, 5.5, 201)
_LEVELS = special.ndtr(_SCORES)
_WIDTHS = special.softmax(-(_SCORES**2) / 2)


@dataclass(frozen=True, eq=False)
class Forecasts:
    """The rows that count, and what was predicted for them."""

    y: Array
    weights: Array
    quantiles: Callable[[Array], Array]
    normal: tuple[Array, Array] | None = None
    """The means and deviations, if the laws are normal."""

    @classmethod
    def of(cls, estimator: Any, X: Any, y: Any, sample_weight: Any) -> "Forecasts":
        law = _law_of(estimator, X)
        rows, values, weights = read_measured(y, np.shape(X)[0], sample_weight)
        normal = None
        if isinstance(law, TransformedNormal) and law.transform.is_identity:
            normal = law.mean[rows], law.std[rows]
        return cls(values, weights, lambda levels: law.quantiles(levels)[rows], normal)

    def crps(self) -> float:
        if self.normal is not None:
            return crps_normal(self.y, *self.normal, sample_weight=self.weights)
        total = 0.0
        for part in Workers().slices(len(_LEVELS), len(self.y), at_least=len(_LEVELS)):
            levels = _LEVELS[part]
            scores = quantile_scores(self.y, self.quantiles(levels), levels)
            total += float(self.weights @ scores @ _WIDTHS[part])
        return total


@dataclass(frozen=True, eq=False)
class _AskedForQuantiles:
    regressor: Any
    X: Any

    def quantiles(self, levels: Array) -> Array:
        return np.asarray(self.regressor.predict_quantiles(self.X, levels))


def _law_of(estimator: Any, X: Any) -> Any:
    front, regressor = unwrap_fitted(estimator)
    X = transformed(front, X)
    if isinstance(regressor, SpatialRegressor):
        return regressor._distribution(regressor._targets(X))
    if hasattr(regressor, "predict_quantiles"):
        return _AskedForQuantiles(regressor, X)
    predict = getattr(regressor, "predict", None)
    if predict is None or "return_std" not in signature(predict).parameters:
        raise TypeError(
            f"{type(regressor).__name__} has no predictive law to score: it needs "
            "predict(X, return_std=True) or predict_quantiles(X, quantiles)."
        )
    mean, std = predict(X, return_std=True)
    return TransformedNormal(np.ravel(mean), np.ravel(std), Identity())
