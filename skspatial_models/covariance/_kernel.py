"""Kernels: a fully specified covariance model with its nugget, and its derivatives."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol, TypeVar

import numpy as np

from .._numerics.linalg import transpose
from .._numerics.sites import Sites, extent, spacing
from .._typing import Array, Indices, Mask
from .._validation import warn
from ..exceptions import NumericalWarning
from ._base import Covariance, Structure
from ._evaluation import (
    LARGEST_PACKED_SET,
    Between,
    Lagged,
    StructureValues,
    Within,
    unpacked,
)

KernelT = TypeVar("KernelT", bound="AnyKernel")


@dataclass(frozen=True)
class Parameter:
    """Identifies one parameter of a kernel. For the nugget, `structure` is None."""

    structure: int | None
    name: str
    axis: int | None = None


# The ratio of an error along a track, which is thinner than any fitted structure.
TRACK_RATIO = 0.005
NUGGET = Parameter(None, "nugget")
# Stands in for a variance of zero, so that constant data need no solver of their own.
NO_VARIANCE = 1e-100

DerivativeProducts = Callable[[Sequence[Parameter], Array], Array]
"""D v for each derivative matrix D and each set's vector v: ``(b, parameters, n)``."""


class Derivatives(Protocol):
    """The matrices D = ∂K/∂θ, one for each parameter θ, as linear operators."""

    def times(self, vectors: Array) -> Array:
        """D v for vectors ``(..., k, m)``, with the parameters in a new first axis."""

    def traces(self, weights: Array) -> Array:
        """The sum of each D's entries times these weights."""

    def transposed(self) -> "Derivatives": ...


@dataclass(frozen=True, eq=False)
class DenseDerivatives:
    matrices: list[Array]

    def times(self, vectors: Array) -> Array:
        return np.array([vectors @ transpose(matrix) for matrix in self.matrices])

    def traces(self, weights: Array) -> Array:
        return np.array([np.einsum("ij,ij", weights, m) for m in self.matrices])

    def transposed(self) -> "DenseDerivatives":
        return DenseDerivatives([transpose(matrix) for matrix in self.matrices])


@dataclass(frozen=True, eq=False)
class AnyKernel(ABC):
    """The covariance of one variable, or of several."""

    model: Covariance
    jitter: float = field(default=0.0, kw_only=True)
    """A further nugget, relative to the sill, that keeps matrices invertible."""
    guide: int | None = field(default=None, kw_only=True)
    """The structure whose metric the neighbour search uses; None for `leading`."""

    @property
    @abstractmethod
    def partial_sills(self) -> Sequence[float]:
        """Each structure's variance, for the primary variable."""

    @property
    def n_variables(self) -> int:
        """With several, a site's variable is its sample number modulo this."""
        return 1

    @abstractmethod
    def __call__(self, a: Sites, b: Sites) -> Array:
        """Covariances between ``(..., n)`` and ``(..., m)`` sites."""

    @abstractmethod
    def derivatives(
        self, a: Sites, b: Sites, parameters: Sequence[Parameter]
    ) -> Derivatives:
        """Derivatives with respect to angles in radians and the logs of all else."""

    def within_sets(self, sets: Sites) -> tuple[Array, DerivativeProducts]:
        """Covariances within each set of distinct samples, and their derivatives."""

        def products_with(parameters: Sequence[Parameter], vectors: Array) -> Array:
            products = self.derivatives(sets, sets, parameters).times(vectors[:, None])
            return np.swapaxes(products[:, :, 0], 0, 1)

        return self(sets, sets), products_with

    def made_definite_on(self: KernelT, points: Array) -> KernelT:
        """This kernel, made positive definite on the points if it is unbounded."""
        return self

    def warn_of_jitter(self) -> None:
        if self.jitter:
            warn(
                f"Added a jitter of {self.jitter:g} times the sill, as the "
                "covariance is too smooth for sites this close. A nugget avoids it.",
                NumericalWarning,
            )

    @property
    def leading(self) -> Structure:
        """The structure with the most variance."""
        return self.model.structures[int(np.argmax(self.partial_sills))]

    def isotropic_points(self, points: Array) -> Array:
        """Points in a space where the nearest sites are the most correlated."""
        parts, guide = self.model.structures, self.guide
        return (self.leading if guide is None else parts[guide])._standardise(points)

    def with_search_metric(self: KernelT, points: Array) -> KernelT:
        """This kernel, with `guide` the structure that varies most among neighbours.

        On dense data that is seldom the one with the most variance.
        """
        parts = self.model.structures
        if len(parts) == 1 or not self.model._has_anisotropy:
            return self
        variations = []
        for part, sill in zip(parts, self.partial_sills, strict=True):
            # From about the nearest neighbour to the fortieth.
            t = spacing(part._standardise(points), rank=4) * np.array([0.5, 3.0])
            is_field = (part.ratio or 1) > TRACK_RATIO
            variations.append(is_field * sill * np.ptp(part._correlation(t)))
        return replace(self, guide=int(np.argmax(variations)))

    def _structure_derivatives(
        self, a: Sites, b: Sites, parameters: Sequence[Parameter]
    ) -> Iterator[tuple[int, Parameter, Array]]:
        def evaluated(number: int) -> StructureValues:
            part = self.model.structures[number]
            separations = Between(*part._standardise_both(a.points, b.points))
            return StructureValues(part, separations)

        return _by_structure(evaluated, parameters)


def _by_structure(
    evaluated: Callable[[int], StructureValues], parameters: Sequence[Parameter]
) -> Iterator[tuple[int, Parameter, Array]]:
    for number, group in itertools.groupby(parameters, lambda p: p.structure):
        members = list(group)
        if number is not None:
            wanted = [(parameter.name, parameter.axis) for parameter in members]
            matrices = evaluated(number).derivatives(wanted)
            yield from zip(itertools.repeat(number), members, matrices)


@dataclass(frozen=True, eq=False)
class Kernel(AnyKernel):
    nugget: float
    level: float = 0.0
    """A constant that turns unbounded semivariograms into covariances."""

    @property
    def partial_sills(self) -> Sequence[float]:
        return [part._given("variance") for part in self.model.structures]

    @property
    def sill(self) -> float:
        bounded = (part for part in self.model.structures if part._bounded)
        return self.level + sum(part._given("variance") for part in bounded)

    def __call__(self, a: Sites, b: Sites) -> Array:
        matrix, white = self.model._matrix(a.points, b.points), self._white_noise
        if self.level:
            matrix += self.level
        if white and _may_share_samples(a.sample, b.sample):
            np.add(matrix, white, out=matrix, where=equal(a.sample, b.sample))
        return matrix

    def within_sets(self, sets: Sites) -> tuple[Array, DerivativeProducts]:
        size = sets.sample.shape[1]
        if size > LARGEST_PACKED_SET:
            return super().within_sets(sets)
        parts = [
            StructureValues(part, Within(part._standardise(sets.points)))
            for part in self.model.structures
        ]
        packed = parts[0].covariance()
        for part in parts[1:]:
            packed += part.covariance()
        if self.level:
            packed += self.level
        packed[-1] += self._white_noise

        def products_with(parameters: Sequence[Parameter], vectors: Array) -> Array:
            products, column_major = [], np.asfortranarray(vectors)
            derivatives = _by_structure(parts.__getitem__, parameters)
            for number, parameter, entries in derivatives:
                if self._is_jittered(number, parameter):
                    entries[-1] *= 1 + self.jitter
                matrices = unpacked(entries, size)
                products.append(np.einsum("bij,bj->bi", matrices, column_major))
            if NUGGET in parameters:  # It comes last.
                products.append(self.nugget * vectors)
            return np.stack(products, axis=1)

        return unpacked(packed, size), products_with

    def at_lags(
        self, vectors: Array, parameters: Sequence[Parameter]
    ) -> tuple[Array, Array]:
        """Semivariances between distinct samples, and a row of each derivative.

        The first of the `vectors` is zero, and has no result.
        """
        parts = [
            StructureValues(part, Lagged(part._standardise(vectors)))
            for part in self.model.structures
        ]
        rows = [sum(part.covariance() for part in parts)]
        rows += [row for *_, row in _by_structure(parts.__getitem__, parameters)]
        has_nugget = len(rows) <= len(parameters)  # It comes last.
        covariances = np.array(rows + rows[:has_nugget])
        found = covariances[:, :1] - covariances[:, 1:]
        if has_nugget:
            found[-1] = self.nugget
        return found[0] + self._white_noise, found[1:]

    def _is_jittered(self, number: int, parameter: Parameter) -> bool:
        return parameter.name == "variance" and self.model.structures[number]._bounded

    @property
    def _white_noise(self) -> float:
        white = self.nugget + self.jitter * self.sill
        return white if white or any(self.partial_sills) else NO_VARIANCE

    def derivatives(
        self, a: Sites, b: Sites, parameters: Sequence[Parameter]
    ) -> Derivatives:
        same, matrices = equal(a.sample, b.sample), []
        for number, parameter, matrix in self._structure_derivatives(a, b, parameters):
            if self._is_jittered(number, parameter):
                np.multiply(matrix, 1 + self.jitter, out=matrix, where=same)
            matrices.append(matrix)
        if NUGGET in parameters:  # It comes last.
            matrices.append(self.nugget * same)
        return DenseDerivatives(matrices)

    def made_definite_on(self, points: Array) -> "Kernel":
        # Under a trend with a constant term, neither kriging nor the restricted
        # likelihood depends on the level. A − t^α is a covariance on a ball of radius
        # r in three dimensions once A reaches r^α Γ(1 − α/2) Γ((3 + α)/2) / Γ(3/2).
        level = 0.0
        for part in self.model.structures:
            if not part._bounded:
                power = getattr(part, "exponent", 1.0)
                radius = extent(part._standardise(points)) / 2 or 1.0
                shape = math.gamma(1 - power / 2) * math.gamma((3 + power) / 2)
                level += 10 * part._given("variance") * radius**power * shape
        return replace(self, level=level) if level else self


def _may_share_samples(a: Indices, b: Indices) -> bool:
    """A quick test that is False for new targets, which are numbered after the data."""
    return bool(a.size and b.size and a.min() <= b.max())


def equal(a: np.ndarray, b: np.ndarray) -> Mask:
    """Which pairs of ``(..., n)`` and ``(..., m)`` numbers are the same."""
    return a[..., :, None] == b[..., None, :]
