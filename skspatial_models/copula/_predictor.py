"""Copula predictions, leave-one-out and conditional simulation, in units of `y`."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._base.diagnostics import warn_of_jitter
from .._base.regressor import ScatteredPredictor
from .._inputs.columns import Inputs
from .._inputs.training_data import TrainingData
from .._numerics.parallel import Workers
from .._typing import Array, Indices
from .._validation import check_enough_rows
from ._distribution import (
    CopulaDistribution,
    PairwiseDistribution,
    ResidualDistribution,
)
from ._field import Field
from ._kernel import CopulaKernel
from ._mean import TransformAndTrend
from ._settings import Settings


@dataclass(frozen=True, eq=False)
class CopulaPredictor(ScatteredPredictor):
    mean_model: TransformAndTrend
    field: Field
    training: TrainingData
    positions: Indices

    @classmethod
    def given(
        cls,
        training: TrainingData,
        positions: Indices,
        mean_model: TransformAndTrend,
        kernel: CopulaKernel,
        settings: Settings,
    ) -> "CopulaPredictor":
        rows = training
        if kernel.nugget == 0 and training.has_repeats:
            training.warn_of_averaging(False, settings.nugget == 0)
            rows = training.averaged()
        residuals = mean_model.residuals(rows.inputs, rows.y)
        censored = mean_model.censored(rows.y)
        field = Field(kernel, kernel.locate(rows.inputs), residuals, settings, censored)
        field = field.jittered()
        warn_of_jitter(field.jitter)
        return cls(mean_model, field, training, positions)

    @property
    def jitter(self) -> float:
        return self.field.jitter

    def distribution(
        self, inputs: Inputs, workers: Workers, mean_only: bool = False
    ) -> CopulaDistribution:
        points = self.field.kernel.locate(inputs)
        return CopulaDistribution(
            partial(self._distribution_at, points),
            self.field.chunks(points, workers),
            self.mean_model.drift(inputs),
            self.mean_model,
            workers,
        )

    def _distribution_at(self, points: Array, part: Indices) -> ResidualDistribution:
        return self.field.distribution(points[part])

    def leave_one_out(self, workers: Workers) -> CopulaDistribution:
        training, field = self.training, self.field
        check_enough_rows(len(field), 2, "at distinct sites to leave one out")
        drift = self.mean_model.drift(training.inputs)
        rows, replicates = self.positions, np.full(len(training), np.nan)
        if len(field) < len(training):
            # Without a nugget, a row's prediction is the mean of its replicates.
            forward = self.transform.forward
            replicates, _ = training.given_replicates(replicates, replicates, forward)
            replicates = replicates - drift
            rows = training.site[rows]
        replicates = replicates[self.positions]
        alone = np.flatnonzero(np.isnan(replicates))
        chunks = field.chunks(field.points[rows[alone]], workers) if alone.size else []
        parts = [alone[part] for part in chunks]
        if len(alone) < len(rows):
            parts.append(np.flatnonzero(~np.isnan(replicates)))
        left_out = partial(self._left_out, rows, replicates)
        drift = drift[self.positions]
        return CopulaDistribution(left_out, parts, drift, self.mean_model, workers)

    def _left_out(
        self, rows: Indices, replicates: Array, part: Indices
    ) -> ResidualDistribution:
        """In a part, either every row has replicates or none does."""
        if np.isnan(replicates[part[0]]):
            return self.field.leave_one_out(rows[part])
        atoms = replicates[part, None]
        return PairwiseDistribution(np.ones_like(atoms), atoms)

    def draw(
        self, inputs: Inputs, n_draws: int, rng: np.random.Generator, workers: Workers
    ) -> Array:
        points = self.field.kernel.locate(inputs)
        residuals = self.field.draw(points, n_draws, rng, workers)
        drift = self.mean_model.drift(inputs)
        return self.mean_model.values(residuals + drift[:, None])
