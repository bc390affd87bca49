"""The field of `order="auto"`: four corners, with deviations checked in holes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._numerics.parallel import Workers
from .._typing import Array, Indices, Mask
from ._corners import Corners
from ._deviations import Deviations, held_out_holes
from ._field import Field
from ._gaps import Gaps, GapSolver
from ._operator import Operator, is_stationary
from ._order_selection import roughness

_DAMPINGS = 1.0, *(1 - 0.5 ** np.arange(10, -1, -1))


@dataclass(frozen=True, eq=False)
class CombinedField(Field):
    """`operator` and `sigma2` are those of the first corner."""

    corners: Corners
    deviations: Deviations

    @classmethod
    def checked(
        cls, corners: Corners, values: Array, observed: Mask
    ) -> "CombinedField":
        """With the scale of its errors in held-out holes. The gaps are not filled."""
        first = Operator(corners.polynomials[0]), float(corners.variances[0])
        field = cls(*first, values, observed, corners, Deviations.unchecked())
        if not (rounds := held_out_holes(observed)):
            return field
        errors = np.hstack([field._errors_in(holes) for holes in rounds])
        return replace(field, deviations=Deviations.fit(*errors))

    def _errors_in(self, holes: Array) -> Array:
        """The arguments of `Deviations.fit`, for the cells that have a weight."""
        held = holes > 0
        kept, cells = self.observed & ~held, np.array(np.nonzero(held), dtype=float)
        solver = GapSolver(Gaps(kept, self.corners.reach), self.corners)
        trial = replace(self, filled=self.filled * kept, observed=kept).solved(solver)
        mean, variance = Field.moments(trial, cells, mean_only=False)
        scores = (self.filled[held] - mean) / np.sqrt(variance)
        depth = np.log(variance / self.sigma2)
        return np.array([depth, trial._roughness[held], scores, holes[held]])

    @property
    def whitening(self) -> Corners:
        return self.corners

    @cached_property
    def _recursion(self) -> Operator:
        """Damped as far as it takes to be stationary, so that it cannot diverge."""
        polynomial = self.operator.polynomial
        lags = np.indices(polynomial.shape).sum(axis=0)
        damped = (polynomial * damping**lags for damping in _DAMPINGS)
        return Operator(next(filter(is_stationary, damped)))

    @cached_property
    def _roughness(self) -> Array:
        return roughness(self.filled * self.observed, self.observed)

    def _scales(self, cells: Array, variance: Array) -> Array:
        """Of the deviations. Nothing was held out beyond the lattice."""
        scales = np.ones(len(variance))
        gap = (variance > 0) & (self.distance_outside(cells) <= 0)
        rough = self._roughness[tuple(cells[:, gap].astype(np.intp))]
        scales[gap] = self.deviations(np.log(variance[gap] / self.sigma2), rough)
        return scales

    def moments(self, cells: Array, mean_only: bool) -> tuple[Array, Array]:
        mean, variance = super().moments(cells, mean_only)
        if not mean_only:
            variance *= self._scales(cells, variance) ** 2
        return mean, variance

    def leave_one_out(self, cells: Indices, workers: Workers) -> tuple[Array, Array]:
        mean, variance = super().leave_one_out(cells, workers)
        return mean, variance * self._scales(cells.astype(float), variance) ** 2

    def draw(
        self, cells: Array, n_draws: int, rng: np.random.Generator, workers: Workers
    ) -> Array:
        mean, variance = super().moments(cells, mean_only=False)
        errors = super().draw(cells, n_draws, rng, workers) - mean[:, None]
        return mean[:, None] + self._scales(cells, variance)[:, None] * errors
