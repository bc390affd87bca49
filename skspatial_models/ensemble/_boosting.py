"""The default boosted members: alone, or as the trend of a kriged field."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._distributions.predictive import Table
from .._inputs.columns import ColumnRoles, Inputs
from .._inputs.holdouts import Holdout, pooled, site_folds
from .._numerics.parallel import Workers
from .._typing import Array, Indices
from ..covariance._kernel import Kernel
from ..kriging._pilot import ResidualField, residual_kernel
from ._calibrated_fit import HeldOutPredictions
from ._trees import Sample, Trees, place_and_covariates
from ._wrapped import Rows

_TARGETS_AT_ONCE = 4096
ROWS_FOR_BOOSTING = 100  # Fewer cannot tell when to stop.
_GROVES = 3  # The fewest that are averaged.
_ROWS_FOR_ONE_GROVE = 20_000  # Past this, averaging several gains little.
# The quick pass only has to clear the way for a first estimate of the field.
_QUICK = {"learning_rate": 0.3, "max_iter": 15, "max_features": 0.5}
_FULL = {"learning_rate": 0.08, "max_iter": 500, "max_features": 0.25}
_LEAVES = 4, 48  # The fewest and the most. Between them, a fifth of the rows' root.


@dataclass(frozen=True, eq=False)
class BoostedMember:
    """Trees are boosted on each round's kept rows, tested on its others, and averaged.

    They have no distribution of their own, and take that of kriging's errors.
    """

    roles: ColumnRoles | None
    """Only if the residuals of the trees are kriged."""
    seed: int
    groves: tuple[Trees, ...] = ()
    spread: float = 1.0
    """The size of its errors over that of kriging's."""
    kernel: Kernel | None = None
    field: ResidualField | None = None

    def fit(
        self,
        y: Array,
        inputs: Inputs,
        rounds: list[Holdout],
        kriging: HeldOutPredictions,
        workers: Workers,
        own_rounds: bool = True,
    ) -> tuple["BoostedMember", list[Table]]:
        """As `ForestMember.fit`."""
        bags = [holdout.kept for holdout in rounds]
        n_kept = len(bags) if own_rounds and len(bags) >= _GROVES else 0
        if not n_kept:
            n_whole = _GROVES if len(y) < _ROWS_FOR_ONE_GROVE else 1
            bags += [np.arange(len(y))] * n_whole
        member, groves = self._grow(y, inputs, bags, workers)
        guides = [trial.table for trial in kriging.trials]
        if rounds:
            tested, weights = pooled(rounds)
            means = member._tested(y, inputs, rounds, groves)
            own = weights @ np.abs(y[tested] - np.concatenate(means))
            kriged = np.concatenate([guide.mean for guide in guides])
            spread = own / (weights @ np.abs(y[tested] - kriged) or 1)
            member = replace(member, spread=spread)
        tables = [member._around(means[k], guide) for k, guide in enumerate(guides)]
        return member._with(groves[len(rounds) - n_kept :], y, inputs), tables

    def table(self, X: Any, inputs: Inputs, guide: Table | None) -> Table:
        assert guide is not None
        return self._around(self._mean(inputs), guide)

    def left_out(
        self, rows: Rows, inputs: Inputs, guide: Table | None, workers: Workers
    ) -> Table:
        assert guide is not None
        folds = site_folds(inputs)
        member, groves = self._grow(rows.y, inputs, [f.kept for f in folds], workers)
        means = member._tested(rows.y, inputs, folds, groves)
        return self._around(np.concatenate(means)[np.argsort(pooled(folds)[0])], guide)

    def _around(self, mean: Array, guide: Table) -> Table:
        errors = guide.quantiles - guide.mean[:, None]
        return Table(mean, mean[:, None] + self.spread * errors)

    def _mean(self, inputs: Inputs) -> Array:
        mean = self._trend(self.groves, inputs)
        if self.field:
            mean += self.field.at(inputs.points)
        return mean

    def _trend(self, groves: Sequence[Trees], inputs: Inputs) -> Array:
        mean = np.zeros(len(inputs))
        for top in range(0, len(inputs), _TARGETS_AT_ONCE):
            rows = slice(top, top + _TARGETS_AT_ONCE)
            columns = place_and_covariates(inputs[rows]), inputs.level_codes[rows]
            each = [grove.values_at(*columns).mean(axis=(1, 2)) for grove in groves]
            mean[rows] = np.mean(each, axis=0)
        return mean

    def _with(self, groves: list[Trees], y: Array, inputs: Inputs) -> "BoostedMember":
        field = None
        if self.kernel:
            residuals = y - self._trend(groves, inputs)
            field = ResidualField.of(self.kernel, inputs, residuals)
        return replace(self, groves=tuple(groves), field=field)

    def _tested(
        self, y: Array, inputs: Inputs, rounds: list[Holdout], groves: list[Trees]
    ) -> list[Array]:
        return [
            self._with([grove], y[h.kept], inputs[h.kept])._mean(inputs[h.tested])
            for grove, h in zip(groves, rounds, strict=False)
        ]

    def _grow(
        self, y: Array, inputs: Inputs, bags: list[Indices], workers: Workers
    ) -> tuple["BoostedMember", list[Trees]]:
        """With a field, the trees and it are fitted in turn. Its covariance comes from
        the first bag: roughly after a quick pass of trees, and fully at the end."""
        member, first = self, (y[bags[0]], inputs[bags[0]])
        if self.roles:
            quick = boost(*first, self.seed, quick=True)
            member = self._with_kernel(quick, *first, workers, True)
        job = partial(member._grove, y, inputs)
        groves = workers.map(job, list(enumerate(bags)), "Boosting")
        if self.roles:
            member = self._with_kernel(groves[0], *first, workers, False)
        return member, groves

    def _with_kernel(
        self, grove: Trees, y: Array, inputs: Inputs, workers: Workers, is_pilot: bool
    ) -> "BoostedMember":
        assert self.roles
        residuals = y - self._trend([grove], inputs)
        kernel = residual_kernel(inputs, residuals, self.roles, is_pilot, workers)
        return replace(self, kernel=kernel)

    def _grove(self, y: Array, inputs: Inputs, numbered: tuple[int, Indices]) -> Trees:
        number, rows = numbered
        y, inputs, seed = y[rows], inputs[rows], self.seed + number
        if self.kernel:
            # A row's field comes from the others, so it leaves the row's effects.
            rest = y - self._trend([boost(y, inputs, seed, quick=True)], inputs)
            y = y - ResidualField.of(self.kernel, inputs, rest).left_out()
        return boost(y, inputs, seed)


def boost(y: Array, inputs: Inputs, seed: int, quick: bool = False) -> Trees:
    sample = Sample.of(place_and_covariates(inputs), inputs, y)
    n_leaves = int(np.clip(math.sqrt(len(y)) / 5, *_LEAVES))
    params = {"max_leaf_nodes": n_leaves, "min_samples_leaf": 10}
    return Trees.boosted(sample, seed, **params, **(_QUICK if quick else _FULL))
