"""Fitting the calibration of a fitted regressor, and carrying it to other rows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._base.regressor import SpatialRegressor
from .._base.summary import Line, counted, table
from .._distributions.tabulated import Table
from .._inputs.holdouts import Holdout, holdouts, pooled
from .._numerics.parallel import Workers
from .._typing import Array
from .._validation import silenced
from ._calibrated_predictor import CalibratedPredictor
from ._calibration import Calibration, Calibrator, Trial, run_trials
from ._local_errors import LocalErrors
from ._margin import Margin
from ._weights import SCORE_NAMES, held_out_scores
from ._wrapped import Rows, at_sites, rough_leave_one_out


@dataclass(frozen=True, eq=False)
class CalibratedFit:
    predictor: CalibratedPredictor
    n_tested: int
    scores: Array | None
    """At the tested rows, before and after; None if there were too few to test."""


@dataclass(frozen=True, eq=False)
class HeldOutPredictions:
    """What a calibration computes on the way, and an ensemble can use again."""

    trials: list[Trial]
    """With calibrated tables."""
    left_out: Array
    """The leave-one-out means of all the rows."""


@silenced()  # The regressor's own fit has warned of these rows.
def fit_calibration(
    regressor: SpatialRegressor,
    rows: Rows,
    n_neighbors: int | None,
    workers: Workers,
    rounds: list[Holdout] | None = None,
) -> tuple[CalibratedFit, HeldOutPredictions]:
    inputs = at_sites(regressor._targets(rows.X))
    scores, left_out = rough_leave_one_out(regressor, rows, workers)
    rounds = holdouts(inputs, rows.y) if rounds is None else rounds
    errors = LocalErrors.of(inputs, scores, n_neighbors)
    trials = run_trials(regressor, rows, inputs, errors, rounds, workers)
    share = regressor._result.n_parameters / np.sum(~np.isnan(rows.y))
    calibrator = Calibrator(errors, Margin.of(rows.y), Calibration.none())
    calibrator = calibrator.fitted_to(trials, rounds, share)
    predictor = CalibratedPredictor(regressor, inputs, rows.y.copy(), calibrator)
    if not rounds:
        return CalibratedFit(predictor, 0, None), HeldOutPredictions([], left_out)
    calibrated, (tested, weights) = calibrator.apply_to(trials), pooled(rounds)
    report = [
        held_out_scores(Table.stacked([t.table for t in each]), rows.y[tested], weights)
        for each in (trials, calibrated)
    ]
    fit = CalibratedFit(predictor, len(tested), np.array(report))
    return fit, HeldOutPredictions(calibrated, left_out)


@silenced()
def condition_calibration(
    old: CalibratedFit, regressor: SpatialRegressor, rows: Rows, workers: Workers
) -> CalibratedFit:
    """The law of the errors is held, and the local errors are those of these rows."""
    before = old.predictor
    inputs = at_sites(regressor._targets(rows.X))
    scores, _ = rough_leave_one_out(regressor, rows, workers)
    errors, margin = before.calibrator.errors.like(inputs, scores), Margin.of(rows.y)
    if inputs.time is not None:  # In a backtest, later values must not set the ranks.
        margin = replace(before.calibrator.margin, lowest=margin.lowest)
    calibrator = replace(before.calibrator, errors=errors, margin=margin)
    fitted = None if inputs.time is None else before.as_fitted or before
    predictor = CalibratedPredictor(
        regressor, inputs, rows.y.copy(), calibrator, fitted
    )
    return replace(old, predictor=predictor)


def summary_lines(result: CalibratedFit) -> Iterator[Line]:
    predictor = result.predictor
    yield from predictor.regressor._summary_lines()
    if result.scores is None:
        yield "Not calibrated: there are too few rows to hold some out"
        return
    varies = predictor.calibrator.calibration.scale.slopes.any()
    outcome = "varies from place to place" if varies else "is the same everywhere"
    tested = counted(result.n_tested, "held-out error")
    yield f"Calibrated on {tested}; the factor on the deviation {outcome}"
    yield from table(["before", "after"], SCORE_NAMES, result.scores)
