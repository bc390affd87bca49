"""Predictive distributions as tables of quantiles, linear in the normal score."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from .._numerics.parallel import Workers
from .._typing import Array, Indices

# Closest in the middle, where most of the probability lies.
SCORES = 4.5 * np.sinh(np.linspace(-1.6, 1.6, 61)) / np.sinh(1.6)
LEVELS = special.ndtr(SCORES)
QUADRATURE = special.softmax(-(SCORES**2) / 2 + np.log(np.gradient(SCORES)))
_ROWS_PER_CHUNK = 8192


def at_scores(table: Array, scores: Array) -> Array:
    """Each row's quantiles at its own or at common scores, extrapolated if need be."""
    scores = np.atleast_2d(scores)
    left = np.clip(np.searchsorted(SCORES, scores) - 1, 0, len(SCORES) - 2)
    low, high = (np.take_along_axis(table, left + k, axis=1) for k in (0, 1))
    between = low + (scores - SCORES[left]) / np.diff(SCORES)[left] * (high - low)
    # Rounding must not carry a value past the next entry, or quantiles could cross.
    return np.where(scores <= SCORES[-1], np.minimum(between, high), between)


def scores_of(table: Array, values: Array, within: Array | float | None) -> Array:
    """The inverse of `at_scores`, for one value in each row.

    A point mass spans a range of levels. `within` is the share of it to count, or None
    for all. Beyond a tail that ends in one, the score is infinite.
    """
    top = _score_after(table, values, np.sum(table <= values[:, None], axis=1))
    if within is None:
        return top
    bottom = _score_after(table, values, np.sum(table < values[:, None], axis=1))
    level = (1 - within) * special.ndtr(bottom) + within * special.ndtr(top)
    return np.where(bottom == top, top, special.ndtri(level))


def _score_after(table: Array, values: Array, n_below: Indices) -> Array:
    left, rows = np.clip(n_below - 1, 0, len(SCORES) - 2), np.arange(len(table))
    low, high = table[rows, left], table[rows, left + 1]
    beyond = np.where(n_below > 0, np.inf, -np.inf)
    share = np.divide(values - low, high - low, out=beyond, where=high > low)
    return SCORES[left] + share * np.diff(SCORES)[left]


@dataclass(frozen=True, eq=False)
class Table:
    """One chunk of targets."""

    mean: Array
    quantiles: Array
    """A row for each target, and a column for each of `SCORES`."""

    @classmethod
    def stacked(cls, tables: Sequence["Table"]) -> "Table":
        means, quantiles = zip(*((t.mean, t.quantiles) for t in tables), strict=True)
        return cls(np.concatenate(means), np.vstack(quantiles))

    def __getitem__(self, rows: Indices) -> "Table":
        return Table(self.mean[rows], self.quantiles[rows])

    @property
    def std(self) -> Array:
        return np.sqrt((self.quantiles - self.mean[:, None]) ** 2 @ QUADRATURE)


TableOf = Callable[[Indices], Table]
"""From some of the targets, by position, to their table."""


@dataclass(frozen=True, eq=False)
class TabulatedDistribution:
    """Tables are made a chunk at a time, whenever they are needed."""

    table_of: TableOf
    n_targets: int
    workers: Workers
    lowest: float = -np.inf

    def moments(self) -> tuple[Array, Array]:
        mean, std = self._gather(self._moments).T
        return mean, std

    def quantiles(self, levels: Array) -> Array:
        return self._gather(partial(self._at, special.ndtri(levels)[None]))

    def at_own_scores(self, scores: Array) -> Array:
        """Quantiles at a row of normal scores for each target."""
        return self._gather(partial(self._at, scores))

    def exceedance(self, thresholds: Array) -> Array:
        scores = self._gather(partial(self._scores, thresholds[:, None], None))[:, 0]
        return np.where(thresholds < self.lowest, 1.0, special.ndtr(-scores))

    def normal_scores(self, values: Array, within: Array) -> Array:
        """Finite scores of a row of values for each target, as in `scores_of`."""
        scores = self._gather(partial(self._scores, values, within))
        return np.where(np.isinf(scores), np.sign(scores) * SCORES[-1], scores)

    def _gather(self, function: Callable[[Indices], Array]) -> Array:
        rows = np.arange(self.n_targets)
        parts = self.workers.slices(len(rows), 2 * len(SCORES), _ROWS_PER_CHUNK)
        return self.workers.gather(function, [rows[p] for p in parts], "Predicting")

    def _moments(self, part: Indices) -> Array:
        table = self.table_of(part)
        return np.column_stack([table.mean, table.std])

    def _at(self, scores: Array, part: Indices) -> Array:
        scores = scores if len(scores) == 1 else scores[part]
        values = at_scores(self.table_of(part).quantiles, scores)
        return np.maximum(values, self.lowest)

    def _scores(self, values: Array, within: Array | None, part: Indices) -> Array:
        table = self.table_of(part).quantiles
        shares = [None] * values.shape[1] if within is None else within[part].T
        columns = zip(values[part].T, shares, strict=True)
        return np.column_stack([scores_of(table, *column) for column in columns])
