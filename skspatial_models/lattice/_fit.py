"""The steps of a lattice fit: place the rows, estimate, condition, and warn."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats
from sklearn.exceptions import ConvergenceWarning

from .._base.diagnostics import warn_of_no_structure
from .._base.regressor import FitResult
from .._distributions.transforms import PowerTransform, Transform
from .._inputs.training_data import FitData
from .._inputs.trend import point_mass_log_likelihood
from .._numerics.blas import blas_threads_for
from .._numerics.parallel import Workers
from .._typing import Array, Mask
from .._validation import check_enough_rows, check_memory, warn
from ..exceptions import DegenerateDataWarning, MisspecificationWarning
from ._coefficients import Estimate, Profile, estimate_coefficients
from ._combined_field import CombinedField
from ._corners import Corners, lowest_order, regress_corners
from ._field import Field
from ._gaps import Gaps
from ._lattice import Lattice, Rows
from ._least_squares import Layers
from ._mean import TransformAndTrend
from ._operator import is_stationary
from ._predictor import LatticePredictor, WithinCellVariance
from ._settings import TREND_TERMS, Settings

_SIGNIFICANCE = 0.05
# Thresholds on the mean squared innovation, relative to σ².
_EDGE_MISFIT, _GROSS_MISFIT = 3.0, 100.0
_SHORTEST_EDGE = 15
_VAGUE = 1000.0  # A cell's prior variance, relative to that of the raster.
_FEW_LAGS = 120  # Up to order (10, 10), a fit is never refused for its order.


@dataclass(frozen=True, eq=False, kw_only=True)
class LatticeFit(FitResult[LatticePredictor, Settings]):
    method: str


def place_rows(data: FitData, settings: Settings, transform: Transform) -> Rows:
    """Find the lattice, and check that it has enough observed cells."""
    if (n_axes := len(data.roles.coords)) != 2:
        raise ValueError(f"A lattice needs two coords; got {n_axes} feature(s).")
    n_terms = TREND_TERMS[settings.trend] + any(settings.difference)
    n_terms += len(data.roles.covariates)
    n_others = settings.n_parameters + isinstance(transform, PowerTransform)
    purpose = f"for {n_terms} trend term(s) and {n_others} other parameter(s)"
    check_enough_rows(len(data.y), n_terms + n_others, purpose)
    rows = Rows(data, Lattice.learn(data, settings.cell_size), settings, n_terms + 1)
    _check_order(settings, rows.raster.shape, n_terms + 1)
    n_cells = int(settings.blank.inner(rows.observed).sum())
    purpose += ", counting each cell once and none lost to differencing"
    check_enough_rows(n_cells, n_terms + n_others, purpose)
    return rows


def _check_order(settings: Settings, shape: tuple[int, int], n_layers: int) -> None:
    """The time grows with the cube of the lags, so many need the cells to earn it."""
    if (n_lags := settings.n_parameters - (settings.sigma2 is None)) <= _FEW_LAGS:
        return
    job = f"order={settings.order} on {shape[0]:,} by {shape[1]:,} cells"
    inside = math.prod(np.subtract(shape, settings.order).clip(0).tolist())
    if inside < n_lags:
        raise ValueError(
            f"{job} needs {n_lags:,} cells whose lags are all inside the lattice, one "
            f"for each coefficient, and there are {inside:,}. Lower order."
        )
    n_floats = n_lags * (2 * math.prod(shape) + 4 * n_lags * n_layers**2)
    check_memory(n_floats, job, "Lower order")


def estimate_field(layers: Layers, settings: Settings, workers: Workers) -> Estimate:
    """Under ``order="auto"``, choose the order and fit from each corner."""
    observed = layers.observed
    if not (settings.automatic and layers.has_variation):
        estimate = estimate_coefficients(layers.values, observed, settings, workers)
        _warn_of_fit(estimate, layers, settings)
        return estimate
    layers.refit_covariates(settings)
    values = layers.values[0]
    if found := regress_corners(values, observed, workers):
        polynomials, variances = found
    else:  # Opposite corners share a fit: a half turn keeps a stationary field's law.
        settings = replace(settings, order=lowest_order(values.shape))
        stack = np.stack([values, observed])
        first, second = (
            estimate_coefficients(each, each[1] > 0, settings, workers).profile
            for each in (stack, stack[:, ::-1])
        )
        profiles = first, second, second, first
        polynomials = np.array([each.operator.polynomial for each in profiles])
        variances = np.array([each.sigma2 for each in profiles])
    spread = float(np.mean(values[observed] ** 2))
    variances = np.maximum(variances, 1e-12 * spread)
    corners = Corners(polynomials, variances, float(variances[0]) / (_VAGUE * spread))
    field = CombinedField.learn(corners, values, observed)
    workers.tick()
    profile = Profile(values[None], Gaps(observed, corners.reach), field.operator, None)
    explained = profile.count * math.log(spread / variances.mean())
    n_lags = polynomials[0].size - 1
    if n_lags and stats.chi2.sf(explained, n_lags) > _SIGNIFICANCE:
        warn_of_no_structure()
    return Estimate(profile, "corners", combined=field)


def result_of(layers: Layers, estimate: Estimate, settings: Settings) -> LatticeFit:
    """Prepare to predict from the rows of the estimate, with its factorisation."""
    rows, surface, transform = layers.rows, layers.surface, layers.transform
    profile, averages = estimate.profile, settings.cell_size is not None
    if field := estimate.combined:
        settings, coef = replace(settings, order=field.operator.reach), layers.coef
    else:
        operator, coef = profile.operator, layers.coef + profile.coef
        field = Field(operator, profile.sigma2, profile.residuals, rows.observed)
    mean_model = TransformAndTrend(rows.lattice, averages, surface, coef, transform)
    n_others = settings.n_parameters + isinstance(transform, PowerTransform)
    return LatticeFit(
        roles=rows.data.roles,
        settings=settings,
        screening=rows.data.screening,
        predictor=_predictor(rows, mean_model, field, profile),
        log_likelihood=_log_likelihood(profile, transform, rows.data.y),
        n_parameters=n_others + surface.n_differenced_terms(settings.difference),
        converged=estimate.converged,
        n_iter=estimate.n_iter,
        method=estimate.method,
    )


@blas_threads_for()
def condition_on(data: FitData, old: LatticeFit, workers: Workers) -> LatticeFit:
    """Keep every parameter of the `old` fit, and prepare to predict from these rows."""
    previous = old.predictor
    mean_model, field = previous.mean_model, previous.field
    rows = Rows(data, mean_model.lattice, old.settings, 1, previous.raster)
    latent = mean_model.transform.forward(data.y)
    residuals = latent - mean_model.trend(rows.inputs)
    gaps = Gaps(rows.observed, field.operator.reach)
    sigma2 = None if isinstance(field, CombinedField) else field.sigma2
    workers.tick()
    profile = Profile(rows.raster.means(residuals), gaps, field.operator, sigma2)
    if not field.sigma2:
        profile.log_likelihood = point_mass_log_likelihood(residuals, latent)
    return replace(
        old,
        roles=data.roles,
        screening=data.screening,
        predictor=_predictor(rows, mean_model, field, profile, previous.within_cells),
        log_likelihood=_log_likelihood(profile, mean_model.transform, data.y),
    )


def _predictor(
    rows: Rows,
    mean_model: TransformAndTrend,
    field: Field,
    profile: Profile,
    within_cells: WithinCellVariance | None = None,
) -> LatticePredictor:
    """With the parameters of `field`, and the `profile` of its operator on `rows`."""
    raster, trend = rows.raster, mean_model.trend(rows.inputs)
    residuals = mean_model.transform.forward(rows.data.y) - trend
    means = raster.means(residuals)[0]
    deviations = residuals - means.ravel()[raster.places]
    if within_cells is None:
        # Without replicates, use half the variance of a cell given all its neighbours.
        first_inner = np.array([field.operator.difference]).T
        stencil = field.operator.columns(first_inner, raster.shape)
        guess = field.sigma2 / float(np.sum(stencil**2)) / 2 * rows.are_scattered
        within_cells = WithinCellVariance.of(deviations, raster.totals(), guess)
    field = field.conditioned(means, profile.residuals, profile.solver)
    return LatticePredictor(mean_model, field, raster, trend, deviations, within_cells)


def _log_likelihood(profile: Profile, transform: Transform, y: Array) -> float:
    """In the units of `y`. The Jacobian is scaled from the rows to the differences."""
    share = profile.n_differences / len(y)
    return profile.without_border() + share * transform.log_jacobian(y)


def _warn_of_fit(estimate: Estimate, layers: Layers, settings: Settings) -> None:
    profile, operator = estimate.profile, estimate.profile.operator
    if not estimate.converged:
        warn(
            f"The fit stopped short of an optimum after {estimate.n_iter} iterations. "
            "Try a lower order, a simpler trend or differencing.",
            ConvergenceWarning,
        )
    profile.solver.warn_of_jitter()
    if not layers.has_variation:
        return
    _warn_of_misfit(profile, layers.observed)
    n_lags = operator.polynomial.size - 1
    if settings.ar_coef is not None or not n_lags:
        return
    if not is_stationary(operator.polynomial):
        warn(
            "The fit is not stationary. Gaps surrounded by data are safe, but "
            "forecasts beyond their outline can diverge. A lower order, a higher "
            "trend or differencing may help.",
            MisspecificationWarning,
        )
    if np.any(np.less_equal(operator.inner(layers.observed).shape, settings.order)):
        warn(
            "Some lags are as long as the lattice, so their coefficients stay zero.",
            DegenerateDataWarning,
        )
    # Under differencing, zero coefficients are a random walk and not noise.
    if not operator.has_border and settings.sigma2 is None:
        variance = np.vdot(layers.values[0], layers.values[0]) / profile.count
        independent = -profile.count / 2 * (math.log(2 * math.pi * variance) + 1)
        gain = profile.log_likelihood - independent
        # A moment estimate can fall far below the maximum even if there is structure.
        plausible = estimate.method == "ml" or gain > -n_lags
        if plausible and stats.chi2.sf(2 * gain, n_lags) > _SIGNIFICANCE:
            warn_of_no_structure()


def _warn_of_misfit(found: Profile, observed: Mask) -> None:
    squares = found.innovations.reshape(observed.shape) ** 2
    if squares.mean() > _GROSS_MISFIT * found.sigma2:
        warn(
            "The noise is far larger at some cells than sigma2 allows, so deviations "
            'are too small. Use method="ml", and leave sigma2 out.',
            MisspecificationWarning,
        )
    elif not found.operator.has_border and min(observed.shape) >= _SHORTEST_EDGE:
        edges = np.append(squares[0], squares[1:, 0])
        gappy = not (observed[0].all() and observed[:, 0].all())
        if gappy and edges.mean() > _EDGE_MISFIT * found.sigma2:
            warn(
                "The first row and column are far from the trend that the model "
                "starts them from, so gaps in them are filled badly. Try "
                "difference=(1, 1), or a higher trend.",
                MisspecificationWarning,
            )
