"""Exact kriging in a global neighbourhood, and closed-form leave-one-out."""

from dataclasses import InitVar, dataclass
from functools import cached_property

import numpy as np

from .._numerics.blas import blas_threads_for
from .._numerics.linalg import Factored, solve_lower
from .._numerics.parallel import Workers
from .._typing import Array, Indices
from ..covariance._kernel import KernelT
from .kriging_system import KrigingProblem, KrigingSystem
from .observations import Targets
from .posterior import Posterior

# Triangular solves only reach full speed with this many right-hand sides.
_TARGETS_PER_SOLVE = 512
_COLUMNS_PER_SOLVE = 256


@dataclass(frozen=True, eq=False)
class ExactPosterior(Posterior[KernelT]):
    factored: InitVar[Factored | None] = None
    """The covariance matrix, if a likelihood has factorised it already."""

    def __post_init__(self, factored: Factored | None) -> None:
        if factored:
            data = self.data
            vars(self)["_system"] = KrigingSystem(factored, data.design, data.values)
        _ = self._system  # Now, rather than in a race between predicting threads.

    @cached_property
    def _system(self) -> KrigingSystem:
        with blas_threads_for(len(self.data)):
            return KrigingSystem.of_all(self.kernel, self.data)

    @property
    def _shared_matrix_size(self) -> int:
        return len(self.data)

    def kriging_problem(self, groups: Targets) -> KrigingProblem:
        cross = self.kernel(groups, self.data)
        return KrigingProblem(self._system, cross, groups.design)

    def _chunks(self, targets: Targets, workers: Workers, group: int) -> list[Indices]:
        floats = group * (len(self._system.factor) + group)
        rows = np.arange(len(targets))
        parts = workers.slices(len(rows), floats, _TARGETS_PER_SOLVE // group)
        return [rows[part] for part in parts]

    def _rows_used(self, targets: Targets) -> Indices:
        return np.arange(len(self.data))

    def leave_one_out(self, rows: Indices, workers: Workers) -> tuple[Array, Array]:
        # `precision` is the diagonal of the inverse of K bordered by the trend.
        system, data = self._system, self.data
        with blas_threads_for(len(data)):
            of_inverse = _diagonal_of_inverse(system.factor, workers)
            precision = of_inverse - np.sum(
                system.solve_transposed(system.basis) ** 2, axis=0
            )
        # A row that alone determines a trend term has no closed form.
        determines_trend = precision < 1e-10 * of_inverse
        precision[determines_trend] = 1.0
        mean = data.values - system.dual[0] / precision
        variance = np.maximum(1 / precision - data.noise, 0.0)
        for row in rows[determines_trend[rows]]:
            others = ExactPosterior(self.kernel, data[np.arange(len(data)) != row])
            mean[[row]], variance[[row]] = others.marginals(data[[row]], workers.quiet)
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
