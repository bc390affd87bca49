"""Each variable by itself: its unit, its transform, and a first covariance."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._core.checks import check_enough_rows, silenced, warn
from ..._core.columns import Layout
from ..._core.progress import Tick
from ..._core.sites import fixed_shuffle
from ..._core.survey import Survey
from ..._core.transforms import Identity, PowerTransform, Transform
from ..._core.trend import (
    Trend,
    detrend,
    leaves_no_variation,
    trend_powers,
    warn_of_no_variation,
)
from ..._core.types import Array, Indices
from ..._core.work import Workers
from ...covariance import Exponential
from ...covariance._coregional_space import with_variances
from ...covariance._kernel import Kernel
from ...exceptions import DegenerateDataWarning
from .._settings import Settings
from .._training import Estimate, Training
from .settings import CoSettings
from .survey import CoSurvey

_PILOT_ROWS = 600
# A variance, a length scale and a nugget.
_PILOT_PARAMETERS = 3


def variable_labels(layout: Layout) -> list[str]:
    return ["y", *(f"Column {layout.names[c]!r} of X" for c in layout.secondaries)]


@dataclass(frozen=True, eq=False)
class Pilots:
    survey: CoSurvey
    layout: Layout
    settings: CoSettings
    workers: Workers
    tick: Tick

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
        needed = len(trend_powers(self.layout, settings.degree)) + _PILOT_PARAMETERS
        for variable, transform in enumerate(transforms):
            has_power = isinstance(transform, PowerTransform)
            wanted = shared.n_required_parameters or has_power
            if wanted and self._can_be_fitted(variable, transform, needed + has_power):
                rows = self.survey.rows_of(variable)
                rows = rows[_pilot_rows(self.survey.inputs.points[rows])]
                with silenced():
                    own = self.survey.alone(variable, rows)
                    fits[variable] = self._krige(own, settings, transform)
        return fits

    def units(self, transforms: tuple[Transform, ...]) -> Array:
        units = np.ones(len(transforms))
        for variable in np.flatnonzero(self.survey.counts).tolist():
            units[variable] = self._spread(variable, transforms[variable]) or 1.0
        return units

    def plain_kriging(self, transform: Transform) -> Estimate:
        """The primary as `KrigingRegressor` would fit it."""
        return self._krige(self.survey.alone(0), self.settings.shared, transform)

    def primary_kernel(self, pilot: Estimate, unit: float, thorough: bool) -> Kernel:
        """The pilot's kernel or that of plain kriging, for the standardised primary."""
        kernel = pilot.fit.kernel
        if thorough:
            primary = self.survey.alone(0)
            latent = replace(primary, y=pilot.transform.forward(primary.y))
            with silenced():
                plain = self._krige(latent, self.settings.shared, Identity())
            kernel = plain.fit.kernel
        sills = [sill / unit**2 for sill in kernel.partial_sills]
        return Kernel(with_variances(kernel.model, sills), kernel.nugget / unit**2)

    def _krige(self, own: Survey, settings: Settings, transform: Transform) -> Estimate:
        positions, workers = np.arange(len(own)), self.workers.quiet
        training = Training(own, positions, self.layout, settings, workers)
        return training.estimate(transform, self.tick)

    def _can_be_fitted(self, variable: int, transform: Transform, needed: int) -> bool:
        """A secondary that cannot is left out, so that a fold or a batch survives."""
        survey, label = self.survey, variable_labels(self.layout)[variable]
        rows = survey.rows_of(variable)
        n_sites = len(np.unique(survey.site[rows]))
        if variable == 0:
            check_enough_rows(n_sites, needed, "with values in y, at distinct sites")
        if n_sites < needed:
            warn(
                f"{label} has values at {n_sites} site(s), but needs {needed}.",
                DegenerateDataWarning,
            )
        elif not self._spread(variable, transform):
            warn_of_no_variation(survey.table[rows, variable], label)
        else:
            return True
        return False

    def _spread(self, variable: int, transform: Transform) -> float:
        """The deviation about the mean or the trend; zero if that is all rounding."""
        rows, means = self.survey.rows_of(variable), self.settings.means
        inputs = self.survey.inputs[rows]
        latent = transform.forward(self.survey.table[rows, variable])
        with silenced():
            trend = Trend.learn(inputs, self.layout, self.settings.shared.degree)
        centre = np.median(latent) if means is None else means[variable]
        residuals, _ = detrend(trend.design(inputs), latent - centre)
        if leaves_no_variation(residuals, latent):
            return 0.0
        return math.sqrt(np.mean(residuals**2))


def _pilot_rows(points: Array) -> Indices:
    """A scattered half for the long range, and a compact half for the short."""
    scattered = fixed_shuffle(len(points))
    if len(points) <= _PILOT_ROWS:
        return np.arange(len(points))
    gaps = np.linalg.norm(points - points[scattered[0]], axis=1)
    half = _PILOT_ROWS // 2
    return np.union1d(scattered[:half], np.argsort(gaps, kind="stable")[:half])
