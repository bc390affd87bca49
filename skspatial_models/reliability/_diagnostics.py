"""Kolmogorov-Smirnov tests of fit, and the likelihood-ratio test of equal scales."""

import math

import numpy as np
from scipy import special
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Bunch

from .._numerics.parallel import Workers
from .._typing import Array
from .._validation import warn
from ..exceptions import MisspecificationWarning
from ._groups import GROUPS
from ._likelihood import Estimate

_SIGNIFICANCE = 0.05


def equal_scales_test(estimate: Estimate) -> Bunch:
    other = Estimate.of(estimate.samples, not estimate.common_scale)
    statistic = 2 * abs(estimate.log_likelihood - other.log_likelihood)
    return Bunch(statistic=statistic, pvalue=float(special.chdtrc(1, statistic)))


def goodness_of_fit(
    estimate: Estimate, n_resamples: int, rng: np.random.Generator, workers: Workers
) -> Bunch:
    distances = _distances(estimate)
    refits = estimate.resamples(n_resamples, rng, workers)
    n_larger = np.asarray(sum(_distances(refit) >= distances for refit in refits))
    tests = Bunch()
    for i, (group, sample) in enumerate(zip(GROUPS, estimate.samples, strict=True)):
        tests[group] = Bunch(
            statistic=float(distances[i]),
            pvalue=float(special.kolmogorov(math.sqrt(sample.size) * distances[i])),
            bootstrap_pvalue=float((n_larger[i] + 1) / (n_resamples + 1)),
        )
    return tests


def _distances(estimate: Estimate) -> Array:
    """The Kolmogorov-Smirnov distance of each sample."""
    found = []
    for sample, dist in zip(estimate.samples, estimate.distributions, strict=True):
        excess = dist.cdf(sample.values) - np.arange(sample.size) / sample.size
        found.append(max(excess.max(), 1 / sample.size - excess.min()))
    return np.array(found)


def check_fit(estimate: Estimate, method: str, equal_scales: Bunch) -> None:
    if not estimate.converged:
        warn(
            "The search for the scale stopped short. Check the values for outliers.",
            ConvergenceWarning,
        )
    if estimate.is_exponential:
        instead = " The exact posterior mean is used instead of Lindley's."
        warn(
            "The hazard does not rise with the level: a scale is at its limit of 0, "
            f"the exponential distribution.{instead if method == 'lindley' else ''}",
            MisspecificationWarning,
        )
    if estimate.common_scale and equal_scales.pvalue < _SIGNIFICANCE:
        warn(
            f"The data reject a common scale (p = {equal_scales.pvalue:.2g}). Consider "
            "common_scale=False.",
            MisspecificationWarning,
        )
