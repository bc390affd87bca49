"""Estimates that assume no distribution, from Kaplan-Meier curves."""

import numpy as np

from .._typing import Array, Mask
from ._system import System


def kaplan_meier(event: Mask) -> Array:
    """The survival before any row and after each, for rows in order of their values.

    Among equal values the observed rows must come first.
    """
    at_risk = np.arange(len(event), -1, -1)
    if event.all():
        return at_risk / len(event)
    return np.append(1.0, np.cumprod(1 - event / at_risk[:-1]))


def hall_wellner_weights(event: Mask) -> Array:
    """For each row, what scales the error of `kaplan_meier` to a Brownian bridge.

    That is 1 / (S (1 + n × Greenwood's sum)), which is 1 up to the first censored row.
    """
    if event.all():
        return np.ones(len(event))
    at_risk = np.arange(len(event), 1, -1)
    greenwood = np.append(0.0, np.cumsum(event[:-1] / (at_risk * (at_risk - 1.0))))
    return 1 / (kaplan_meier(event)[:-1] * (1 + len(event) * greenwood))


def empirical_reliability(
    system: System, strength: tuple[Array, Mask], stress: tuple[Array, Mask]
) -> float:
    """R under the Kaplan-Meier curves of two sorted samples with their events.

    A strength counts half if it ties with the stress, or censoring hides their order.
    """
    (strengths, strength_event), (stresses, stress_event) = strength, stress
    survival = kaplan_meier(strength_event)
    at_least = survival[np.searchsorted(strengths, stresses, "left")]
    above = survival[np.searchsorted(strengths, stresses, "right")]
    surely_above = np.where(stresses > strengths[-1], 0.0, above)
    # The last mass is that of the stresses beyond the largest, if it is censored.
    masses = -np.diff(kaplan_meier(stress_event), append=0.0)
    shares = np.append(at_least + surely_above, above[-1]) / 2
    return min(float(masses @ system.works(shares)), 1.0)


def draw_limits(values: Array, event: Mask, rng: np.random.Generator) -> Array:
    """The level at which each row would be censored, for a conditional bootstrap.

    A censored row keeps its own. An observed one draws from the Kaplan-Meier curve of
    the limits, beyond its value. A test that stops at one level is reproduced exactly.
    """
    remaining = kaplan_meier(~event)[1:]
    drawn = np.searchsorted(-remaining, -remaining * rng.random(len(values)), "right")
    return np.where(event, np.append(values, np.inf)[drawn], values)
