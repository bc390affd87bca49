"""Probabilities, from kriged indicators and a regression on the covariates."""

from dataclasses import dataclass, replace

import numpy as np

from .._gaussian.observations import Targets
from .._gaussian.posterior import Posterior
from .._inputs.columns import Inputs
from .._inputs.holdouts import site_folds
from .._inputs.training_data import TrainingData
from .._numerics.parallel import Workers
from .._typing import Array, Indices
from ..covariance._kernel import Kernel
from ._softmax import Link, Logistic

# A kriged indicator's error is seldom much less, so near zero it tells only so much.
_SOFTNESS = 0.1


@dataclass(frozen=True, eq=False)
class ClassPredictor:
    posterior: Posterior[Kernel]
    """With a column of values for each class."""
    logistic: Logistic
    link: Link
    training: TrainingData
    positions: Indices

    @property
    def sites(self) -> Array:
        return self.training.inputs.coordinates

    @property
    def observed(self) -> Indices:
        return self.codes[self.positions]

    @property
    def codes(self) -> Indices:
        return self.training.y.astype(np.intp)

    def only(self, rows: Indices) -> "ClassPredictor":
        """With the same covariance and link, and some of the `training` rows."""
        data, training = self.posterior.data[rows], self.training[rows]
        data = replace(data, sample=np.arange(len(rows)))
        posterior = replace(self.posterior, data=data)
        logistic = self.logistic.fitted(training.inputs, self.codes[rows])
        return replace(self, posterior=posterior, logistic=logistic, training=training)

    def kriged(self, inputs: Inputs, workers: Workers) -> tuple[Array, Array]:
        samples = len(self.posterior.data) + np.arange(len(inputs))
        targets = Targets(inputs.points, samples, np.ones((len(inputs), 1)))
        return self.posterior.marginals(targets, workers)

    def experts(self, inputs: Inputs, kriged: Array) -> Array:
        return np.array([_floored(kriged), self.logistic.probabilities(inputs)])

    def probabilities(self, inputs: Inputs, workers: Workers) -> Array:
        """Kriging's variance tells the `link` how remote a target is."""
        mean, variance = self.kriged(inputs, workers)
        return self.link(self.experts(inputs, mean), variance)

    def leave_one_out(self, workers: Workers) -> Array:
        inputs, codes = self.training.inputs, self.codes
        mean, variance = self.posterior.leave_one_out(np.arange(len(codes)), workers)
        experts = np.array([_floored(mean)] * 2)
        for fold in site_folds(inputs):
            others = self.logistic.fitted(inputs[fold.kept], codes[fold.kept])
            experts[1, fold.tested] = others.probabilities(inputs[fold.tested])
        return self.link(experts, variance)[self.positions]


def _floored(indicators: Array) -> Array:
    return _SOFTNESS * np.logaddexp(0, indicators / _SOFTNESS)
