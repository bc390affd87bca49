"""Silent kriging of residuals, for methods that have a trend of their own."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._distributions.transforms import Identity
from .._gaussian.kriging_system import TrendEstimate
from .._gaussian.neighbours import guiding_structure
from .._gaussian.observations import Observations, Targets
from .._gaussian.tiled_kriging import TiledPosterior
from .._inputs.columns import ColumnRoles, Inputs
from .._inputs.training_data import TrainingData
from .._inputs.trend import trend_powers
from .._numerics.parallel import SERIAL, Workers
from .._numerics.sites import canonical_order
from .._typing import Array
from ..covariance._kernel import Kernel
from ..covariance._support import Support
from ._estimator import KrigingRegressor
from ._fit import choose_parameters, choose_with_priors
from ._settings import Settings
from ._solver_selection import SolverPlan

_SPARE_SITES = 10  # Beyond the trend's terms. Fewer cannot show a covariance.
_MOST_FLAT_SLOPES = 60  # They slow a search, unless a penalty takes them out of it.
_NEIGHBORS, _DISTANT = 24, 8  # Half of kriging's: residuals are noisy or short-ranged.


def _settings(**params: Any) -> Settings:
    return Settings.read(KrigingRegressor(**params).get_params())


def pilot_kernel(rows: TrainingData, roles: ColumnRoles, degree: int) -> Kernel | None:
    """The covariance of the residuals from the linear trend, if they have one."""
    if rows.site.max() < len(trend_powers(roles, degree)) + _SPARE_SITES:
        return None
    settings = replace(_settings(anisotropy=False), degree=degree)
    if len(roles.covariates) > _MOST_FLAT_SLOPES:
        settings = replace(settings, penalty="auto")
    choose = choose_with_priors if settings.is_penalised else choose_parameters
    fit = choose(rows, roles, Identity(), settings, SERIAL)[1]
    return fit.kernel if fit.has_structure and fit.kernel.sill else None


def gls_coefficients(
    kernel: Kernel, points: Array, design: Array, values: Array
) -> Array:
    count = len(values)
    data = Observations(points, np.arange(count), design, values, np.zeros(count))
    return SolverPlan(_settings(), (count,), SERIAL).condition(kernel, data).trend.coef


def residual_kernel(
    inputs: Inputs,
    residuals: Array,
    roles: ColumnRoles,
    is_pilot: bool,
    workers: Workers,
) -> Kernel:
    inputs = replace(inputs, covariates=inputs.covariates[:, :0])
    rows, settings = TrainingData.read(inputs, residuals, None)[0], _settings()
    roles = replace(roles, covariates=())
    settings = settings.as_pilot if is_pilot else settings
    return choose_parameters(rows, roles, Identity(), settings, workers.quiet)[1].kernel


@dataclass(frozen=True, eq=False)
class ResidualField:
    """Local simple kriging, around a mean of zero."""

    posterior: TiledPosterior

    @classmethod
    def of(cls, kernel: Kernel, inputs: Inputs, residuals: Array) -> "ResidualField":
        samples = np.arange(len(inputs))
        rows = Support(inputs.points, samples, nugget_scale=inputs.nugget_scale)
        data = Observations.of(rows, residuals)[canonical_order(rows.points, residuals)]
        no_trend = TrendEstimate(np.empty(0), np.empty((0, 0)))
        local = TiledPosterior(kernel, data, no_trend, _NEIGHBORS, n_distant=_DISTANT)
        return cls(replace(local, guide=guiding_structure(kernel, data.points)))

    def at(self, points: Array) -> Array:
        samples = len(self.posterior.data) + np.arange(len(points))
        targets = Targets(points, samples, np.empty((len(points), 0)))
        return self.posterior.marginals(targets, SERIAL, mean_only=True)[0]

    def left_out(self) -> Array:
        """At each row, from a few of the others."""
        posterior = replace(self.posterior, n_neighbors=_NEIGHBORS // 2, n_distant=0)
        return posterior.leave_one_out(np.argsort(posterior.data.sample), SERIAL)[0]
