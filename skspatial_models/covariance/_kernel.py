"""Kernels: the parameters that a fit estimates, and the field's covariance under them.

A kernel holds the value of the nugget, but gives covariances without it, between
points. `RowCovariance` in `_gaussian` adds the nugget, and averages over nodes.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
from typing import Any, Protocol, TypeVar

import numpy as np

from .._numerics.geometry import distances, offsets
from .._numerics.linalg import transpose
from .._numerics.sites import extent
from .._typing import Array, Indices
from ._base import PLANES, Covariance, Structure, spin
from ._support import Support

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

# For larger sets, the index tables of `Within` cost more than packing saves.
LARGEST_PACKED_SET = 200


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

    @property
    @abstractmethod
    def partial_sills(self) -> Sequence[float]:
        """Each structure's variance, for the primary variable."""

    @property
    @abstractmethod
    def sill(self) -> Any:
        """The variance that a jitter is relative to; one for each variable."""

    @property
    def uncorrelated(self) -> Any:
        """The variance that each sample has alone; a matrix for several variables."""
        return vars(self)["nugget"]  # A kernel without that field overrides this.

    @property
    def n_variables(self) -> int:
        return 1

    @abstractmethod
    def __call__(self, a: Support, b: Support) -> Array:
        """The field's covariances between ``(..., n)`` and ``(..., m)`` points."""

    @abstractmethod
    def derivatives(
        self, a: Support, b: Support, parameters: Sequence[Parameter], shared: Any = 0.0
    ) -> Derivatives:
        """Derivatives with respect to angles in radians and the logs of all else.

        `shared` is the matrix that `uncorrelated` is multiplied by.
        """

    def scales_jitter(self, parameter: Parameter) -> bool:
        """Whether the parameter's derivative is to include that of the jitter."""
        return False

    def made_definite_on(self: KernelT, points: Array) -> KernelT:
        """This kernel, made positive definite on the points if it is unbounded."""
        return self

    @property
    def leading(self) -> Structure:
        """The structure with the most variance."""
        return self.model.structures[int(np.argmax(self.partial_sills))]

    def isotropic_points(self, points: Array) -> Array:
        """Points in a space where the nearest sites are the most correlated."""
        return self.leading._standardise(points)

    def _structure_derivatives(
        self, a: Support, b: Support, parameters: Sequence[Parameter]
    ) -> Iterator[tuple[int, Parameter, Array]]:
        for number, members in by_structure(parameters):
            part = self.model.structures[number]
            separations = Between(*map(part._standardise, (a.points, b.points)))
            matrices = StructureValues(part, separations).derivatives(members)
            yield from zip(itertools.repeat(number), members, matrices)


def by_structure(free: Sequence[Parameter]) -> Iterator[tuple[int, list[Parameter]]]:
    """Each structure's number and parameters, without the nugget."""
    for number, group in itertools.groupby(free, lambda p: p.structure):
        if number is not None:
            yield number, list(group)


@dataclass(frozen=True, eq=False)
class Kernel(AnyKernel):
    """Of one variable. Among free parameters, its nugget comes last."""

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

    def __call__(self, a: Support, b: Support) -> Array:
        matrix = self.model._matrix(a.points, b.points)
        if self.level:
            matrix += self.level
        return matrix

    def derivatives(
        self, a: Support, b: Support, parameters: Sequence[Parameter], shared: Any = 0.0
    ) -> Derivatives:
        matrices = [m for *_, m in self._structure_derivatives(a, b, parameters)]
        if NUGGET in parameters:
            matrices.append(self.nugget * shared)
        return DenseDerivatives(matrices)

    def scales_jitter(self, parameter: Parameter) -> bool:
        number = parameter.structure or 0
        return parameter.name == "variance" and self.model.structures[number]._bounded

    def at_lags(
        self, vectors: Array, parameters: Sequence[Parameter]
    ) -> tuple[Array, Array]:
        """Semivariances between distinct samples, and a row of each derivative.

        The first of the `vectors` is zero, and has no result.
        """
        parts = [
            StructureValues(part, Lagged(list(part._standardise(vectors).T)))
            for part in self.model.structures
        ]
        rows = [sum(part.covariance() for part in parts)]
        for number, members in by_structure(parameters):
            rows += parts[number].derivatives(members)
        has_nugget = len(rows) <= len(parameters)
        covariances = np.array(rows + rows[:has_nugget])
        found = covariances[:, :1] - covariances[:, 1:]
        if has_nugget:
            found[-1] = self.nugget
        return found[0] + self.nugget, found[1:]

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


class Between:
    """The ``(..., n, m)`` separations of ``(..., n, d)`` and ``(..., m, d)`` points."""

    def __init__(self, a: Array, b: Array) -> None:
        self.distance = distances(a, b)
        self.offset: Callable[[int], Array] = cache(partial(offsets, a, b))


class Lagged:
    """Separations that are given by their offsets along each axis."""

    def __init__(self, by_axis: list[Array]) -> None:
        total = np.square(by_axis[0])
        for step in by_axis[1:]:
            total += np.square(step)
        self.distance = np.sqrt(total, out=total)
        self.offset: Callable[[int], Array] = by_axis.__getitem__


class Within(Lagged):
    """Separations within ``(b, n, d)`` sets, as packed triangles to halve the work.

    There is a row for each pair and a last one for the diagonal. The sets lie along
    the columns, so that packing and unpacking copy whole rows.
    """

    def __init__(self, sets: Array) -> None:
        first, second, _ = _packing_indices(sets.shape[1])
        coordinates = np.ascontiguousarray(sets.T)
        steps = [x.take(first, axis=0) for x in coordinates]
        for step, x in zip(steps, coordinates, strict=True):
            step -= x.take(second, axis=0)
        super().__init__(steps)


def unpacked(values: Array, size: int) -> Array:
    """The symmetric ``(b, n, n)`` matrices of values packed as by `Within`."""
    return values.take(_packing_indices(size)[2], axis=0).T


@lru_cache(maxsize=64)
def _packing_indices(size: int) -> tuple[Indices, Indices, Indices]:
    """The two points of each packed row, and the packed row of each matrix entry."""
    first, second = np.tril_indices(size, -1)
    rows = np.full((size, size), len(first))
    rows[first, second] = rows[second, first] = np.arange(len(first))
    return np.append(first, 0), np.append(second, 0), rows


class StructureValues:
    def __init__(self, structure: Structure, scaled: Between | Lagged) -> None:
        self._structure, self._offset = structure, scaled.offset
        self._t, self._variance = scaled.distance, structure._given("variance")
        self._correlation = structure._correlation(self._t)

    def covariance(self) -> Array:
        return self._variance * self._correlation

    def derivatives(self, parameters: Sequence[Parameter]) -> Iterator[Array]:
        """In turn, with respect to angles in radians and the logs of all else."""
        structure, t, offset = self._structure, self._t, self._offset
        slope = slope_over_t2 = None
        for parameter in parameters:
            name, axis = parameter.name, parameter.axis
            if name == "variance":
                yield self.covariance()
                continue
            if structure._shape and name == structure._shape.name:
                yield self._variance * self._shape_slope(name)
                continue
            if slope is None:
                slope = self._variance * structure._slope(t, self._correlation)
            if name == "length_scale" and axis is None:
                yield slope
                continue
            if slope_over_t2 is None:
                slope_over_t2 = t * t
                slope_over_t2 += 1e-200
                np.divide(slope, slope_over_t2, out=slope_over_t2)
            if name in PLANES and structure._tilted:
                yield slope_over_t2 * _turning(structure, name, offset)
            elif name == "angle":
                across, along = structure._axis_scales(2)
                shear = along / across - across / along
                yield slope_over_t2 * offset(0) * offset(1) * shear
            else:  # The ratio scales the first axis alone.
                yield offset(axis or 0) ** 2 * slope_over_t2

    def _shape_slope(self, name: str) -> Array:
        # Bessel functions have no closed derivative in their order.
        part, step, value = self._structure, 1e-4, self._structure._given(name)
        up, down = (part.replace(**{name: value * math.exp(s)}) for s in (step, -step))
        return (up._correlation(self._t) - down._correlation(self._t)) / (2 * step)


def _turning(structure: Structure, name: str, offset: Callable[[int], Array]) -> Array:
    """The derivative of −t²/2 with respect to an angle."""
    scales = structure._axis_scales(3)
    rates = spin(structure._angles, name) * scales / scales[:, None]
    shear = -rates - rates.T
    total = shear[0, 1] * offset(0) * offset(1)
    total += (shear[0, 2] * offset(0) + shear[1, 2] * offset(1)) * offset(2)
    return total
