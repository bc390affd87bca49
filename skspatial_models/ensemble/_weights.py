"""Stacking: the weights of the members' means and quantiles, from held-out errors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special
from scipy.optimize import minimize

from .._distributions.predictive import LEVELS, Table, at_scores
from .._typing import Array
from ._calibration import Margin
from ._local_errors import share_in_gap

_SCORED = np.arange(0.025, 1, 0.05)
# Entry k is the probability in the first k columns of a table.
_MASSES = np.concatenate([[0], (LEVELS[1:] + LEVELS[:-1]) / 2, [1]])
# The penalty on the squared distance from the prior weights, in units of the best
# member's loss on one row.
_QUANTILE_PENALTY, _MEAN_PENALTY = 8.0, 25.0
# The pinball loss is rounded over this share of its mean, so that it has a gradient.
_ROUNDING = 0.05

SCORE_NAMES = ("RMSE", "CRPS", "95% coverage")
_Loss = Callable[[Array], tuple[Any, Array]]


@dataclass(frozen=True, eq=False)
class Weights:
    """A column for each member; a row for targets among the data, and one in a gap."""

    mean: Array
    quantile: Array

    @classmethod
    def equal(cls, n_members: int) -> "Weights":
        weights = np.full((2, n_members), 1 / n_members)
        return cls(weights, weights)

    def combine(self, tables: Sequence[Table], depth: Array, margin: Margin) -> Table:
        """An average of increasing quantiles increases too, so none can cross."""
        in_gap, lowest = share_in_gap(depth), margin.lowest
        of_means, of_quantiles = (
            np.outer(near, 1 - in_gap) + np.outer(far, in_gap)
            for near, far in (self.mean, self.quantile)
        )
        # The weights sum to one only to rounding, which would move a constant `y`.
        origin = margin.quantiles[0]
        mean = origin + np.sum(of_means * [t.mean - origin for t in tables], axis=0)
        excess, mass = np.zeros_like(tables[0].quantiles), np.zeros(len(depth))
        for weights, table in zip(of_quantiles, tables, strict=True):
            excess += weights[:, None] * (np.maximum(table.quantiles, lowest) - origin)
            mass += weights * _MASSES[np.sum(table.quantiles <= lowest, axis=1)]
        quantiles = origin + excess
        # If `y` piles up at the bound, averaged quantiles reach it too seldom.
        if origin == lowest:
            quantiles[mass[:, None] >= LEVELS] = lowest
        return margin.bounded(mean, quantiles)


def fit_weights(
    tables: Sequence[Table], y: Array, row_weights: Array, depth: Array
) -> Weights:
    """From each member's table at the tested rows."""
    errors = y - np.array([table.mean for table in tables])
    misses = np.array([_misses(table, y) for table in tables])
    equal, in_gap = np.full(len(tables), 1 / len(tables)), share_in_gap(depth)
    common = _quantile_weights(misses, row_weights, equal)
    parts = row_weights * (1 - in_gap), row_weights * in_gap
    quantile = [_quantile_weights(misses, part, common) for part in parts]
    # Extreme values make squared errors noisy, so the quantiles' weights are the prior.
    mean = [_mean_weights(errors, *pair) for pair in zip(parts, quantile, strict=True)]
    return Weights(np.array(mean), np.array(quantile))


def held_out_scores(table: Table, y: Array, row_weights: Array) -> Array:
    """Those of `SCORE_NAMES`."""
    misses = _misses(table, y)
    pinball = misses * (_SCORED - (misses < 0))
    covered = (misses[:, 0] >= 0) & (misses[:, -1] <= 0)
    columns = (y - table.mean) ** 2, 2 * pinball.mean(axis=1), covered
    return np.average(columns, axis=1, weights=row_weights) ** [0.5, 1, 1]


def _misses(table: Table, y: Array) -> Array:
    return y[:, None] - at_scores(table.quantiles, special.ndtri(_SCORED))


def _mean_weights(errors: Array, row_weights: Array, prior: Array) -> Array:
    squares = (prior @ errors) ** 2
    if not (unit := row_weights @ squares):
        return prior
    gram = (errors * row_weights / unit) @ errors.T
    # Heavy tails lower the effective number of rows. For normal errors this ratio is 2.
    ratio = row_weights.sum() * (row_weights @ (squares / unit) ** 2) - 1
    n_rows = float(row_weights.sum()) * 2 / max(float(ratio), 2)
    gram /= max(gram.diagonal().min(), 1e-12)
    penalty = _MEAN_PENALTY / n_rows
    return _minimise(lambda w: (w @ gram @ w, 2 * gram @ w), prior, penalty)


def _quantile_weights(misses: Array, row_weights: Array, prior: Array) -> Array:
    pinball = np.mean(misses * (_SCORED - (misses < 0)), axis=2) @ row_weights
    if not (unit := max(pinball.min(), 1e-6 * pinball.max())):
        return prior
    rows, total = row_weights > 0, float(row_weights.sum())
    misses = misses[:, rows] * (total / unit)
    shares = row_weights[rows, None] / total / len(_SCORED)

    def loss(weights: Array) -> tuple[float, Array]:
        miss = np.tensordot(weights, misses, 1)
        size = np.sqrt(miss**2 + _ROUNDING**2)
        slope = shares * (miss / size / 2 + _SCORED - 0.5)
        value = np.sum(shares * (size / 2 + (_SCORED - 0.5) * miss))
        return value, np.tensordot(misses, slope, 2)

    return _minimise(loss, prior, _QUANTILE_PENALTY / total)


def _minimise(loss: _Loss, prior: Array, penalty: float) -> Array:
    """Over non-negative weights that sum to one, with a pull towards the `prior`."""
    scale = 1 / (1 + penalty + loss(prior)[0])  # The optimiser expects about 1.

    def penalised(weights: Array) -> tuple[float, Array]:
        (value, gradient), shift = loss(weights), weights - prior
        pull = penalty * shift
        return scale * (value + pull @ shift), scale * (gradient + 2 * pull)

    found = minimize(
        penalised,
        prior,
        jac=True,
        method="SLSQP",
        bounds=[(0, None)] * len(prior),
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1, "jac": np.ones_like},
        options={"ftol": 1e-10},
    )
    weights = np.maximum(found.x, 0.0)
    return weights / weights.sum()
