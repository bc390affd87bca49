"""The law of a count given its latent value, and integrals over a normal one.

`size` is the exposure, or the number of trials. As a transform, a family takes a rate
to its latent value.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from .._distributions.transforms import Log, Logit, Transform
from .._typing import Array

# A trapezoid rule that is fine near a mode, and reaches the long tail of a zero count.
_STEPS = np.linspace(-2.5, 2.5, 33)
_OFFSETS, _WIDTHS = 2 * np.sinh(_STEPS), 2 * np.cosh(_STEPS) * np.diff(_STEPS)[0]
N_NODES = len(_STEPS)
_MOST_NEWTON_STEPS = 100
_LEAST_PRECISION = 1e-8  # That of a row without exposure.


@dataclass(frozen=True)
class Poisson(Log):
    offset: float = 0.0
    top: float = math.inf
    """Past this latent value, the exponential goes on as its tangent."""

    moments = Transform.moments
    link, rate, slope = np.log, np.exp, np.exp
    spare_trials = 0

    def forward(self, y: Array) -> Array:
        logs = np.log(y)
        return np.where(logs > self.top, self.top + y / np.exp(self.top) - 1, logs)

    def inverse(self, z: Array) -> Array:
        return np.exp(np.minimum(z, self.top)) * (1 + np.maximum(z - self.top, 0))

    def variance(self, mean: Array, std: Array) -> Array:
        """Of a count of size one around its rate, given the rate's moments."""
        return mean

    def log_mass(self, count: Array, size: Array, latent: Array) -> Array:
        constant = special.xlogy(count, size) - special.gammaln(count + 1)
        return constant + count * latent - size * np.exp(np.minimum(latent, 600))

    def above(self, count: Array, size: Array, rate: Array) -> Array:
        return special.pdtrc(count, size * rate)

    def draw(self, size: Array, rate: Array, rng: np.random.Generator) -> Array:
        return 1.0 * rng.poisson(size * rate)


@dataclass(frozen=True)
class Binomial(Logit):
    offset: float = 0.0

    link, rate = special.logit, special.expit
    spare_trials = 1

    def slope(self, latent: Array) -> Array:
        return special.expit(latent) * special.expit(-latent)

    def variance(self, mean: Array, std: Array) -> Array:
        return np.maximum(mean * (1 - mean) - std**2, 0.0)

    def log_mass(self, count: Array, size: Array, latent: Array) -> Array:
        constant = -special.betaln(count + 1, size - count + 1) - np.log1p(size)
        return constant + count * latent - size * np.logaddexp(0, latent)

    def above(self, count: Array, size: Array, rate: Array) -> Array:
        return special.betainc(count + 1, size - count, rate)

    def draw(self, size: Array, rate: Array, rng: np.random.Generator) -> Array:
        return 1.0 * rng.binomial(size.round().astype(np.int64), rate)


Family = Poisson | Binomial


def _rule(
    mode: Array, spread: Array, log_density: Callable[[Array], Array]
) -> tuple[Array, Array, Array]:
    """A row for each node, the same for the weights, and the log of the integral."""
    nodes = mode + spread * _OFFSETS[:, None]
    terms = log_density(nodes) + np.log(_WIDTHS)[:, None]
    weights = np.exp(terms - (largest := terms.max(axis=0)))
    total = weights.sum(axis=0)
    return nodes, weights / total, largest + np.log(total * spread)


def _log_normal(mean: Array, variance: Array, x: Array) -> Array:
    return -((x - mean) ** 2 / variance + np.log(2 * np.pi * variance)) / 2


def pseudo_data(
    family: Family, count: Array, size: Array, mean: Array, variance: Array
) -> tuple[Array, Array, Array]:
    """Values and error variances that move these normal laws as the counts do.

    The two posteriors have the same mean and variance: expectation propagation. The
    third result is the log of the count's likelihood over the value's.
    """
    mode = mean.copy()
    for _ in range(_MOST_NEWTON_STEPS):
        curvature = size * family.slope(mode) + 1 / variance
        step = (count - size * family.rate(mode) - (mode - mean) / variance) / curvature
        mode += step.clip(-1, 1)
        if np.all(step**2 * curvature < 1e-4):
            break
    nodes, weights, log_evidence = _rule(
        mode,
        curvature**-0.5,
        lambda x: family.log_mass(count, size, x) + _log_normal(mean, variance, x),
    )
    # In terms of the score, which unlike a difference of precisions keeps its digits.
    scores = count - size * family.rate(np.minimum(nodes, 600))
    centre, score = np.sum(weights * nodes, axis=0), np.sum(weights * scores, axis=0)
    loadings = weights * (nodes - centre)
    slope = (loadings * (scores - score)).sum(0) / (loadings * (nodes - centre)).sum(0)
    noise = 1 / np.maximum(-slope, _LEAST_PRECISION)
    values = centre + noise * score
    return values, noise, log_evidence - _log_normal(mean, variance + noise, values)


def exceedance(
    family: Family, count: Array, size: Array, mean: Array, std: Array
) -> Array:
    """The probability of more than a whole `count`, which must be possible.

    That is when the rate exceeds a gamma or a beta variable, so the integral can run
    over whichever of the two has the narrower law.
    """
    found, wider = np.empty(len(count)), size + family.spare_trials
    mode = family.link((count + 1) / wider)
    spread = (wider * family.slope(mode)) ** -0.5
    rows = spread < std
    log_density = partial(family.log_mass, count[rows] + 1, wider[rows])
    nodes, weights, _ = _rule(mode[rows], spread[rows], log_density)
    with np.errstate(all="ignore"):
        margins = mean[rows] - family.forward(family.rate(nodes))
    found[rows] = np.sum(weights * special.ndtr(margins / std[rows]), axis=0)
    rates = family.inverse(mean[~rows] + std[~rows] * _OFFSETS[:, None])
    weights = special.softmax(np.log(_WIDTHS) - _OFFSETS**2 / 2)
    found[~rows] = weights @ family.above(count[~rows], size[~rows], rates)
    return found
