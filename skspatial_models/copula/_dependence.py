"""Maximum pairwise likelihood: chi-square, Gaussian or independence copula."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._base.diagnostics import warn_of_no_structure
from .._fitting.parameter_space import DataScales
from .._fitting.search import KernelFit, search, value_at
from ._kernel import CopulaKernel, with_unit_sill
from ._likelihood import PairwiseLikelihood
from ._parameter_space import NEARLY_CENTRAL, PRACTICALLY_GAUSSIAN, CopulaSpace
from ._settings import Settings

_SCREENING_PAIRS = 20_000
# In a small sample, insignificant dependence is kept if it gains this much per row.
_USEFUL_GAIN_PER_ROW = 0.04
# The least that any criterion charges for a parameter. A few low ranks can gain this
# much over the Gaussian copula at any large a.
_GAIN_FROM_NOISE = 1.0


@dataclass(frozen=True)
class DependenceFit(KernelFit[CopulaKernel]):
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
        kernel = CopulaKernel(with_unit_sill(settings.link), nugget, a)
        return DependenceFit(kernel, value_at(likelihood, kernel))
    scales = DataScales.of(likelihood.points, np.ones(1))
    candidates = [settings.noncentrality]
    if settings.noncentrality is None:
        candidates.append(math.inf)
    least = settings.min_nugget(len(likelihood.points))
    spaces = [
        CopulaSpace(settings.link, settings.nugget, a, scales, least, axes)
        for a in candidates
    ]
    if np.ptp(likelihood.levels) == 0:  # All tied: the likelihood is unbounded.
        return replace(_independent(likelihood, spaces[-1], settings), value=-math.inf)
    fits = [_maximise(likelihood, space) for space in spaces]
    best = fits[0] if len(fits) == 1 else _chi_square_or_gaussian(likelihood, *fits)
    # Independent ranks have a likelihood of 1, and the scores of their pairs are
    # uncorrelated, so the plain AIC is valid for this comparison.
    if settings.can_fit_independence and -best.value < len(spaces[0].parameters):
        warn_of_no_structure()
        useful = -best.value > _USEFUL_GAIN_PER_ROW * len(likelihood.points)
        if settings.nugget is None and not useful:
            return _independent(likelihood, spaces[-1], settings)
    return best


def _independent(
    likelihood: PairwiseLikelihood, space: CopulaSpace, settings: Settings
) -> DependenceFit:
    kernel = space.kernel(space.starts()[0])
    if settings.nugget is None:
        kernel = replace(kernel, nugget=1.0)
    return DependenceFit(kernel, value_at(likelihood, kernel))


def _maximise(likelihood: PairwiseLikelihood, space: CopulaSpace) -> DependenceFit:
    screening = likelihood.thinned(_SCREENING_PAIRS)
    fit = search(screening, space)
    if screening is not likelihood:
        fit = search(likelihood, space, [space.restart(fit.kernel)])
    return DependenceFit(fit.kernel, fit.value, fit.converged, fit.n_iter)


def _chi_square_or_gaussian(
    likelihood: PairwiseLikelihood, chi_square: DependenceFit, gaussian: DependenceFit
) -> DependenceFit:
    a, gain = chi_square.kernel.noncentrality, gaussian.value - chi_square.value
    if a > 0.999 * PRACTICALLY_GAUSSIAN or gain <= likelihood.tolerance:
        return gaussian
    best = replace(chi_square, gain_over_gaussian=gain)
    if a > 1.001 * NEARLY_CENTRAL:
        return best
    central = replace(best.kernel, noncentrality=0.0)
    return replace(best, kernel=central, value=value_at(likelihood, central))
