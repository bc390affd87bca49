"""The CRPS, the interval score and the coverage error as scikit-learn scorers."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import UndefinedMetricWarning
from sklearn.metrics import make_scorer, mean_absolute_error
from sklearn.utils.metadata_routing import MetadataRequest

from .. import _validation as checks
from ._forecasts import Forecasts
from ._scores import interval_coverage, interval_score

_NAMES = ("neg_crps", "neg_interval_score", "neg_coverage_error")
_DEFAULT_COVERAGE = 0.95
_WEIGHTED_SCORER = make_scorer(mean_absolute_error)


def predictive_scorer(
    name: str = "neg_crps", *, coverage: float | None = None
) -> Callable[..., float]:
    """Make a scorer of a regressor's uncertainty, for any `scoring` argument.

    It scores this package's regressors by their full predictive distributions, and
    others by ``predict_quantiles(X, quantiles)`` or else, as normal distributions, by
    ``predict(X, return_std=True)``. They may end a pipeline or be in a fitted search.

    Parameters
    ----------
    name : {"neg_crps", "neg_interval_score", "neg_coverage_error"}, default="neg_crps"
        Minus the CRPS, minus the `interval_score`, or minus the distance of the
        `interval_coverage` from `coverage`. The last is only a check, since a model
        that ignores `X` can be perfectly calibrated: choose models by the others.
    coverage : float, optional
        The nominal coverage of the equal-tailed intervals; 0.95 if left out.

    Returns
    -------
    scorer : callable
        ``scorer(estimator, X, y, sample_weight=None)``, where greater is better. Rows
        where `y` is NaN are skipped; if all are, the score is 0, with a warning. Under
        metadata routing it takes `sample_weight`, unless its `set_score_request` says
        otherwise.

    Examples
    --------
    >>> from sklearn.model_selection import GridSearchCV, KFold
    >>> from skspatial_models import KrigingRegressor
    >>> from skspatial_models.datasets import load_meuse
    >>> from skspatial_models.metrics import predictive_scorer
    >>> search = GridSearchCV(
    ...     KrigingRegressor("exponential"),
    ...     {"transform": [None, "log"]},
    ...     scoring=predictive_scorer("neg_crps"),
    ...     cv=KFold(3, shuffle=True, random_state=0),
    ... )
    >>> search.fit(*load_meuse(return_X_y=True)).best_params_
    {'transform': 'log'}
    """
    checks.check_option("name", name, _NAMES)
    if name == "neg_crps":
        checks.refuse_given({"coverage": coverage is not None}, "on the CRPS")
    level = checks.check_optional("coverage", coverage, above=0, below=1)
    return _Scorer(name, level or _DEFAULT_COVERAGE)


@dataclass(repr=False, eq=False)
class _Scorer:
    name: str
    coverage: float
    weight_request: bool | str | None = True

    def __call__(
        self,
        estimator: Any,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
    ) -> float:
        forecasts = Forecasts.of(estimator, X, y, sample_weight)
        if not len(forecasts.y):
            # NaN would make a grid search pick its first candidate.
            checks.warn(
                f"No row has both y and a weight, so {self.name} is taken as 0. Choose "
                "folds that each have some.",
                UndefinedMetricWarning,
            )
            return 0.0
        if self.name == "neg_crps":
            return -forecasts.crps()
        y, weights, coverage = forecasts.y, forecasts.weights, self.coverage
        bounds = forecasts.quantiles(np.array([1 - coverage, 1 + coverage]) / 2)
        if self.name == "neg_interval_score":
            return -interval_score(y, bounds, coverage, sample_weight=weights)
        return -abs(interval_coverage(y, bounds, sample_weight=weights) - coverage)

    def set_score_request(self, *, sample_weight: bool | str | None) -> _Scorer:
        """Request routed weights (True), ignore them (False), or give their alias."""
        _request(sample_weight)  # Raises if the value is invalid.
        self.weight_request = sample_weight
        return self

    def get_metadata_routing(self) -> MetadataRequest:
        """Return the request for `sample_weight`, for scikit-learn's routing."""
        return _request(self.weight_request)

    def __getattr__(self, name: str) -> Any:
        # A search with several scorers and no routing assumes that each came from
        # make_scorer, and asks whether it takes weights. Delegate to one that does.
        method = getattr(_WEIGHTED_SCORER, name, None)
        if inspect.ismethod(method) and not name.startswith("__"):
            return method
        raise AttributeError(f"A predictive scorer has no attribute {name!r}.")

    def __repr__(self) -> str:
        level = "" if self.name == "neg_crps" else f", coverage={self.coverage}"
        return f"predictive_scorer({self.name!r}{level})"


def _request(sample_weight: bool | str | None) -> MetadataRequest:
    request = MetadataRequest(owner="predictive_scorer")
    request.score.add_request(param="sample_weight", alias=sample_weight)
    return request
