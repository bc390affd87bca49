"""Regression kriging: any regressor as the trend, with residuals taken out of fold."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import clone

from .. import _validation as checks
from .._distributions.transforms import PowerTransform, Transform
from .._fitting.search import KernelFit
from .._inputs.columns import ColumnRoles, Inputs
from .._inputs.holdouts import Holdout, pooled
from .._inputs.screening import screen
from .._inputs.tables import read_column, read_features, take_rows
from .._inputs.training_data import FitData
from .._numerics.parallel import Workers
from .._numerics.sites import search_tree
from .._typing import Array, Indices
from ..covariance._kernel import Kernel
from ..exceptions import MisspecificationWarning
from ._fit import KrigingFit, choose_parameters, condition_on
from ._settings import Settings
from ._trend_folds import make_folds, without_units


def fit_with_regressor(
    regressor: Any,
    cv: Any,
    data: FitData,
    transform: Transform,
    settings: Settings,
    workers: Workers,
) -> KrigingFit:
    """Regress, krige the residuals, regress without that field, and krige again."""
    # The regressor needs transformed values, so the power is fitted to y alone.
    if isinstance(transform, PowerTransform) and np.ptp(data.y):
        transform = transform.most_likely_if_independent(data.y, lambda z: z - z.mean())

    def screened(rows: FitData, to_estimate: bool = True) -> FitData:
        return screen(rows, transform, settings.screening, to_estimate)

    def estimate_from(rows: FitData) -> KernelFit[Kernel]:
        training = rows.without_outliers.training
        return choose_parameters(training, rows.roles, transform, settings, workers)[1]

    regression, by_group = _Regression.of(regressor, cv, data, transform)
    between = by_group and _between_groups(data, regression, by_group, workers)
    rows = screened(residuals := regression.residuals(data, workers))
    settings.check_against(rows)
    first = condition_on(rows, transform, estimate_from(rows), settings, workers)
    regression = regression.without_field(first, residuals, workers)
    fitted, residuals = regression.fitted(), regression.residuals(data, workers)

    # On clustered sites the covariance is that of the residuals `between` clusters.
    # Kriging those would count twice what the regressor learnt of each cluster.
    rows = screened(between or residuals)
    rows.warn_of_outliers()
    estimate = estimate_from(rows)
    if between:
        rows = replace(screened(residuals, False), screening=rows.screening)
    if between and settings.nugget is None:
        # Inside a cluster that it has seen, a regressor adds its training rows' noise.
        extra = _roughness(residuals, transform) - _roughness(between, transform)
        kernel = replace(
            estimate.kernel, nugget=estimate.kernel.nugget + max(extra, 0.0)
        )
        estimate = replace(estimate, kernel=kernel)
    result = condition_on(rows, transform, estimate, settings, workers)
    return replace(result, regressor=fitted, backfitting=first.estimate)


def condition_with_regressor(
    old: KrigingFit, cv: Any, data: FitData, workers: Workers
) -> KrigingFit:
    """Refit the regressor, and keep the first-stage and final covariances."""
    transform = old.predictor.transform

    def krige(residuals: FitData, estimate: Any) -> KrigingFit:
        rows = screen(residuals, transform, old.screening, to_estimate=False)
        return condition_on(rows, transform, estimate, old.settings, workers)

    regression, _ = _Regression.of(old.regressor, cv, data, transform)
    first = krige(residuals := regression.residuals(data, workers), old.backfitting)
    regression = regression.without_field(first, residuals, workers)
    fitted, residuals = regression.fitted(), regression.residuals(data, workers)
    result = krige(residuals, old.estimate)
    return replace(result, regressor=fitted, backfitting=old.backfitting)


def _between_groups(
    data: FitData, regression: "_Regression", splits: list[Holdout], workers: Workers
) -> FitData | None:
    """The rows under a trend that never saw their cluster, if the regressor allows.

    Smooth covariates identify a cluster, so a regressor that saw part of one predicts
    the rest better than any place between clusters. The values keep their field here,
    since an estimate of it would carry each held-out cluster into the training rows.
    """
    try:
        return replace(regression, splits=splits).residuals(data, workers)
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
    splits: list[Holdout]

    @classmethod
    def of(
        cls, regressor: Any, cv: Any, data: FitData, transform: Transform
    ) -> tuple["_Regression", list[Holdout] | None]:
        """The regression for the mean, and any other folds for the covariance."""
        latent = transform.forward(data.y)
        for_mean, by_group = make_folds(cv, data.inputs, latent, data.roles.geometry)
        features = features_of(data.inputs, data.roles)
        return cls(regressor, features, latent, for_mean), by_group

    def without_field(
        self, kriged: KrigingFit, rows: FitData, workers: Workers
    ) -> "_Regression":
        """To the regressor the field is noise, which a flexible one would overfit."""
        field = (
            kriged.predictor.leave_one_out(workers.quiet).mean - rows.inputs.baseline
        )
        return replace(self, values=self.values - (field - field.mean()))

    def fitted(self, rows: Indices | slice = slice(None)) -> Any:
        return clone(self.regressor, safe=False).fit(
            self._rows(rows), self.values[rows]
        )

    def residuals(self, data: FitData, workers: Workers) -> FitData:
        """The rows, each with a baseline from a fit that did not see it."""
        parts = workers.map(self.predict_fold, self.splits, "Trend")
        predicted = np.empty(len(self.values))
        predicted[pooled(self.splits)[0]] = np.concatenate(parts)
        return replace(data, inputs=with_baseline(data.inputs, predicted))

    def predict_fold(self, fold: Holdout) -> Array:
        return np.ravel(self.fitted(fold.kept).predict(self._rows(fold.tested)))

    def _rows(self, rows: Indices | slice) -> Any:
        return take_rows(self.features, rows)
