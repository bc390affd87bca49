"""The generalised-least-squares system behind every kind of kriging."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .._numerics.blas import multiply_rows
from .._numerics.linalg import (
    Factored,
    cholesky,
    orthonormalise,
    solve_lower,
    transpose,
)
from .._numerics.parallel import unlocked_property
from .._typing import Array, Indices, Mask

_COLLINEAR = 1e-9


@dataclass(frozen=True, eq=False)
class TrendEstimate:
    coef: Array
    factor: Array
    """The lower Cholesky factor of the coefficients' precision, F'K⁻¹F + prior."""


class KrigingSystem:
    """Observations with covariance K = LL' and trend terms F, factorised once.

    Simple kriging has no columns in F, ordinary kriging a column of ones, and
    universal kriging more. The arguments describe one system, or a stack of them.

    A term that the observations cannot determine, or that `fitted` masks out, keeps a
    coefficient of zero. In a stack it has unit variance, as a neighbourhood falls back
    on the global trend; a single system drops it. A single system may have a prior on
    the coefficients, as `prior_rows`: they then end every whitened vector.
    """

    def __init__(
        self,
        covariance: Array | Factored,
        design: Array,
        values: Array,
        fitted: Mask | bool = True,
        extra: Array | None = None,
        prior_rows: Array | None = None,
    ) -> None:
        """`extra` vectors are whitened on the way, into `white_extra`."""
        self.has_columns = values.ndim == design.ndim
        rows = transpose(values) if self.has_columns else values[..., None, :]
        extras = [] if extra is None else [extra]
        vectors = np.concatenate([transpose(design), rows, *extras], axis=-2)
        if not isinstance(covariance, Factored):
            covariance = cholesky(covariance)
        self.factor, self.jitter = covariance
        white = solve_lower(self.factor, vectors)
        self._n_rows, n_terms = design.shape[-2:]
        self.prior_rows = prior_rows
        if prior_rows is not None:
            white = self._padded(white)
            white[:n_terms, self._n_rows :] = prior_rows.T
        ends = n_terms, n_terms + rows.shape[-2]
        self._white_design, white_values, self.white_extra = np.split(white, ends, -2)
        self.basis, self.trend_factor, self.determined = orthonormalise(
            self._white_design * np.asarray(fitted)[..., None], _COLLINEAR
        )
        along_basis = white_values @ transpose(self.basis)
        self.white_residual = white_values - along_basis @ self.basis
        self.coef = solve_lower(self.trend_factor, along_basis, transposed=True)

    def _padded(self, white: Array) -> Array:
        if self.prior_rows is None:
            return white
        zeros = np.zeros((*white.shape[:-1], len(self.prior_rows)))
        return np.concatenate([white, zeros], axis=-1)

    def like_values(self, rows: Array) -> Array:
        """From a row for each column of the values, to their own layout."""
        return transpose(rows) if self.has_columns else rows[..., 0, :]

    def basis_of(self, terms: Mask) -> Array:
        """An orthonormal basis of some of a single system's whitened trend terms."""
        if terms.all():
            return self.basis
        return orthonormalise(self._white_design[terms], _COLLINEAR)[0]

    def whiten(self, vectors: Array) -> Array:
        """Multiply by L⁻¹."""
        return self._padded(solve_lower(self.factor, vectors))

    def solve_transposed(self, white: Array) -> Array:
        """Multiply by L'⁻¹, which after `whiten` completes K⁻¹."""
        return solve_lower(self.factor, white[..., : self._n_rows], transposed=True)

    def without_trend(self, white: Array) -> Array:
        return white - _times(_times(white, transpose(self.basis)), self.basis)

    @unlocked_property
    def dual(self) -> Array:
        """K⁻¹(y − Fβ), as a row for each column of the values."""
        return self.solve_transposed(self.white_residual)

    def trend_error(self, white_cross: Array, design: Array) -> Array:
        """R⁻¹(f₀ − F'K⁻¹k), where RR' = F'K⁻¹F.

        Its squared norm is the variance that estimating the trend adds at a target.
        """
        missed = design - _times(white_cross, transpose(self._white_design))
        errors = solve_lower(self.trend_factor, missed)
        return errors * self.determined if self.factor.ndim == 2 else errors


@dataclass(frozen=True, eq=False)
class KrigingProblem:
    """Groups of targets, with the `KrigingSystem` that predicts them."""

    system: KrigingSystem
    cross: Array  # Their covariances with the observations, of shape ``(b, q, n)``.
    design: Array  # Their trend terms, of shape ``(b, q, p)``.
    index: Indices | None = None  # For a stack, each system's rows.
    baseline: Array | float = 0.0
    """The trend that was subtracted from the system's values, at the targets."""

    @unlocked_property
    def _white_cross(self) -> Array:
        white = self.system.white_extra
        return white if white.size else self.system.whiten(self.cross)

    @unlocked_property
    def trend_error(self) -> Array:
        return self.system.trend_error(self._white_cross, self.design)

    def mean(self) -> Array:
        system, is_white = self.system, self.system.white_extra.size > 0
        cross = system.white_extra if is_white else self.cross
        # With the dual weights, one solve serves all targets.
        weights = system.white_residual if is_white else system.dual
        field = np.einsum("...qn,...kn->...kq", cross, weights)
        trend = np.einsum("...qp,...kp->...kq", self.design, system.coef)
        return self.baseline + system.like_values(field + trend)

    def error_covariance(self, prior: Array) -> Array:
        """The covariance of the errors within each group, of shape ``(b, q, q)``.

        It is the targets' `prior` covariance, less k'K⁻¹k, plus the trend's error.
        """
        white, trend = self._white_cross, self.trend_error
        return prior - white @ transpose(white) + trend @ transpose(trend)

    def variance(self, prior: Array) -> Array:
        """The diagonal of `error_covariance`, of shape ``(b, q)``."""
        explained = np.einsum("...n,...n", self._white_cross, self._white_cross)
        return prior - explained + np.sum(self.trend_error**2, axis=-1)

    def weights(self) -> tuple[Array, Array]:
        """The kriging weights, and the error's loadings on a standard normal for each
        trend term. Those are zero unless the term is undetermined or shrunk."""
        system = self.system
        white = self._white_cross + _times(self.trend_error, system.basis)
        loadings = self.trend_error * ~system.determined[..., None, :]
        if (prior := system.prior_rows) is not None:
            loadings += white[..., -len(prior) :] @ (prior > 0)
        return system.solve_transposed(white), loadings


@dataclass(frozen=True, eq=False)
class SplitProblem:
    """A stack in two parts, so that small systems are not padded to the large."""

    small: KrigingProblem
    large: KrigingProblem
    is_large: Mask
    index: Indices

    def mean(self) -> Array:
        return self._joined(self.small.mean(), self.large.mean())

    def error_covariance(self, prior: Array) -> Array:
        small = self.small.error_covariance(prior[~self.is_large])
        return self._joined(small, self.large.error_covariance(prior[self.is_large]))

    def weights(self) -> tuple[Array, Array]:
        small, large = self.small.weights(), self.large.weights()
        return self._joined(small[0], large[0]), self._joined(small[1], large[1])

    def _joined(self, small: Array, large: Array) -> Array:
        joined = np.zeros((len(self.is_large), *large.shape[1:]))
        joined[~self.is_large, ..., : small.shape[-1]] = small
        joined[self.is_large] = large
        return joined


AnyProblem: TypeAlias = KrigingProblem | SplitProblem


def _times(vectors: Array, matrix: Array) -> Array:
    """A product that reaches BLAS in one call where the matrix is shared."""
    if matrix.ndim > 2 or not (matrix.size and vectors.size):
        return vectors @ matrix
    product = multiply_rows(vectors.reshape(-1, len(matrix)), matrix)
    return product.reshape(*vectors.shape[:-1], -1)
