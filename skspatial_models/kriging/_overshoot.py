"""The warning that a smooth model without a nugget is chasing noise."""

import numpy as np

from .._gaussian.posterior import Posterior
from .._numerics.blas import blas_threads_for
from .._numerics.parallel import Workers
from .._numerics.sites import fixed_shuffle
from .._typing import Indices
from .._validation import warn
from ..covariance._families import may_be_smooth
from ..exceptions import MisspecificationWarning

_ROWS_CHECKED = 300
_FEWEST_ROWS = 20
_ERRORS_IN_DEVIATIONS = 3.0
# Smaller errors, as a share of the values' deviation, harm no map.
_HARMLESS = 0.05


def warn_of_overshoot(posterior: Posterior, rows: Indices, workers: Workers) -> None:
    """Compare the leave-one-out errors at some of `rows` with their deviations."""
    if len(rows) < _FEWEST_ROWS or not may_be_smooth(posterior.kernel.model):
        return
    rows = rows[fixed_shuffle(len(rows))[:_ROWS_CHECKED]]
    with blas_threads_for():
        mean, variance = posterior.leave_one_out(rows, workers.quiet)
    values, noise = posterior.data.values[rows], posterior.data.noise[rows]
    error = np.sqrt(np.mean((mean - values) ** 2))
    deviation = np.sqrt(np.median(variance + noise))
    if error > max(_ERRORS_IN_DEVIATIONS * deviation, _HARMLESS * values.std()) > 0:
        warn(
            "The leave-one-out errors are far above the predicted deviations. Without "
            "a nugget a smooth covariance follows the noise, and the map overshoots. "
            "Leave the nugget to be estimated, or use a rougher covariance.",
            MisspecificationWarning,
        )
