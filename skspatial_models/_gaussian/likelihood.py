"""The Gaussian likelihood, ML or REML, with the trend profiled out by GLS."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Generic

import numpy as np

from .._fitting.search import Evaluation
from .._inputs.trend import detrend
from .._numerics.blas import blas_threads_for
from .._numerics.linalg import Factored, diagonal, inverse_lower_triangle
from .._typing import Array
from ..covariance._kernel import AnyKernel, KernelT, Parameter
from .kriging_system import KrigingSystem
from .observations import Observations, bands

# Constant during a search, as an adaptive jitter would make the objective jump.
SEARCH_JITTER = 1e-10


@dataclass(frozen=True, eq=False)
class TrendEstimate:
    coef: Array
    factor: Array
    """The lower Cholesky factor of the coefficients' precision, F'K⁻¹F."""


@dataclass(frozen=True, eq=False)
class LikelihoodTerms:
    """The parts of a likelihood under one kernel, and their derivatives."""

    log_det: float
    quadratic: float
    trend: TrendEstimate
    jitter: float
    d_log_det: Array
    """The gradient of log|K|, plus that of log|F'K⁻¹F| under REML."""
    d_quadratic: Array
    information: Array
    factored: Factored | None = None
    """The whole covariance matrix, if it was formed."""


@dataclass(frozen=True, eq=False)
class LikelihoodResult(Generic[KernelT]):
    """A kernel with the least jitter that it needs, its likelihood and its trend."""

    kernel: KernelT
    log_likelihood: float
    trend: TrendEstimate
    factored: Factored | None


class Likelihood(ABC):
    """An objective for `search`. Subclasses differ in how they factorise K."""

    tolerance = 1e-6

    def __init__(self, data: Observations, restricted: bool) -> None:
        # Removing the OLS trend leaves the likelihood unchanged, and reduces rounding.
        residuals, self._ols_coef = detrend(data.design, data.values)
        self.data = replace(data, values=residuals)
        self.restricted = restricted
        self.n_free = len(data) - restricted * data.design.shape[1]
        self._design_log_det = np.linalg.slogdet(data.design.T @ data.design)[1]

    @property
    def jacobian_weight(self) -> float:
        """(n − p) / n for REML, else 1: the weight of a transform's log-Jacobian."""
        return self.n_free / len(self.data)

    @abstractmethod
    def _terms(
        self, kernel: AnyKernel, parameters: Sequence[Parameter]
    ) -> LikelihoodTerms: ...

    @abstractmethod
    def _whitener(self, kernel: AnyKernel) -> Callable[[Array], Array]:
        """A linear map that decorrelates rows of values."""

    def evaluate(
        self, kernel: AnyKernel, parameters: Sequence[Parameter], rescale: bool
    ) -> Evaluation:
        terms = self._terms(self._with_search_jitter(kernel), parameters)
        scale = 1.0
        if rescale and not self.data.noise.any():
            scale = terms.quadratic / self.n_free
        gradient = (terms.d_log_det + terms.d_quadratic / scale) / 2
        return Evaluation(
            self._negative_log_likelihood(terms, scale),
            gradient,
            terms.information,
            scale,
        )

    def finalise(self, kernel: KernelT) -> LikelihoodResult[KernelT]:
        """Evaluate the final kernel, raising the jitter until K factorises."""
        kernel = replace(kernel, jitter=0.0).made_definite_on(self.data.points)
        terms = self._terms(kernel, ())
        while terms.jitter:
            kernel = replace(kernel, jitter=max(terms.jitter, 10 * kernel.jitter))
            terms = self._terms(kernel, ())
        trend = replace(terms.trend, coef=terms.trend.coef + self._ols_coef)
        return LikelihoodResult(
            kernel, -self._negative_log_likelihood(terms, 1.0), trend, terms.factored
        )

    def innovations(self, kernel: AnyKernel) -> Array:
        """Errors of predicting each row from others, standardised up to one factor."""
        whiten = self._whitener(self._with_search_jitter(kernel))
        white = whiten(np.vstack([self.data.design.T, self.data.values]))
        return detrend(white[:-1].T, white[-1])[0]

    def as_function_of_y(self, kernel: AnyKernel) -> Callable[[Array], float]:
        """The log-likelihood as a function of y, scale profiled, up to a constant."""
        whiten = self._whitener(self._with_search_jitter(kernel))
        white_design = whiten(self.data.design.T).T

        def log_likelihood(values: Array) -> float:
            residuals, _ = detrend(white_design, whiten(values[None])[0])
            return -self.n_free / 2 * math.log(residuals @ residuals)

        return log_likelihood

    def _with_search_jitter(self, kernel: AnyKernel) -> AnyKernel:
        return replace(kernel, jitter=SEARCH_JITTER).made_definite_on(self.data.points)

    def _negative_log_likelihood(self, terms: LikelihoodTerms, scale: float) -> float:
        """(log|K| + r'K⁻¹r / s + n log 2πs) / 2, for residuals r and covariance sK."""
        log_det = terms.log_det
        if self.restricted:  # Relative to F'F, so that the basis does not matter.
            log_det += _log_det(terms.trend.factor) - self._design_log_det
        normaliser = self.n_free * math.log(2 * math.pi * scale)
        return float(log_det + terms.quadratic / scale + normaliser) / 2


class ExactLikelihood(Likelihood):
    """By one Cholesky factorisation, with the average information as curvature."""

    def _whitener(self, kernel: AnyKernel) -> Callable[[Array], Array]:
        return KrigingSystem.of_all(kernel, self.data).whiten

    def _terms(
        self, kernel: AnyKernel, parameters: Sequence[Parameter]
    ) -> LikelihoodTerms:
        system = KrigingSystem.of_all(kernel, self.data)
        quadratic = float(np.sum(system.white_residual**2))
        # Rows: K⁻¹(y − Fβ), then under REML a basis of K⁻¹F.
        probes = system.dual
        if self.restricted:
            probes = np.vstack([probes, system.solve_transposed(system.basis)])
        traces, products = self._contract(kernel, parameters, system, probes)
        forms = np.einsum("jkn,kn->jk", products, probes)
        white = system.without_trend(system.whiten(products[:, 0]))
        return LikelihoodTerms(
            log_det=_log_det(system.factor),
            quadratic=quadratic,
            trend=TrendEstimate(system.coef[0], system.trend_factor),
            jitter=system.jitter,
            d_log_det=traces - forms[:, 1:].sum(axis=1),
            d_quadratic=-forms[:, 0],
            information=white @ white.T * self.n_free / (2 * quadratic or 1.0),
            factored=Factored(system.factor, system.jitter),
        )

    def _contract(
        self,
        kernel: AnyKernel,
        parameters: Sequence[Parameter],
        system: KrigingSystem,
        probes: Array,
    ) -> tuple[Array, Array]:
        """tr(K⁻¹D) and probes·D for each derivative D, which is never held whole."""
        traces = np.zeros(len(parameters))
        products = np.zeros((len(parameters), *probes.shape))
        if not parameters:
            return traces, products
        # With its diagonal halved, a lower triangle gives half of a symmetric sum.
        inverse = inverse_lower_triangle(system.factor)
        np.fill_diagonal(inverse, diagonal(inverse) / 2)
        # Waking NumPy's BLAS threads here would slow SciPy's, which are separate.
        with blas_threads_for():
            for band in bands(len(self.data)):
                top, end = band.start, band.stop
                block = kernel.derivatives(self.data[band], self.data[:end], parameters)
                traces += 2 * block.traces(inverse[band, :end])
                products[..., band] += block.times(probes[:, :end])
                if top:
                    mirrored = block.transposed().times(probes[:, band])
                    products[..., :top] += mirrored[..., :top]
        return traces, products


def _log_det(factor: Array) -> float:
    return 2 * float(np.log(diagonal(factor)).sum())
