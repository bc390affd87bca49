"""Regression kriging: any regressor as the trend, with residuals taken out of fold."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import clone, is_classifier
from sklearn.model_selection import check_cv

from .._core import checks
from .._core.columns import Inputs
from .._core.sites import fixed_shuffle, label_repeats
from .._core.tables import read_column
from .._core.transforms import PowerTransform, Transform
from .._core.types import Array, Indices
from .._core.work import Workers

_FOLDS = 10


def is_learner(trend: Any) -> bool:
    return hasattr(trend, "fit") and hasattr(trend, "predict")


def check_arguments(params: dict[str, Any]) -> None:
    trend = params["trend"]
    if not is_learner(trend):
        given = {"trend_cv": params["trend_cv"] is not None}
        checks.refuse_given(given, "unless trend is a regressor")
    elif isinstance(trend, type) or is_classifier(trend):
        raise ValueError(f"trend must be an instance of a regressor; got {trend!r}.")
    elif params["mean"] is not None:
        raise ValueError("mean and a regressor as the trend exclude each other.")
    elif params["exact"]:
        raise ValueError(
            "exact=True cannot honour the data under a regressor as the trend, since "
            "each row's residual comes from a fit without that row."
        )


def with_settled_power(transform: Transform, y: Array) -> Transform:
    """The regressor needs its scale first, so a power rests on the values alone."""
    if not isinstance(transform, PowerTransform) or y.min() == y.max():
        return transform
    return transform.most_likely_if_independent(y, lambda z: z - z.mean())


def with_baseline(inputs: Inputs, predicted: Any) -> Inputs:
    """The regressor's prediction travels with each row as its one other variable."""
    name = "the trend's prediction"
    column = read_column(np.ravel(predicted), len(inputs), name)
    return replace(inputs, secondaries=column[:, None])


@dataclass(frozen=True, eq=False)
class Regression:
    """A regressor, and what it is to learn from."""

    regressor: Any
    features: Any
    values: Array

    def fitted(self, rows: Indices | slice = slice(None)) -> Any:
        return clone(self.regressor).fit(self._rows(rows), self.values[rows])

    def out_of_fold(self, points: Array, cv: Any, workers: Workers) -> Array:
        """Each row's prediction by a fit that did not see it."""
        splits = self._splits(points, cv)
        tested = np.array([row for _, test in splits for row in test], dtype=np.intp)
        if not np.array_equal(np.sort(tested), np.arange(len(points))):
            raise ValueError("trend_cv must put every row in exactly one test fold.")
        predicted = np.empty(len(points))
        predicted[tested] = np.concatenate(workers.map(self._predict, splits, "Trend"))
        return predicted

    def _splits(self, points: Array, cv: Any) -> list[tuple[Indices, Indices]]:
        if not isinstance(cv, Integral | None):
            return list(check_cv(cv).split(self.features, self.values))
        wanted = _FOLDS if cv is None else checks.check_count("trend_cv", cv, 2)
        # A replicate among the training rows would give a row's value away.
        site, _ = label_repeats(points)
        n_sites = int(site.max()) + 1
        checks.check_enough_rows(
            n_sites, 2, "at distinct sites, for folds of the trend"
        )
        fold = fixed_shuffle(n_sites)[site] % wanted
        return [
            (np.flatnonzero(fold != number), np.flatnonzero(fold == number))
            for number in range(min(wanted, n_sites))
        ]

    def _predict(self, split: tuple[Indices, Indices]) -> Array:
        train, test = split
        return np.ravel(self.fitted(train).predict(self._rows(test)))

    def _rows(self, rows: Indices | slice) -> Any:
        return getattr(self.features, "iloc", self.features)[rows]
