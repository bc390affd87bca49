"""Large-sample inference: the delta method, and Lindley's (1980) approximation."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from .._typing import Array
from ._gompertz import Gompertz
from ._likelihood import Estimate
from ._prior import Prior
from ._system import System

# The finite-difference step, in standard errors.
_STEP = 3e-3


def _log_odds_near(
    estimate: Estimate, system: System
) -> Callable[[Sequence[Gompertz]], float]:
    if estimate.common_scale:
        return lambda pair: float(
            system.log_odds_of_ratio(pair[1].log_shape - pair[0].log_shape)
        )
    # Fixed panels make the integral smooth in the parameters, even through λ = 0.
    edges = system.edges(*estimate.distributions)
    return lambda pair: system.log_odds(pair[0], pair[1], edges)


def log_odds_at(estimate: Estimate, system: System) -> float:
    return _log_odds_near(estimate, system)(estimate.distributions)


def expand(estimate: Estimate, system: System) -> tuple[float, Array, Array]:
    """The log odds, and their first and second derivatives along `Estimate.axes`."""
    log_odds, distributions = _log_odds_near(estimate, system), estimate.distributions
    centre = np.array([(dist.log_shape, dist.scale) for dist in distributions])

    def along_axes(step: float) -> Array:
        moved = centre + step * estimate.axes()
        return np.array([log_odds([Gompertz(*row) for row in pair]) for pair in moved])

    value, up, down = log_odds(distributions), along_axes(_STEP), along_axes(-_STEP)
    return value, (up - down) / (2 * _STEP), (up + down - 2 * value) / _STEP**2


def log_odds_with_error(estimate: Estimate, system: System) -> tuple[float, float]:
    value, slopes, _ = expand(estimate, system)
    return value, float(np.linalg.norm(slopes))


def lindley(estimate: Estimate, system: System, prior: Prior) -> tuple[float, float]:
    """Lindley's approximate posterior means of R and 1 − R, which may leave [0, 1].

    It is invariant to the coordinates. Along `Estimate.axes` the information is the
    identity, leaving R + ½ Σ Rᵢᵢ + Σ Rᵢ (ρᵢ + ½ Σ Lⱼⱼᵢ), with ρ the log prior.
    """
    value, slopes, curvatures = expand(estimate, system)
    works, fails = special.expit([value, -value]).tolist()
    from_shift = slopes @ _mean_shifts(estimate, prior)
    from_curvature = np.sum(curvatures + (fails - works) * slopes**2) / 2
    change = float(works * fails * (from_shift + from_curvature))
    return works + change, fails - change


def _mean_shifts(estimate: Estimate, prior: Prior) -> Array:
    """ρᵢ + ½ Σ Lⱼⱼᵢ for each axis."""
    # The gradient of the log prior, as a density of log α and λ.
    slopes = np.zeros((2, 2))
    for i, dist in enumerate(estimate.distributions):
        slopes[i, 0] = prior.shapes[i].shape - prior.shapes[i].rate * dist.shape
    for i, (fit, gamma) in enumerate(zip(estimate.fits, prior.scales, strict=True)):
        slopes[i, 1] = (gamma.shape - 1) / fit.scale - gamma.rate
    along_shapes, along_scales = [], []
    for fit in estimate.fits:
        variance = fit.scale_variance
        sizes = np.array([sample.n_events for sample in fit.samples])
        _, _, second, third = np.transpose(fit.exposures)
        along_shapes += [*(-(1 + sizes * second * variance) / np.sqrt(sizes))]
        along_scales.append(-sizes @ third * variance**1.5)
    thirds = np.array(along_shapes + along_scales)
    return np.tensordot(estimate.axes(), slopes) + thirds / 2
