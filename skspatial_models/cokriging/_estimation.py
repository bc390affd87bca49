"""Estimating the transforms and the linear model of coregionalisation (LMC)."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._base.diagnostics import warn_of_no_variation
from .._distributions.transforms import Identity, PowerTransform, Transform
from .._fitting.parameter_space import CovarianceSpace, DataScales, free_parameters
from .._fitting.search import KernelFit
from .._inputs.columns import ColumnRoles
from .._inputs.training_data import FitData, TrainingData
from .._inputs.trend import Trend, leaves_no_variation, trend_powers
from .._numerics.blas import blas_threads_for
from .._numerics.linalg import detrend
from .._numerics.parallel import Workers
from .._numerics.sites import fixed_shuffle
from .._typing import Array
from .._validation import check_enough_rows, warn
from ..covariance import Exponential
from ..covariance._kernel import Kernel
from ..exceptions import DegenerateDataWarning
from ..kriging._fit import choose_parameters
from ..kriging._solver_selection import SolverPlan
from ._covariance_selection import LMCSelection
from ._kernel import LMCKernel
from ._mean import TransformsAndTrends
from ._parameter_space import with_unit_variance
from ._settings import CoSettings
from ._training_data import CoTrainingData

_PILOT_ROWS = 600
_PILOT_PARAMETERS = 3  # A variance, a length scale and a nugget.

Pilot = tuple[Transform, KernelFit[Kernel]]


def variable_labels(roles: ColumnRoles) -> list[str]:
    return ["y", *(f"Column {roles.names[c]!r} of X" for c in roles.secondaries)]


@dataclass(frozen=True, eq=False)
class UnivariateFits:
    training: CoTrainingData
    roles: ColumnRoles
    settings: CoSettings
    workers: Workers

    def fit(self, transforms: tuple[Transform, ...]) -> dict[int, Pilot]:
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
                rows = _pilot_rows(self.training.alone(variable))
                fits[variable] = choose_parameters(
                    rows, self.roles, transform, settings, self.workers.quiet
                )
        return fits

    def units(self, transforms: tuple[Transform, ...]) -> Array:
        units = np.ones(len(transforms))
        for variable in np.flatnonzero(self.training.counts).tolist():
            units[variable] = self._spread(variable, transforms[variable]) or 1.0
        return units

    def primary_kernel(self, pilot: Pilot, unit: float, thorough: bool) -> Kernel:
        """The pilot's kernel or that of plain kriging, for the standardised primary."""
        transform, fit = pilot
        if thorough:
            primary = self.training.alone(0)
            latent = replace(primary, y=transform.forward(primary.y))
            _, fit = choose_parameters(
                latent, self.roles, Identity(), self.settings.shared, self.workers.quiet
            )
        kernel = fit.kernel
        sills = [sill / unit**2 for sill in kernel.partial_sills]
        return Kernel(kernel.model._with_variances(sills), kernel.nugget / unit**2)

    def _can_be_fitted(self, variable: int, transform: Transform, needed: int) -> bool:
        """An unusable secondary only warns, so that a CV fold or batch still fits."""
        rows, labels = self.training.alone(variable), variable_labels(self.roles)
        n_sites, label = len(np.unique(rows.site)), labels[variable]
        if variable == 0:
            check_enough_rows(n_sites, needed, "with values in y, at distinct sites")
        if n_sites < needed:
            warn(
                f"{label} has values at {n_sites} site(s), but needs {needed}.",
                DegenerateDataWarning,
            )
        elif not self._spread(variable, transform):
            warn_of_no_variation(rows.y, label)
        else:
            return True
        return False

    def _spread(self, variable: int, transform: Transform) -> float:
        """The deviation about the mean or the trend; zero if only rounding error."""
        rows, means = self.training.alone(variable), self.settings.means
        inputs, latent = rows.inputs, transform.forward(rows.y)
        trend = Trend.learn(inputs, self.roles, self.settings.shared.degree)
        centre = np.median(latent) if means is None else means[variable]
        residuals, _ = detrend(trend.design(inputs), latent - centre)
        if leaves_no_variation(residuals, latent):
            return 0.0
        return math.sqrt(np.mean(residuals**2))


def _pilot_rows(rows: TrainingData) -> TrainingData:
    """A scattered half for the long range, and a compact half for the short."""
    if len(rows) <= _PILOT_ROWS:
        return rows
    points, half = rows.inputs.points, _PILOT_ROWS // 2
    scattered = fixed_shuffle(len(rows))[:half]
    gaps = np.linalg.norm(points - points[scattered[0]], axis=1)
    return rows[np.union1d(scattered, np.argsort(gaps, kind="stable")[:half])]


@dataclass(frozen=True, eq=False)
class CoEstimate:
    """The parameters that `condition` carries over to other observations."""

    fit: KernelFit[LMCKernel]
    """For the variables divided by their `units`."""
    units: Array
    transforms: tuple[Transform, ...]


def estimate_lmc(
    data: FitData,
    transforms: tuple[Transform, ...],
    settings: CoSettings,
    workers: Workers,
) -> CoEstimate:
    """Fit each variable alone, for its transform and unit, and then all together."""
    (training, _), roles = CoTrainingData.read(data), data.roles
    if len(transforms) == 1:
        transform, alone = choose_parameters(
            training.alone(0), roles, transforms[0], settings.shared, workers.quiet
        )
        return CoEstimate(_as_lmc(alone), np.ones(1), (transform,))
    if settings.shared.exact or settings.lacks_nugget:
        training = training.averaged()
    univariate = UnivariateFits(training.without_duplicates(), roles, settings, workers)
    fits = univariate.fit(transforms)
    transforms = tuple(fits[v][0] if v in fits else t for v, t in enumerate(transforms))
    units = univariate.units(transforms)
    if settings.shared.n_required_parameters and fits:
        best = _coregionalise(univariate, fits, units)
    else:
        best = KernelFit(_empty_kernel(training, settings), 0.0)

    found, (sills, nugget) = best.kernel, settings.held(units, range(len(units)))
    chosen = np.eye(len(units))[list(fits)]  # The other variables get zeros.
    kernel = LMCKernel(
        found.model,
        chosen.T @ found.sills @ chosen if sills is None else sills,
        chosen.T @ found.nugget @ chosen if nugget is None else nugget,
    )
    n_powers = sum(isinstance(transforms[v], PowerTransform) for v in fits)
    count = best.n_parameters + n_powers
    fit = replace(best, kernel=kernel, n_parameters=count, space=None)
    return CoEstimate(fit, units, transforms)


def _as_lmc(fit: KernelFit) -> KernelFit[LMCKernel]:
    model, nugget = with_unit_variance(fit.kernel.model), fit.kernel.nugget
    sills = np.reshape(fit.kernel.partial_sills, (-1, 1, 1))
    return replace(fit, kernel=LMCKernel(model, sills, nugget * np.eye(1)))


def _coregionalise(
    univariate: UnivariateFits, fits: dict[int, Pilot], units: Array
) -> KernelFit[LMCKernel]:
    """Fit together the variables that could be fitted alone."""
    settings, roles, varying = univariate.settings, univariate.roles, list(fits)
    every = univariate.training
    table, noise = every.table[:, varying], every.noise[:, varying]
    training = replace(every, table=table, noise=noise)
    transforms = tuple(transform for transform, _ in fits.values())
    if settings.means is not None:
        settings = replace(settings, means=settings.means[varying])
    # Separate means even for kind="equal_means": pooled, any difference between them
    # would be fitted as a long-range structure.
    mean_model = TransformsAndTrends.learn(
        training, roles, settings, transforms, units[varying]
    )
    kernels = [fit.kernel for _, fit in fits.values()]
    all_by_likelihood = settings.nugget is None and not settings.shared.lag_weights
    separable = all_by_likelihood and 0 in fits and len(fits) > 1
    plan = SolverPlan(settings.shared, training.counts, univariate.workers)
    selection = LMCSelection(
        mean_model.observations(training),
        roles.geometry,
        plan,
        settings.held(units, varying),
        [kernel.model.structures[0] for kernel in kernels if any(kernel.partial_sills)],
        partial(univariate.primary_kernel, fits[0], units[0]) if separable else None,
    )
    with blas_threads_for(plan.largest_matrix):
        best = selection.choose()
    is_tested = 0 in fits and settings.sills is None
    return replace(best, has_structure=not is_tested or fits[0][1].has_structure)


def _empty_kernel(training: CoTrainingData, settings: CoSettings) -> LMCKernel:
    """An LMC of no variables, with placeholder values for free parameters."""
    model = settings.shared.models[0]
    if free_parameters(with_unit_variance(model), 0.0):
        scales = DataScales.of(training.inputs.points, np.ones(1))
        model = CovarianceSpace(model, 0.0, scales).without_variation().model
    sills = np.empty((len(model.structures), 0, 0))
    return LMCKernel(with_unit_variance(model), sills, np.empty((0, 0)))
