"""What a user should hear about a fit."""

import math

import numpy as np
from scipy import stats
from sklearn.exceptions import ConvergenceWarning

from .._core.checks import warn
from ._estimation import Estimate
from ._layers import Layers
from ._polynomial import is_stationary
from ._settings import Settings

_CHANCE_OF_NOISE = 0.05


def warn_of_doubts(estimate: Estimate, layers: Layers, settings: Settings) -> None:
    if not estimate.converged:
        warn(
            f"The fit stopped short of an optimum after {estimate.n_iter} iterations. "
            "Try a lower order, a simpler trend or differencing.",
            ConvergenceWarning,
        )
    operator = estimate.profile.operator
    n_lags = operator.polynomial.size - 1
    if settings.ar_coef is not None or not n_lags or not layers.values[0].any():
        return
    if not is_stationary(operator.polynomial):
        warn(
            "The fit is not stationary, so forecasts far from the data can run away. "
            "Try a higher trend, or differencing."
        )
    if np.any(np.less_equal(operator.inner(layers.observed).shape, settings.order)):
        warn("Some lags are as long as the lattice, so their coefficients stay zero.")
    # Under differencing, zero coefficients are a random walk and not noise.
    if not operator.has_border and settings.sigma2 is None:
        gain = estimate.profile.log_likelihood - _if_independent(layers)
        # Other estimates than the maximum can fall far short for other reasons.
        plausible = estimate.method == "ml" or gain > -n_lags
        if plausible and stats.chi2.sf(2 * gain, n_lags) > _CHANCE_OF_NOISE:
            warn(
                "The data show no clear spatial structure beyond the trend: the fit is "
                "pure nugget, or little better."
            )


def _if_independent(layers: Layers) -> float:
    count = int(layers.observed.sum())
    variance = np.vdot(layers.values[0], layers.values[0]) / count
    return -count / 2 * (math.log(2 * math.pi * variance) + 1)
