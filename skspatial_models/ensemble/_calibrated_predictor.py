"""A regressor's predictions, leave-one-out and draws, with a calibrated spread."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._base.regressor import SpatialRegressor
from .._distributions.predictive import PredictiveDistribution
from .._distributions.tabulated import Table, TableOf, TabulatedDistribution
from .._distributions.transforms import Transform
from .._inputs.columns import Inputs
from .._numerics.parallel import SERIAL, Workers
from .._numerics.sites import fixed_shuffle, spacing
from .._typing import Array, Indices
from ._calibration import Calibration, Calibrator
from ._local_errors import LocalErrors
from ._wrapped import chunked, joint_scores, standardised_errors, tabulate

_FORECASTS_FITTED = 20_000


@dataclass(frozen=True, eq=False)
class CalibratedPredictor:
    regressor: SpatialRegressor
    inputs: Inputs
    y: Array
    calibrator: Calibrator
    as_fitted: "CalibratedPredictor | None" = None
    """After `condition` on a record in time, the predictor of the fitted rows."""

    @property
    def transform(self) -> Transform:
        return self.regressor._predictor.transform

    @property
    def jitter(self) -> float:
        return self.regressor._predictor.jitter

    @property
    def sites(self) -> Array:
        return self.regressor._predictor.sites

    @property
    def observed(self) -> Array:
        return self.y

    def distribution(
        self,
        targets: Inputs,
        workers: Workers,
        mean_only: bool = False,
        horizon: float | None = None,
    ) -> PredictiveDistribution:
        if mean_only:
            return self._uncalibrated(targets, workers, horizon, mean_only)
        return self._calibrated(targets, workers, horizon)

    def leave_one_out(self, workers: Workers) -> TabulatedDistribution:
        left_out = self.regressor._predictor.leave_one_out(workers)
        job = partial(
            _calibrate, self.calibrator, chunked(left_out), self.inputs, None, True
        )
        return TabulatedDistribution(job, len(self.y), workers, self._lowest)

    def draw(
        self, targets: Inputs, n_draws: int, rng: np.random.Generator, workers: Workers
    ) -> Array:
        scores = joint_scores(self.regressor, targets, n_draws, rng, workers)
        return self._calibrated(targets, workers, None).at_own_scores(scores)

    @property
    def _lowest(self) -> float:
        return self.calibrator.margin.lowest

    def _uncalibrated(
        self,
        targets: Inputs,
        workers: Workers,
        horizon: float | None,
        mean_only: bool = False,
    ) -> PredictiveDistribution:
        ahead: dict[str, Any] = {} if horizon is None else {"horizon": horizon}
        predictor = self.regressor._predictor
        return predictor.distribution(targets, workers, mean_only, **ahead)

    def _calibrated(
        self, targets: Inputs, workers: Workers, horizon: float | None
    ) -> TabulatedDistribution:
        calibrator = self.calibrator
        if horizon is not None:
            calibrator = self._for_forecasts(horizon, workers)
        table_of = partial(self._table_at, targets, horizon)
        job = partial(_calibrate, calibrator, table_of, targets, horizon, False)
        return TabulatedDistribution(job, len(targets), workers, self._lowest)

    def _table_at(self, targets: Inputs, horizon: float | None, part: Indices) -> Table:
        return tabulate(self._uncalibrated(targets[part], SERIAL, horizon))

    @cached_property
    def _by_horizon(self) -> dict[float, Calibrator]:
        return {}

    def _for_forecasts(self, horizon: float, workers: Workers) -> Calibrator:
        """From the errors of rolling forecasts over the record, made on first use."""
        if horizon not in self._by_horizon:
            self._by_horizon[horizon] = self._fit_to_forecasts(horizon, workers)
        return self._by_horizon[horizon]

    def _fit_to_forecasts(self, horizon: float, workers: Workers) -> Calibrator:
        inputs, times = self.inputs, self.inputs.times
        # At a horizon of 0 a row would forecast itself.
        lead = max(horizon, spacing(times[:, None]) / 2)
        forecasts = self._uncalibrated(inputs, workers.quiet, lead)
        scores = standardised_errors(forecasts, self.y)
        if self.as_fitted:
            # Only recent errors come from these rows, so a backtest sees no future.
            old = self.as_fitted._for_forecasts(horizon, workers)
            recent = old.errors.like(inputs, scores).time
            return replace(old, errors=replace(old.errors, time=recent))
        errors = LocalErrors.of(
            inputs, scores, self.calibrator.errors.space.n_neighbors
        )
        rows = np.lexsort((self.y, times))[
            fixed_shuffle(len(times))[:_FORECASTS_FITTED]
        ]
        around = errors.around(inputs[rows], lead)
        features = self.calibrator.features(around, forecasts.moments()[0][rows])
        # Errors at one time are much alike, as those in one hole are.
        _, time, counts = np.unique(
            times[rows], return_inverse=True, return_counts=True
        )
        calibration = Calibration.fit(features, scores[rows], counts[time] ** -0.5)
        return replace(self.calibrator, errors=errors, calibration=calibration)


def _calibrate(
    calibrator: Calibrator,
    table_of: TableOf,
    targets: Inputs,
    horizon: float | None,
    own_rows: bool,
    part: Indices,
) -> Table:
    around = calibrator.errors.around(targets[part], horizon, own_rows)
    return calibrator.apply(table_of(part), around)
