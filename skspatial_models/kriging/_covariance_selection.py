"""Covariance selection by penalised likelihood, for kriging and co-kriging."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Generic

from .._fitting.diagnostics import warn_of_no_structure
from .._fitting.parameter_space import (
    TILTED,
    CovarianceSpace,
    DataScales,
    anisotropic_axes,
)
from .._fitting.penalties import Penalised, towards_isotropy, towards_short_range
from .._fitting.search import KernelFit, Objective, ParameterSpace, search, value_at
from .._gaussian.likelihood import Likelihood
from .._gaussian.observations import Observations
from .._inputs.trend import detrend
from .._numerics.designs import parallel_tracks
from .._numerics.geometry import Geometry
from .._typing import Array
from ..covariance import Covariance, Exponential, Spherical
from ..covariance._base import Structure
from ..covariance._kernel import TRACK_RATIO, Kernel, KernelT
from ..variogram._empirical import (
    DEFAULT_MAX_SAMPLES,
    EmpiricalVariogram,
    check_enough_lags,
    empirical_variogram,
    subsample,
)
from ..variogram._least_squares import FittingLags, LeastSquares, search_least_squares
from ._solver_selection import FITTING, SCREENING, Solver

# With fewer rows, an anisotropy angle and ratio overfit.
_ROWS_FOR_ANISOTROPY = 30
# Penalties are in log-likelihood. An angle and a ratio cost little, as they are shrunk;
# scales for three axes are not shrunk, since the axes may be in different units.
_PARAMETER_PENALTY = 0.5
_AXIS_PENALTY = 2.0
_TILTS = "dip", "plunge"
# A gain in log-likelihood that neither chance nor a refit would undo.
DECISIVE_GAIN = 10.0


@dataclass(frozen=True)
class Candidate(Generic[KernelT]):
    space: ParameterSpace[KernelT] | None
    """None for a model with no free parameters."""
    fit: KernelFit[KernelT]
    has_structure: bool = True
    """False if the fit does not convincingly beat a pure nugget."""
    final: bool = False
    """True if the kernel was assembled from other fits, so is not in `space`."""

    @property
    def n_parameters(self) -> int:
        return len(self.space.parameters) if self.space else 0

    @property
    def penalty(self) -> float:
        parameters = self.space.parameters if self.space else ()
        n_axes = sum(
            (p.name == "length_scale" and p.axis is not None) or p.name in _TILTS
            for p in parameters
        )
        n_others = len(parameters) - n_axes
        return _AXIS_PENALTY * n_axes + _PARAMETER_PENALTY * n_others


class CovarianceSelection(ABC, Generic[KernelT]):
    """Screens candidate models with a cheap likelihood, then refits the best."""

    def __init__(self, data: Observations, geometry: Geometry, solver: Solver) -> None:
        self._data, self._geometry, self._solver = data, geometry, solver
        self._settings, self._workers = solver.settings, solver.workers
        self._residuals, _ = detrend(data.design, data.values)
        self._scales = DataScales.of(data.points, self._residuals)
        if self._settings.automatic and self._axes == 2:
            self._scales = replace(self._scales, tracks=parallel_tracks(data.points))
        self._criteria: dict[bool, Objective] = {}

    @abstractmethod
    def _space(self, model: Covariance, axes: int = 0) -> ParameterSpace[KernelT]: ...

    @abstractmethod
    def _least_squares(self, lags: FittingLags) -> tuple[Objective, EmpiricalVariogram]:
        """The criterion on these lags, and the primary variable's variogram."""

    @abstractmethod
    def _screen(self) -> Candidate[KernelT]:
        """The best candidate by the screening likelihood."""

    def choose(self) -> Candidate[KernelT]:
        best = self._screen()
        if best.final or self._solver.screens_exactly or self._settings.lag_weights:
            return best
        return self.refit(best)

    def refit(self, candidate: Candidate[KernelT]) -> Candidate[KernelT]:
        """Refit from the candidate's kernel, at the `FITTING` budget."""
        space, kernel = candidate.space, candidate.fit.kernel
        if space is None:
            return candidate
        objective = self._criterion(space)
        if not objective:
            guided = kernel.with_search_metric(self._data.points)
            objective = self._solver.likelihood(self._data, FITTING, guided)
        fit = search(
            self._penalised(objective), space, [space.restart(kernel)], self._workers
        )
        n_iter = fit.n_iter + candidate.fit.n_iter
        return replace(candidate, fit=replace(fit, n_iter=n_iter))

    def _fit(
        self,
        space: ParameterSpace[KernelT],
        starts: list[Array] | None = None,
        to_beat: float = math.inf,
    ) -> Candidate[KernelT]:
        """Whatever the method, the value is a penalised negative log-likelihood."""
        likelihood = self._screening_objective
        if not (criterion := self._criterion(space)):
            fit = search(likelihood, space, starts, self._workers, to_beat)
            return Candidate(space, fit)
        objective = self._penalised(criterion)
        fit = search_least_squares(objective, space, starts, self._workers)
        value = value_at(likelihood, fit.kernel)
        return Candidate(space, replace(fit, value=value))

    def _try_anisotropy(
        self, model: Covariance, isotropic: Candidate[KernelT]
    ) -> Candidate[KernelT]:
        """The anisotropic fit if requested, or if allowed and of lower `_cost`."""
        space = self._space(model, self._axes)
        if len(space.parameters) == isotropic.n_parameters:
            return isotropic
        if self._track_error:
            space.n_descents = 1
        if not (starts := self._anisotropic_starts(space, isotropic.fit.kernel)):
            return isotropic
        anisotropic = self._fit(space, starts)
        # A few tracks say little of the range across them, and any misfit along them
        # passes for anisotropy.
        needed = DECISIVE_GAIN if self._track_error else 0.0
        gain = self._cost(isotropic) - self._cost(anisotropic)
        return anisotropic if self._settings.anisotropy or gain > needed else isotropic

    def _anisotropic_starts(
        self, space: ParameterSpace[KernelT], isotropic: KernelT
    ) -> list[Array]:
        """Empty if no anisotropy is worth fitting."""
        return space.starts(near=isotropic)

    def _try_tilt(
        self, model: Covariance, level: Candidate[KernelT]
    ) -> Candidate[KernelT]:
        """With three axes in any direction, if that is of lower `_cost`.

        The few directions of least squares could not tell three angles.
        """
        if self._axes < 3 or self._settings.lag_weights:
            return level
        space = self._space(model, TILTED)
        if len(space.parameters) == len(self._space(model, 3).parameters):
            return level
        space.n_descents = 2
        tilted = self._fit(space, space.starts(near=level.fit.kernel))
        return min(level, tilted, key=self._cost)

    @property
    def _track_error(self) -> Structure | None:
        """On parallel tracks, a structure that is correlated only along them."""
        if (tracks := self._scales.tracks) is None:
            return None
        return Spherical(angle=tracks.angle, ratio=TRACK_RATIO)

    @cached_property
    def _axes(self) -> int:
        """The number of axes in which to fit anisotropy; 0 for none."""
        wanted, parts = self._settings.anisotropy, self._settings.models[0].structures
        if wanted is None:
            # A given length scale was meant for every direction.
            held = any(part.length_scale is not None for part in parts)
            if held or max(self._solver.counts) < _ROWS_FOR_ANISOTROPY:
                return 0
        elif not wanted:
            return 0
        return anisotropic_axes(self._data.points, self._geometry, insist=bool(wanted))

    @cached_property
    def _likelihood(self) -> Likelihood:
        return self._solver.likelihood(self._data, SCREENING)

    @property
    def _screening_objective(self) -> Objective:
        return self._penalised(self._likelihood)

    def _penalised(self, objective: Objective) -> Objective:
        """Penalise anisotropy unless requested, and long ranges only under "auto"."""
        settings = self._settings
        if not (settings.anisotropy or settings.models[0]._has_anisotropy):
            objective = Penalised(objective, "ratio", towards_isotropy)
        if settings.automatic:
            penalty = partial(towards_short_range, self._scales.extent)
            objective = Penalised(objective, "length_scale", penalty)
        return objective

    def _neg_log_likelihood(self, candidate: Candidate) -> float:
        """Scaled down to the rows that the screening likelihood summed."""
        return candidate.fit.value * SCREENING.share_summed(len(self._data))

    def _cost(self, candidate: Candidate) -> float:
        return self._neg_log_likelihood(candidate) + candidate.penalty

    def _criterion(self, space: ParameterSpace[KernelT]) -> Objective | None:
        """The least-squares objective for a space; None under a likelihood."""
        settings, points, directional = (
            self._settings,
            self._data.points,
            space.anisotropic,
        )
        if not settings.lag_weights:
            return None
        if directional not in self._criteria:
            n_axes = self._geometry.n_axes if directional else 0
            lags = FittingLags.of(points, settings.n_lags, settings.max_lag, n_axes)
            self._criteria[directional], empirical = self._least_squares(lags)
            needed = 1 if directional else settings.n_required_parameters
            check_enough_lags(empirical, needed, points)
        return self._criteria[directional]


# A smaller gain in log-likelihood over a pure nugget could well be chance...
_CONVINCING_GAIN = 4.0
# ...but in a small sample the structure is kept if it gains this much per row.
_USEFUL_GAIN_PER_ROW = 0.04


class UnivariateSelection(CovarianceSelection[Kernel]):
    def for_constant_data(self) -> Candidate[Kernel]:
        space = self._space(self._settings.models[0])
        return Candidate(space, KernelFit(space.without_variation(), -math.inf))

    def _space(self, model: Covariance, axes: int = 0) -> CovarianceSpace:
        return CovarianceSpace(model, self._settings.nugget, self._scales, axes)

    def _screen(self) -> Candidate[Kernel]:
        model = self._settings.models[0]
        best = self._try_anisotropy(model, self._fit(self._space(model)))
        return self._unless_pure_nugget(self._try_tilt(model, best))

    def _unless_pure_nugget(self, best: Candidate[Kernel]) -> Candidate[Kernel]:
        settings = self._settings
        if any(part.variance is not None for part in settings.models[0].structures):
            return best
        pure_nugget = self._fit_by_likelihood(Exponential(0.0, self._scales.spacing))
        gain = self._neg_log_likelihood(pure_nugget) - self._neg_log_likelihood(best)
        if gain < _CONVINCING_GAIN:  # The family or the method may be at fault.
            other = self._fit_by_likelihood(Exponential())
            gain = max(
                gain,
                self._neg_log_likelihood(pure_nugget) - self._neg_log_likelihood(other),
            )
        if gain >= _CONVINCING_GAIN:
            return best
        warn_of_no_structure()
        all_automatic = settings.automatic and settings.nugget is None
        useful = gain > _USEFUL_GAIN_PER_ROW * len(self._data)
        if all_automatic and not settings.anisotropy and not useful:
            best = pure_nugget
        return replace(best, has_structure=False)

    def _fit_by_likelihood(self, model: Exponential) -> Candidate[Kernel]:
        space = CovarianceSpace(model, None, self._scales)
        if model.variance != 0 or self._data.noise.any():
            return Candidate(space, search(self._likelihood, space))
        found = self._likelihood.evaluate(Kernel(model, 1.0), (), rescale=True)
        return Candidate(space, KernelFit(Kernel(model, found.scale), found.value))

    def _least_squares(self, lags: FittingLags) -> tuple[Objective, EmpiricalVariogram]:
        rows = subsample(len(self._data), DEFAULT_MAX_SAMPLES)
        points, workers = self._data.points[rows] * lags.stretch, self._workers
        values = self._residuals[rows]
        scaled = empirical_variogram(points, values, lags.classes, "matheron", workers)
        empirical = lags.in_original_axes(scaled)
        weights = self._settings.lag_weights or ""
        noise = float(self._data.noise.mean())
        return LeastSquares(empirical, weights, points.shape[1], noise), empirical
