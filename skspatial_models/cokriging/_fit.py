"""The last steps of a co-kriging fit: condition on the rows, and warn."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import chi2

from .._base.diagnostics import warn_of_jitter
from .._base.regressor import FitResult
from .._inputs.training_data import FitData
from .._inputs.trend import trend_powers
from .._numerics.parallel import Workers
from .._typing import Array
from .._validation import check_enough_rows, warn
from ..exceptions import MisspecificationWarning, NoStructureWarning
from ..kriging._fit import warn_of_estimate, warn_of_overshoot
from ..kriging._solver_selection import SolverPlan
from ._estimation import CoEstimate
from ._mean import TransformsAndTrends
from ._predictor import CoKrigingPredictor
from ._settings import CoSettings
from ._training_data import CoTrainingData

# The level of the likelihood-ratio test of equal means.
_SIGNIFICANCE = 1e-3


@dataclass(frozen=True, eq=False, kw_only=True)
class CoKrigingFit(FitResult[CoKrigingPredictor, CoSettings]):
    estimate: CoEstimate
    solver: str
    trend_coef: Array

    def sills_and_nugget(self) -> tuple[Array, Array]:
        """In the variables' own units."""
        kernel, units = self.estimate.fit.kernel, self.estimate.units
        scale = np.outer(units, units)
        return scale * kernel.sills, scale * kernel.nugget


def condition_on(
    data: FitData, estimate: CoEstimate, settings: CoSettings, workers: Workers
) -> CoKrigingFit:
    """Estimate the trends, and prepare to predict from these rows."""
    exact, roles, kernel = settings.shared.exact, data.roles, estimate.fit.kernel
    kernel.model._check_geometry(roles.geometry)
    training, positions = CoTrainingData.read(data)
    left_out = (kernel.sill == 0) & (np.arange(kernel.n_variables) > 0)
    table = np.where(left_out, np.nan, training.table)
    solved = training = replace(training, table=table)
    if training.must_average(exact, kernel.nugget):
        solved = training.averaged()
    needed = max(1, len(trend_powers(roles, settings.shared.degree)))
    check_enough_rows(solved.counts[0], needed, "with values in y, for its trend")
    plan = SolverPlan(settings.shared, solved.counts, workers)
    one_trend = settings.kind == "equal_means"
    mean_model = TransformsAndTrends.learn(
        solved, roles, settings, estimate.transforms, estimate.units, one_trend
    )
    found = plan.condition(
        kernel,
        mean_model.observations(solved),
        mean_model.log_jacobian(solved),
        mean_model.centres[0] / mean_model.units[0],
        mean_model.n_means,
    )
    coef: Array = np.zeros((len(estimate.units), 1))
    if settings.means is None:
        coef = mean_model.in_user_units(found.trend.coef, roles.geometry.origin)
    coef[:, 0] += mean_model.centres
    predictor = CoKrigingPredictor(
        mean_model, found.posterior, training, solved, positions, exact, data.hot_spots
    )
    return CoKrigingFit(
        roles=roles,
        settings=settings,
        screening=data.screening,
        predictor=predictor,
        log_likelihood=found.log_likelihood,
        n_parameters=estimate.fit.n_parameters + len(found.trend.coef),
        converged=estimate.fit.converged,
        n_iter=estimate.fit.n_iter,
        estimate=estimate,
        solver=plan.name,
        trend_coef=coef,
    )


def warn_of_fit(result: CoKrigingFit, workers: Workers) -> None:
    fit, predictor = result.estimate.fit, result.predictor
    if result.roles.secondaries and not fit.has_structure:
        warn(
            "By itself y shows no clear spatial structure beyond the trend: it is "
            "pure nugget, or little better.",
            NoStructureWarning,
        )
        fit = replace(fit, has_structure=True)
    warn_of_estimate(fit, predictor.training.alone(0).y)
    warn_of_conditioning(result, workers)
    if (nugget := result.settings.nugget) is not None and nugget[0, 0] == 0:
        primary = predictor.posterior.data.by_variable(len(nugget))[0]
        warn_of_overshoot(predictor.posterior, primary, workers)


def warn_of_conditioning(result: CoKrigingFit, workers: Workers) -> None:
    predictor, settings = result.predictor, result.settings
    if predictor.solved is not predictor.training:
        repeated = [v for v in predictor.training.variables().values() if v.has_repeats]
        if not (settings.shared.exact or settings.lacks_nugget):
            repeated = [variable for variable in repeated if not variable.repeats_agree]
        for variable in repeated[:1]:
            variable.warn_of_averaging(settings.shared.exact)
    if trend := predictor.mean_model.trends[0]:
        trend.warn_of_dropped_terms(result.roles)
    warn_of_jitter(predictor.jitter)
    if predictor.mean_model.one_trend and _means_differ(result, workers):
        warn(
            'kind="equal_means" assumes one mean for all variables, but theirs plainly '
            'differ. Use kind="ordinary", or rescale the secondary variables.',
            MisspecificationWarning,
        )


def _means_differ(result: CoKrigingFit, workers: Workers) -> bool:
    """A likelihood-ratio test, with the covariance held."""
    estimate, settings = result.estimate, result.settings
    solved, pooled = result.predictor.solved, result.predictor.posterior.data
    separate = TransformsAndTrends.learn(
        solved, result.roles, settings, estimate.transforms, estimate.units
    ).observations(solved)
    if (n_constraints := separate.design.shape[1] - pooled.design.shape[1]) < 1:
        return False
    ml = replace(settings.shared, method="ml", n_neighbors="auto", max_distance=None)
    plan, kernel = SolverPlan(ml, solved.counts, workers), estimate.fit.kernel
    gain = plan.condition(kernel, separate).log_likelihood
    gain -= plan.condition(kernel, pooled).log_likelihood
    return bool(chi2.sf(2 * gain, n_constraints) < _SIGNIFICANCE)
