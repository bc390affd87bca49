"""The generalised-least-squares system behind every kind of kriging."""

from functools import cached_property

import numpy as np

from .._core.linalg import cholesky, orthonormalise, solve_lower, transpose
from .._core.types import Array, Mask

_DEPENDENT = 1e-9


class System:
    """Observations with covariance K = LL' and trend terms F, factorised once.

    Simple kriging has no columns in F, ordinary kriging a column of ones, and
    universal kriging more. The arguments describe one system, or a stack of them.

    Targets come in groups: `cross` of shape ``(b, q, n)`` holds their covariances
    with the observations, and `design` of shape ``(b, q, p)`` their trend terms.

    A term that the observations cannot determine, or that `fitted` masks out,
    keeps a coefficient of zero with unit variance.
    """

    def __init__(
        self,
        covariance: Array,
        design: Array,
        values: Array,
        fitted: Mask | bool = True,
    ) -> None:
        self.factor, self.jitter = cholesky(covariance)
        white = self.whiten(
            np.concatenate([transpose(design), values[..., None, :]], -2)
        )
        self._white_design, white_values = white[..., :-1, :], white[..., -1:, :]
        self.basis, self.trend_factor, self._determined = orthonormalise(
            self._white_design * np.asarray(fitted)[..., None], _DEPENDENT
        )
        along_basis = white_values @ transpose(self.basis)
        self.white_residual = white_values - along_basis @ self.basis
        self.coef = solve_lower(self.trend_factor, along_basis, transposed=True)

    def whiten(self, vectors: Array) -> Array:
        """Multiply by L⁻¹."""
        return solve_lower(self.factor, vectors)

    def weigh(self, white: Array) -> Array:
        """Multiply by L'⁻¹, which after `whiten` completes K⁻¹."""
        return solve_lower(self.factor, white, transposed=True)

    def without_trend(self, white: Array) -> Array:
        return white - _times(_times(white, transpose(self.basis)), self.basis)

    @cached_property
    def dual(self) -> Array:
        """K⁻¹(y − Fβ), as a row."""
        return self.weigh(self.white_residual)

    def mean(self, cross: Array, design: Array) -> Array:
        return np.einsum("...n,...n", cross, self.dual) + (design * self.coef).sum(-1)

    def error_covariance(self, cross: Array, design: Array, prior: Array) -> Array:
        """The covariance of the errors within each group, of shape ``(b, q, q)``."""
        explained, trend_error = self._split(cross, design)
        return prior - _gram(explained) + _gram(trend_error)

    def trend_variance(self, cross: Array, design: Array) -> Array:
        """The part of each target's error variance that is due to the trend."""
        return np.sum(self._split(cross, design)[1] ** 2, axis=-1)

    def weights(self, cross: Array, design: Array) -> tuple[Array, Array]:
        """The kriging weights, and the error's loadings on undetermined terms."""
        explained, trend_error = self._split(cross, design)
        weights = self.weigh(explained + _times(trend_error, self.basis))
        return weights, trend_error * ~self._determined[..., None, :]

    def _split(self, cross: Array, design: Array) -> tuple[Array, Array]:
        explained = self.whiten(cross)
        missed = design - _times(explained, transpose(self._white_design))
        return explained, solve_lower(self.trend_factor, missed)


def _times(vectors: Array, matrix: Array) -> Array:
    """A product that reaches BLAS in one call where the matrix is shared."""
    return np.tensordot(vectors, matrix, 1) if matrix.ndim == 2 else vectors @ matrix


def _gram(vectors: Array) -> Array:
    return vectors @ transpose(vectors)
