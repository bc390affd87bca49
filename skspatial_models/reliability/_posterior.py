"""The posterior of the laws: quadrature over λ, given which each α is gamma."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._typing import Array
from ._gompertz import Gompertz
from ._likelihood import Estimate, ScaleFit
from ._prior import Gamma, Prior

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
