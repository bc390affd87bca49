"""Fitting co-kriging: estimate the coregionalisation, then condition on the rows."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import chi2

from .._base.method import FitData, FitResult
from .._base.screening import Screened
from .._distributions.transforms import Transform
from .._fitting.diagnostics import point_mass_log_likelihood
from .._gaussian.observations import Observations
from .._inputs.columns import ColumnRoles, Inputs
from .._inputs.trend import detrend, trend_powers
from .._numerics.parallel import Workers
from .._typing import Array, Indices
from .._validation import check_enough_rows, silenced, warn
from ..exceptions import MisspecificationWarning
from ..kriging._overshoot import warn_of_overshoot
from ..kriging._solver_selection import Solver
from ._estimation import CoEstimate, estimate_lmc
from ._kernel import LMCKernel
from ._mean import TransformsAndTrends
from ._predictor import CoKrigingPredictor
from ._settings import CoSettings
from ._training_data import CoTrainingData
from ._univariate_fits import variable_labels

# The level of the likelihood-ratio test of equal means.
_SIGNIFICANCE = 1e-3


@dataclass(frozen=True, eq=False)
class CoKrigingFit(FitResult[CoKrigingPredictor, CoSettings]):
    estimate: CoEstimate
    solver: str
    trend_coef: Array

    def sills_and_nugget(self) -> tuple[Array, Array]:
        """In the variables' own units."""
        kernel, units = self.estimate.fit.kernel, self.estimate.units
        scale = np.outer(units, units)
        return scale * kernel.sills, scale * kernel.nugget


def _fit_model(
    data: FitData,
    settings: CoSettings,
    transforms: tuple[Transform, ...],
    workers: Workers,
) -> CoKrigingFit:
    roles = data.roles
    settings.shared.check_columns(roles)
    settings.check_transforms(transforms)
    training, positions = CoTrainingData.read(data)
    estimate = estimate_lmc(training, transforms, roles, settings, workers)
    result = _condition(training, positions, estimate, roles, settings, workers)
    if settings.nugget is not None and settings.nugget[0, 0] == 0:
        posterior = result.predictor.posterior
        primary = posterior.data.by_variable(len(transforms))[0]
        warn_of_overshoot(posterior, primary, workers)
    return result


def _condition_model(
    old: CoKrigingFit, data: FitData, workers: Workers
) -> CoKrigingFit:
    check_secondaries(old, data.inputs)
    training, positions = CoTrainingData.read(data)
    estimate, settings = old.estimate, old.settings
    return _condition(training, positions, estimate, data.roles, settings, workers)


_SCREENED = Screened(_fit_model, _condition_model, lambda co: co.shared.screening())
fit_model, condition_model = _SCREENED.fit_model, _SCREENED.condition_model


def check_secondaries(result: CoKrigingFit, inputs: Inputs) -> None:
    """Refuse values that their transforms cannot take."""
    transforms, labels = result.estimate.transforms, variable_labels(result.roles)
    for variable, values in enumerate(inputs.secondaries.T, start=1):
        transforms[variable].check(values, labels[variable])


def _condition(
    training: CoTrainingData,
    positions: Indices,
    estimate: CoEstimate,
    roles: ColumnRoles,
    settings: CoSettings,
    workers: Workers,
) -> CoKrigingFit:
    shared, kernel = settings.shared, estimate.fit.kernel
    kernel.model._check_coordinates(roles)
    left_out = (kernel.variances == 0) & (np.arange(kernel.n_variables) > 0)
    training = replace(training, table=np.where(left_out, np.nan, training.table))
    solved = _average_repeats_if_needed(training, settings, kernel)
    needed = max(1, len(trend_powers(roles, shared.degree)))
    check_enough_rows(solved.counts[0], needed, "with values in y, for its trend")
    solver = Solver(shared, solved.counts, workers)
    known = roles, settings, estimate.transforms, estimate.units
    one_trend = settings.kind == "equal_means"
    mean_model = TransformsAndTrends.learn(solved, *known, one_trend=one_trend)
    data = mean_model.observations(solved)
    evaluated = solver.evaluate(kernel, data, mean_model.log_jacobian(solved))
    kernel, trend = evaluated.kernel, evaluated.trend
    if one_trend:
        with silenced():
            separate = TransformsAndTrends.learn(solved, *known).observations(solved)
        _warn_if_means_differ(solver, kernel, data, separate)

    coef: Array = np.zeros((len(estimate.units), 1))
    if settings.means is None:
        coef = mean_model.in_user_units(trend.coef, roles.geometry.origin)
    coef[:, 0] += mean_model.centres
    posterior = solver.posterior(evaluated, data, mean_model.n_means)
    log_likelihood = evaluated.log_likelihood
    if not (kernel.variances[0] or solved.noise[:, 0].any()):
        primary = data[data.by_variable(kernel.n_variables)[0]]
        residuals, _ = detrend(primary.design, primary.values)
        latent = primary.values + mean_model.centres[0] / mean_model.units[0]
        log_likelihood = point_mass_log_likelihood(residuals, latent)
    predictor = CoKrigingPredictor(
        mean_model, posterior, training, solved, positions, shared.exact
    )
    count, fit = estimate.n_parameters + len(trend.coef), estimate.fit
    report = log_likelihood, count, fit.converged, fit.n_iter
    return CoKrigingFit(
        roles, settings, predictor, *report, estimate, solver.name, coef
    )


def _average_repeats_if_needed(
    training: CoTrainingData, settings: CoSettings, kernel: LMCKernel
) -> CoTrainingData:
    exact = settings.shared.exact
    if training.site.max() + 1 == len(training) or (kernel.nugget.any() and not exact):
        return training
    variables = training.variables()
    needs_nugget = any(variable.has_noiseless_repeats for variable in variables)
    if training.noise.any() and not (exact or needs_nugget):
        return training
    for variable in variables:
        asked = exact or settings.lacks_nugget
        if variable.has_repeats and (asked or not variable.repeats_agree):
            variable.warn_of_averaging(exact)
            break
    return training.averaged()


def _warn_if_means_differ(
    solver: Solver, kernel: LMCKernel, pooled: Observations, separate: Observations
) -> None:
    """A likelihood-ratio test, with the covariance held."""
    n_constraints = separate.design.shape[1] - pooled.design.shape[1]
    if n_constraints < 1:
        return
    ml = replace(solver.settings, method="ml", n_neighbors="auto", max_distance=None)
    full = replace(solver, settings=ml)
    with silenced():
        gain = full.evaluate(kernel, separate, 0.0).log_likelihood
        gain -= full.evaluate(kernel, pooled, 0.0).log_likelihood
    if chi2.sf(2 * gain, n_constraints) < _SIGNIFICANCE:
        warn(
            'kind="equal_means" assumes one mean for all variables, but theirs plainly '
            'differ. Use kind="ordinary", or rescale the secondary variables.',
            MisspecificationWarning,
        )
