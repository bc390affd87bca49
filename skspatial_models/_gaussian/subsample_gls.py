"""Correcting Vecchia's trend estimate by exact GLS on a subsample.

Under a long range, a thousand rows determine the mean about as well as all do. Each
later Vecchia term seems to add information, but only because it ignores distant rows.
Over many rows, a slightly misspecified covariance then gives a wrong mean with a small
standard error.
"""

import math

import numpy as np

from .._numerics.linalg import solve_lower
from .._numerics.sites import fixed_shuffle
from ..covariance._kernel import AnyKernel
from .kriging_system import KrigingSystem
from .likelihood import TrendEstimate
from .observations import Observations

_N_ROWS = 1000


def corrected_by_subsample(
    trend: TrendEstimate, kernel: AnyKernel, data: Observations
) -> TrendEstimate:
    """Use the subsample's GLS for the contrasts that it estimates nearly as well.

    Its share of the information equals its share of the rows for a rough covariate or a
    short range, and is near one otherwise. The threshold is their geometric mean.
    """
    if not trend.coef.size:
        return trend
    sample = data[fixed_shuffle(len(data))[:_N_ROWS]]
    residuals = sample.values - sample.design @ trend.coef
    # In this basis the information of all rows is the identity.
    terms = solve_lower(trend.factor, sample.design).T
    white = KrigingSystem.of_all(kernel, sample).whiten(np.vstack([terms, residuals]))
    shares, axes = np.linalg.eigh(white[:-1] @ white[:-1].T)
    replaced = shares > math.sqrt(len(sample) / len(data))
    information = np.where(replaced, shares, 1.0)
    step = axes @ (replaced * (axes.T @ white[:-1] @ white[-1]) / information)
    root = trend.factor @ axes * np.sqrt(information)
    coef = trend.coef + solve_lower(trend.factor, step, transposed=True)
    return TrendEstimate(coef, np.linalg.cholesky(root @ root.T))
