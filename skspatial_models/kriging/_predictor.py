"""A fitted kriging model, from the user's rows and units to the solver's and back."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._distributions.predictive import TransformedNormal
from .._gaussian.observations import Targets
from .._gaussian.posterior import Posterior
from .._inputs.columns import Inputs
from .._inputs.training_data import TrainingData
from .._numerics.linalg import diagonal
from .._numerics.parallel import Workers
from .._numerics.sites import first_at_same_point, search_tree
from .._typing import Array, Indices
from .._validation import check_enough_rows
from ..covariance._kernel import Kernel
from ._blocks import Blocks
from ._mean import TransformAndTrend


@dataclass(frozen=True, eq=False)
class KrigingPredictor:
    scale: TransformAndTrend
    posterior: Posterior[Kernel]
    training: TrainingData
    """The training rows, before any averaging."""
    positions: Indices
    """Where in the survey each of the user's rows is."""
    exact: bool

    def law(
        self, inputs: Inputs, workers: Workers, mean_only: bool
    ) -> TransformedNormal:
        # Under a transform the mean depends on the variance.
        mean_only &= self.scale.transform.is_identity
        targets = self._targets(inputs)
        mean, variance = self.posterior.marginals(targets, workers, mean_only)
        return self.scale.law(mean + inputs.baseline, variance)

    def draw(
        self, inputs: Inputs, n_draws: int, rng: np.random.Generator, workers: Workers
    ) -> Array:
        targets = self._targets(inputs)
        if self.exact or not self.posterior.kernel.nugget:
            targets.sample[:] = targets.sample[first_at_same_point(targets.points)]
        mean, _ = self.posterior.marginals(targets, workers, mean_only=True)
        mix = np.ones((len(targets), 1))
        errors = self.posterior.draw_errors(
            targets[:, None], mix, n_draws, rng, workers
        )
        draws = (mean + inputs.baseline)[:, None] + errors
        return self.scale.transform.inverse(draws + self.scale.centre)

    def _targets(self, inputs: Inputs) -> Targets:
        data, points = self.posterior.data, inputs.points.copy()
        samples = len(data) + np.arange(len(inputs))
        if self.exact:
            gap, nearest = search_tree(data.points).query(points)
            on_site = gap <= self.training.tolerance
            points[on_site] = data.points[nearest[on_site]]
            samples[on_site] = nearest[on_site]
        return Targets(points, samples, self.scale.trend.design(inputs))

    def leave_one_out_law(self, workers: Workers) -> TransformedNormal:
        training, data = self.training, self.posterior.data
        check_enough_rows(len(data), 2, "at distinct sites to leave one out")
        mean, variance = self.posterior.leave_one_out(np.arange(len(data)), workers)
        if len(data) < len(training):
            # The solver left out whole sites; give each row its replicates back.
            mean, variance = mean[training.site], variance[training.site]
            rows, others, noise = training.replicates()
            total = variance[rows] + noise
            trust = np.divide(
                variance[rows], total, out=np.ones(len(rows)), where=noise > 0
            )
            _, baseline, _ = replace(training, y=training.inputs.baseline).replicates()
            seen = self.scale.transform.forward(others) - baseline - self.scale.centre
            mean[rows] += trust * (seen - mean[rows])
            variance[rows] *= 1 - trust
        mean += training.inputs.baseline
        return self.scale.law(mean[self.positions], variance[self.positions])

    def block_moments(
        self, inputs: Inputs, blocks: Blocks, workers: Workers
    ) -> tuple[Array, Array]:
        """Mean and deviation of the average over a block around each row."""
        job = partial(self._block_moments_of, inputs, blocks)
        centres = self._targets(inputs)
        mean, variance = self.posterior.map_chunks(job, centres, workers, len(blocks)).T
        return mean, np.sqrt(np.maximum(variance, 0.0))

    def _block_moments_of(self, inputs: Inputs, blocks: Blocks, part: Indices) -> Array:
        nodes, weights = blocks.around(inputs[part])
        samples = len(self.posterior.data) + np.arange(weights.size).reshape(
            weights.shape
        )
        groups = Targets(nodes.points, samples, self.scale.trend.design(nodes))
        mean, covariance = self.posterior.joint(groups)
        law = self.scale.law(mean + nodes.baseline, diagonal(covariance))
        # The nugget raises a transformed mean, but averages out of a block's variance.
        covariance -= self.posterior.kernel.nugget * np.eye(len(blocks))
        variance = law.transform.variance_of_average(
            law.mean, law.std, covariance, weights
        )
        return np.column_stack([np.sum(weights * law.moments()[0], axis=1), variance])
