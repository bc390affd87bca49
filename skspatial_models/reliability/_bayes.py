"""The posterior mean of a reliability, and the quantiles of its log odds."""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import hermite_e
from scipy import special
from scipy.interpolate import make_interp_spline
from scipy.optimize import brentq
from scipy.stats import qmc

from .._typing import Array
from ._gompertz import LOG_CERTAIN, log_exposure
from ._posterior import Mixture
from ._system import System, rule_between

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
