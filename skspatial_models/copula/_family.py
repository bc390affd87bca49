"""The `ChiSquareCopula` distribution."""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from .._numerics.linalg import solve_lower
from .._numerics.parallel import Workers
from .._typing import Array, Seed
from .._validation import as_generator, check_count, check_number
from ._bivariate import correlation_for, kendall_tau, normal_cdf
from ._folded_normal import GAUSSIAN_SHIFT, OPEN_LEVELS, level_of, log_density, root_at

MAX_DIMENSION = 16


class ChiSquareCopula:
    """The copula of ((Z₁ + a₁)², …, (Z_d + a_d)²) for standard normal, correlated Z.

    High values are more dependent than low ones. The difference fades as the
    noncentralities a grow, and in the limit the copula is the Gaussian one.

    Parameters
    ----------
    correlation : float or array-like of shape (d, d)
        The correlation of two variables, or a positive definite correlation matrix.
    noncentrality : float or array-like of shape (d,), default=0.0
        One a for all variables, or one for each. ``numpy.inf`` is allowed.

    Attributes
    ----------
    correlation : ndarray of shape (d, d)
    noncentrality : ndarray of shape (d,)
    dim : int
        The number of variables, d. `cdf`, `pdf` and `logpdf` take up to 16.

    Examples
    --------
    >>> from skspatial_models.copula import ChiSquareCopula
    >>> copula = ChiSquareCopula(0.75, noncentrality=0.5)
    >>> copula.pdf([[0.05, 0.05], [0.95, 0.95]]).round(2)
    array([1.67, 4.44])
    >>> round(copula.kendall_tau(), 3)
    0.349
    >>> copula.rvs(1000, random_state=0).shape
    (1000, 2)
    """

    def __init__(self, correlation: ArrayLike, noncentrality: ArrayLike = 0.0) -> None:
        self._correlation = _read_correlation(correlation)
        self._noncentrality = _read_noncentrality(noncentrality, self.dim)
        # A negative a is a positive one for −Z.
        signs = np.where(self._noncentrality < 0, -1.0, 1.0)
        self._matrix = self._correlation * np.outer(signs, signs)
        self._shift = np.minimum(np.abs(self._noncentrality), GAUSSIAN_SHIFT)
        try:
            self._factor = np.linalg.cholesky(self._matrix)
        except np.linalg.LinAlgError:
            raise ValueError("correlation must be positive definite.") from None

    @property
    def correlation(self) -> Array:
        return self._correlation.copy()

    @property
    def noncentrality(self) -> Array:
        return self._noncentrality.copy()

    @property
    def dim(self) -> int:
        return len(self._correlation)

    def __repr__(self) -> str:
        rho = self._correlation[0, 1] if self.dim == 2 else self._correlation
        shifts = self._noncentrality
        a = shifts[0] if np.all(shifts == shifts[0]) else shifts
        return f"ChiSquareCopula({rho.tolist()}, noncentrality={a.tolist()})"

    @classmethod
    def from_kendall_tau(
        cls, tau: ArrayLike, noncentrality: ArrayLike = 0.0
    ) -> ChiSquareCopula:
        """Make the copula that has a given Kendall's tau.

        Parameters
        ----------
        tau : float or array-like of shape (d, d)
            That of two variables, or a symmetric matrix with ones on its diagonal.
            Small or unequal noncentralities cannot reach every value.
        noncentrality : float or array-like of shape (d,), default=0.0

        Returns
        -------
        copula : ChiSquareCopula
            If several correlations give a pair's tau, it has the one nearest zero.
            Together they must be positive definite.

        Examples
        --------
        >>> from skspatial_models.copula import ChiSquareCopula
        >>> tau = [[1.0, 0.5, 0.2], [0.5, 1.0, 0.3], [0.2, 0.3, 1.0]]
        >>> ChiSquareCopula.from_kendall_tau(tau, 1.0).kendall_tau().round(6)[0]
        array([1. , 0.5, 0.2])
        """
        taus = _read_correlation(tau, "tau")
        shifts, matrix = _read_noncentrality(noncentrality, len(taus)), taus.copy()
        for i, j in itertools.combinations(range(len(taus)), 2):
            pair = check_number("tau", float(taus[i, j]), above=-1, below=1)
            matrix[i, j] = matrix[j, i] = correlation_for(pair, shifts[i], shifts[j])
        if np.linalg.eigvalsh(matrix)[0] <= 0:
            raise ValueError(
                "The correlations that give each pair its tau are not positive "
                "definite together. Try another noncentrality, or shrink tau."
            )
        return cls(matrix, shifts)

    def kendall_tau(self) -> float | Array:
        """Compute Kendall's rank correlation.

        Returns
        -------
        tau : float, or ndarray of shape (d, d) for more than two variables
        """
        taus = kendall_tau(self._matrix, self._shift[:, None], self._shift)
        np.fill_diagonal(taus, 1.0)
        return float(taus[0, 1]) if self.dim == 2 else taus

    def cdf(self, u: ArrayLike) -> Array:
        """Evaluate the distribution function.

        The error is about 1e-15 for two variables. More are integrated by SciPy's
        quasi-Monte Carlo rule, to about 1e-5.

        Parameters
        ----------
        u : array-like of shape (..., d)
            Points of the unit cube.

        Returns
        -------
        probability : ndarray of shape (...)
        """
        levels = self._read_levels(u)
        roots = root_at(levels, self._shift)
        low, high = (np.clip(sign * roots - self._shift, -40, 40) for sign in (-1, 1))
        if self.dim == 2:
            rho, corners = self._matrix[0, 1], itertools.product((low, high), repeat=2)
            below = [normal_cdf(x[..., 0], y[..., 1], rho) for x, y in corners]
            box = below[3] - below[2] - below[1] + below[0]
        elif not levels.size:
            box = np.empty(levels.shape[:-1])
        else:
            normal = stats.multivariate_normal(None, self._matrix, True, seed=0)
            box = np.reshape(normal.cdf(high, lower_limit=low), levels.shape[:-1])
        return np.clip(box, 0.0, levels.min(axis=-1))

    def logpdf(self, u: ArrayLike) -> Array:
        """Evaluate the log density.

        Parameters
        ----------
        u : array-like of shape (..., d)
            Points of the unit cube. Its faces count as the nearest points inside.

        Returns
        -------
        log_density : ndarray of shape (...)
        """
        levels = np.clip(self._read_levels(u), *OPEN_LEVELS)
        roots = root_at(levels.reshape(-1, self.dim), self._shift)
        signs = np.array(list(itertools.product((1, -1), repeat=self.dim)))
        joint = np.empty(len(roots))
        for part in Workers().slices(len(roots), signs.size):
            white = solve_lower(self._factor, signs * roots[part, None] - self._shift)
            joint[part] = special.logsumexp(-np.sum(white**2, axis=-1) / 2, axis=-1)
        joint -= np.log(math.sqrt(2 * math.pi) * np.diag(self._factor)).sum()
        margins = log_density(roots, self._shift).sum(axis=-1)
        return (joint - margins).reshape(levels.shape[:-1])[()]

    def pdf(self, u: ArrayLike) -> Array:
        """Evaluate the density, with `u` and the result's shape as in `logpdf`."""
        return np.exp(self.logpdf(u))

    def rvs(self, size: int = 1, random_state: Seed = None) -> Array:
        """Draw points of the unit cube.

        Parameters
        ----------
        size : int, default=1
        random_state : int, RandomState, Generator or None, default=None

        Returns
        -------
        u : ndarray of shape (size, d)
        """
        shape = check_count("size", size), self.dim
        latent = as_generator(random_state).standard_normal(shape) @ self._factor.T
        return level_of(np.abs(latent + self._shift), self._shift)

    def _read_levels(self, u: Any) -> Array:
        if self.dim > MAX_DIMENSION:
            raise ValueError(
                f"cdf, pdf and logpdf take up to {MAX_DIMENSION} variables, since they "
                f"have 2^d terms; this copula has {self.dim}."
            )
        levels = np.asarray(u, dtype=np.float64)
        if levels.shape[-1:] != (self.dim,):
            wanted = f"{self.dim} values in its last axis"
            raise ValueError(f"u must have {wanted}; got {levels.shape}.")
        if not np.all((levels >= 0) & (levels <= 1)):
            raise ValueError("u must lie from 0 to 1, and not be NaN.")
        return levels


def _read_correlation(correlation: Any, name: str = "correlation") -> Array:
    matrix = np.array(correlation, dtype=np.float64)
    if matrix.ndim == 0:
        rho = check_number(name, float(matrix), above=-1, below=1)
        return np.array([[1, rho], [rho, 1]])
    square = matrix.ndim == 2 and 2 <= len(matrix) == matrix.shape[1]
    finite = np.isfinite(matrix).all()
    symmetric = square and finite and np.allclose(matrix, matrix.T, rtol=0, atol=1e-8)
    if not (symmetric and np.allclose(np.diag(matrix), 1, rtol=0, atol=1e-8)):
        raise ValueError(
            f"{name} must be a number, or a symmetric matrix of at least two rows "
            "with ones on its diagonal."
        )
    np.fill_diagonal(matrix, 1.0)
    return (matrix + matrix.T) / 2


def _read_noncentrality(noncentrality: Any, dim: int) -> Array:
    shifts = np.array(noncentrality, dtype=np.float64)
    if shifts.shape not in ((), (dim,)) or np.isnan(shifts).any():
        message = f"noncentrality must be one number, or {dim}; got {noncentrality!r}."
        raise ValueError(message)
    return np.broadcast_to(shifts, dim).copy()
