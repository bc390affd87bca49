"""Kriging predictions, block means, leave-one-out and conditional simulation."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._base.regressor import ScatteredPredictor
from .._distributions.predictive import TransformedNormal
from .._gaussian.effects import Effects
from .._gaussian.local_kriging import LocalPosterior
from .._gaussian.observations import Targets
from .._gaussian.posterior import Posterior
from .._inputs.columns import Inputs
from .._inputs.training_data import HotSpots, TrainingData
from .._numerics.linalg import diagonal
from .._numerics.parallel import Workers
from .._numerics.sites import first_at_same_point, search_tree
from .._typing import Array, Indices
from .._validation import check_enough_rows
from ..covariance._kernel import Kernel
from ._blocks import Blocks
from ._mean import TransformAndTrend

_FEW_NEIGHBORS = 12  # Enough to tell large errors from small ones.


@dataclass(frozen=True, eq=False)
class KrigingPredictor(ScatteredPredictor):
    mean_model: TransformAndTrend
    posterior: Posterior[Kernel]
    training: TrainingData
    positions: Indices
    exact: bool
    hot_spots: HotSpots | None = None
    effects: Effects | None = None
    """Of the pooled factors. They are the `baseline` of the training rows."""

    def only(self, user_rows: Indices) -> "KrigingPredictor | None":
        """With the same model and global trend, and some of the rows.

        None if one of them was merged or averaged with a row that is left out, or if
        the rows left out have informed the `effects`.
        """
        if self.effects:
            return None
        rows, positions = np.unique(self.positions[user_rows], return_inverse=True)
        data, training = self.posterior.data, self.training
        is_averaged = len(data) < len(training)
        solved = training.site[self.positions] if is_averaged else self.positions
        kept = np.unique(solved[user_rows])
        if np.isin(solved, kept).sum() > len(user_rows):
            return None
        data = replace(data[kept], sample=np.arange(len(kept)))
        reduced = replace(self, training=training[rows], positions=positions)
        return replace(reduced, posterior=replace(self.posterior, data=data))

    def with_few_neighbours(self) -> "KrigingPredictor":
        """Several times as quick if kriging is local, and a little less accurate."""
        if not isinstance(posterior := self.posterior, LocalPosterior):
            return self
        count = min(posterior.n_neighbors, _FEW_NEIGHBORS)
        posterior = replace(posterior, n_neighbors=count, n_distant=0)
        return replace(self, posterior=posterior)

    def distribution(
        self, inputs: Inputs, workers: Workers, mean_only: bool = False
    ) -> TransformedNormal:
        # Under a transform the mean depends on the variance.
        mean_only &= self.transform.is_identity
        targets = self._targets(inputs)
        mean, variance = self.posterior.marginals(targets, workers, mean_only)
        return self._normal(inputs, mean, variance)

    def _normal(self, at: Inputs, mean: Array, variance: Array) -> TransformedNormal:
        normal = self.mean_model.distribution(mean + at.baseline, variance)
        return self._with_hot_spots(normal, at)

    def draw(
        self, inputs: Inputs, n_draws: int, rng: np.random.Generator, workers: Workers
    ) -> Array:
        targets = self._targets(inputs)
        if self.exact or not self.posterior.kernel.nugget:
            targets.sample[:] = targets.sample[first_at_same_point(targets.points)]
        mean, variance = self.posterior.marginals(targets, workers, mean_only=True)
        errors = self.posterior.draw_errors(targets, n_draws, rng, workers)
        return self._normal(inputs, mean, variance).draws(errors)

    def _targets(self, inputs: Inputs) -> Targets:
        data, points = self.posterior.data, inputs.points.copy()
        samples = len(data) + np.arange(len(inputs))
        if self.exact:
            gap, nearest = search_tree(data.points).query(points)
            on_site = gap <= self.training.tolerance
            points[on_site] = data.points[nearest[on_site]]
            samples[on_site] = nearest[on_site]
        design = self.mean_model.trend.design(inputs)
        return Targets(points, samples, design, nugget_scale=inputs.nugget_scale)

    def leave_one_out(self, workers: Workers) -> TransformedNormal:
        training, data, rows = self.training, self.posterior.data, self.positions
        check_enough_rows(len(data), 2, "at distinct sites to leave one out")
        mean, variance = self.posterior.leave_one_out(np.arange(len(data)), workers)
        if len(data) < len(training):  # The posterior holds the average of each site.
            mean, variance = training.given_replicates(
                mean[training.site] + training.inputs.baseline,
                variance[training.site],
                lambda y: self.transform.forward(y) - self.mean_model.centre,
            )
        else:
            mean += training.inputs.baseline
        if self.effects:
            values = self.transform.forward(training.y) - self.mean_model.centre
            kept = 1 - self.effects.leverage
            mean = values - (values - mean) / kept
            variance = (variance + training.noise) / kept - training.noise
        return self.mean_model.distribution(mean[rows], variance[rows])

    def block_moments(
        self, inputs: Inputs, blocks: Blocks, workers: Workers
    ) -> tuple[Array, Array]:
        """Mean and deviation of the average over a block around each row."""
        job = partial(self._block_moments_of, inputs, blocks)
        centres = self._targets(inputs)
        mean, std = self.posterior.map_chunks(job, centres, workers, len(blocks)).T
        return mean, std

    def _block_moments_of(self, inputs: Inputs, blocks: Blocks, part: Indices) -> Array:
        nodes, weights = blocks.around(inputs[part])
        samples = len(self.posterior.data) + np.arange(weights.size)
        design = self.mean_model.trend.design(nodes)
        groups = Targets(nodes.points, samples.reshape(weights.shape), design)
        mean, covariance = self.posterior.joint(groups)
        normal = self._normal(nodes, mean, diagonal(covariance))
        return normal.block_moments(covariance, weights, self.posterior.kernel.nugget)
