"""The CRPS, the interval score and the coverage error as scikit-learn scorers."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from sklearn.exceptions import UndefinedMetricWarning
from sklearn.metrics import make_scorer, mean_absolute_error
from sklearn.utils.metadata_routing import MetadataRequest

from .. import _validation as checks
from .._base.pipelines import Layers
from .._distributions.predictive import TransformedNormal
from .._inputs.tables import read_measured
from .._inputs.training_data import read_noise_of_y
from .._numerics.parallel import Workers
from .._typing import Array, Mask
from ._scores import crps_normal, interval_coverage, interval_score, quantile_scores

Request = bool | str | None

_NAMES = ("neg_crps", "neg_interval_score", "neg_coverage_error")
_DEFAULT_COVERAGE = 0.95
_WEIGHTED_SCORER = make_scorer(mean_absolute_error)
# Quadrature nodes evenly spaced in normal scores, to cover heavy tails. The kink of the
# pinball loss limits the accuracy to about 0.1% of one row's score.
_SCORES = np.linspace(-5.5, 5.5, 201)
_LEVELS = special.ndtr(_SCORES)
_QUADRATURE_WEIGHTS = special.softmax(-(_SCORES**2) / 2)


def predictive_scorer(
    name: str = "neg_crps", *, coverage: float | None = None
) -> Callable[..., float]:
    """Make a scorer of a regressor's uncertainty, for any `scoring` argument.

    It scores this package's regressors by their full predictive distributions, and
    others by ``predict_quantiles(X, quantiles)`` or else, as normal distributions, by
    ``predict(X, return_std=True)``. They may be wrapped, as for `predict_quantiles`.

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
        ``scorer(estimator, X, y, sample_weight=None, noise_variance=None)``, where
        greater is better. Each row's known noise, on the scale that `fit` takes it on,
        widens its distribution. Rows where `y` is NaN are skipped; if all are, the
        score is 0, with a warning. Under metadata routing it takes both arguments,
        unless its `set_score_request` says otherwise.

    Examples
    --------
    >>> from sklearn.model_selection import GridSearchCV, KFold
    >>> from skspatial_models import KrigingRegressor
    >>> from skspatial_models.datasets import load_meuse
    >>> from skspatial_models.metrics import predictive_scorer
    >>> model, grid = KrigingRegressor("exponential"), {"transform": [None, "log"]}
    >>> cv = KFold(3, shuffle=True, random_state=0)
    >>> search = GridSearchCV(model, grid, scoring=predictive_scorer("neg_crps"), cv=cv)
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
    weight_request: Request = True
    noise_request: Request = True

    def __call__(
        self,
        estimator: Any,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        noise_variance: ArrayLike | None = None,
    ) -> float:
        noise = read_noise_of_y(noise_variance, y)
        predicted = Layers.of(estimator).distribution(X, noise=noise)
        rows, y, weights = read_measured(y, np.shape(X)[0], sample_weight)
        if not rows.any():
            # NaN would make a grid search pick its first candidate.
            checks.warn(
                f"No row has both y and a weight, so {self.name} is taken as 0. Choose "
                "folds that each have some.",
                UndefinedMetricWarning,
            )
            return 0.0
        if self.name == "neg_crps":
            return -_crps(predicted, rows, y, weights)
        coverage = self.coverage
        bounds = predicted.quantiles(np.array([1 - coverage, 1 + coverage]) / 2)[rows]
        if self.name == "neg_interval_score":
            return -interval_score(y, bounds, coverage, sample_weight=weights)
        return -abs(interval_coverage(y, bounds, sample_weight=weights) - coverage)

    def set_score_request(self, **requests: bool | str | None) -> _Scorer:
        """Request a routed argument (True), ignore it (False), or give its alias."""
        weight = requests.pop("sample_weight", self.weight_request)
        noise = requests.pop("noise_variance", self.noise_request)
        _request(weight, noise, **requests)  # Raises if a name or a value is invalid.
        self.weight_request, self.noise_request = weight, noise
        return self

    def get_metadata_routing(self) -> MetadataRequest:
        """Return the requests, for scikit-learn's routing."""
        return _request(self.weight_request, self.noise_request)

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


def _request(sample_weight: Request, noise_variance: Request) -> MetadataRequest:
    request = MetadataRequest(owner="predictive_scorer")
    request.score.add_request(param="sample_weight", alias=sample_weight)
    request.score.add_request(param="noise_variance", alias=noise_variance)
    return request


def _crps(predicted: Any, rows: Mask, y: Array, weights: Array) -> float:
    """Over the chosen `rows`: in closed form if they are normal, else by quadrature."""
    if isinstance(predicted, TransformedNormal) and predicted.transform.is_identity:
        mean, std = predicted.mean[rows], predicted.std[rows]
        return crps_normal(y, mean, std, sample_weight=weights)
    total = 0.0
    quantiles = getattr(predicted, "tempered_quantiles", predicted.quantiles)
    for part in Workers().slices(len(_LEVELS), len(y), at_least=len(_LEVELS)):
        levels = _LEVELS[part]
        scores = quantile_scores(y, quantiles(levels)[rows], levels)
        total += float(weights @ scores @ _QUADRATURE_WEIGHTS[part])
    return total
