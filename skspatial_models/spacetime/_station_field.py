"""Kriging one coefficient of the stations, such as their level."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._fitting.parameter_space import CovarianceSpace, DataScales
from .._fitting.search import Penalised, search
from .._gaussian.dense import Dense, DensePosterior
from .._gaussian.kriging_system import TrendEstimate
from .._gaussian.local_kriging import LocalPosterior
from .._gaussian.observations import Observations, Targets
from .._gaussian.posterior import Posterior
from .._gaussian.process import GaussianProcess
from .._numerics.linalg import detrend
from .._numerics.parallel import Workers
from .._numerics.sites import fixed_shuffle
from .._typing import Array
from ..covariance import Matern
from ..covariance._kernel import Kernel

# Long averages are smoother than single days, and too few to tell how much.
_FAMILY = Matern(nu=1.0)
_FITTED_STATIONS = 200
_EXACT_STATIONS = 1500
_NEIGHBORS = 60


@dataclass(frozen=True, eq=False)
class StationField:
    """One coefficient of each station, as a spatial field with a nugget."""

    kernel: Kernel
    data: Observations
    """The least-squares coefficients, with their error variances."""
    trend: TrendEstimate
    jitter: float = 0.0

    @classmethod
    def learn(cls, data: Observations) -> "StationField":
        some = data[fixed_shuffle(len(data))[:_FITTED_STATIONS]]
        residuals, _ = detrend(some.design, some.values)
        scales = DataScales.of(some.points, np.hypot(residuals, np.sqrt(some.noise)))
        process = GaussianProcess(some, Dense())
        objective = Penalised(process, extent=scales.extent, tolerance=0.01)
        space = CovarianceSpace(_FAMILY, None, scales)
        found = process.condition(search(objective, space).kernel)
        return cls(found.posterior.kernel, data, found.trend, found.posterior.jitter)

    @cached_property
    def _posterior(self) -> Posterior[Kernel]:
        if len(self.data) <= _EXACT_STATIONS:
            return DensePosterior(self.kernel, self.data, jitter=self.jitter)
        return LocalPosterior(
            self.kernel, self.data, self.trend, _NEIGHBORS, jitter=self.jitter
        )

    @property
    def variance(self) -> float:
        return sum(self.kernel.partial_sills) + self.kernel.nugget

    def without_trend(self) -> tuple["StationField", Array]:
        """The field of the residuals from the GLS trend, and its coefficients."""
        data, posterior, coef = self.data, self._posterior, self.trend.coef
        if isinstance(posterior, DensePosterior):
            coef = posterior._system.coef[0]
        data = replace(data, values=data.values - data.design @ coef)
        return replace(self, data=data, trend=replace(self.trend, coef=0 * coef)), coef

    def moved_to(self, points: Array) -> "StationField":
        """`points` are those of all the stations, in another frame."""
        return replace(self, data=replace(self.data, points=points[self.data.sample]))

    def moments(self, targets: Targets, workers: Workers) -> tuple[Array, Array]:
        mean, variance = self._posterior.marginals(targets, workers.quiet)
        return mean, self._widening * variance

    def draw_errors(
        self, targets: Targets, n_draws: int, rng: np.random.Generator, workers: Workers
    ) -> Array:
        errors = self._posterior.draw_errors(targets, n_draws, rng, workers.quiet)
        return np.sqrt(self._widening) * errors

    @property
    def _widening(self) -> float:
        """The variance of Student's t, as a few stations say little of the spread."""
        freedom = max(len(self.data) - self.data.design.shape[1] - 2, 3)
        return freedom / (freedom - 2)
