"""Regression kriging: any regressor as the trend, with residuals taken out of fold."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone, is_classifier
from sklearn.frozen import FrozenEstimator

from .. import _validation as checks
from .._base.method import FitData
from .._distributions.transforms import PowerTransform, Transform
from .._inputs.columns import ColumnRoles, Inputs
from .._inputs.tables import read_column, read_features, take_rows
from .._inputs.trend import TREND_DEGREES
from .._numerics.parallel import Workers
from .._numerics.sites import search_tree
from .._typing import Array, Indices
from ..exceptions import MisspecificationWarning
from ._fit import KrigingFit, condition_model, fit_model
from ._settings import Settings
from ._trend_folds import Split, make_folds, without_units


def can_be_trend(trend: Any) -> bool:
    return hasattr(trend, "fit") and hasattr(trend, "predict")


def _is_classifier(trend: Any) -> bool:
    return hasattr(trend, "__sklearn_tags__") and is_classifier(trend)


def read_settings(params: dict[str, Any]) -> Settings:
    """A regressor's residuals are kriged with a constant mean."""
    _check_arguments(params)
    is_regression = can_be_trend(params["trend"])
    return Settings.read(params | {"trend": "constant"} if is_regression else params)


def _check_arguments(params: dict[str, Any]) -> None:
    trend = params["trend"]
    trend_cv = {"trend_cv": params["trend_cv"] is not None}
    if not can_be_trend(trend):
        if not isinstance(trend, str) or trend not in TREND_DEGREES:
            listed = ", ".join(map(repr, TREND_DEGREES))
            raise ValueError(
                f"trend must be one of {listed}, or a regressor; got {trend!r}."
            )
        checks.refuse_given(trend_cv, "unless trend is a regressor")
    elif isinstance(trend, type) or _is_classifier(trend):
        raise ValueError(f"trend must be an instance of a regressor; got {trend!r}.")
    elif params["mean"] is not None:
        raise ValueError("mean and a regressor as the trend exclude each other.")
    elif params["exact"]:
        raise ValueError(
            "exact=True cannot honour the data under a regressor as the trend, since "
            "each row's residual comes from a fit without that row."
        )
    elif isinstance(trend, FrozenEstimator):
        checks.refuse_given(trend_cv, "on a frozen trend, which is never refitted")
        if params["transform"] in ("boxcox", "yeojohnson"):
            raise ValueError(
                "A frozen trend cannot predict on a scale whose power is yet to be "
                'estimated. Use transform="log", "sqrt" or None.'
            )


@dataclass(frozen=True, eq=False)
class RegressionTrend:
    """Wraps the `fit_model` and `condition_model` of plain kriging."""

    regressor: Any
    cv: Any

    def fit_model(
        self, data: FitData, settings: Settings, transform: Transform, workers: Workers
    ) -> KrigingFit:
        # The regressor needs transformed values, so the power is fitted to y alone.
        if isinstance(transform, PowerTransform) and np.ptp(data.y):
            transform = transform.most_likely_if_independent(
                data.y, lambda z: z - z.mean()
            )
        regression, by_group = self._regression(data, transform)
        between = by_group and _between_groups(data, regression, by_group, workers)
        krige = partial(fit_model, settings=settings, transform=transform)
        first, regressor, rows = _backfit(data, regression, krige, workers)
        if between:
            final = _krige_with_covariance_of(
                between, rows, settings, transform, workers
            )
        else:
            final = krige(rows, workers=workers)
        return replace(final, regressor=regressor, backfitting=first.estimate)

    def condition_model(
        self, old: KrigingFit, data: FitData, workers: Workers
    ) -> KrigingFit:
        """Refit the regressor, and keep the first-stage and final covariances."""
        assert old.backfitting
        krige = partial(condition_model, replace(old, estimate=old.backfitting))
        trend = replace(self, regressor=old.regressor)
        regression, _ = trend._regression(data, old.predictor.transform)
        _, regressor, rows = _backfit(data, regression, krige, workers)
        final = condition_model(old, rows, workers)
        return replace(final, regressor=regressor, backfitting=old.backfitting)

    def _regression(
        self, data: FitData, transform: Transform
    ) -> tuple["_Regression", list[Split] | None]:
        """The regression for the mean, and any other folds for the covariance."""
        latent = transform.forward(data.y)
        folds = make_folds(self.cv, data.inputs, latent, data.roles.geometry)
        features = features_of(data.inputs, data.roles)
        regression = _Regression(self.regressor, features, latent, folds.for_mean)
        return regression, folds.for_covariance


def _backfit(
    data: FitData,
    regression: "_Regression",
    krige: Callable[..., KrigingFit],
    workers: Workers,
) -> tuple[KrigingFit, Any, FitData]:
    """Regress, krige the residuals, and regress without that field.

    To the regressor the field is noise, which a flexible one would overfit. Returns
    the kriging, the final regressor, and the rows under its out-of-fold trend.
    """
    inputs, latent = data.inputs, regression.values
    predicted = regression.out_of_fold(workers)
    with checks.silenced():  # The final fit repeats any warning that matters.
        rows = replace(data, inputs=with_baseline(inputs, predicted))
        first = krige(rows, workers=workers)
        field = first.predictor.leave_one_out(workers.quiet).mean - predicted
    regression = replace(regression, values=latent - (field - field.mean()))
    regressor, predicted = regression.fitted(), regression.out_of_fold(workers)
    rows = replace(data, inputs=with_baseline(inputs, predicted))
    return first, regressor, rows


def _between_groups(
    data: FitData, regression: "_Regression", splits: list[Split], workers: Workers
) -> FitData | None:
    """The rows under a trend that never saw their cluster, if the regressor allows.

    Smooth covariates identify a cluster, so a regressor that saw part of one predicts
    the rest better than any place between clusters. The values keep their field here,
    since an estimate of it would carry each held-out cluster into the training rows.
    """
    try:
        predicted = replace(regression, splits=splits).out_of_fold(workers)
        return replace(data, inputs=with_baseline(data.inputs, predicted))
    except ValueError as error:  # Such as a category that only one cluster has.
        # Input that the regressor cannot take at all is an error, not a warning.
        regression.predict_fold(regression.splits[0])
        checks.warn(
            "The sites are clustered, but the trend failed with whole clusters held "
            "out, so intervals between them may be too narrow. Give trend_cv=10 to "
            f"accept that. The error was: {error}",
            MisspecificationWarning,
        )
        return None


def _krige_with_covariance_of(
    between: FitData,
    data: FitData,
    settings: Settings,
    transform: Transform,
    workers: Workers,
) -> KrigingFit:
    """Krige the residuals of `data`, under a covariance fitted to those of `between`.

    Kriging the latter would count twice what the regressor learnt of each cluster.
    """
    fit = fit_model(between, settings, transform, workers)
    estimate = fit.estimate
    if settings.nugget is None:
        # Inside a cluster that it has seen, a regressor adds its training rows' noise.
        extra = _roughness(data, transform) - _roughness(between, transform)
        kernel = estimate.fit.kernel
        kernel = replace(kernel, nugget=kernel.nugget + max(extra, 0.0))
        estimate = replace(estimate, fit=replace(estimate.fit, kernel=kernel))
    with checks.silenced():  # The fit has given any warning.
        final = condition_model(replace(fit, estimate=estimate), data, workers)
    return replace(final, screening=fit.screening)


def _roughness(data: FitData, transform: Transform) -> float:
    """The semivariance of the residuals of nearest neighbours."""
    residuals = transform.forward(data.y) - data.inputs.baseline
    points = without_units(data.inputs.points)
    order = np.lexsort([residuals, data.y, *points.T])
    _, pairs = search_tree(points[order]).query(points[order], 2)
    return float(np.mean(np.diff(residuals[order][pairs]) ** 2) / 2)


def features_of(inputs: Inputs, roles: ColumnRoles) -> Any:
    """The columns besides the coordinates, unless there are none.

    A regressor that learns location fits clustered sites better than any place between
    the clusters, and its residuals would then understate the error there.
    """
    table = read_features(inputs.source)
    located = *roles.coords, *roles.encoding.shapes
    others = [c for c in range(table.shape[1]) if c not in located]
    if not others and roles.encoding.points:
        return inputs.coordinates
    return getattr(table, "iloc", table)[:, others] if others else table


def with_baseline(inputs: Inputs, predicted: Any) -> Inputs:
    name = "the trend's prediction"
    baseline = read_column(np.ravel(predicted), len(inputs), name)
    return replace(inputs, baseline=baseline, source=None)


@dataclass(frozen=True, eq=False)
class _Regression:
    """A regressor with its training data and folds."""

    regressor: Any
    features: Any
    values: Array
    splits: list[Split]

    def fitted(self, rows: Indices | slice = slice(None)) -> Any:
        return clone(self.regressor, safe=False).fit(
            self._rows(rows), self.values[rows]
        )

    def out_of_fold(self, workers: Workers) -> Array:
        """Each row's prediction by a fit that did not see it."""
        tested = np.concatenate([test for _, test in self.splits])
        parts = workers.map(self.predict_fold, self.splits, "Trend")
        predicted = np.empty(len(self.values))
        predicted[tested] = np.concatenate(parts)
        return predicted

    def predict_fold(self, split: Split) -> Array:
        train, test = split
        return np.ravel(self.fitted(train).predict(self._rows(test)))

    def _rows(self, rows: Indices | slice) -> Any:
        return take_rows(self.features, rows)
