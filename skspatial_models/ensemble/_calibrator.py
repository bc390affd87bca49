"""Fitting a calibration to held-out errors, and applying it to tables of quantiles."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._base.regressor import SpatialRegressor
from .._distributions.tabulated import Table, at_scores
from .._inputs.columns import Inputs
from .._numerics.parallel import Workers
from .._typing import Array
from .._validation import silenced
from ._calibration import Calibration
from ._holdouts import Holdout, pooled
from ._local_errors import IN_GAP, LocalErrors
from ._margin import Margin
from ._wrapped import (
    Rows,
    conditioned_on,
    rough_leave_one_out,
    standardised_errors,
    tabulate,
)


@dataclass(frozen=True, eq=False)
class Trial:
    """A regressor's predictions in one round, from the rows that were kept."""

    table: Table
    scores: Array
    """Its standardised errors."""
    around: Array
    """What `LocalErrors` finds around the tested rows."""
    left_out: Array
    """The leave-one-out means of the kept rows."""


@dataclass(frozen=True, eq=False)
class Calibrator:
    errors: LocalErrors
    margin: Margin
    calibration: Calibration

    def apply(self, table: Table, around: Array) -> Table:
        """`around` is what `errors` finds around the table's targets."""
        scores = self.calibration.scores(self.features(around, table.mean))
        quantiles = at_scores(table.quantiles, scores)
        return Table(table.mean, np.maximum(quantiles, self.margin.lowest))

    def apply_to(self, trials: list[Trial]) -> list[Trial]:
        return [replace(t, table=self.apply(t.table, t.around)) for t in trials]

    def features(self, around: Array, mean: Array) -> Array:
        """How far into a gap a target is, the errors around it, and its rank."""
        depth, sizes, rank = around[:, :1], around[:, 1:], self.margin.rank(mean)
        # Errors change fastest on leaving the data, and then tell less and less.
        depths = np.hstack([np.minimum(depth, IN_GAP), np.maximum(depth, IN_GAP)])
        interactions = depths * sizes.mean(axis=1, keepdims=True)
        return np.column_stack([depths, sizes, interactions, rank, rank**2])

    def fitted_to(
        self, trials: list[Trial], rounds: list[Holdout], share: float
    ) -> "Calibrator":
        """`share` is the regressor's number of parameters over that of its rows."""
        if not trials:
            return self
        features = np.vstack([self.features(t.around, t.table.mean) for t in trials])
        scores = np.concatenate([trial.scores for trial in trials])
        # The parameters were fitted to these rows too: Akaike's final prediction error.
        share = min(share, 1 / 3)
        scores *= math.sqrt((1 + share) / (1 - share))
        calibration = Calibration.fit(features, scores, pooled(rounds)[1])
        return Calibrator(self.errors, self.margin, calibration)


def run_trials(
    regressor: SpatialRegressor,
    rows: Rows,
    inputs: Inputs,
    errors: LocalErrors,
    rounds: list[Holdout],
    workers: Workers,
) -> list[Trial]:
    """Each round finds its own local errors, without the rows that it tests.

    A row's value is in its neighbours' leave-one-out errors. Those would foretell its
    own error, as they cannot a new target's.
    """
    inner = workers.quiet if len(rounds) == 1 else Workers()
    job = partial(_trial, regressor, rows, inputs, errors, inner)
    with silenced():  # The fit has given any warning.
        return workers.map(job, rounds, "Calibrating")


def _trial(
    regressor: SpatialRegressor,
    rows: Rows,
    inputs: Inputs,
    errors: LocalErrors,
    workers: Workers,
    holdout: Holdout,
) -> Trial:
    kept, tested = holdout.kept, rows[holdout.tested]
    reduced = conditioned_on(regressor, rows, kept)
    scores, left_out = rough_leave_one_out(reduced, rows[kept], workers)
    around = errors.like(inputs[kept], scores).around(inputs[holdout.tested])
    predicted = reduced._predictor.distribution(reduced._targets(tested.X), workers)
    scores = standardised_errors(predicted, tested.y, tested.noise_of_y)
    return Trial(tabulate(predicted), scores, around, left_out)
