"""A quick, silent kriging fit, for a method that needs only its trend."""

import numpy as np

from .._distributions.transforms import Identity
from .._gaussian.observations import Observations
from .._inputs.columns import ColumnRoles
from .._inputs.training_data import TrainingData
from .._inputs.trend import trend_powers
from .._numerics.parallel import SERIAL
from .._typing import Array
from ..covariance._kernel import Kernel
from ._estimator import KrigingRegressor
from ._fit import choose_parameters
from ._settings import Settings
from ._solver_selection import SolverPlan

_SPARE_SITES = 10  # Beyond the trend's terms. Fewer cannot show a covariance.


def _settings(degree: int = 0) -> Settings:
    trend = ("constant", "linear", "quadratic")[degree]
    return Settings.read(KrigingRegressor(anisotropy=False, trend=trend).get_params())


def pilot_kernel(rows: TrainingData, roles: ColumnRoles, degree: int) -> Kernel | None:
    """The isotropic covariance of the residuals; None if they have no structure."""
    if rows.site.max() < len(trend_powers(roles, degree)) + _SPARE_SITES:
        return None
    _, fit = choose_parameters(rows, roles, Identity(), _settings(degree), SERIAL)
    return fit.kernel if fit.has_structure else None


def gls_coefficients(
    kernel: Kernel, points: Array, design: Array, values: Array
) -> Array:
    count = len(values)
    data = Observations(points, np.arange(count), design, values, np.zeros(count))
    return SolverPlan(_settings(), (count,), SERIAL).condition(kernel, data).trend.coef
