"""The default quantile forests: on place and covariates, or on kriging's mean too."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._distributions.predictive import LEVELS, Table
from .._inputs.columns import Inputs
from .._inputs.holdouts import Holdout, site_folds
from .._numerics.parallel import Workers
from .._typing import Array, Indices
from ._calibrated_fit import HeldOutPredictions
from ._calibration import is_skewed
from ._members import in_row_order
from ._trees import Sample, Trees, place_and_covariates
from ._wrapped import Rows

_GROVES = 6  # One for each round of hold-outs.
# The guide is repeated, so that a split that tries half the features seldom lacks it.
_GUIDE_COPIES = 3
_PLAIN = {"min_samples_leaf": 2, "max_features": 1.0}
_GUIDED = {"min_samples_leaf": 5, "max_features": 0.5}
_LIGHT = {"min_samples_leaf": 3, "max_features": 0.5}

_Bag = tuple[Indices, Array]
"""The rows of one grove, and the guide at those rows."""


def forest_table(groves: Sequence[Trees], features: Array, codes: Indices) -> Table:
    """The mean and the quantiles of the leaves that each target reaches."""
    found = np.concatenate([t.values_at(features, codes) for t in groves], axis=1)
    sample = np.sort(found[..., 1:].reshape(len(found), -1))
    ranks = (LEVELS * sample.shape[1]).astype(np.intp)
    # Averaging differences keeps a constant `y` exact.
    mean = sample[:, 0] + np.mean(found[..., 0] - sample[:, :1], axis=1)
    return Table(mean, sample[:, ranks])


@dataclass(frozen=True, eq=False)
class ForestMember:
    """A grove of trees is grown on each round's kept rows, and tested on its others."""

    guided: bool
    seed: int
    groves: tuple[Trees, ...] = ()
    is_light: bool = False
    """Whether it has fewer and smaller trees, as beside boosting on many rows."""

    def fit(
        self,
        y: Array,
        inputs: Inputs,
        rounds: list[Holdout],
        kriging: HeldOutPredictions,
        workers: Workers,
        own_rounds: bool = True,
    ) -> tuple["ForestMember", list[Table]]:
        """Unless `own_rounds`, all the groves that are kept are grown on every row,
        since a user's folds may keep few."""
        pairs = list(zip(rounds, kriging.trials, strict=True))
        bags: list[_Bag] = [(holdout.kept, trial.left_out) for holdout, trial in pairs]
        # With fewer rounds than `_GROVES`, the remaining groves are grown on all rows.
        whole = _GROVES - len(bags) * own_rounds
        bags += [(np.arange(len(y)), kriging.left_out)] * whole
        groves = self._grow(y, inputs, bags, self._n_trees // _GROVES, workers)
        tables = [
            self._table([grove], inputs[holdout.tested], trial.table.guide)
            for grove, (holdout, trial) in zip(groves, pairs, strict=False)
        ]
        return replace(self, groves=tuple(groves[-_GROVES:])), tables

    def table(self, X: Any, inputs: Inputs, guide: Table | None) -> Table:
        assert guide is not None
        return self._table(self.groves, inputs, guide.guide)

    def left_out(
        self, rows: Rows, inputs: Inputs, guide: Table | None, workers: Workers
    ) -> Table:
        assert guide is not None
        folds = site_folds(inputs)
        bags: list[_Bag] = [(fold.kept, guide.guide[fold.kept]) for fold in folds]
        groves = self._grow(rows.y, inputs, bags, self._n_trees // 3, workers)
        tables = [
            self._table([grove], inputs[fold.tested], guide.guide[fold.tested])
            for grove, fold in zip(groves, folds, strict=True)
        ]
        return in_row_order(tables, folds)

    @property
    def _n_trees(self) -> int:
        """Fewer with a guide: those trees differ less, so more would gain little."""
        return (72 if self.guided else 120) // (1 + self.is_light)

    def _features(self, inputs: Inputs, guide: Array | None) -> Array:
        guides = [guide] * _GUIDE_COPIES if self.guided and guide is not None else []
        return np.column_stack([place_and_covariates(inputs), *guides])

    def _table(self, groves: Any, inputs: Inputs, guide: Array | None) -> Table:
        return forest_table(groves, self._features(inputs, guide), inputs.level_codes)

    def _grow(
        self, y: Array, inputs: Inputs, bags: list[_Bag], n_trees: int, workers: Workers
    ) -> list[Trees]:
        job = partial(self._grove, y, inputs, n_trees)
        return workers.map(job, list(enumerate(bags)), "Growing trees")

    def _grove(
        self, y: Array, inputs: Inputs, n_trees: int, numbered: tuple[int, _Bag]
    ) -> Trees:
        number, (rows, guide) = numbered
        inputs = inputs[rows]
        sample = Sample.of(self._features(inputs, guide), inputs, y[rows])
        split_on = sample.y
        if self.guided and is_skewed(split_on):
            # On a root scale, the few largest values do not take all the splits.
            split_on = np.sqrt(split_on - split_on.min())
        params = _GUIDED if self.guided else _LIGHT if self.is_light else _PLAIN
        return Trees.random(sample, split_on, self.seed + number, n_trees, **params)
