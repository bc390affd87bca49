"""Univariate pilot fits: each variable's unit, transform and starting covariance."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._distributions.transforms import Identity, PowerTransform, Transform
from .._fitting.diagnostics import leaves_no_variation, warn_of_no_variation
from .._inputs.columns import ColumnRoles
from .._inputs.training_data import TrainingData
from .._inputs.trend import Trend, detrend, trend_powers
from .._numerics.parallel import Workers
from .._numerics.sites import fixed_shuffle
from .._typing import Array, Indices
from .._validation import check_enough_rows, silenced, warn
from ..covariance import Exponential
from ..covariance._kernel import Kernel
from ..exceptions import DegenerateDataWarning
from ..kriging._fit import Estimate, KrigingFitter
from ..kriging._settings import Settings
from ._settings import CoSettings
from ._training_data import CoTrainingData

_PILOT_ROWS = 600
# A variance, a length scale and a nugget.
_PILOT_PARAMETERS = 3


def variable_labels(roles: ColumnRoles) -> list[str]:
    return ["y", *(f"Column {roles.names[c]!r} of X" for c in roles.secondaries)]


@dataclass(frozen=True, eq=False)
class UnivariateFits:
    training: CoTrainingData
    roles: ColumnRoles
    settings: CoSettings
    workers: Workers

    def fit(self, transforms: tuple[Transform, ...]) -> dict[int, Estimate]:
        """A quick isotropic fit of each variable that needs one and allows it."""
        shared, fits = self.settings.shared, {}
        settings = replace(
            shared,
            models=shared.models if shared.automatic else (Exponential(),),
            nugget=None,
            method="reml",
            anisotropy=False,
            degree=shared.degree or 0,
            mean=None,
            n_neighbors=None,
            max_distance=None,
            exact=False,
        )
        needed = len(trend_powers(self.roles, settings.degree)) + _PILOT_PARAMETERS
        for variable, transform in enumerate(transforms):
            has_power = isinstance(transform, PowerTransform)
            wanted = shared.n_required_parameters or has_power
            if wanted and self._can_be_fitted(variable, transform, needed + has_power):
                rows = self.training.rows_of(variable)
                rows = rows[_pilot_rows(self.training.inputs.points[rows])]
                with silenced():
                    data = self.training.alone(variable, rows)
                    fits[variable] = self._krige(data, settings, transform)
        return fits

    def units(self, transforms: tuple[Transform, ...]) -> Array:
        units = np.ones(len(transforms))
        for variable in np.flatnonzero(self.training.counts).tolist():
            units[variable] = self._spread(variable, transforms[variable]) or 1.0
        return units

    def plain_kriging(self, transform: Transform) -> Estimate:
        """The primary as `KrigingRegressor` would fit it."""
        return self._krige(self.training.alone(0), self.settings.shared, transform)

    def primary_kernel(self, pilot: Estimate, unit: float, thorough: bool) -> Kernel:
        """The pilot's kernel or that of plain kriging, for the standardised primary."""
        kernel = pilot.fit.kernel
        if thorough:
            primary = self.training.alone(0)
            latent = replace(primary, y=pilot.transform.forward(primary.y))
            with silenced():
                plain = self._krige(latent, self.settings.shared, Identity())
            kernel = plain.fit.kernel
        sills = [sill / unit**2 for sill in kernel.partial_sills]
        return Kernel(kernel.model._with_variances(sills), kernel.nugget / unit**2)

    def _krige(
        self, data: TrainingData, settings: Settings, transform: Transform
    ) -> Estimate:
        fitter = KrigingFitter(data, self.roles, settings, self.workers.quiet)
        return fitter.estimate(transform)

    def _can_be_fitted(self, variable: int, transform: Transform, needed: int) -> bool:
        """An unusable secondary only warns, so that a CV fold or batch still fits."""
        training, label = self.training, variable_labels(self.roles)[variable]
        rows = training.rows_of(variable)
        n_sites = len(np.unique(training.site[rows]))
        if variable == 0:
            check_enough_rows(n_sites, needed, "with values in y, at distinct sites")
        if n_sites < needed:
            warn(
                f"{label} has values at {n_sites} site(s), but needs {needed}.",
                DegenerateDataWarning,
            )
        elif not self._spread(variable, transform):
            warn_of_no_variation(training.table[rows, variable], label)
        else:
            return True
        return False

    def _spread(self, variable: int, transform: Transform) -> float:
        """The deviation about the mean or the trend; zero if only rounding error."""
        rows, means = self.training.rows_of(variable), self.settings.means
        inputs = self.training.inputs[rows]
        latent = transform.forward(self.training.table[rows, variable])
        with silenced():
            trend = Trend.learn(inputs, self.roles, self.settings.shared.degree)
        centre = np.median(latent) if means is None else means[variable]
        residuals, _ = detrend(trend.design(inputs), latent - centre)
        if leaves_no_variation(residuals, latent):
            return 0.0
        return math.sqrt(np.mean(residuals**2))


def _pilot_rows(points: Array) -> Indices:
    """A scattered half for the long range, and a compact half for the short."""
    if len(points) <= _PILOT_ROWS:
        return np.arange(len(points))
    scattered = fixed_shuffle(len(points))
    gaps = np.linalg.norm(points - points[scattered[0]], axis=1)
    half = _PILOT_ROWS // 2
    return np.union1d(scattered[:half], np.argsort(gaps, kind="stable")[:half])
