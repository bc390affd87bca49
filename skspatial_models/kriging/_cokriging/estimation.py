"""Estimating the transforms and the coregionalisation of a survey."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._core.checks import check_enough_rows, silenced, warn
from ..._core.columns import Layout
from ..._core.sites import fixed_shuffle
from ..._core.transforms import Identity, PowerTransform, Transform
from ..._core.trend import (
    Trend,
    detrend,
    leaves_no_variation,
    trend_powers,
    warn_of_no_variation,
)
from ..._core.types import Array, Indices
from ..._core.work import Workers, blas_threads_for
from ...covariance import Exponential, Sum
from ...covariance._coregional import CoKernel
from ...covariance._coregional_space import with_unit_variance
from ...covariance._kernel import Kernel
from ...covariance._search import Fit
from ...covariance._space import Scales, SearchSpace, free_parameters
from .._selection import Candidate
from .._settings import Settings
from .._solver import Solver
from .._survey import Survey
from .._training import Estimate, Training
from .choice import CoChoice
from .scale import CoScale
from .settings import CoSettings
from .survey import CoSurvey

_PILOT_ROWS = 600
# A variance, a length scale and a nugget.
_PILOT_PARAMETERS = 3


@dataclass(frozen=True, eq=False)
class CoEstimate:
    """The parameters that `condition` carries over to other observations."""

    fit: Fit[CoKernel]
    """For the variables divided by their `units`."""
    units: Array
    transforms: tuple[Transform, ...]
    n_parameters: int


def variable_labels(layout: Layout) -> list[str]:
    return ["y", *(f"Column {layout.names[c]!r} of X" for c in layout.secondaries)]


class Estimation:
    def __init__(
        self, survey: CoSurvey, layout: Layout, settings: CoSettings, workers: Workers
    ) -> None:
        self._survey, self._layout = survey, layout
        self._settings, self._workers = settings, workers
        self._labels = variable_labels(layout)

    def estimate(self, transforms: tuple[Transform, ...]) -> CoEstimate:
        settings, survey = self._settings, self._survey
        if len(transforms) == 1:
            return self._as_kriging(transforms[0])
        if settings.shared.exact or settings.lacks_nugget:
            survey = survey.averaged()
        survey = survey.without_copies()
        Solver(settings.shared, survey.counts, self._workers)  # Refuses early.
        pilots = self._pilots(survey, transforms)
        transforms = tuple(
            pilots[v].transform if v in pilots else t for v, t in enumerate(transforms)
        )
        units = self._units(survey, transforms)
        sills, nugget = settings.held(units, range(len(units)))
        if settings.shared.n_required_parameters and pilots:
            best = self._coregionalise(survey, units, pilots)
        else:
            best = Candidate(None, Fit(self._kernel_of_no_variable(), 0.0))
        found, n_parameters = best.fit.kernel, best.n_parameters
        if sills is None:
            sills = _embedded(found.sills, list(pilots), len(units))
        if nugget is None:
            nugget = _embedded(found.nugget, list(pilots), len(units))
        fit = replace(best.fit, kernel=CoKernel(found.model, sills, nugget))
        fit.warn_unless_converged()
        n_powers = sum(isinstance(transforms[v], PowerTransform) for v in pilots)
        return CoEstimate(fit, units, transforms, n_parameters + n_powers)

    def _as_kriging(self, transform: Transform) -> CoEstimate:
        alone = self._krige(self._survey.alone(0), self._settings.shared, transform)
        kernel = alone.fit.kernel
        sills = np.reshape(kernel.partial_sills, (-1, 1, 1))
        joint = CoKernel(
            with_unit_variance(kernel.model), sills, np.array([[kernel.nugget]])
        )
        fit = Fit(joint, alone.fit.value, alone.fit.converged, alone.fit.n_iter)
        return CoEstimate(fit, np.ones(1), (alone.transform,), alone.n_parameters)

    def _krige(
        self, survey: Survey, settings: Settings, transform: Transform
    ) -> Estimate:
        positions = np.arange(len(survey))
        training = Training(
            survey, positions, self._layout, settings, self._workers.quiet
        )
        return training.estimate(transform)

    def _spread(self, survey: CoSurvey, variable: int, transform: Transform) -> float:
        """The deviation about the mean or the trend; zero if that is all rounding."""
        own, means = survey.alone(variable), self._settings.means
        latent = transform.forward(own.y)
        with silenced():
            trend = Trend.learn(own.inputs, self._layout, self._settings.shared.degree)
        centre = np.median(latent) if means is None else means[variable]
        residuals, _ = detrend(trend.design(own.inputs), latent - centre)
        return (
            0.0
            if leaves_no_variation(residuals, latent)
            else math.sqrt(np.mean(residuals**2))
        )

    def _units(self, survey: CoSurvey, transforms: tuple[Transform, ...]) -> Array:
        units = np.ones(len(transforms))
        for variable in np.flatnonzero(survey.counts).tolist():
            units[variable] = (
                self._spread(survey, variable, transforms[variable]) or 1.0
            )
        return units

    def _pilots(
        self, survey: CoSurvey, transforms: tuple[Transform, ...]
    ) -> dict[int, Estimate]:
        """Each varying variable fitted alone, for its family, scale and power."""
        shared, pilots = self._settings.shared, {}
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
        needed = len(trend_powers(self._layout, settings.degree)) + _PILOT_PARAMETERS
        for variable, transform in enumerate(transforms):
            has_power = isinstance(transform, PowerTransform)
            if not (shared.n_required_parameters or has_power):
                continue
            if self._can_be_fitted(survey, variable, transform, needed + has_power):
                rows = survey.rows_of(variable)
                some = survey.alone(
                    variable, rows[_pilot_rows(survey.inputs.points[rows])]
                )
                with silenced():
                    pilots[variable] = self._krige(some, settings, transform)
        return pilots

    def _can_be_fitted(
        self, survey: CoSurvey, variable: int, transform: Transform, needed: int
    ) -> bool:
        """A secondary that cannot is left out, so that a fold or a batch survives."""
        label, rows = self._labels[variable], survey.rows_of(variable)
        n_sites = len(np.unique(survey.site[rows]))
        if variable == 0:
            check_enough_rows(n_sites, needed, "with values in y, at distinct sites")
        if n_sites < needed:
            warn(f"{label} has values at {n_sites} site(s), but needs {needed}.")
        elif not self._spread(survey, variable, transform):
            warn_of_no_variation(survey.table[rows, variable], label)
        else:
            return True
        return False

    def _coregionalise(
        self, survey: CoSurvey, units: Array, pilots: dict[int, Estimate]
    ) -> Candidate[CoKernel]:
        """Fit the variables that vary, which are those with a pilot."""
        settings, varying = self._settings, list(pilots)
        survey = replace(survey, table=survey.table[:, varying])
        transforms = tuple(pilot.transform for pilot in pilots.values())
        if settings.means is not None:
            settings = replace(settings, means=settings.means[varying])
        # Even for equal means each has its own here: pooled, any difference between
        # them would pass for a long-range structure.
        with silenced():
            scale = CoScale.learn(
                survey, self._layout, settings, transforms, units[varying]
            )
        if 0 in pilots and not pilots[0].has_structure and settings.sills is None:
            warn(
                "By itself y shows no clear spatial structure beyond the trend: it is "
                "pure nugget, or little better."
            )
        structured = (p for p in pilots.values() if any(p.fit.kernel.partial_sills))
        solver = Solver(settings.shared, survey.counts, self._workers)
        by_likelihood = not settings.shared.lag_weights
        separable = (
            0 in pilots
            and len(pilots) > 1
            and by_likelihood
            and settings.nugget is None
        )
        choice = CoChoice(
            scale.observations(survey),
            self._layout.geometry,
            solver,
            settings.held(units, varying),
            [pilot.fit.kernel.model.structures[0] for pilot in structured],
            partial(self._primary_alone, pilots[0], units[0]) if separable else None,
        )
        with blas_threads_for(solver.largest_matrix):
            return choice.choose()

    def _primary_alone(self, pilot: Estimate, unit: float, thorough: bool) -> Kernel:
        """The pilot's kernel or that of plain kriging, for the standardised primary."""
        kernel = pilot.fit.kernel
        if thorough:
            primary = self._survey.alone(0)
            latent = replace(primary, y=pilot.transform.forward(primary.y))
            with silenced():
                kernel = self._krige(
                    latent, self._settings.shared, Identity()
                ).fit.kernel
        parts = (
            p.replace(variance=p._given("variance") / unit**2)
            for p in kernel.model.structures
        )
        return Kernel(Sum(tuple(parts)), kernel.nugget / unit**2)

    def _kernel_of_no_variable(self) -> CoKernel:
        """The structures, with any value for numbers that nothing varies to fit."""
        model = self._settings.shared.models[0]
        if free_parameters(with_unit_variance(model), 0.0):
            scales = Scales.of(self._survey.inputs.points, np.ones(1))
            model = SearchSpace(model, 0.0, scales).without_variation().model
        sills = np.empty((len(model.structures), 0, 0))
        return CoKernel(with_unit_variance(model), sills, np.empty((0, 0)))


def _embedded(matrices: Array, variables: list[int], size: int) -> Array:
    """Matrices of some variables, with zeros for the rest."""
    chosen = np.eye(size)[variables]
    return chosen.T @ matrices @ chosen


def _pilot_rows(points: Array) -> Indices:
    """A scattered half for the long range, and a compact half for the short."""
    scattered = fixed_shuffle(len(points))
    if len(points) <= _PILOT_ROWS:
        return np.arange(len(points))
    gaps = np.linalg.norm(points - points[scattered[0]], axis=1)
    half = _PILOT_ROWS // 2
    return np.union1d(scattered[:half], np.argsort(gaps, kind="stable")[:half])
