"""Copula predictions, leave-one-out and conditional simulation, in units of `y`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._base.regressor import ScatteredPredictor
from .._fitting.search import value_at
from .._inputs.columns import Inputs
from .._inputs.training_data import TrainingData
from .._numerics.parallel import Workers
from .._typing import Array, Indices
from .._validation import check_enough_rows
from ._field import Field, PairwiseDistribution, ResidualDistribution
from ._likelihood import RankedRows, rank_rows
from ._mean import TransformAndTrend


@dataclass(frozen=True, eq=False)
class CopulaDistribution:
    """Lazy, as the mixtures of a million targets would not fit in memory together."""

    distribution_of: Callable[[Indices], ResidualDistribution]
    parts: list[Indices]
    drift: Array
    mean_model: TransformAndTrend
    workers: Workers
    added: Array | None = None
    """A term added to each residual's variance, after the mean model's inflation."""

    def moved(self, shift: Array | float, variance: Array) -> "CopulaDistribution":
        return replace(self, drift=self.drift + shift, added=variance)

    def _stretch(self, found: ResidualDistribution, part: Indices) -> tuple[Any, Any]:
        """The centre of each residual, and the factor on its distance from there."""
        if self.mean_model.inflation == 1 and self.added is None:
            return 0.0, 1.0
        weights, nodes = found.nodes()
        centre = np.sum(weights * nodes, axis=1, keepdims=True)
        variance = np.sum(weights * (nodes - centre) ** 2, axis=1, keepdims=True)
        added = 0.0 if self.added is None else self.added[part, None]
        has_spread = variance > 1e-20 * centre**2
        ratio = np.divide(added, variance, out=0 * variance, where=has_spread)
        return centre, np.sqrt(self.mean_model.inflation + ratio)

    def stretched(
        self, found: ResidualDistribution, part: Indices, residuals: Array
    ) -> Array:
        centre, factor = self._stretch(found, part)
        return centre + factor * (residuals - centre)

    def moments(self) -> tuple[Array, Array]:
        mean, std = self._gather(self._moments_of).T
        return mean, std

    def _moments_of(self, part: Indices) -> Array:
        weights, residuals = (found := self.distribution_of(part)).nodes()
        residuals = self.stretched(found, part, residuals)
        values = self.mean_model.values(residuals + self.drift[part, None])
        typical = values[np.arange(len(part)), weights.argmax(axis=1)]
        values = values - typical[:, None]
        mean = np.einsum("tn,tn->t", weights, values)
        variance = np.einsum("tn,tn->t", weights, (values - mean[:, None]) ** 2)
        return np.column_stack([typical + mean, np.sqrt(variance)])

    def quantiles(self, levels: Array) -> Array:
        residuals = self._gather(partial(self._quantiles_of, levels))
        return self.mean_model.values(residuals + self.drift[:, None])

    def _quantiles_of(self, levels: Array, part: Indices) -> Array:
        found = self.distribution_of(part)
        return self.stretched(found, part, found.quantiles(levels))

    def exceedance(self, thresholds: Array) -> Array:
        transform = self.mean_model.transform
        lowest = max(transform.lowest, self.mean_model.floor)
        with np.errstate(divide="ignore"):
            limits = transform.forward(np.maximum(thresholds, lowest)) - self.drift
        probability = self._gather(partial(self._exceedance_of, limits))[:, 0]
        return np.where(thresholds < lowest, 1.0, probability)

    def _exceedance_of(self, limits: Array, part: Indices) -> Array:
        centre, factor = self._stretch(found := self.distribution_of(part), part)
        return found.exceedance(centre + (limits[part, None] - centre) / factor)

    def _gather(self, function: Callable[[Indices], Array]) -> Array:
        return self.workers.gather(function, self.parts, "Predicting")


@dataclass(frozen=True, eq=False)
class CopulaPredictor(ScatteredPredictor):
    mean_model: TransformAndTrend
    field: Field
    training: TrainingData
    positions: Indices

    @property
    def jitter(self) -> float:
        return self.field.jitter

    def ranked(self, workers: Workers) -> RankedRows:
        rows = self.field.settings.rows_to_fit(self.training)
        return rank_rows(rows, self.mean_model, self.field.settings, workers)

    def log_likelihood(self, workers: Workers) -> float:
        """The pairwise one, of the rows that it is conditioned on."""
        kernel = self.field.kernel
        return -value_at(self.ranked(workers).likelihood_for(kernel), kernel)

    def distribution(
        self, inputs: Inputs, workers: Workers, mean_only: bool = False
    ) -> CopulaDistribution:
        points = self.field.kernel.locate(inputs)
        of_part = partial(self.field.distribution, points)
        parts, drift = self.field.chunks(points, workers), self.mean_model.drift(inputs)
        return CopulaDistribution(of_part, parts, drift, self.mean_model, workers)

    def leave_one_out(self, workers: Workers) -> CopulaDistribution:
        training, field = self.training, self.field
        check_enough_rows(len(field), 2, "at distinct sites to leave one out")
        drift = self.mean_model.drift(training.inputs)[self.positions]
        rows, replicates = self.positions, np.full(len(training), np.nan)
        if len(field) < len(training):
            # Without a nugget, a row's prediction is the mean of its replicates.
            forward = self.transform.forward
            replicates, _ = training.given_replicates(replicates, replicates, forward)
            rows = training.site[rows]
        replicates = replicates[self.positions] - drift
        alone = np.flatnonzero(np.isnan(replicates))
        chunks = field.chunks(field.points[rows[alone]], workers) if alone.size else []
        parts = [alone[part] for part in chunks]
        if len(alone) < len(rows):
            parts.append(np.flatnonzero(~np.isnan(replicates)))
        left_out = partial(self._left_out, rows, replicates)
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
        margins = self.distribution(inputs, workers)
        for part in margins.parts if self.mean_model.inflation > 1 else ():
            found = margins.distribution_of(part)
            residuals[part] = margins.stretched(found, part, residuals[part])
        return self.mean_model.values(residuals + margins.drift[:, None])
