"""Regression kriging: any regressor as the trend, with residuals taken out of fold."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import clone, is_classifier
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import check_cv

from .. import _validation as checks
from .._base.method import FitData
from .._distributions.transforms import PowerTransform, Transform
from .._inputs.columns import ColumnRoles, Inputs
from .._inputs.tables import read_column, read_features
from .._inputs.trend import TREND_DEGREES
from .._numerics.parallel import Workers
from .._numerics.sites import fixed_shuffle, label_repeats
from .._typing import Array, Indices
from ._fit import KrigingFit, condition_model, fit_model
from ._settings import Settings

Split = tuple[Indices, Indices]

_FOLDS = 10


def can_be_trend(trend: Any) -> bool:
    return hasattr(trend, "fit") and hasattr(trend, "predict")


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
    elif isinstance(trend, type) or is_classifier(trend):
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
        krige = partial(fit_model, settings=settings, transform=transform)
        return self._backfit(data, transform, krige, krige, workers)

    def condition_model(
        self, old: KrigingFit, data: FitData, workers: Workers
    ) -> KrigingFit:
        """The regressor is refitted, and both covariances are held."""
        assert old.backfitting
        first = partial(condition_model, replace(old, estimate=old.backfitting))
        final = partial(condition_model, old)
        trend = replace(self, regressor=old.regressor)
        return trend._backfit(data, old.predictor.transform, first, final, workers)

    def _backfit(
        self,
        data: FitData,
        transform: Transform,
        krige_first: Callable[..., KrigingFit],
        krige_finally: Callable[..., KrigingFit],
        workers: Workers,
    ) -> KrigingFit:
        """Regress, krige the residuals, regress without that field, and krige again.

        To the regressor the field is noise, which a flexible one would overfit.
        """
        inputs, latent = data.inputs, transform.forward(data.y)
        splits = _folds(self.cv, inputs.source, latent, inputs.points)
        features = features_of(inputs, data.roles)
        regression = _Regression(self.regressor, features, latent, splits)
        predicted = regression.out_of_fold(workers)
        with checks.silenced():  # The final fit repeats any warning that matters.
            rows = replace(data, inputs=with_baseline(inputs, predicted))
            first = krige_first(rows, workers=workers)
            field = first.predictor.leave_one_out(workers.quiet).mean - predicted
        regression = replace(regression, values=latent - (field - field.mean()))
        regressor, predicted = regression.fitted(), regression.out_of_fold(workers)
        rows = replace(data, inputs=with_baseline(inputs, predicted))
        final = krige_finally(rows, workers=workers)
        return replace(final, regressor=regressor, backfitting=first.estimate)


def features_of(inputs: Inputs, roles: ColumnRoles) -> Any:
    """The columns besides the coordinates, unless there are none.

    A regressor that learns location fits clustered sites better than any place between
    the clusters, and its residuals would then understate the error there.
    """
    table = read_features(inputs.source)
    others = [c for c in range(table.shape[1]) if c not in roles.coords]
    return getattr(table, "iloc", table)[:, others] if others else table


def with_baseline(inputs: Inputs, predicted: Any) -> Inputs:
    name = "the trend's prediction"
    baseline = read_column(np.ravel(predicted), len(inputs), name)
    return replace(inputs, baseline=baseline, source=None)


def _folds(cv: Any, X: Any, values: Array, points: Array) -> list[Split]:
    """Splits that test each row once, and never train on its site.

    A replicate among the training rows would leak the tested value.
    """
    site, _ = label_repeats(points)
    if isinstance(cv, Integral | None):
        count = _FOLDS if cv is None else checks.check_count("trend_cv", cv, 2)
        return _random_site_folds(site, count)
    splits = [
        (np.asarray(train, dtype=np.intp), np.asarray(test, dtype=np.intp))
        for train, test in check_cv(cv).split(read_features(X), values)
    ]
    tested = np.sort([row for _, test in splits for row in test])
    if not np.array_equal(tested, np.arange(len(site))):
        raise ValueError(
            f"trend_cv must put each of the {len(site)} rows in exactly one test fold. "
            "Ready-made splits suit only the rows that they were made for."
        )
    return [(train[~np.isin(site[train], site[test])], test) for train, test in splits]


def _random_site_folds(site: Indices, count: int) -> list[Split]:
    n_sites = int(site.max()) + 1
    checks.check_enough_rows(n_sites, 2, "at distinct sites, for folds of the trend")
    fold = fixed_shuffle(n_sites)[site] % count
    return [
        (np.flatnonzero(fold != number), np.flatnonzero(fold == number))
        for number in range(min(count, n_sites))
    ]


@dataclass(frozen=True, eq=False)
class _Regression:
    """A regressor with its training data and folds."""

    regressor: Any
    features: Any
    values: Array
    splits: list[Split]

    def fitted(self, rows: Indices | slice = slice(None)) -> Any:
        return clone(self.regressor).fit(self._rows(rows), self.values[rows])

    def out_of_fold(self, workers: Workers) -> Array:
        """Each row's prediction by a fit that did not see it."""
        tested = np.concatenate([test for _, test in self.splits])
        parts = workers.map(self._predict, self.splits, "Trend")
        predicted = np.empty(len(self.values))
        predicted[tested] = np.concatenate(parts)
        return predicted

    def _predict(self, split: Split) -> Array:
        train, test = split
        return np.ravel(self.fitted(train).predict(self._rows(test)))

    def _rows(self, rows: Indices | slice) -> Any:
        return getattr(self.features, "iloc", self.features)[rows]
