"""The bivariate chi-square copula: density, its derivatives, and Kendall's tau."""

import math

import numpy as np
from scipy import special
from scipy.optimize import brentq

from .._typing import Array
from ._folded_normal import Branches

# Two samples at one site without a nugget would have no density.
MAX_CORRELATION = 1 - 1e-9


class PairDensity:
    """The copula density as a mixture, over branches, of Gaussian copula densities."""

    def __init__(self, first: Branches, second: Branches, correlation: Array) -> None:
        self._rho = rho = np.minimum(correlation, MAX_CORRELATION)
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
    rest = np.maximum(np.sqrt((1 - rho) * (1 + rho)), 1e-100)
    wedges = sum(
        special.owens_t(p, (q - rho * p) / (p * rest)) for p, q in ((x, y), (y, x))
    )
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
    reached = np.argwhere(excess(angles) >= 0)
    if not len(reached):
        taus = tau * (excess(angles) + 1)
        raise ValueError(
            f"With this noncentrality, tau lies from {taus.min():.4f} to "
            f"{taus.max():.4f}; got {tau!r}."
        )
    step, side = reached[0]
    return math.sin(brentq(excess, *angles[step - 1 : step + 1, side], xtol=1e-15))
