"""The law of a model's standardised errors: a local scale times a common shape."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._distributions.tabulated import LEVELS, SCORES
from .._fitting.error_scale import MEAN_ABSOLUTE_NORMAL, ErrorScale
from .._typing import Array
from ._local_errors import share_in_gap

_ROWS_OF_PRIOR = 100
# A calm edge does not rule out a hot spot inside a gap, and few holes show how often.
_UNCALIBRATED_IN_GAP = 0.1


@dataclass(frozen=True, eq=False)
class Calibration:
    """The first feature is the depth in a gap, as far as `IN_GAP`."""

    scale: ErrorScale
    shapes: Array
    """The quantiles of the errors over their scale, among the data and in a gap."""

    @classmethod
    def none(cls) -> "Calibration":
        return cls(ErrorScale.none(), np.array([SCORES] * 2))

    @classmethod
    def fit(cls, features: Array, scores: Array, weights: Array) -> "Calibration":
        """From held-out errors. Where they show nothing, nothing changes."""
        usable = ~np.isnan(scores)
        features, scores, weights = features[usable], scores[usable], weights[usable]
        if not np.any(scores):
            return cls.none()
        scale = ErrorScale.fit(features, scores, weights)
        errors = scores / scale(features)
        errors /= np.average(np.abs(errors), weights=weights) / MEAN_ABSOLUTE_NORMAL
        in_gap = share_in_gap(np.clip(features, *scale.limits)[:, 0])
        common = _shape(errors, weights, SCORES)
        shapes = [_shape(errors, weights * s, common) for s in (1 - in_gap, in_gap)]
        return cls(scale, np.array(shapes))

    def scores(self, features: Array) -> Array:
        """Each target's calibrated quantiles, as normal scores of the model's own."""
        in_gap, (near, far) = share_in_gap(features[:, :1]), self.shapes
        scores = self.scale(features)[:, None] * ((1 - in_gap) * near + in_gap * far)
        return scores + _UNCALIBRATED_IN_GAP * in_gap * (SCORES - scores)


def _shape(errors: Array, weights: Array, prior: Array) -> Array:
    """The errors' quantiles, averaged with those of a `prior`."""
    if not (total := weights.sum()):
        return prior
    order = np.argsort(errors)
    order = order[weights[order] > 0]
    levels = (np.cumsum(weights[order]) - weights[order] / 2) / total
    empirical = np.interp(LEVELS, levels, errors[order])
    # Past the extreme errors, the tails go on as a normal's would.
    ends = special.ndtri(np.clip(levels[[0, -1]], LEVELS[0], LEVELS[-1]))
    empirical += SCORES - np.clip(SCORES, *ends)
    return (total * empirical + _ROWS_OF_PRIOR * prior) / (total + _ROWS_OF_PRIOR)
