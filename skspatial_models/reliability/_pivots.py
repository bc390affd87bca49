"""Intervals for small samples, from generalised pivotal quantities.

Let Tᵢ(λ) be a sample's exposure up to its i-th failure, and T(λ) that to its end. At
the true parameters the αTᵢ are the arrivals of a unit Poisson process. So Σ log(T / Tᵢ)
is a gamma variable that does not involve α, and αT is another, independent one. Solving
for λ and then α turns draws of the two into draws of the parameters.
"""

import math

import numpy as np
from scipy import special
from scipy.interpolate import PchipInterpolator

from .._typing import Array
from ._gompertz import Gompertz, log_exposure
from ._likelihood import Estimate, Sample, ScaleFit
from ._posterior import check_tails, sobol_levels
from ._system import System

_DRAWS_IN_TAIL = 25
_MIN_DRAWS, _MAX_DRAWS = 2**10, 2**14
_N_SCALES = 33


def pivotal_quantiles(estimate: Estimate, system: System, levels: Array) -> Array:
    """Of the log odds."""
    check_tails(levels, "The coverage of a pivotal interval")
    # Under separate scales each draw costs an integral.
    in_tail = _DRAWS_IN_TAIL * (8 if estimate.common_scale else 1)
    wanted = np.clip(in_tail / levels.min(), _MIN_DRAWS, _MAX_DRAWS)
    uniforms = iter(sobol_levels(math.ceil(math.log2(wanted))))
    draws = []
    for fit in estimate.fits:
        scales = _scales_at(fit, next(uniforms))
        draws += [_with_shapes(each, scales, next(uniforms)) for each in fit.samples]
    if estimate.common_scale:
        ratios = [b.log_shape - a.log_shape for a, b in zip(*draws, strict=True)]
        return system.log_odds_of_ratio(np.quantile(ratios, levels, method="hazen"))
    return np.quantile(list(map(system.log_odds, *draws)), levels, method="hazen")


def _pivot(sample: Sample, scale: float) -> float:
    """Σ log(T / Tᵢ), which rises with λ."""
    own = log_exposure(scale, sample.values)
    with np.errstate(divide="ignore"):
        still_at_risk = own + np.log(np.arange(sample.size)[::-1])
    so_far = np.logaddexp(np.logaddexp.accumulate(own), still_at_risk)
    return float(np.sum(so_far[-1] - so_far[sample.event]))


def _n_early(sample: Sample) -> int:
    """The failures before the end. One at the end stopped the test, and has Tᵢ = T."""
    at_end = sample.event & (sample.values == sample.values[-1])
    return sample.n_events - bool(at_end.any())


def _scales_at(fit: ScaleFit, levels: Array) -> Array:
    """The λ at which the pivot has these levels, or 0 where it would be negative."""

    def pivot(scale: float) -> float:
        return sum(_pivot(sample, scale) for sample in fit.samples)

    targets = special.gammaincinv(sum(map(_n_early, fit.samples)), levels)
    largest = fit.scale + math.sqrt(fit.scale_variance)
    while pivot(largest) < targets.max():
        largest *= 2
    grid = np.linspace(0, largest, _N_SCALES)
    pivots = np.array(list(map(pivot, grid)))
    return PchipInterpolator(pivots, grid)(np.maximum(targets, pivots[0]))


def _with_shapes(sample: Sample, scales: Array, levels: Array) -> list[Gompertz]:
    # A test that ends between failures has a T between two arrivals.
    arrivals = (sample.n_events + _n_early(sample) + 1) / 2
    exposures = [sample.exposure(scale).log for scale in scales.tolist()]
    log_shapes = np.log(special.gammaincinv(arrivals, levels)) - exposures
    return list(map(Gompertz, log_shapes, scales))
