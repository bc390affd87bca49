"""The posterior of the parameters, and from it that of a system's reliability."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import hermite_e
from scipy import special
from scipy.interpolate import make_interp_spline
from scipy.optimize import brentq
from scipy.stats import qmc

from .._typing import Array
from ._gompertz import LOG_CERTAIN, Gompertz, log_exposure
from ._likelihood import Estimate, ScaleFit
from ._prior import Gamma, Prior
from ._system import System, rule_between

_N_NODES = 64
# The range of λ ends where the density has fallen by this, in logs.
_DEPTH = 32.0
_ZOOMS = 3


@dataclass(frozen=True, eq=False)
class Mixture:
    """One law's posterior: at each node of λ, α is Gamma(shape, rate)."""

    scales: Array
    weights: Array
    shape: float
    log_rates: Array

    @property
    def typical(self) -> Gompertz:
        middle = int(np.searchsorted(np.cumsum(self.weights), 0.5))
        return Gompertz(
            math.log(self.shape) - self.log_rates[middle], self.scales[middle]
        )

    def laws_at(self, scale_levels: Array, shape_levels: Array) -> list[Gompertz]:
        """Draws from the posterior, for uniform levels."""
        nodes = np.searchsorted(np.cumsum(self.weights)[:-1], scale_levels)
        log_shapes = (
            np.log(special.gammaincinv(self.shape, shape_levels))
            - self.log_rates[nodes]
        )
        return [
            Gompertz(*own) for own in zip(log_shapes, self.scales[nodes], strict=True)
        ]


def posterior_of(estimate: Estimate, prior: Prior) -> list[Mixture]:
    """Of strength and of stress. Under a common scale they have the same nodes."""
    shapes = (
        [prior.shapes] if estimate.common_scale else [[own] for own in prior.shapes]
    )
    return [
        mixture
        for fit, own, scale in zip(estimate.fits, shapes, prior.scales, strict=True)
        for mixture in _mixtures(fit, own, scale)
    ]


def _mixtures(
    fit: ScaleFit, shape_priors: Sequence[Gamma], scale_prior: Gamma
) -> list[Mixture]:
    samples, power = fit.samples, scale_prior.shape - 1
    shapes = np.array(
        [s.size + own.shape for s, own in zip(samples, shape_priors, strict=True)]
    )
    with np.errstate(divide="ignore"):
        log_prior_rates = np.log([[own.rate] for own in shape_priors])
    slope = sum(sample.total for sample in samples) - scale_prior.rate

    def log_rates(scales: Array) -> Array:
        exposures = [
            [sample.exposure(scale).log for scale in scales] for sample in samples
        ]
        return np.logaddexp(log_prior_rates, exposures)

    def log_density(scales: Array, power: float) -> Array:
        return (
            special.xlogy(power, scales) + slope * scales - shapes @ log_rates(scales)
        )

    # A prior in conflict with the data can put the mass far from the estimate.
    error = math.sqrt(fit.scale_variance)
    near = np.maximum(fit.scale + error * np.linspace(-10, 10, 21), 0.0)
    grid = np.unique(
        np.concatenate(
            [[0.0], near, (fit.scale + error) * np.geomspace(1e-12, 1e12, 49)]
        )
    )
    for _ in range(_ZOOMS):
        heights = log_density(grid, max(power, 0.0))
        high = np.flatnonzero(heights > heights.max() - _DEPTH)
        first, last = grid[max(high[0] - 1, 0)], grid[min(high[-1] + 1, len(grid) - 1)]
        grid = np.linspace(first, last, 41)
    # From zero, Jacobi's rule takes the prior's power exactly, even a pole.
    fractional = power if power < 0 else power % 1
    taken = fractional if first == 0 else 0.0
    nodes, weights = special.roots_jacobi(_N_NODES, 0.0, taken)
    scales = first + (last - first) * (nodes + 1) / 2
    weights = special.softmax(np.log(weights) + log_density(scales, power - taken))
    return [
        Mixture(scales, weights, *own)
        for own in zip(shapes, log_rates(scales), strict=True)
    ]


# A rule for any smooth law: its quantiles at the nodes of a normal one.
_SCORES, _WEIGHTS = hermite_e.hermegauss(64)
_WEIGHTS /= _WEIGHTS.sum()
_TAILS, _IS_UPPER = special.ndtr(-np.abs(_SCORES)), _SCORES > 0
_LOG2_DRAWS = 12
_THINNEST_TAIL = 4.99e-4


class CommonPosterior:
    """Given λ, β/α is a beta-prime variable times the ratio of the two rates."""

    def __init__(self, strength: Mixture, stress: Mixture) -> None:
        self._weights, self._shapes = strength.weights, (stress.shape, strength.shape)
        self._offsets = strength.log_rates - stress.log_rates
        lower = special.logit(special.betaincinv(*self._shapes, _TAILS))
        upper = -special.logit(special.betaincinv(*self._shapes[::-1], _TAILS))
        self._log_ratios = self._offsets[:, None] + np.where(_IS_UPPER, upper, lower)

    def mean(self, system: System) -> tuple[float, float]:
        """Of the reliability, and of the failure probability."""
        log_odds = np.array([system.log_odds_of_ratio(row) for row in self._log_ratios])
        works, fails = special.expit([log_odds, -log_odds]) @ _WEIGHTS @ self._weights
        return float(works), float(fails)

    def quantiles(self, system: System, levels: Array) -> Array:
        def excess(log_ratio: float, level: float) -> float:
            given = special.betainc(
                *self._shapes, special.expit(log_ratio - self._offsets)
            )
            return float(self._weights @ given) - level

        ends = self._log_ratios.min(), self._log_ratios.max()
        log_ratios = np.array(
            [brentq(excess, *ends, args=(level,)) for level in levels]
        )
        return system.log_odds_of_ratio(log_ratios)


class SeparatePosterior:
    """The two laws are independent, so the mean is the R of their predictive laws."""

    def __init__(self, strength: Mixture, stress: Mixture) -> None:
        self._strength, self._stress = strength, stress

    def mean(self, system: System) -> tuple[float, float]:
        """Of the reliability, and of the failure probability."""
        strength, stress = self._strength, self._stress
        edges = system.edges(strength.typical, stress.typical)
        # Predictive tails are heavier than those of any one law.
        x, weights = rule_between(
            np.append(edges, edges[-1] * np.geomspace(1.1, 1e6, 60))
        )
        log_odds = _predictive_log_odds(system, strength.shape)(
            _relative_exposure(strength, x)
        )
        chances = strength.weights @ special.expit([log_odds, -log_odds])
        log_density = (
            math.log(stress.shape)
            + stress.scales[:, None] * x
            - stress.log_rates[:, None]
        )
        log_density -= (stress.shape + 1) * np.logaddexp(
            0.0, _relative_exposure(stress, x)
        )
        works, fails = chances @ (weights * (stress.weights @ np.exp(log_density)))
        return float(works / (works + fails)), float(fails / (works + fails))

    def quantiles(self, system: System, levels: Array) -> Array:
        """From Sobol's points, since R has no simple law in four parameters."""
        if levels.min() < _THINNEST_TAIL:
            raise ValueError(
                "Under separate scales, the coverage of a credible interval can be at "
                f"most {1 - 2 * _THINNEST_TAIL:.3f}."
            )
        points = qmc.Sobol(4, scramble=False).random_base2(_LOG2_DRAWS).T + 2.0 ** -(
            _LOG2_DRAWS + 1
        )
        pairs = zip(
            self._strength.laws_at(*points[:2]),
            self._stress.laws_at(*points[2:]),
            strict=True,
        )
        log_odds = [system.log_odds(*pair) for pair in pairs]
        return np.quantile(log_odds, levels, method="hazen")


def _relative_exposure(law: Mixture, x: Array) -> Array:
    """By node and x, the log cumulative hazard for each unit of a standard gamma."""
    return log_exposure(law.scales[:, None], x) - law.log_rates[:, None]


def _predictive_log_odds(system: System, shape: float) -> Callable[[Array], Array]:
    """Of outlasting the hazard wG, for G ~ Gamma(shape), as a function of log w."""
    gammas = np.log(
        np.where(
            _IS_UPPER,
            special.gammainccinv(shape, _TAILS),
            special.gammaincinv(shape, _TAILS),
        )
    )
    breaks = np.where(
        _IS_UPPER,
        system.log_hazard_at(_TAILS, True),
        system.log_hazard_at(_TAILS, False),
    )
    middle = len(_SCORES) // 2
    # Dense where the two meet, and sparse in the straight tails.
    spreads = gammas[middle] - gammas[middle - 1], breaks[middle] - breaks[middle - 1]
    reach = math.asinh(LOG_CERTAIN / 2 / max(spreads))
    grid = (
        breaks[middle]
        - gammas[middle]
        + max(spreads) * np.sinh(np.linspace(-reach, reach, 801))
    )
    # The narrower variable takes the nodes, and the other is integrated out.
    if spreads[0] < spreads[1]:
        hazards = np.exp(grid[:, None] + gammas)
        chances = np.array([system.survival(hazards), system.failure(hazards)])
    else:
        limits = np.exp(breaks - grid[:, None])
        chances = np.array(
            [special.gammainc(shape, limits), special.gammaincc(shape, limits)]
        )
    works, fails = chances @ _WEIGHTS
    seen = np.minimum(works, fails) > 1e-100
    grid, spline = (
        grid[seen],
        make_interp_spline(grid[seen], np.log(works[seen] / fails[seen]), k=5),
    )
    return lambda log_w: spline(np.clip(log_w, grid[0], grid[-1]))
