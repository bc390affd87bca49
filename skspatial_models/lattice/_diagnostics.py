"""Warnings about a lattice fit: convergence, jitter, misfit and non-stationarity."""

import math

import numpy as np
from scipy import stats
from sklearn.exceptions import ConvergenceWarning

from .._base.diagnostics import warn_of_no_structure
from .._typing import Array, Mask
from .._validation import warn
from ..exceptions import (
    DegenerateDataWarning,
    MisspecificationWarning,
    NumericalWarning,
)
from ._coefficients import Estimate
from ._corners import Corners
from ._layers import Layers
from ._likelihood import Profile
from ._operator import is_stationary
from ._settings import Settings

_SIGNIFICANCE = 0.05
# Thresholds on the mean squared innovation, relative to σ².
_EDGE_MISFIT, _GROSS_MISFIT = 3.0, 100.0
_SHORTEST_EDGE = 15


def check_fit(estimate: Estimate, layers: Layers, settings: Settings) -> None:
    if not estimate.converged:
        warn(
            f"The fit stopped short of an optimum after {estimate.n_iter} iterations. "
            "Try a lower order, a simpler trend or differencing.",
            ConvergenceWarning,
        )
    operator = estimate.profile.operator
    if jitter := estimate.profile.solver.factor.jitter:
        warn(
            f"Added a jitter of {jitter:g}, as this model hardly determines a large "
            "open gap. The likelihood and the deviations there are inexact.",
            NumericalWarning,
        )
    if layers.values[0].any():
        _warn_of_misfit(estimate.profile, layers.observed)
    n_lags = operator.polynomial.size - 1
    if settings.ar_coef is not None or not n_lags or not layers.values[0].any():
        return
    if not is_stationary(operator.polynomial):
        warn(
            "The fit is not stationary. Gaps surrounded by data are safe, but "
            "forecasts beyond their outline can diverge. A lower order, a higher "
            "trend or differencing may help.",
            MisspecificationWarning,
        )
    if np.any(np.less_equal(operator.inner(layers.observed).shape, settings.order)):
        warn(
            "Some lags are as long as the lattice, so their coefficients stay zero.",
            DegenerateDataWarning,
        )
    # Under differencing, zero coefficients are a random walk and not noise.
    if not operator.has_border and settings.sigma2 is None:
        gain = estimate.profile.log_likelihood - _independent_log_likelihood(layers)
        # A moment estimate can fall far below the maximum even if there is structure.
        plausible = estimate.method == "ml" or gain > -n_lags
        if plausible and stats.chi2.sf(2 * gain, n_lags) > _SIGNIFICANCE:
            warn_of_no_structure()


def check_corners(corners: Corners, values: Array, observed: Mask) -> None:
    n_lags = corners.polynomials[0].size - 1
    explained = math.log(np.mean(values[observed] ** 2) / corners.variances.mean())
    if n_lags and stats.chi2.sf(observed.sum() * explained, n_lags) > _SIGNIFICANCE:
        warn_of_no_structure()


def _warn_of_misfit(found: Profile, observed: Mask) -> None:
    squares = found.innovations.reshape(observed.shape) ** 2
    if squares.mean() > _GROSS_MISFIT * found.sigma2:
        warn(
            "The noise is far larger at some cells than sigma2 allows, so deviations "
            'are too small. Use method="ml", and leave sigma2 out.',
            MisspecificationWarning,
        )
    elif not found.operator.has_border and min(observed.shape) >= _SHORTEST_EDGE:
        edges = np.append(squares[0], squares[1:, 0])
        gappy = not (observed[0].all() and observed[:, 0].all())
        if gappy and edges.mean() > _EDGE_MISFIT * found.sigma2:
            warn(
                "The first row and column are far from the trend that the model "
                "starts them from, so gaps in them are filled badly. Try "
                "difference=(1, 1), or a higher trend.",
                MisspecificationWarning,
            )


def _independent_log_likelihood(layers: Layers) -> float:
    count = int(layers.observed.sum())
    variance = np.vdot(layers.values[0], layers.values[0]) / count
    return -count / 2 * (math.log(2 * math.pi * variance) + 1)
