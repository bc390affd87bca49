"""The kinds of member: our own regressors, and any other."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np
from sklearn.base import clone

from .._base.pipelines import transformed, unwrap_fitted
from .._base.regressor import SpatialRegressor
from .._distributions.tabulated import LEVELS, Table
from .._inputs.columns import Inputs
from .._inputs.holdouts import Holdout, pooled, site_folds
from .._numerics.parallel import SERIAL, Workers
from .._typing import Array
from ._wrapped import Rows, tabulate


class Member(Protocol):
    """`guide` holds the means of the last kriging member before this one, if any."""

    def table(self, X: Any, inputs: Inputs, guide: Array | None) -> Table: ...

    def left_out(
        self, rows: Rows, inputs: Inputs, guide: Array | None, workers: Workers
    ) -> Table:
        """At each training row, from the others."""


@dataclass(frozen=True, eq=False)
class SpatialMember:
    estimator: SpatialRegressor

    def table(self, X: Any, inputs: Inputs, guide: Array | None) -> Table:
        return table_of(self.estimator, X)

    def left_out(
        self, rows: Rows, inputs: Inputs, guide: Array | None, workers: Workers
    ) -> Table:
        return tabulate(self.estimator._predictor.leave_one_out(workers))

    def conditioned(self, rows: Rows) -> "SpatialMember":
        return SpatialMember(self.estimator.condition(rows.X, rows.y))


@dataclass(frozen=True, eq=False)
class RefittedMember:
    """Any regressor or pipeline. It has to be fitted again to leave rows out."""

    estimator: Any
    errors: Array
    """The quantiles of its held-out errors, for want of a distribution of its own."""

    @classmethod
    def fit(
        cls, template: Any, rows: Rows, rounds: list[Holdout], workers: Workers
    ) -> tuple["RefittedMember", list[Table]]:
        member = cls(clone(template).fit(rows.X, rows.y), np.zeros(len(LEVELS)))
        tables = workers.map(partial(member._tested, rows), rounds, "Refitting")
        if has_distribution(member.estimator):
            return member, tables
        errors = [
            rows.y[h.tested] - t.mean for h, t in zip(rounds, tables, strict=True)
        ]
        # With no rows to hold out, assume that it is no better than a constant.
        errors = errors or [rows.y - rows.y.mean()]
        member = replace(member, errors=np.quantile(np.concatenate(errors), LEVELS))
        return member, [member._around(table.mean) for table in tables]

    def table(self, X: Any, inputs: Inputs | None = None, guide: Any = None) -> Table:
        if has_distribution(self.estimator):
            return table_of(self.estimator, X)
        return self._around(np.ravel(self.estimator.predict(X)))

    def left_out(
        self, rows: Rows, inputs: Inputs, guide: Array | None, workers: Workers
    ) -> Table:
        folds = site_folds(inputs)
        return in_row_order(
            workers.map(partial(self._tested, rows), folds, "Refitting"), folds
        )

    def conditioned(self, rows: Rows) -> "RefittedMember":
        return replace(self, estimator=clone(self.estimator).fit(rows.X, rows.y))

    def _around(self, mean: Array) -> Table:
        return Table(mean, mean[:, None] + self.errors)

    def _tested(self, rows: Rows, holdout: Holdout) -> Table:
        return self.conditioned(rows[holdout.kept]).table(rows[holdout.tested].X)


def has_distribution(estimator: Any) -> bool:
    return hasattr(unwrap_fitted(estimator)[1], "predict_quantiles")


def table_of(estimator: Any, X: Any) -> Table:
    front, last = unwrap_fitted(estimator)
    X = transformed(front, X)
    if isinstance(last, SpatialRegressor):
        return tabulate(last._predictor.distribution(last._targets(X), SERIAL))
    return Table(np.ravel(last.predict(X)), np.sort(last.predict_quantiles(X, LEVELS)))


def in_row_order(tables: list[Table], folds: list[Holdout]) -> Table:
    return Table.stacked(tables)[np.argsort(pooled(folds)[0])]
