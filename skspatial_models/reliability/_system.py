"""A system that works while s of its k strengths exceed one stress.

Reliabilities are kept as log odds, in which neither R nor 1 − R is rounded away.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from .._typing import Array
from .._validation import check_count
from ._gompertz import MAX_LOG_HAZARD, Gompertz

_MAX_COMPONENTS = 10_000
_NODES, _WEIGHTS = legendre.leggauss(10)
# Minus the logs of the tail probabilities at which panels end.
_DEPTHS = np.concatenate([[0.8, 1.3, 2, 3, 4.5, 6.5, 9, 12], np.arange(16, 240, 5)])


@dataclass(frozen=True)
class System:
    s: int
    k: int

    @classmethod
    def read(cls, s: Any, k: Any) -> "System":
        s, k = check_count("s", s), check_count("k", k)
        if s > k:
            raise ValueError(f"s must be at most k: {s} of {k} components cannot work.")
        if k > _MAX_COMPONENTS:
            raise ValueError(f"k must be at most {_MAX_COMPONENTS:,}; got {k}.")
        return cls(s, k)

    def works(self, share: Array) -> Array:
        """The probability of working, given that of each component."""
        return special.betainc(self.s, self.k - self.s + 1, share)

    def survival(self, hazard: Array) -> Array:
        """The probability of working, given each component's cumulative hazard."""
        return self.works(np.exp(-hazard))

    def failure(self, hazard: Array) -> Array:
        return special.betainc(self.k - self.s + 1, self.s, -np.expm1(-hazard))

    def log_hazard_at(self, probability: Array, of_survival: bool) -> Array:
        """The inverse of `survival` or `failure`, in logs."""
        with np.errstate(divide="ignore"):
            if of_survival:
                left = special.betaincinv(self.s, self.k - self.s + 1, probability)
                return np.log(-np.log(left))
            lost = special.betaincinv(self.k - self.s + 1, self.s, probability)
            return np.log(-np.log1p(-lost))

    def log_odds_of_ratio(self, log_ratio: Array | float) -> Array:
        """Under a common scale, where 1 − R = Π i / (i + β/α) over i from s to k."""
        log_ratio = np.maximum(log_ratio, -MAX_LOG_HAZARD)[..., None]
        log_counts = np.log(np.arange(self.s, self.k + 1))
        minus_log_failure = np.logaddexp(0.0, log_ratio - log_counts).sum(axis=-1)
        return minus_log_failure + np.log(-np.expm1(-minus_log_failure))

    def edges(self, strength: Gompertz, stress: Gompertz) -> Array:
        """Quantiles of the system's strength and of the stress, far into both tails.

        As panel edges, they resolve both distributions, however unlike the two are.
        """
        of_system = strength.at(_log_hazards(self))
        of_stress = stress.at(_log_hazards(System(1, 1)))
        return np.sort(np.concatenate([[0.0], of_system, of_stress]))

    def log_odds(
        self, strength: Gompertz, stress: Gompertz, edges: Array | None = None
    ) -> float:
        """Under any scales, by an integral over the strength of the system."""
        edges = self.edges(strength, stress) if edges is None else edges
        x, weights = gauss_legendre_panels(edges)
        log_h = strength.log_cumulative_hazard(x)
        log_g = stress.log_cumulative_hazard(x)
        density = np.log(weights) + strength.log_hazard(x) - self.s * np.exp(log_h)
        density += (self.k - self.s) * _log_cdf(log_h)
        return _log_sum(density + _log_cdf(log_g)) - _log_sum(density - np.exp(log_g))


@lru_cache(maxsize=64)
def _log_hazards(system: System) -> Array:
    tails = np.exp(-_DEPTHS)
    found = np.concatenate([system.log_hazard_at(tails, end) for end in (False, True)])
    return found[np.isfinite(found)]


def gauss_legendre_panels(edges: Array) -> tuple[Array, Array]:
    """The nodes and weights of composite Gauss-Legendre, skipping empty panels."""
    halves = np.diff(edges) / 2
    wide = halves > 1e-290
    halves = halves[wide, None]
    nodes = edges[:-1][wide, None] + halves * (1 + _NODES)
    return nodes.ravel(), (halves * _WEIGHTS).ravel()


def _log_cdf(log_hazard: Array) -> Array:
    return log_hazard + np.log(special.exprel(-np.exp(log_hazard)))


def _log_sum(logs: Array) -> float:
    largest = logs.max()
    return float(largest + np.log(np.exp(logs - largest).sum()))
