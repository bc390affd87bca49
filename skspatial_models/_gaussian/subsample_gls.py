"""A trend from Vecchia's likelihood, corrected by an exact one from a sample.

Under a long range, a mean is known about as well from a thousand rows as from all. Each
later term seems to add a little, but only by ignoring the distant rows. Summed over a
large survey, that turns a slight misfit of the covariance into a confident, wrong mean.
"""

import math
from dataclasses import replace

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
    """The sample decides each combination of terms that it knows nearly as well.

    Its share of the information is its share of the rows for a rough covariate or a
    short range, and near one otherwise. The line is drawn at their geometric mean.
    """
    if not trend.coef.size:
        return trend
    sample = data[fixed_shuffle(len(data))[:_N_ROWS]]
    residuals = sample.values - sample.design @ trend.coef
    # In this basis the information of all rows is the identity.
    terms = solve_lower(trend.factor, sample.design).T
    white = KrigingSystem.of_all(kernel, sample).whiten(np.vstack([terms, residuals]))
    shares, axes = np.linalg.eigh(white[:-1] @ white[:-1].T)
    decided = shares > math.sqrt(len(sample) / len(data))
    information = np.where(decided, shares, 1.0)
    step = axes @ (decided * (axes.T @ white[:-1] @ white[-1]) / information)
    root = trend.factor @ axes * np.sqrt(information)
    return replace(
        trend,
        coef=trend.coef + solve_lower(trend.factor, step, transposed=True),
        factor=np.linalg.cholesky(root @ root.T),
    )
