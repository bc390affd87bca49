"""The default quantile forests: on place and covariates, or on kriging's mean too."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.tree import ExtraTreeRegressor

from .._distributions.predictive import LEVELS, Table
from .._inputs.columns import Inputs
from .._inputs.holdouts import Holdout, site_folds
from .._numerics.parallel import Workers
from .._numerics.sites import canonical_order
from .._typing import Array, Indices
from ._calibrated_fit import HeldOutPredictions
from ._calibration import is_skewed
from ._members import in_row_order
from ._wrapped import Rows

_VALUES_PER_LEAF = 3  # A sample for the quantiles, to keep the trees small.
_MOST_ROWS = 40_000  # For each grove: bounds the time and the saved size.
_ROTATIONS = 8  # Every 22.5 degrees, so that no direction is favoured.
_PATHS_AT_ONCE = 2**15
_STEPS_BETWEEN_CHECKS = 3

_GROVES = 6  # One for each round of hold-outs.
# The guide is repeated, so that a split that tries half the features seldom lacks it.
_GUIDE_COPIES = 3
_PLAIN = {"min_samples_leaf": 2, "max_features": 1.0}
_GUIDED = {"min_samples_leaf": 5, "max_features": 0.5}

_Bag = tuple[Indices, Array | None]
"""The rows of one grove, and the guide at those rows."""


@dataclass(frozen=True, eq=False)
class Trees:
    """As plain arrays over all nodes, which any later scikit-learn can load."""

    centre: Array
    spread: Array
    """Of the features. Trees work in float32, too coarse for a shifted coordinate."""
    roots: Indices
    feature: np.ndarray
    threshold: np.ndarray
    children: np.ndarray
    """Left and right. A leaf is its own child."""
    values: np.ndarray
    """A leaf's mean and evenly spaced order statistics, as shares of `y_range`."""
    y_range: tuple[float, float]

    @classmethod
    def grow(
        cls,
        features: Array,
        y: Array,
        split_on: Array,
        seed: int,
        n_trees: int,
        **params: float,
    ) -> "Trees":
        """The splits separate `split_on`, a transform of `y`."""
        rng = np.random.RandomState(seed)
        rows = rng.permutation(len(y))[:_MOST_ROWS]
        centre, spread = features.mean(axis=0), np.ptp(features, axis=0)
        spread = np.where(spread > 0, spread, 1.0)
        features = _standardised(features[rows], centre, spread)
        # In float32 too, so that equally good splits tie alike in any units.
        split_on, shares = (_shares(v)[rows].astype(np.float32) for v in (split_on, y))
        # These are the trees of ExtraTreesRegressor, whose cloning and checking of
        # each would take most of the time on a small survey.
        grower = ExtraTreeRegressor(random_state=rng, **params)
        trees, reached = [], []
        for _ in range(n_trees):
            trees.append(grower.fit(features, split_on, check_input=False).tree_)
            reached.append(grower.apply(features, check_input=False))
        roots = np.cumsum([0] + [tree.node_count for tree in trees])
        children = np.vstack(
            [np.column_stack([t.children_left, t.children_right]) for t in trees]
        )
        offsets = np.repeat(roots[:-1], np.diff(roots))[:, None]
        children = np.where(children < 0, np.c_[: roots[-1]], children + offsets)
        leaves = np.array(reached) + roots[:-1, None]
        return cls(
            centre,
            spread,
            roots[:-1],
            np.concatenate([t.feature for t in trees]).clip(0).astype(np.int32),
            np.concatenate([t.threshold for t in trees]).astype(np.float32),
            children.astype(np.int32),
            _leaf_values(leaves, shares, roots[-1], rng),
            (float(y.min()), float(np.ptp(y))),
        )

    def values_at(self, features: Array) -> Array:
        """Of shape (targets, trees, values)."""
        features = _standardised(features, self.centre, self.spread)
        n_chunks = -(-len(features) * len(self.roots) // _PATHS_AT_ONCE)
        leaves = np.vstack(list(map(self._leaves, np.array_split(features, n_chunks))))
        lowest, span = self.y_range
        return lowest + span * self.values.take(leaves, axis=0).astype(np.float64)

    def _leaves(self, features: np.ndarray) -> Indices:
        """Follow every target down every tree at once."""
        children, cells = self.children.ravel(), features.ravel()
        leaves = np.repeat(self.roots, len(features))
        node, active = leaves, np.arange(len(leaves))
        row = np.tile(np.arange(len(features)) * features.shape[1], len(self.roots))
        while active.size:
            for _ in range(_STEPS_BETWEEN_CHECKS):
                value = cells.take(row + self.feature.take(node))
                right = value > self.threshold.take(node)
                parent, node = node, children.take(2 * node + right).astype(np.intp)
            moved = np.flatnonzero(node != parent)
            leaves[active] = node
            active, node, row = active[moved], node[moved], row[moved]
        return leaves.reshape(len(self.roots), -1).T


def forest_table(groves: Sequence[Trees], features: Array) -> Table:
    """The mean and the quantiles of the leaves that each target reaches."""
    found = np.concatenate([trees.values_at(features) for trees in groves], axis=1)
    sample = np.sort(found[..., 1:].reshape(len(found), -1))
    ranks = (LEVELS * sample.shape[1]).astype(np.intp)
    # Averaging differences keeps a constant `y` exact.
    mean = sample[:, 0] + np.mean(found[..., 0] - sample[:, :1], axis=1)
    return Table(mean, sample[:, ranks])


def rotated(points: Array) -> Array:
    """Coordinates along many directions, so that a tree's cells are not all boxes."""
    if points.shape[1] == 2:
        angles = np.pi * np.arange(_ROTATIONS) / _ROTATIONS
        return points @ np.array([np.cos(angles), np.sin(angles)])
    steps = np.array(list(itertools.product((1, 0, -1), repeat=points.shape[1])))
    return points @ steps[: len(steps) // 2].T


def _standardised(features: Array, centre: Array, spread: Array) -> np.ndarray:
    # Every threshold lies within ±1, and float32 could overflow far outside.
    shares = np.clip((features - centre) / spread, -2, 2)
    return np.ascontiguousarray(shares, dtype=np.float32)


def _shares(y: Array) -> Array:
    return (y - y.min()) / (np.ptp(y) or 1.0)


def _leaf_values(
    leaves: Indices, y: np.ndarray, n_nodes: int, rng: np.random.RandomState
) -> np.ndarray:
    """`leaves` has a row for each tree, and a column for each value of `y`."""
    order = np.argsort(y)
    leaves, y = leaves[:, order].ravel(), np.tile(y[order], len(leaves))
    ordered = y[np.argsort(leaves, kind="stable")]
    counts = np.bincount(leaves, minlength=n_nodes)
    levels = np.arange(_VALUES_PER_LEAF) + rng.uniform(size=(n_nodes, 1))
    ranks = (levels * counts[:, None] / _VALUES_PER_LEAF).astype(np.intp)
    values = ordered.take((np.cumsum(counts) - counts)[:, None] + ranks, mode="clip")
    means = np.bincount(leaves, y, n_nodes) / np.maximum(counts, 1)
    return np.column_stack([means, values]).astype(np.float32)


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
        """Fewer with a guide: those trees differ less, so more would gain little."""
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
        order = canonical_order(inputs.points, *inputs.sort_keys, y)
        y, features = y[order], self._features(inputs, guide)[order]
        # On a root scale, the few largest values do not take all the splits.
        split_on = np.sqrt(y - y.min()) if self.guided and is_skewed(y) else y
        params = _GUIDED if self.guided else _PLAIN
        seed = self.seed + number
        return Trees.grow(features, y, split_on, seed, n_trees, **params)
