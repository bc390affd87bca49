"""Reliability near the likelihood's maximum: its standard error, and Lindley's mean."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from .._typing import Array
from ._gompertz import Gompertz
from ._likelihood import Estimate
from ._prior import Prior
from ._system import System

# In standard errors.
_STEP = 3e-3


def _log_odds_near(
    estimate: Estimate, system: System
) -> Callable[[Sequence[Gompertz]], float]:
    if estimate.common_scale:
        return lambda laws: float(
            system.log_odds_of_ratio(laws[1].log_shape - laws[0].log_shape)
        )
    # Fixed panels make the integral smooth in the parameters, even through λ = 0.
    edges = system.edges(*estimate.laws)
    return lambda laws: system.log_odds(laws[0], laws[1], edges)


def log_odds_at(estimate: Estimate, system: System) -> float:
    return _log_odds_near(estimate, system)(estimate.laws)


def expand(estimate: Estimate, system: System) -> tuple[float, Array, Array]:
    """The log odds, and their first and second derivatives along `Estimate.axes`."""
    log_odds, laws = _log_odds_near(estimate, system), estimate.laws
    centre, value = (
        np.array([(law.log_shape, law.scale) for law in laws]),
        log_odds(laws),
    )
    up, down = (
        np.array(
            [
                log_odds([Gompertz(*own) for own in moved])
                for moved in centre + way * estimate.axes()
            ]
        )
        for way in (_STEP, -_STEP)
    )
    return value, (up - down) / (2 * _STEP), (up + down - 2 * value) / _STEP**2


def log_odds_with_error(estimate: Estimate, system: System) -> tuple[float, float]:
    value, slopes, _ = expand(estimate, system)
    return value, float(np.linalg.norm(slopes))


def lindley(estimate: Estimate, system: System, prior: Prior) -> tuple[float, float]:
    """The reliability and the failure probability, which may leave [0, 1].

    The approximation is the same in any coordinates. Along these the information is the
    identity, which leaves R + ½ Σ Rᵢᵢ + Σ Rᵢ (ρᵢ + ½ Σ Lⱼⱼᵢ).
    """
    value, slopes, bends = expand(estimate, system)
    works, fails = special.expit([value, -value]).tolist()
    change = (
        slopes @ _mean_shifts(estimate, prior)
        + np.sum(bends + (fails - works) * slopes**2) / 2
    )
    change = float(works * fails * change)
    return works + change, fails - change


def _mean_shifts(estimate: Estimate, prior: Prior) -> Array:
    """ρᵢ + ½ Σ Lⱼⱼᵢ for each axis."""
    axes, laws = estimate.axes(), estimate.laws
    # The slopes of the log prior, as a density of log α and λ.
    slopes = np.zeros((2, 2))
    slopes[:, 0] = [
        own.shape - own.rate * law.shape
        for own, law in zip(prior.shapes, laws, strict=True)
    ]
    for number, (fit, gamma) in enumerate(
        zip(estimate.fits, prior.scales, strict=True)
    ):
        slopes[number, 1] = (gamma.shape - 1) / fit.scale - gamma.rate
    along_shapes, along_scales = [], []
    for fit in estimate.fits:
        variance, sizes = fit.scale_variance, np.array([s.size for s in fit.samples])
        _, _, second, third = np.transpose(fit.exposures)
        along_shapes += [*(-(1 + sizes * second * variance) / np.sqrt(sizes))]
        along_scales.append(-sizes @ third * variance**1.5)
    thirds = np.array(along_shapes + along_scales)
    return np.tensordot(axes, slopes) + thirds / 2
