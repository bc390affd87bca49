"""The exact solver: one Cholesky factor of the covariance matrix of all the rows."""

from collections.abc import Callable
from dataclasses import InitVar, dataclass
from functools import cached_property, partial

import numpy as np

from .._numerics import linalg
from .._numerics.blas import blas_threads_for, multiply_rows
from .._numerics.linalg import Factored, cholesky, log_det, solve_lower
from .._numerics.parallel import Workers
from .._typing import Array, Indices
from ..covariance._kernel import KernelT
from .kriging_system import KrigingProblem, KrigingSystem, TrendEstimate
from .observations import Observations, Parameters, RowCovariance, Targets, bands
from .posterior import Posterior
from .process import GaussianProcess, Solution

# Triangular solves only reach full speed with this many right-hand sides.
_TARGETS_PER_SOLVE = 512
_COLUMNS_PER_SOLVE = 256


class Dense:
    """Takes time cubic in the rows. The curvature is the average information."""

    def tolerance(self, n_rows: int) -> float:
        return 1e-6

    def solve(
        self, process: GaussianProcess, covariance: RowCovariance, wanted: Parameters
    ) -> Solution:
        data = process.detrended
        system = _system_of(covariance.lower(data, data.noise), data)
        quadratic = float(np.sum(system.white_residual**2))
        traces, products = _contract(process, covariance, wanted, system)
        white = system.without_trend(system.whiten(products))
        white = white.reshape(len(white), len(system.dual) * white.shape[-1])
        information = multiply_rows(white, white.T)
        return Solution(
            log_det=log_det(system.factor),
            quadratic=quadratic,
            trend=TrendEstimate(system.like_values(system.coef), system.trend_factor),
            jitter=system.jitter,
            d_log_det=traces,
            d_quadratic=-np.einsum("jkn,kn->j", products, system.dual),
            information=information * process.n_free / (2 * quadratic or 1.0),
            factored=Factored(system.factor, system.jitter),
        )

    def whitener(
        self, covariance: RowCovariance, data: Observations
    ) -> Callable[[Array], Array]:
        return partial(solve_lower, cholesky(covariance.lower(data, data.noise)).factor)

    def posterior(
        self, covariance: RowCovariance[KernelT], data: Observations, found: Solution
    ) -> tuple[Posterior[KernelT], TrendEstimate]:
        kernel, jitter = covariance.kernel, covariance.jitter
        return DensePosterior(kernel, data, found.factored, jitter=jitter), found.trend


def _system_of(matrix: Array | Factored, data: Observations) -> KrigingSystem:
    prior = data.prior_rows if any(data.prior_precision) else None
    return KrigingSystem(matrix, data.design, data.values, prior_rows=prior)


def _contract(
    process: GaussianProcess,
    covariance: RowCovariance,
    parameters: Parameters,
    system: KrigingSystem,
) -> tuple[Array, Array]:
    """tr(PD) and D K⁻¹(y − Fβ) for each derivative D, which is never held whole.

    P is K⁻¹ less its part along the integrated trend terms.
    """
    data, traces, probes = process.data, np.zeros(len(parameters)), system.dual
    products = np.zeros((len(parameters), *probes.shape))
    if not parameters:
        return traces, products
    # With its diagonal halved, a lower triangle gives half of a symmetric sum.
    along_trend = system.solve_transposed(system.basis_of(process.integrated))
    inverse = linalg.inverse_lower_triangle(system.factor, along_trend)
    np.fill_diagonal(inverse, inverse.diagonal() / 2)
    # Waking NumPy's BLAS threads here would slow SciPy's, which are separate.
    with blas_threads_for():
        for band in bands(data, 2 * len(parameters)):  # Each updates all the products.
            top, end = band.start, band.stop
            block = covariance.derivatives(data[band], data[:end], parameters)
            traces += 2 * block.traces(inverse[band, :end])
            products[..., band] += block.times(probes[:, :end])
            if top:
                mirrored = block.transposed().times(probes[:, band])
                products[..., :top] += mirrored[..., :top]
    return traces, products


@dataclass(frozen=True, eq=False)
class DensePosterior(Posterior[KernelT]):
    factored: InitVar[Factored | None] = None
    """The covariance matrix, if a likelihood has factorised it already."""
    _has_one_matrix = True

    def __post_init__(self, factored: Factored | None) -> None:
        if factored:
            vars(self)["_system"] = _system_of(factored, self.data)
        _ = self._system  # Now, rather than in a race between predicting threads.

    @cached_property
    def _system(self) -> KrigingSystem:
        data = self.data
        with blas_threads_for(len(data)):
            return _system_of(self.covariance.lower(data, data.noise), data)

    def kriging_problem(self, groups: Targets) -> KrigingProblem:
        cross = self.covariance(groups, self.data)
        return KrigingProblem(self._system, cross, groups.design)

    def _chunks(self, targets: Targets, workers: Workers, group: int) -> list[Indices]:
        group *= targets.n_nodes
        floats = group * (len(self.data) * self.data.n_nodes + group)
        rows = np.arange(len(targets))
        parts = workers.slices(len(rows), floats, _TARGETS_PER_SOLVE // group)
        return [rows[part] for part in parts]

    def leave_one_out(self, rows: Indices, workers: Workers) -> tuple[Array, Array]:
        # `precision` is the diagonal of the inverse of K bordered by the trend.
        system, data = self._system, self.data
        with blas_threads_for(len(data)):
            of_inverse = _diagonal_of_inverse(system.factor, workers)
            loadings = system.solve_transposed(system.basis)
        precision = of_inverse - np.sum(loadings**2, axis=0)
        is_lone = precision < 1e-10 * of_inverse
        precision[is_lone] = 1.0
        mean = data.values - system.like_values(system.dual / precision)
        variance = np.maximum(1 / precision - data.noise, 0.0)
        if (lone := rows[is_lone[rows]]).size:
            # Such a row alone determines a combination of the coefficients. A fit
            # without it drops the last term in that, which gives it no weight.
            unseen = solve_lower(system.trend_factor, loadings.T[lone], transposed=True)
            sizes = np.abs(unseen)
            last = np.cumsum(sizes > 1e-6 * sizes.max(axis=1)[:, None], 1).argmax(1)
            targets, each = data[lone], np.arange(len(lone))
            targets.design[each, last] -= 1 / unseen[each, last]
            mean[lone], variance[lone] = self.marginals(targets, workers.quiet)
        return mean[rows], variance[rows]


def _diagonal_of_inverse(factor: Array, workers: Workers) -> Array:
    """diag((LL')⁻¹), as the squared column norms of L⁻¹, a block at a time."""
    tops, blocks = range(0, len(factor), _COLUMNS_PER_SOLVE), []
    for top in workers.track(tops, len(tops), "Leaving out"):
        rest = factor[top:, top:]  # The columns are zero above it.
        identity = np.eye(min(_COLUMNS_PER_SOLVE, len(rest)), len(rest))
        columns = solve_lower(rest, identity)
        blocks.append(np.einsum("ij,ij->i", columns, columns))
    return np.concatenate(blocks)
