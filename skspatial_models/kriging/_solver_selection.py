"""Choosing by data size: exact or Vecchia likelihood, global or local kriging."""

import math
from dataclasses import dataclass, replace

from .._gaussian.conditioning_sets import ConditioningSets, SetsInBatches, VecchiaBudget
from .._gaussian.exact_kriging import ExactPosterior
from .._gaussian.likelihood import ExactLikelihood, Likelihood, LikelihoodResult
from .._gaussian.local_kriging import LocalPosterior
from .._gaussian.moving_neighbourhood import check_neighbourhood
from .._gaussian.multiscale_sets import multiscale_sets
from .._gaussian.observations import Observations
from .._gaussian.posterior import Posterior
from .._gaussian.subsample_gls import corrected_by_subsample
from .._gaussian.tiled_kriging import TiledPosterior
from .._gaussian.vecchia import VecchiaLikelihood
from .._numerics.blas import blas_threads_for
from .._numerics.parallel import Workers
from .._typing import Array
from .._validation import check_memory
from ..covariance._kernel import AnyKernel, KernelT
from ._settings import Settings

_EXACT_ROWS = 3000
_BATCHED_ROWS = 500_000
# From here on, candidates are compared more quickly by Vecchia's approximation.
_EXACT_SCREENING_ROWS = 1000
# In co-kriging the neighbours are divided among the variables, down to the minimum.
_AUTO_NEIGHBORS = 48
_MIN_AUTO_NEIGHBORS = 8
_AUTO_NEIGHBORS_IN_RADIUS = 256

# The denser the sites, the less informative each Vecchia term is about the covariance,
# so past some 300,000 rows the number of terms grows with the rows.
SCREENING = VecchiaBudget(20, 5000, share=1 / 60)
FITTING = VecchiaBudget(30, 20_000, share=1 / 15)
REPORTING = VecchiaBudget(30)
MULTISCALE_SCREENING = VecchiaBudget(16, 3600)
MULTISCALE_FITTING = VecchiaBudget(20, 15_000, share=1 / 30)
_TREND_ONLY = VecchiaBudget(20, 2000)


def screening_budget(n_rows: int) -> VecchiaBudget:
    """Little is learnt from predicting the same few rows at every density."""
    n_terms = MULTISCALE_SCREENING.terms_for(3 * n_rows // 2)
    return replace(MULTISCALE_SCREENING, n_terms=n_terms)


@dataclass(frozen=True)
class Solver:
    settings: Settings
    counts: tuple[int, ...]
    """The number of observations of each variable."""
    workers: Workers

    def __post_init__(self) -> None:
        if self.n_neighbors is None:
            # The matrix, its factor and its inverse.
            job = f"Kriging from all {self.n_rows:,} rows at once"
            check_memory(3 * self.n_rows**2, job, 'Use n_neighbors="auto"')
        elif self.settings.max_distance is None:
            check_neighbourhood(sum(min(self.n_neighbors, n) for n in self.counts))

    @property
    def n_rows(self) -> int:
        return sum(self.counts)

    @property
    def n_neighbors(self) -> int | None:
        """The count per variable; None if every prediction uses all rows."""
        asked, radius = self.settings.n_neighbors, self.settings.max_distance
        largest, n_variables = max(self.counts), len(self.counts)
        count = asked if isinstance(asked, int) else largest
        if asked == "auto" and self.n_rows > _EXACT_ROWS:
            count = max(_MIN_AUTO_NEIGHBORS, _AUTO_NEIGHBORS // n_variables)
        elif asked == "auto" and radius:
            count = _AUTO_NEIGHBORS_IN_RADIUS // n_variables
        return min(count, largest) if radius or count < largest else None

    @property
    def name(self) -> str:
        if self.n_neighbors is None:
            return "exact"
        return "local" if self.n_rows <= _EXACT_ROWS else "vecchia"

    @property
    def _is_user_defined(self) -> bool:
        """Whether the user set the neighbourhood, which then estimates a local trend.

        One chosen for speed should instead stay close to kriging from all rows.
        """
        return self.settings.n_neighbors != "auto" or bool(self.settings.max_distance)

    @property
    def screens_exactly(self) -> bool:
        return self.n_rows <= _EXACT_SCREENING_ROWS

    @property
    def largest_matrix(self) -> int:
        return 0 if self.name == "vecchia" else self.n_rows

    def likelihood(
        self, data: Observations, budget: VecchiaBudget, kernel: AnyKernel | None = None
    ) -> Likelihood:
        """Exact or Vecchia's; `kernel` gives the metric of the neighbour search."""
        restricted = self.settings.restricted
        if self.screens_exactly or (budget is not SCREENING and self.name != "vecchia"):
            return ExactLikelihood(data, restricted)
        points = kernel.isotropic_points(data.points) if kernel else data.points
        if budget is REPORTING and len(self.counts) == 1 and len(data) > _BATCHED_ROWS:
            batches = SetsInBatches(points, budget.n_neighbors, self.workers)
            return VecchiaLikelihood(data, restricted, batches, self.workers)
        # Order the most observed variable first, so that a scarce variable's terms
        # carry the cross-covariances and survive subsampling.
        variables = sorted(data.by_variable(len(self.counts)), key=len)[::-1]
        terms = ConditioningSets.by_variable(
            points, data.design, variables, budget, self.workers
        )
        workers = self.workers if budget is REPORTING else self.workers.for_steps
        return VecchiaLikelihood(data, restricted, terms, workers)

    def multiscale_likelihood(
        self, data: Observations, budget: VecchiaBudget, points: Array
    ) -> Likelihood:
        """Neighbours are sought among these `points`."""
        terms = multiscale_sets(points, data, len(self.counts), budget)
        restricted = self.settings.restricted
        return VecchiaLikelihood(data, restricted, terms, self.workers.for_steps)

    def evaluate(
        self, kernel: KernelT, data: Observations, log_jacobian: float
    ) -> LikelihoodResult[KernelT]:
        """The GLS trend, jittered kernel and log-likelihood, in the units of `y`."""
        settings = self.settings
        # A user's neighbourhood needs the global trend only as a fallback, and summing
        # a full likelihood that was never maximised would cost more than the kriging.
        fitted = settings.n_required_parameters and not settings.lag_weights
        trend_only = self.name == "vecchia" and self._is_user_defined and not fitted
        if self.name != "exact":
            kernel = kernel.with_search_metric(data.points)
        budget = _TREND_ONLY if trend_only else REPORTING
        with blas_threads_for(self.largest_matrix):
            likelihood = self.likelihood(data, budget, kernel)
            self.workers.tick()
            evaluated = likelihood.finalise(kernel)
            if self.name == "vecchia" and not trend_only:
                trend = corrected_by_subsample(evaluated.trend, evaluated.kernel, data)
                evaluated = replace(evaluated, trend=trend)
        evaluated.kernel.warn_of_jitter()
        value = evaluated.log_likelihood + likelihood.jacobian_weight * log_jacobian
        return replace(evaluated, log_likelihood=math.nan if trend_only else value)

    def posterior(
        self, evaluated: LikelihoodResult[KernelT], data: Observations, n_means: int = 1
    ) -> Posterior[KernelT]:
        kernel, trend = evaluated.kernel, evaluated.trend
        if self.n_neighbors is None:
            return ExactPosterior(kernel, data, evaluated.factored)
        may_tile = self.settings.uses_tiles and len(self.counts) == 1
        is_tiled = may_tile and not self._is_user_defined
        return (TiledPosterior if is_tiled else LocalPosterior)(
            kernel,
            data,
            trend,
            self.n_neighbors,
            self.settings.max_distance,
            local_trend=self._is_user_defined or not kernel.model.bounded,
            n_means=n_means,
            n_distant=0 if self._is_user_defined else self.n_neighbors // 3,
            local_slopes=self._is_user_defined,
        )
