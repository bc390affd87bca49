"""From estimated parameters and a survey to a model that predicts."""

from dataclasses import replace

import numpy as np
from scipy.stats import chi2

from ..._core.checks import check_enough_rows, silenced, warn
from ..._core.columns import Layout
from ..._core.trend import detrend, point_mass_log_likelihood, trend_powers
from ..._core.types import Array, Indices
from ..._core.work import Workers
from ..._gaussian.rows import Observations
from ...covariance._coregional import CoKernel
from ...exceptions import MisspecificationWarning
from .._solver import Solver
from .._training import Conditioned
from .estimation import CoEstimate
from .model import CoModel
from .scale import CoScale
from .settings import CoSettings
from .survey import CoSurvey

_PLAINLY_UNEQUAL = 1e-3


def condition(
    survey: CoSurvey,
    positions: Indices,
    estimate: CoEstimate,
    layout: Layout,
    settings: CoSettings,
    workers: Workers,
) -> Conditioned[CoModel]:
    shared, kernel = settings.shared, estimate.fit.kernel
    kernel.model._check_layout(layout)
    left_out = (kernel.variances == 0) & (np.arange(kernel.n_variables) > 0)
    survey = replace(survey, table=np.where(left_out, np.nan, survey.table))
    solved = _without_forbidden_repeats(survey, settings, kernel)
    needed = max(1, len(trend_powers(layout, shared.degree)))
    check_enough_rows(solved.counts[0], needed, "with values in y, for its trend")
    solver = Solver(shared, solved.counts, workers)
    known = layout, settings, estimate.transforms, estimate.units
    scale = CoScale.learn(solved, *known, one_trend=settings.kind == "equal_means")
    data = scale.observations(solved)
    settled = solver.settle(kernel, data, scale.log_jacobian(solved))
    kernel, trend = settled.kernel, settled.trend
    if scale.one_trend:
        with silenced():
            separate = CoScale.learn(solved, *known).observations(solved)
        _warn_if_means_differ(solver, kernel, data, separate)

    coef: Array = np.zeros((len(estimate.units), 1))
    if settings.means is None:
        coef = scale.in_user_units(trend.coef, layout.geometry.origin)
    coef[:, 0] += scale.centres
    posterior = solver.posterior(settled, data, scale.n_means)
    log_likelihood = settled.log_likelihood
    if not kernel.variances[0]:
        primary = data[data.by_variable(kernel.n_variables)[0]]
        residuals, _ = detrend(primary.design, primary.values)
        latent = primary.values + scale.centres[0] / scale.units[0]
        log_likelihood = point_mass_log_likelihood(residuals, latent)
    return Conditioned(
        CoModel(scale, posterior, survey, solved, positions, shared.exact),
        solver.name,
        coef,
        log_likelihood,
        estimate.n_parameters + len(trend.coef),
    )


def _without_forbidden_repeats(
    survey: CoSurvey, settings: CoSettings, kernel: CoKernel
) -> CoSurvey:
    exact = settings.shared.exact
    if survey.site.max() + 1 == len(survey) or (kernel.nugget.any() and not exact):
        return survey
    for variable in survey.variables():
        asked = exact or settings.lacks_nugget
        if variable.has_repeats and (asked or not variable.repeats_agree):
            variable.warn_of_averaging(exact)
            break
    return survey.averaged()


def _warn_if_means_differ(
    solver: Solver, kernel: CoKernel, pooled: Observations, separate: Observations
) -> None:
    """A likelihood-ratio test, with the covariance held."""
    n_constraints = separate.design.shape[1] - pooled.design.shape[1]
    if n_constraints < 1:
        return
    full = replace(
        solver,
        settings=replace(
            solver.settings, method="ml", n_neighbors="auto", max_distance=None
        ),
    )
    with silenced():
        gain = full.settle(kernel, separate, 0.0).log_likelihood
        gain -= full.settle(kernel, pooled, 0.0).log_likelihood
    if chi2.sf(2 * gain, n_constraints) < _PLAINLY_UNEQUAL:
        warn(
            'kind="equal_means" assumes one mean for all variables, but theirs plainly '
            'differ. Use kind="ordinary", or rescale the secondary variables.',
            MisspecificationWarning,
        )
