"""The bivariate copula: Kendall's tau, and the likelihood of a pair with its slopes.

The root of a censored value is at most its bound, so Z lies between the bound's two
`Branches`; or, if `reflected`, outside them. As a copula density is, each likelihood
is relative to that under independence.
"""

import math

import numpy as np
from scipy import special
from scipy.optimize import brentq

from .._typing import Array
from ._folded_normal import Branches, normal_density

# Two samples at one site without a nugget would have no density.
_MAX_CORRELATION = 1 - 1e-9
# Owen's formula has an absolute error of about 1e-16.
_LEAST_PROBABILITY = 1e-14


class PairDensity:
    """The copula density as a mixture, over branches, of Gaussian copula densities."""

    def __init__(self, first: Branches, second: Branches, correlation: Array) -> None:
        self._rho = rho = np.minimum(correlation, _MAX_CORRELATION)
        self._det = (1 - rho) * (1 + rho)
        self._x, self._y = first.latent[:, None], second.latent[None]
        self._gap, self._product = self._x - self._y, self._x * self._y
        terms = first.log_probability[:, None] + second.log_probability[None]
        terms = terms + rho / (1 + rho) * self._product
        terms -= rho**2 / (2 * self._det) * self._gap**2
        largest = terms.max(axis=(0, 1))
        terms -= largest
        self._terms = np.exp(terms, out=terms)
        self._total = terms.sum(axis=(0, 1))
        self.log = largest + np.log(self._total / np.sqrt(self._det))

    def _average(self, values: Array) -> Array:
        return np.einsum("ij...,ij...->...", self._terms, values) / self._total

    def correlation_slope(self) -> Array:
        """The derivative of `log` in the correlation."""
        rho, det = self._rho, self._det
        apart = self._average(self._gap**2) / det
        return rho / det * (1 - apart) + self._average(self._product) / (1 + rho) ** 2

    def shift_slope(self, first: Branches, second: Branches) -> Array:
        """The derivative of `log` in a, from `Branches.slopes` of each variable."""
        rho, dx, dy = self._rho, first.latent[:, None], second.latent[None]
        d_log = first.log_probability[:, None] + second.log_probability[None]
        d_weight = self._average(d_log)
        d_product = self._average(dx * self._y + dy * self._x)
        d_gap = self._average(self._gap * (dx - dy))
        return d_weight + rho / (1 + rho) * d_product - rho**2 / self._det * d_gap


def normal_cdf(x: Array, y: Array, rho: Array | float) -> Array:
    """The standard bivariate normal distribution function, by Owen's (1956) formula."""
    # Moving off zero, and in from infinity, changes nothing and avoids 0/0.
    x, y = (np.clip(np.where(np.abs(v) < 1e-100, 1e-100, v), -40, 40) for v in (x, y))
    rest = np.sqrt((1 - rho) * (1 + rho)).clip(1e-100)
    wedges = special.owens_t(x, (y - rho * x) / (x * rest))
    wedges += special.owens_t(y, (x - rho * y) / (y * rest))
    return (special.ndtr(x) + special.ndtr(y) - (x * y < 0)) / 2 - wedges


def kendall_tau(rho: Array | float, first: Array, second: Array) -> Array:
    """Kendall's tau for the correlation `rho` and the shifts of the two variables."""
    x, y = math.sqrt(2) * first, math.sqrt(2) * second
    agreement = 4 * normal_cdf(x, y, rho) - 2 * (special.ndtr(x) + special.ndtr(y)) + 1
    return 2 / math.pi * np.arcsin(rho) * agreement


def correlation_for(tau: float, first: float, second: float) -> float:
    """The weakest correlation that gives this tau, a positive one if there is a tie."""
    if tau == 0:
        return 0.0

    def excess(angle: Array) -> Array:
        return kendall_tau(np.sin(angle), *np.array([first, second])) / tau - 1

    # Tau is not monotone: with small shifts, strong negative correlations raise it.
    angles = np.linspace(0, math.pi / 2, 1001)[:, None] * [1, -1]
    if not len(reached := np.argwhere(excess(angles) >= 0)):
        taus = tau * (excess(angles) + 1)
        span = f"from {taus.min():.4f} to {taus.max():.4f}"
        raise ValueError(f"With this noncentrality, tau lies {span}; got {tau!r}.")
    step, side = reached[0]
    return math.sin(brentq(excess, *angles[step - 1 : step + 1, side], xtol=1e-15))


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
        self._rho = rho = np.minimum(correlation, _MAX_CORRELATION)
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
        self._rho = rho = np.minimum(correlation, _MAX_CORRELATION)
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
