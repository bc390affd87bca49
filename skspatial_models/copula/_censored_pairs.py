"""The likelihood of pairs in which one value or both are censored.

The root of a censored value is at most its bound, so Z lies between the bound's two
`Branches`; or, if `reflected`, outside them. As a copula density is, each likelihood
is relative to that under independence.
"""

import math

import numpy as np
from scipy import special

from .._typing import Array
from ._bivariate import MAX_CORRELATION, normal_cdf
from ._folded_normal import Branches, normal_density

# Owen's formula has an absolute error of about 1e-16.
_LEAST_PROBABILITY = 1e-14


def _signs(bound: Branches, reflected: bool) -> Array:
    """How the probability moves with the upper end of the interval, and the lower."""
    return np.array([[1.0], [-1.0]])[: len(bound.latent)] * (-1 if reflected else 1)


def log_probability(ends: Array, reflected: bool) -> Array:
    """For a standard normal, between ``ends[0]`` and any ``ends[1]``, or outside."""
    if len(ends) == 1:
        return special.log_ndtr(-ends[0] if reflected else ends[0])
    high, low = ends
    if reflected:
        return np.logaddexp(special.log_ndtr(low), special.log_ndtr(-high))
    # Of the interval and its mirror image, the lower one does not cancel.
    near = special.log_ndtr(np.minimum(high, -low))
    far = special.log_ndtr(np.minimum(low, -high))
    return near + np.log(np.maximum(-np.expm1(far - near), 1e-300))


class OneCensored:
    """As `PairDensity`, for an exact value and a bound: the conditional cdf."""

    def __init__(
        self, exact: Branches, bound: Branches, correlation: Array, reflected: bool
    ) -> None:
        self._rho = rho = np.minimum(correlation, MAX_CORRELATION)
        self._std, self._x = np.sqrt((1 - rho) * (1 + rho)), exact.latent
        self._ends = (bound.latent[:, None] - rho * self._x) / self._std
        terms = exact.log_probability + log_probability(self._ends, reflected)
        total = np.logaddexp.reduce(terms)
        self._shares = np.exp(terms - total)
        # The derivatives of `log` in each standardised end.
        heights = np.exp(exact.log_probability - self._ends**2 / 2 - total)
        self._slopes = _signs(bound, reflected)[:, None] * heights
        self._slopes /= math.sqrt(2 * math.pi)
        self.log = total - log_probability(bound.latent, reflected)

    def correlation_slope(self) -> Array:
        moves = (self._ends * self._rho / self._std - self._x) / self._std
        return np.sum(self._slopes * moves, axis=(0, 1))

    def shift_slope(self, exact: Branches, bound: Branches) -> Array:
        moves = (bound.latent[:, None] - self._rho * exact.latent) / self._std
        d_weight = np.sum(self._shares * exact.log_probability, axis=0)
        return d_weight + np.sum(self._slopes * moves, axis=(0, 1))


class BothCensored:
    """As `PairDensity`, for two bounds: the copula's cdf."""

    def __init__(
        self, first: Branches, second: Branches, correlation: Array, reflected: bool
    ) -> None:
        self._rho = rho = np.minimum(correlation, MAX_CORRELATION)
        self._std, self._reflected = np.sqrt((1 - rho) * (1 + rho)), reflected
        self._x, self._y = first.latent[:, None], second.latent[None]
        self._signs = _signs(first, reflected)
        self._corners = self._signs[:, None] * self._signs
        # Two events and their two complements have the same covariance.
        covariance = normal_cdf(self._x, self._y, rho)
        covariance -= special.ndtr(self._x) * special.ndtr(self._y)
        apart = sum(log_probability(b.latent, reflected) for b in (first, second))
        both = np.exp(apart) + np.sum(self._corners * covariance, axis=(0, 1))
        self._probability = np.maximum(both, _LEAST_PROBABILITY)
        self.log = np.log(self._probability) - apart

    def correlation_slope(self) -> Array:
        """By Plackett's identity, a sum of the densities at the corners."""
        given_x = normal_density((self._y - self._rho * self._x) / self._std)
        densities = normal_density(self._x) * given_x / self._std
        return np.sum(self._corners * densities, axis=(0, 1)) / self._probability

    def shift_slope(self, first: Branches, second: Branches) -> Array:
        x, y, total = self._x[:, 0], self._y[0], np.zeros(len(self.log))
        for own, other, moves in ((x, y, first.latent), (y, x, second.latent)):
            ends = (other[:, None] - self._rho * own) / self._std
            given = np.exp(log_probability(ends, self._reflected))
            total += np.sum(self._signs * normal_density(own) * given * moves, axis=0)
        return total / self._probability
