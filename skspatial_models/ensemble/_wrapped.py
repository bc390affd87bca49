"""What a wrapper needs of a fitted regressor: held-out errors, tables and draws."""

import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._base.regressor import SpatialRegressor
from .._distributions.predictive import (
    LEVELS,
    SCORES,
    PredictiveDistribution,
    Table,
    TableOf,
    TabulatedDistribution,
    TransformedNormal,
    scores_of,
)
from .._inputs.columns import Inputs
from .._inputs.holdouts import FEWEST_ROWS
from .._inputs.tables import take_rows
from .._numerics.parallel import Workers
from .._numerics.sites import label_repeats
from .._typing import Array, Indices
from ..kriging import KrigingRegressor


@dataclass(frozen=True, eq=False)
class Rows:
    """The arguments of `fit`, with `X` as the user's frame or as an array."""

    X: Any
    y: Array
    noise_variance: Array | None = None
    """With several variables, a column for each."""

    def __getitem__(self, rows: Indices) -> "Rows":
        noise = None if self.noise_variance is None else self.noise_variance[rows]
        return Rows(take_rows(self.X, rows), self.y[rows], noise)

    @property
    def noise_of_y(self) -> Array | None:
        noise = self.noise_variance
        return noise if noise is None or noise.ndim == 1 else noise[:, 0]

    @property
    def fit_params(self) -> dict[str, Any]:
        noise = self.noise_variance
        return {} if noise is None else {"noise_variance": noise}


def at_sites(inputs: Inputs) -> Inputs:
    """Training rows, with almost repeated sites moved onto one point."""
    site, _ = label_repeats(inputs.points)
    points = np.full((site.max() + 1, inputs.points.shape[1]), np.inf)
    np.minimum.at(points, site, inputs.points)
    return replace(inputs, points=points[site], source=None)


def conditioned_on(
    regressor: SpatialRegressor, rows: Rows, kept: Indices
) -> SpatialRegressor:
    """The same parameters, and only some of the rows that it was fitted to."""
    if isinstance(regressor, KrigingRegressor) and not regressor._roles.for_regressor:
        # `condition` would also sum a likelihood, which costs more than all the rest.
        result = regressor._result
        if predictor := result.predictor.only(kept):
            reduced = copy.copy(regressor)
            reduced._result = replace(result, predictor=predictor)
            own = predictor.training.inputs[predictor.positions]
            reduced._count_levels(own, predictor.observed)
            return reduced
    rows = rows[kept]
    return regressor.condition(rows.X, rows.y, **rows.fit_params)


def rough_leave_one_out(
    regressor: SpatialRegressor, rows: Rows, workers: Workers
) -> tuple[Array, Array]:
    """Standardised errors and means. Local kriging uses fewer neighbours for them."""
    predictor = regressor._predictor
    if isinstance(regressor, KrigingRegressor):
        quicker = regressor._result.predictor.with_few_neighbours()
        predictor = regressor._with_levels(quicker)
    if np.sum(~np.isnan(rows.y)) < FEWEST_ROWS // 2:
        return rows.y * np.nan, rows.y
    left_out = predictor.leave_one_out(workers)
    return standardised_errors(left_out, rows.y, rows.noise_of_y), left_out.moments()[0]


def tabulate(distribution: PredictiveDistribution) -> Table:
    if isinstance(distribution, TabulatedDistribution):
        return distribution.table_of(np.arange(distribution.n_targets))
    return Table(distribution.moments()[0], distribution.quantiles(LEVELS))


def standardised_errors(
    distribution: PredictiveDistribution, y: Array, noise: Array | None = None
) -> Array:
    """The normal score of each value; NaN where it is missing, or has no spread."""
    if isinstance(distribution, TransformedNormal):
        errors = distribution.transform.forward(y) - distribution.mean
        std = np.sqrt(distribution.std**2 + (0.0 if noise is None else noise))
        return np.divide(errors, std, out=y * np.nan, where=std > distribution.rounding)
    table = distribution.quantiles(LEVELS)
    scores = np.clip(scores_of(table, np.nan_to_num(y), 0.5), SCORES[0], SCORES[-1])
    return np.where(np.isnan(y) | (table[:, 0] == table[:, -1]), np.nan, scores)


def joint_scores(
    regressor: SpatialRegressor,
    targets: Inputs,
    n_draws: int,
    rng: np.random.Generator,
    workers: Workers,
) -> Array:
    """Standard normal draws, dependent as the regressor's joint draws are."""
    draws = regressor._predictor.draw(targets, n_draws, rng, workers)
    table_of = chunked(regressor._predictor.distribution(targets, workers))
    margins = TabulatedDistribution(table_of, len(targets), workers)
    return margins.normal_scores(draws, rng.uniform(size=draws.shape))


def chunked(distribution: PredictiveDistribution) -> TableOf:
    if isinstance(distribution, TabulatedDistribution):
        return distribution.table_of
    if isinstance(distribution, TransformedNormal):
        return partial(_normal_table, distribution)
    return tabulate(distribution).__getitem__


def _normal_table(normal: TransformedNormal, part: Indices) -> Table:
    return tabulate(replace(normal, mean=normal.mean[part], std=normal.std[part]))
