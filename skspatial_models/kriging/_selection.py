"""What choosing a covariance involves, for one variable or for several."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Generic

from .._core.geometry import Geometry
from .._core.trend import detrend
from .._core.types import Array
from .._gaussian.likelihood import Likelihood
from .._gaussian.rows import Observations
from ..covariance import Covariance
from ..covariance._kernel import KernelT
from ..covariance._search import Counted, Fit, Objective, Space, search, value_at
from ..covariance._shrinkage import Penalised, towards_isotropy, towards_short_range
from ..covariance._space import Scales, anisotropic_axes
from ..variogram._empirical import Empirical, check_enough_lags
from ._lag_layout import LagLayout
from ._solver import FITTING, SCREENING, Solver

# With fewer rows an angle and a ratio follow the noise.
_ROWS_FOR_ANISOTROPY = 30
# Prices are in log-likelihood. An angle and a ratio are shrunk, and so come cheap;
# scales for three axes are not, since the axes may be in different units.
_PRICE_OF_PARAMETER = 0.5
_PRICE_OF_AXIS = 2.0


@dataclass(frozen=True)
class Candidate(Generic[KernelT]):
    space: Space[KernelT] | None
    """None for a model with all its numbers given."""
    fit: Fit[KernelT]
    has_structure: bool = True
    """False if the fit does not convincingly beat a pure nugget."""
    final: bool = False
    """True if the kernel was put together from other fits, and has left the space."""

    @property
    def n_parameters(self) -> int:
        return len(self.space.parameters) if self.space else 0

    @property
    def price(self) -> float:
        parameters = self.space.parameters if self.space else ()
        n_axes = sum(
            p.name == "length_scale" and p.axis is not None for p in parameters
        )
        return _PRICE_OF_AXIS * n_axes + _PRICE_OF_PARAMETER * (
            len(parameters) - n_axes
        )


class Selection(ABC, Generic[KernelT]):
    """The covariance for one set of observations."""

    def __init__(self, data: Observations, geometry: Geometry, solver: Solver) -> None:
        self._data, self._geometry, self._solver = data, geometry, solver
        self._settings = solver.settings
        self._residuals, _ = detrend(data.design, data.values)
        self._scales = Scales.of(data.points, self._residuals)
        self._criteria: dict[bool, Objective] = {}

    @abstractmethod
    def _space(self, model: Covariance, axes: int = 0) -> Space[KernelT]: ...

    @abstractmethod
    def _least_squares(self, layout: LagLayout) -> tuple[Objective, Empirical]:
        """The criterion on these lags, and the fullest variogram in it."""

    @abstractmethod
    def _screen(self) -> Candidate[KernelT]:
        """The best candidate by the screening likelihood."""

    def choose(self) -> Candidate[KernelT]:
        best = self._screen()
        if best.final or self._solver.screens_exactly or self._settings.lag_weights:
            return best
        return self.refit(best)

    def refit(self, candidate: Candidate[KernelT]) -> Candidate[KernelT]:
        """Fit the same model to these data as closely as the solver can."""
        space, kernel = candidate.space, candidate.fit.kernel
        if space is None:
            return candidate
        objective = self._criterion(space)
        if not objective:
            guided = kernel.guided_for(self._data.points)
            objective = self._solver.likelihood(self._data, FITTING, guided)
        fit = search(self._shrunk(objective), space, [space.restart(kernel)])
        return replace(
            candidate, fit=replace(fit, n_iter=fit.n_iter + candidate.fit.n_iter)
        )

    def _fit(
        self, space: Space[KernelT], starts: list[Array] | None = None
    ) -> Candidate[KernelT]:
        """Whatever the method, the value is a penalised negative log-likelihood."""
        likelihood = self._shrunk(self._likelihood)
        if not (criterion := self._criterion(space)):
            return Candidate(space, search(likelihood, space, starts))
        fit = search(self._shrunk(criterion), space, starts)
        value = value_at(likelihood, fit.kernel)
        return Candidate(space, replace(fit, value=value))

    def _stretched(
        self, model: Covariance, plain: Candidate[KernelT]
    ) -> Candidate[KernelT]:
        """The fit with anisotropy, if the settings allow it and it is worth it."""
        space = self._space(model, self._axes)
        if len(space.parameters) == plain.n_parameters:
            return plain
        stretched = self._fit(space, space.starts(near=plain.fit.kernel))
        return (
            stretched
            if self._settings.anisotropy
            else min(plain, stretched, key=self._cost)
        )

    @cached_property
    def _axes(self) -> int:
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

    def _shrunk(self, objective: Objective) -> Objective:
        """What the user asked for by name is left as the data have it."""
        settings = self._settings
        if not (settings.anisotropy or settings.models[0]._stretched):
            objective = Penalised(objective, "ratio", towards_isotropy)
        if settings.automatic:
            penalty = partial(towards_short_range, self._scales.extent)
            objective = Penalised(objective, "length_scale", penalty)
        return Counted(objective, self._solver.tick)

    def _misfit(self, candidate: Candidate) -> float:
        """Minus the log-likelihood, of only as many rows as it really summed."""
        return candidate.fit.value * SCREENING.share_summed(len(self._data))

    def _cost(self, candidate: Candidate) -> float:
        return self._misfit(candidate) + candidate.price

    def _criterion(self, space: Space[KernelT]) -> Objective | None:
        """The least-squares objective for a space; None under a likelihood."""
        settings, directional = self._settings, space.anisotropic
        if not settings.lag_weights:
            return None
        if directional not in self._criteria:
            n_axes = self._geometry.n_axes if directional else 0
            layout = LagLayout.of(self._data.points, settings, n_axes)
            self._criteria[directional], empirical = self._least_squares(layout)
            needed = 1 if directional else settings.n_required_parameters
            check_enough_lags(empirical, needed, self._data.points)
        return self._criteria[directional]
