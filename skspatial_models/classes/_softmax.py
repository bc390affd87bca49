"""Two models whose log probabilities are linear: in covariates, or in other models'."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse, special
from scipy.optimize import minimize

from .._base.summary import Line, table
from .._inputs.columns import Inputs
from .._inputs.holdouts import Holdout, pooled
from .._inputs.training_data import TrainingData
from .._inputs.trend import Trend
from .._typing import Array, Indices

# Precisions of normal priors. The link's pull it towards a plain average of the logs.
_OF_CONSTANTS, _OF_LINK_WEIGHTS, _OF_LINK_CONSTANTS = 0.1, 4.0, 50.0
_LEAST_PROBABILITY = 1e-4


def _most_likely(
    scores_of: Callable[[Array], Array],
    transposed: Callable[[Array], Array],
    y: Indices,
    weights: Array,
    precision: Array,
    start: Array,
) -> Array:
    """The coefficients of a linear map to scores, under normal priors around zero."""
    rows, total = np.arange(len(y)), weights.sum() + 1

    def loss(flat: Array) -> tuple[float, Array]:
        coef = flat.reshape(start.shape)
        logs = special.log_softmax(scores_of(coef), axis=1)
        errors = np.exp(logs)
        errors[rows, y] -= 1
        value = np.sum(precision * coef**2) / 2 - weights @ logs[rows, y]
        gradient = transposed(weights[:, None] * errors) + precision * coef
        return value / total, gradient.ravel() / total

    found = minimize(loss, start.ravel(), jac=True, method="L-BFGS-B")
    return found.x.reshape(start.shape)


def weights_of(inputs: Inputs) -> Array:
    scale = inputs.nugget_scale
    return np.ones(len(inputs)) if scale is None else 1 / scale


@dataclass(frozen=True, eq=False)
class Logistic:
    """Multinomial ridge regression on the terms of a trend, and on every level."""

    trend: Trend
    n_levels: tuple[int, ...]
    penalty: float
    coef: Array

    def _design(self, inputs: Inputs) -> Any:
        blocks = [
            sparse.eye(size + 1, size, format="csr")[code.clip(-1)]  # Unseen: zeros.
            for size, code in zip(self.n_levels, inputs.level_codes.T, strict=True)
        ]
        terms = self.trend.design(inputs)
        return sparse.hstack([terms, *blocks], format="csr") if blocks else terms

    def fitted(self, inputs: Inputs, y: Indices) -> "Logistic":
        """Starting from these coefficients."""
        design, weights = self._design(inputs), weights_of(inputs)
        precision = np.where(np.c_[: len(self.coef)], self.penalty, _OF_CONSTANTS)
        maps = design.dot, design.T.dot
        return replace(self, coef=_most_likely(*maps, y, weights, precision, self.coef))

    def probabilities(self, inputs: Inputs) -> Array:
        return special.softmax(self._design(inputs) @ self.coef, axis=1)


@dataclass(frozen=True, eq=False)
class Link:
    """A softmax of a weighted sum of the logs of several experts' probabilities.

    The weights are linear in a target's remoteness on either side of the `usual` one,
    as far as it was tested: rows beside a twin then say nothing of far targets. They
    need not add up to one, so they also sharpen or flatten.
    """

    coef: Array
    """The `usual` weights, their slopes below and above, and a constant a class."""
    usual: float = 1.0
    furthest: float = 1.0

    @classmethod
    def average(cls, weights: Array, n_classes: int) -> "Link":
        return cls(np.pad(weights, (0, 2 * len(weights) + n_classes)))

    def fitted(
        self,
        experts: Array,
        remoteness: Array,
        rows: TrainingData,
        rounds: list[Holdout],
    ) -> "Link":
        """By log loss, pulled towards this link. `experts` is (m, tested, classes)."""
        tested, weights = pooled(rounds)
        usual = float(remoteness.mean()) or 1.0
        link = replace(self, usual=usual, furthest=float(remoteness.max()))
        terms, count = link._terms(experts, remoteness), 3 * len(experts)
        is_weight = np.arange(len(self.coef)) < count
        change = _most_likely(
            lambda change: _scores(self.coef + change, terms),
            lambda errors: np.append(np.tensordot(terms, errors), errors.sum(axis=0)),
            rows.y[tested].astype(np.intp),
            weights * weights_of(rows.inputs)[tested],
            np.where(is_weight, _OF_LINK_WEIGHTS, _OF_LINK_CONSTANTS),
            0 * self.coef,
        )
        return replace(link, coef=self.coef + change)

    def __call__(self, experts: Array, remoteness: Array) -> Array:
        scores = _scores(self.coef, self._terms(experts, remoteness))
        found = special.softmax(scores, axis=1) + 1e-12  # So that none rounds to 1.
        return found / found.sum(axis=1, keepdims=True)

    def weights(self, n_experts: int) -> Array:
        """A row for the usual remoteness, and one for the furthest."""
        usual, _, slopes = self.coef[: 3 * n_experts].reshape(3, -1)
        return np.array([usual, usual + slopes * (self.furthest / self.usual - 1)])

    def summary_lines(self, names: list[str]) -> Iterator[Line]:
        yield "Weights of the log probabilities, by the distance from the data"
        weights = self.weights(len(names)).T.round(3)
        yield from table(names, ["usual", "furthest"], weights)

    def _terms(self, experts: Array, remoteness: Array) -> Array:
        logs = np.log(experts + _LEAST_PROBABILITY)
        excess = remoteness.clip(max=self.furthest)[:, None] / self.usual - 1
        return np.vstack([logs, logs * excess.clip(max=0), logs * excess.clip(0)])


def _scores(coef: Array, terms: Array) -> Array:
    return np.tensordot(coef[: len(terms)], terms, 1) + coef[len(terms) :]
