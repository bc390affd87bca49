"""Fitting a lattice model: grid the rows, estimate the parameters, condition."""

from dataclasses import dataclass, replace

import numpy as np

from .._base.diagnostics import warn_of_no_variation
from .._base.regressor import FitResult
from .._distributions.transforms import PowerTransform, Transform
from .._inputs.training_data import FitData, Screening
from .._inputs.trend import point_mass_log_likelihood
from .._numerics.blas import blas_threads_for
from .._numerics.geometry import Geographic
from .._numerics.parallel import Workers
from .._validation import check_enough_rows
from ._coefficients import Estimate, Estimation
from ._combined_field import CombinedField
from ._diagnostics import check_corners, check_fit
from ._field import Field
from ._gaps import GapSolver
from ._lattice import Lattice
from ._layers import Layers, best_power
from ._likelihood import Likelihood, Profile
from ._mean import Surface, TransformAndTrend, flat_roles, surface_powers
from ._order_selection import fit_corners
from ._predictor import LatticePredictor, WithinCellVariance
from ._raster import Rows
from ._settings import Settings


@dataclass(frozen=True, eq=False, kw_only=True)
class LatticeFit(FitResult[LatticePredictor, Settings]):
    method: str


@blas_threads_for()
def fit_model(
    data: FitData, settings: Settings, transform: Transform, workers: Workers
) -> LatticeFit:
    inputs, y, roles = data.inputs, data.y, data.roles
    if (n_axes := len(roles.coords)) != 2:
        raise ValueError(f"A lattice needs two coords; got {n_axes} feature(s).")
    n_terms = len(surface_powers(roles, settings)) + any(settings.difference)
    n_others = settings.n_parameters + isinstance(transform, PowerTransform)
    purpose = f"for {n_terms} trend term(s) and {n_others} other parameter(s)"
    check_enough_rows(len(y), n_terms + n_others, purpose)
    geographic = isinstance(roles.geometry, Geographic)
    lattice = Lattice.learn(inputs.coordinates, settings.cell_size, geographic)
    rows = Rows.on(lattice, inputs, y, settings, n_terms + 1)
    n_cells = int(np.count_nonzero(settings.blank.inner(rows.raster.totals())))
    purpose += ", counting each cell once and none lost to differencing"
    check_enough_rows(n_cells, n_terms + n_others, purpose)

    surface = Surface.learn(inputs, rows.cells, roles, settings)
    surface.trend.warn_of_dropped_terms(flat_roles(roles))
    layers = Layers(rows.raster, surface.design(inputs, rows.cells))
    first_coef = layers.take(transform.forward(y))
    if not layers.values[0].any():
        warn_of_no_variation(y)
    elif isinstance(transform, PowerTransform):
        transform = best_power(transform, y, layers, settings, workers)
        first_coef = layers.take(transform.forward(y))
    combined = None
    if settings.automatic and layers.values[0].any():
        coef = first_coef + layers.refit_covariates(surface.is_covariate, settings)
        values, observed = layers.values[0], layers.observed
        corners = fit_corners(values, observed, settings, workers)
        check_corners(corners, values, observed)
        combined = CombinedField.checked(corners, values, observed)
        n_others -= settings.n_parameters
        settings = replace(settings, order=corners.reach)
        n_others += settings.n_parameters
        likelihood = Likelihood(values[None], observed, combined.operator, workers)
        estimate = Estimate(likelihood.profile(combined.operator, None), "corners")
    else:
        likelihood = Likelihood(layers.values, layers.observed, settings.blank, workers)
        estimate = Estimation(layers.values, layers.observed, settings).run(likelihood)
        check_fit(estimate, layers, settings)
        coef = first_coef + estimate.profile.coef

    averages = settings.cell_size is not None
    mean_model = TransformAndTrend(lattice, averages, surface, coef, transform)
    profile = estimate.profile
    predictor, value = _conditioned(rows, mean_model, likelihood, profile, combined)
    count = n_others + surface.n_differenced_terms(settings.difference)
    return LatticeFit(
        roles=roles,
        settings=settings,
        predictor=predictor,
        log_likelihood=value,
        n_parameters=count,
        converged=estimate.converged,
        n_iter=estimate.n_iter,
        method=estimate.method,
    )


@blas_threads_for()
def condition_model(old: LatticeFit, data: FitData, workers: Workers) -> LatticeFit:
    inputs, y, roles = data.inputs, data.y, data.roles
    settings, previous = old.settings, old.predictor
    mean_model, field = previous.mean_model, previous.field
    rows = Rows.on(mean_model.lattice, inputs, y, settings, 1, previous.raster)
    residuals = mean_model.transform.forward(y) - mean_model.trend(inputs, rows.cells)
    layers, observed = rows.raster.means(residuals[:, None])
    likelihood = Likelihood(layers, observed, field.operator, workers)
    combined = field if isinstance(field, CombinedField) else None
    profile = likelihood.profile(field.operator, None if combined else field.sigma2)
    if not field.sigma2:
        value = point_mass_log_likelihood(residuals, mean_model.transform.forward(y))
        profile = replace(profile, log_likelihood=value)
    predictor, value = _conditioned(
        rows, mean_model, likelihood, profile, combined, previous.within_cells
    )
    return replace(old, roles=roles, predictor=predictor, log_likelihood=value)


def _conditioned(
    rows: Rows,
    mean_model: TransformAndTrend,
    likelihood: Likelihood,
    profile: Profile,
    combined: CombinedField | None,
    within_cells: WithinCellVariance | None = None,
) -> tuple[LatticePredictor, float]:
    """The predictor, and the log-likelihood in the units of `y`."""
    raster, trend = rows.raster, mean_model.trend(rows.inputs, rows.cells)
    residuals = mean_model.transform.forward(rows.y) - trend
    means, observed = raster.means(residuals[:, None])
    deviations = residuals - means.ravel()[raster.places]
    if within_cells is None:
        # Without replicates, use half the variance of a cell given all its neighbours.
        first_inner = np.array([profile.operator.difference]).T
        stencil = profile.operator.columns(first_inner, raster.shape)
        guess = (combined or profile).sigma2 / float(np.sum(stencil**2)) / 2
        guess *= rows.are_scattered
        within_cells = WithinCellVariance.of(deviations, raster.totals(), guess)
    field: Field
    if combined:
        solver = GapSolver(profile.solver.gaps, combined.corners)
        field = replace(combined, filled=means[0], observed=observed).solved(solver)
    else:
        values = np.where(observed, means[0], profile.residuals)
        field = Field(profile.operator, profile.sigma2, values, observed)
        field = field.solved(profile.solver)
    predictor = LatticePredictor(
        mean_model, field, raster, trend, deviations, within_cells
    )
    share = (likelihood.count - likelihood.n_observed_border) / len(rows.y)
    jacobian = share * mean_model.transform.log_jacobian(rows.y)
    return predictor, likelihood.without_border(profile) + jacobian


def screening_for(settings: Settings) -> Screening | None:
    """A model given in full takes every row as it is."""
    if not settings.n_parameters:
        return None
    return Screening(copies=None, seeks_remote=settings.cell_size is not None)
