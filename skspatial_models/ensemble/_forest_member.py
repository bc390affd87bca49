"""The default forests: on the place and covariates alone, or on kriging's mean too."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._distributions.tabulated import Table
from .._inputs.columns import Inputs
from .._numerics.parallel import Workers
from .._numerics.sites import canonical_order
from .._typing import Array, Indices
from ._calibrated_fit import HeldOutPredictions
from ._holdouts import Holdout
from ._margin import is_skewed
from ._members import in_row_order, site_folds
from ._quantile_forest import Trees, forest_table, rotated
from ._wrapped import Rows

_GROVES = 6
# The guide is repeated, so that a split that tries half the features seldom lacks it.
_GUIDE_COPIES = 3
_PLAIN = {"min_samples_leaf": 2, "max_features": 1.0}
_GUIDED = {"min_samples_leaf": 5, "max_features": 0.5}

_Bag = tuple[Indices, Array | None]
"""The rows of one grove, and the guide at those rows."""


@dataclass(frozen=True, eq=False)
class ForestMember:
    """A grove of trees is grown on each round's kept rows, and tested on its others."""

    guided: bool
    seed: int
    groves: tuple[Trees, ...] = ()

    def fit(
        self,
        y: Array,
        inputs: Inputs,
        rounds: list[Holdout],
        kriging: HeldOutPredictions,
        workers: Workers,
        own_rounds: bool = True,
    ) -> tuple["ForestMember", list[Table]]:
        """Groves on a user's folds, which may keep few rows, serve only for testing."""
        pairs = list(zip(rounds, kriging.trials, strict=True))
        bags: list[_Bag] = [(holdout.kept, trial.left_out) for holdout, trial in pairs]
        # Unless many rounds cover each other's holes, further groves see every row.
        whole = _GROVES - len(bags) * own_rounds
        bags += [(np.arange(len(y)), kriging.left_out)] * whole
        groves = self._grow(y, inputs, bags, self._n_trees // _GROVES, workers)
        tables = [
            self._table([grove], inputs[holdout.tested], trial.table.mean)
            for grove, (holdout, trial) in zip(groves, pairs, strict=False)
        ]
        return replace(self, groves=tuple(groves[-_GROVES:])), tables

    def table(self, X: Any, inputs: Inputs, guide: Array | None) -> Table:
        return self._table(self.groves, inputs, guide)

    def left_out(
        self, rows: Rows, inputs: Inputs, guide: Array | None, workers: Workers
    ) -> Table:
        assert guide is not None
        folds = site_folds(inputs)
        bags: list[_Bag] = [(fold.kept, guide[fold.kept]) for fold in folds]
        groves = self._grow(rows.y, inputs, bags, self._n_trees // 3, workers)
        tables = [
            self._table([grove], inputs[fold.tested], guide[fold.tested])
            for grove, fold in zip(groves, folds, strict=True)
        ]
        return in_row_order(tables, folds)

    @property
    def _n_trees(self) -> int:
        """Trees that share a guide and have larger leaves differ less."""
        return 72 if self.guided else 120

    def _features(self, inputs: Inputs, guide: Array | None) -> Array:
        guides = [guide] * _GUIDE_COPIES if self.guided and guide is not None else []
        return np.column_stack([rotated(inputs.points), inputs.covariates, *guides])

    def _table(self, groves: Any, inputs: Inputs, guide: Array | None) -> Table:
        return forest_table(groves, self._features(inputs, guide))

    def _grow(
        self, y: Array, inputs: Inputs, bags: list[_Bag], n_trees: int, workers: Workers
    ) -> list[Trees]:
        job = partial(self._grove, y, inputs, n_trees)
        return workers.map(job, list(enumerate(bags)), "Growing trees")

    def _grove(
        self, y: Array, inputs: Inputs, n_trees: int, numbered: tuple[int, _Bag]
    ) -> Trees:
        number, (rows, guide) = numbered
        y, inputs = y[rows], inputs[rows]
        order = canonical_order(inputs.points, *inputs.covariates.T, y)
        y, features = y[order], self._features(inputs, guide)[order]
        # On a root scale, hot spots do not take all the splits.
        split_on = np.sqrt(y - y.min()) if self.guided and is_skewed(y) else y
        params = _GUIDED if self.guided else _PLAIN
        seed = self.seed + number
        return Trees.grow(features, y, split_on, seed, n_trees, **params)
