"""Tests of the Gompertz family and of equal scales, and the warnings about a fit."""

import math
from collections.abc import Iterable

import numpy as np
from scipy import special
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Bunch

from .._typing import Array, Mask
from .._validation import warn
from ..exceptions import MisspecificationWarning
from ._likelihood import Estimate
from ._samples import GROUPS, Sample, empirical_reliability, kaplan_meier
from ._system import Gompertz, System

_SIGNIFICANCE = 0.05
# The textbook 1% point of √n D. With fitted parameters it is very seldom reached.
_MISFIT = float(special.kolmogi(0.01))
# Large samples detect distances under this, which matter little and rounding can cause.
_MIN_DISTANCE = 0.05
_MISFIT_POINTS = 500


def equal_scales_test(common: Estimate, separate: Estimate) -> Bunch:
    statistic = 2 * abs(common.log_likelihood - separate.log_likelihood)
    return Bunch(statistic=statistic, pvalue=float(special.chdtrc(1, statistic)))


def goodness_of_fit(estimate: Estimate, refits: Iterable[Estimate]) -> Bunch:
    distances = _distances(estimate)
    is_larger = np.array([_distances(refit) >= distances for refit in refits])
    tests = Bunch()
    for i, (group, sample) in enumerate(zip(GROUPS, estimate.samples, strict=True)):
        tests[group] = Bunch(
            statistic=float(distances[i]),
            pvalue=float(special.kolmogorov(math.sqrt(sample.size) * distances[i])),
            bootstrap_pvalue=float((is_larger[:, i].sum() + 1) / (len(is_larger) + 1)),
        )
    return tests


def _distances(estimate: Estimate) -> Array:
    """The Kolmogorov-Smirnov distance of each sample; if censored, Hall-Wellner's."""
    found = []
    for sample, dist in zip(estimate.samples, estimate.distributions, strict=True):
        fitted, steps = dist.cdf(sample.values), 1 - kaplan_meier(sample.event)
        gaps = np.maximum(fitted - steps[:-1], steps[1:] - fitted)
        found.append(np.max(gaps * _hall_wellner_weights(sample.event)))
    return np.array(found)


def _misfits(sample: Sample, distribution: Gompertz) -> bool:
    """Whether the CDF is far from the middle of an empirical step, allowing ties."""
    x = sample.values[:: 1 + sample.size // _MISFIT_POINTS]
    first, past = (sample.values.searchsorted(x, side) for side in ("left", "right"))
    survival = kaplan_meier(sample.event)
    gaps = np.abs(1 - (survival[first] + survival[past]) / 2 - distribution.cdf(x))
    distance = np.max(gaps * _hall_wellner_weights(sample.event)[first])
    return bool(distance > max(_MISFIT / math.sqrt(sample.size), _MIN_DISTANCE))


def warn_of_misfit(separate: Estimate, system: System) -> None:
    """Uses the separate fits, since a wrong common scale has its own warning."""
    fits = zip(GROUPS, separate.samples, separate.distributions, strict=True)
    if poor := [group for group, sample, dist in fits if _misfits(sample, dist)]:
        empirical = empirical_reliability(system, *separate.samples)
        warn(
            f"A Gompertz distribution does not fit the {' or the '.join(poor)}, so "
            "reliability_ may be far off. With no distribution assumed it is "
            f"{empirical:.3g} (empirical_reliability_). See goodness_of_fit, and "
            "system_reliability for other families.",
            MisspecificationWarning,
        )


def warn_of_fit(estimate: Estimate, method: str, equal_scales: Bunch) -> None:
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


def _hall_wellner_weights(event: Mask) -> Array:
    """For each row, what scales the error of `kaplan_meier` to a Brownian bridge.

    That is 1 / (S (1 + n × Greenwood's sum)), which is 1 up to the first censored row.
    """
    if event.all():
        return np.ones(len(event))
    at_risk = np.arange(len(event), 1, -1)
    greenwood = np.append(0.0, np.cumsum(event[:-1] / (at_risk * (at_risk - 1.0))))
    return 1 / (kaplan_meier(event)[:-1] * (1 + len(event) * greenwood))
