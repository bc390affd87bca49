"""A complete model with its nugget, in the form that the solvers use."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._core.sites import Sites, extent
from .._core.types import Array, Mask
from ._base import Covariance


@dataclass(frozen=True)
class Parameter:
    """Names one number of a kernel. The nugget has no structure."""

    structure: int | None
    name: str
    axis: int | None = None


NUGGET = Parameter(None, "nugget")
# Stands in for a variance of zero, so that constant data need no solver of their own.
NO_VARIANCE = 1e-100


@dataclass(frozen=True)
class Kernel:
    model: Covariance
    nugget: float
    jitter: float = 0.0
    """A further nugget, relative to the sill, that keeps matrices invertible."""
    level: float = 0.0
    """A constant that turns unbounded semivariograms into covariances."""

    @property
    def sill(self) -> float:
        bounded = (part for part in self.model.structures if part._bounded)
        return self.level + sum(part._given("variance") for part in bounded)

    @property
    def vanishes(self) -> bool:
        return not any(
            [self.nugget, *(part.variance for part in self.model.structures)]
        )

    def __call__(self, a: Sites, b: Sites) -> Array:
        """Covariances between ``(..., n)`` and ``(..., m)`` sites."""
        matrix = self.model._matrix(a.points, b.points)
        if self.level:
            matrix += self.level
        white = self.nugget + self.jitter * self.sill
        if not white and self.vanishes:
            white = NO_VARIANCE
        if white:
            matrix[np.broadcast_to(_same_sample(a, b), matrix.shape)] += white
        return matrix

    def derivatives(
        self, a: Sites, b: Sites, parameters: Sequence[Parameter]
    ) -> Iterator[Array]:
        """Derivatives of the covariances on the search scale, one at a time."""
        for number, group in itertools.groupby(parameters, lambda p: p.structure):
            if number is None:
                yield self.nugget * _same_sample(a, b)
                continue
            part = self.model.structures[number]
            wanted = [(parameter.name, parameter.axis) for parameter in group]
            matrices = part._derivatives(a.points, b.points, wanted)
            for (name, _), matrix in zip(wanted, matrices, strict=True):
                if name == "variance" and self.jitter and part._bounded:
                    matrix[_same_sample(a, b)] *= 1 + self.jitter
                yield matrix

    def covering(self, points: Array) -> "Kernel":
        """This kernel, made positive definite on the points if it is unbounded.

        Under a trend with a constant term, neither kriging nor the restricted
        likelihood depends on the level. A − t^α is a covariance on a ball of radius
        r in three dimensions once A reaches r^α Γ(1 − α/2) Γ((3 + α)/2) / Γ(3/2).
        """
        level = 0.0
        for part in self.model.structures:
            if not part._bounded:
                power = getattr(part, "exponent", 1.0)
                radius = extent(part._standardise(points)) / 2 or 1.0
                shape = math.gamma(1 - power / 2) * math.gamma((3 + power) / 2)
                level += 10 * part._given("variance") * radius**power * shape
        return replace(self, level=level) if level else self

    def isotropic_points(self, points: Array) -> Array:
        """Points in a space where the nearest sites are the most correlated."""
        parts = self.model.structures
        leading = max(parts, key=lambda part: part._given("variance"))
        return leading._standardise(points)


def _same_sample(a: Sites, b: Sites) -> Mask:
    return a.sample[..., :, None] == b.sample[..., None, :]
