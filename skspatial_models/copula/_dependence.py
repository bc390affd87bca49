"""Maximum pairwise likelihood: chi-square, Gaussian or independence copula."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._fitting.parameter_space import CovarianceSpace, DataScales
from .._fitting.search import KernelFit, ParameterSpace, search, value_at
from .._typing import Array
from ..covariance._kernel import Kernel
from ._kernel import NUGGET_RANGE, PRACTICALLY_GAUSSIAN, CopulaKernel
from ._likelihood import PairwiseLikelihood
from ._settings import Settings

# The likelihood is even in a, so the search stops short of where its slope vanishes.
NEARLY_CENTRAL = 1e-3

# In a small sample, insignificant dependence is kept if it gains this much per row.
_USEFUL_GAIN_PER_ROW = 0.04
# The smallest penalty of any criterion for a parameter. A few low ranks can gain this
# much over the Gaussian copula at any large a.
_GAIN_FROM_NOISE = 1.0


class CopulaSpace(ParameterSpace[CopulaKernel]):
    """The link's parameters, then the log nugget and 1 / (1 + a²) if they are free."""

    def __init__(
        self, settings: Settings, scales: DataScales, n_rows: int, axes: int = 0
    ) -> None:
        self._nugget, self._noncentrality = settings.nugget, settings.noncentrality
        self._min_nugget = settings.min_nugget(n_rows)
        self._links = CovarianceSpace(settings.link_to_fit, 0.0, scales, axes)
        self.parameters = settings.free_parameters(axes)
        self._n_link = len(self._links.parameters)
        self.anisotropic = self._links.anisotropic
        self.n_descents = max(self._links.n_descents, 2)

    def _coordinates(self, nuggets: Any, noncentralities: Any) -> Array:
        """A row for each of the two that is free."""
        both = np.array([np.log(nuggets), 1 / (1 + np.square(noncentralities))])
        return both[[self._nugget is None, self._noncentrality is None]]

    def kernel(self, position: Array) -> CopulaKernel:
        link = self._links.kernel(position[: self._n_link]).model
        nugget, noncentrality = self._nugget, self._noncentrality
        if nugget is None:
            nugget = math.exp(position[self._n_link])
        if noncentrality is None:
            noncentrality = math.sqrt(1 / position[-1] - 1)
        return CopulaKernel.of(link, nugget, noncentrality)

    def independent(self) -> CopulaKernel:
        """The first start, with a nugget of one unless that is held."""
        kernel = self.kernel(self.starts()[0])
        return replace(kernel, nugget=1.0) if self._nugget is None else kernel

    def bounds(self) -> tuple[Array, Array]:
        nuggets = np.maximum(NUGGET_RANGE, self._min_nugget)
        extra = self._coordinates(nuggets, [PRACTICALLY_GAUSSIAN, NEARLY_CENTRAL])
        lower, upper = np.hstack([self._links.bounds(), extra.T])
        return lower, upper

    def starts(self, near: CopulaKernel | None = None) -> list[Array]:
        grid = list(itertools.product(*self._coordinates([0.02, 0.3], [0.7, 2.0])))
        return [np.append(link, rest) for link in self._links.starts() for rest in grid]

    def restart(self, kernel: CopulaKernel) -> Array:
        shares = [part._given("variance") for part in kernel.model.structures]
        link = kernel.model._with_variances(np.divide(shares, shares[0] or 1).tolist())
        extra = self._coordinates(kernel.nugget or 1e-4, kernel.noncentrality)
        return np.append(self._links.restart(Kernel(link, 0.0)), extra)

    def limit_of(self, kernel: CopulaKernel) -> CopulaKernel | None:
        near = self._nugget is None and not self._min_nugget and kernel.nugget < 1e-3
        return replace(kernel, nugget=0.0) if near else None


@dataclass(frozen=True)
class DependenceFit(KernelFit[CopulaKernel]):
    """Its `value` is minus the pairwise log-likelihood, however it was chosen."""

    gain_over_gaussian: float = math.inf
    """In log-likelihood, if the noncentrality was estimated."""
    by_held_out_score: bool = False

    @property
    def practically_gaussian(self) -> bool:
        large = self.kernel.noncentrality >= PRACTICALLY_GAUSSIAN
        return bool(large or self.gain_over_gaussian < _GAIN_FROM_NOISE)


def fit_dependence(
    likelihood: PairwiseLikelihood, settings: Settings, axes: int
) -> DependenceFit:
    """With an anisotropy in this many axes."""
    if not settings.parameters:
        nugget, a = settings.nugget or 0.0, settings.noncentrality or 0.0
        kernel = CopulaKernel.of(settings.link, nugget, a)
        return DependenceFit(kernel, value_at(likelihood, kernel))
    n_rows = len(likelihood.points)
    scales = DataScales.of(likelihood.points, np.ones(1))
    space = simplest = CopulaSpace(settings, scales, n_rows, axes)
    if settings.noncentrality is None:
        gaussian = replace(settings, noncentrality=math.inf)
        simplest = CopulaSpace(gaussian, scales, n_rows, axes)
    if np.ptp(likelihood.ranks.levels) == 0:  # All tied: the likelihood is unbounded.
        return DependenceFit(simplest.independent(), -math.inf)

    best = _maximise(likelihood, space)
    if simplest is not space:
        # A noncentrality at either bound of the search becomes infinite, or zero.
        limit = _maximise(likelihood, simplest)
        a, gain = best.kernel.noncentrality, limit.value - best.value
        best = replace(best, gain_over_gaussian=gain)
        if a > 0.999 * PRACTICALLY_GAUSSIAN or gain <= likelihood.tolerance:
            best = limit
        elif a <= 1.001 * NEARLY_CENTRAL:
            central = replace(best.kernel, noncentrality=0.0)
            best = replace(best, kernel=central, value=value_at(likelihood, central))
    # Independent ranks have a likelihood of 1, and the scores of their pairs are
    # uncorrelated, so the plain AIC is valid for this comparison.
    can_be_independent = {p.name for p in space.parameters} & {"nugget", "length_scale"}
    if can_be_independent and -best.value < len(space.parameters):
        if settings.nugget is None and -best.value <= _USEFUL_GAIN_PER_ROW * n_rows:
            kernel = simplest.independent()
            best = DependenceFit(kernel, value_at(likelihood, kernel))
        return replace(best, has_structure=False)
    return best


def _maximise(likelihood: PairwiseLikelihood, space: CopulaSpace) -> DependenceFit:
    pilot = likelihood.thinned()
    fit = search(pilot, space)
    if pilot is not likelihood:
        fit = search(likelihood, space, [space.restart(fit.kernel)])
    return DependenceFit(fit.kernel, fit.value, fit.converged, fit.n_iter)
