"""A single structure: one correlation function, stretched and turned in space."""

from __future__ import annotations

import dataclasses
import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, TypeVar

import numpy as np

from .._core.checks import check_number, check_optional
from .._core.geometry import distances
from .._core.types import Array
from ._base import Covariance

_Structure = TypeVar("_Structure", bound="Structure")


@dataclass(frozen=True)
class Shape:
    """A family's own parameter, and the range that a fit searches."""

    name: str
    lower: float
    upper: float


@dataclass(frozen=True, repr=False)
class Structure(Covariance):
    """A family defines its correlation and that function's slope; the rest follows."""

    variance: float | None = None
    length_scale: float | Sequence[float] | None = None
    _: KW_ONLY
    angle: float | None = None
    ratio: float | None = None

    _bounded: ClassVar[bool] = True
    _shape: ClassVar[Shape | None] = None
    # Whether fits tend to have several optima in the length scale.
    _rugged: ClassVar[bool] = False

    @abstractmethod
    def _correlation(self, t: Array) -> Array:
        """ρ at scaled distances; minus the semivariance for an unbounded model."""

    @abstractmethod
    def _slope(self, t: Array, rho: Array) -> Array:
        """−t ρ'(t), the derivative with respect to the log length scale, given ρ(t)."""

    def __post_init__(self) -> None:
        self._store("variance", check_optional("variance", self.variance, at_least=0))
        self._store("angle", check_optional("angle", self.angle))
        self._store("ratio", check_optional("ratio", self.ratio, above=0, at_most=1))
        scales: Any = self.length_scale
        if not np.iterable(scales) or isinstance(scales, str):
            self._store("length_scale", check_optional("length_scale", scales, above=0))
            return
        each = tuple(check_number("length_scale", scale, above=0) for scale in scales)
        if not 2 <= len(each) <= 3 or self.ratio is not None:
            raise ValueError(
                "A length_scale for each axis needs two or three numbers, and no ratio."
            )
        self._store("length_scale", each)

    def _store(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    @property
    def structures(self) -> tuple[Structure, ...]:
        return (self,)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        fields = sorted(
            dataclasses.fields(self), key=lambda field: field.kw_only is True
        )
        return {field.name: getattr(self, field.name) for field in fields}

    def replace(self: _Structure, **changes: Any) -> _Structure:
        self._check_names(changes)
        return dataclasses.replace(self, **changes)

    def __repr__(self) -> str:
        return self._as_call()

    @property
    def _anisotropic(self) -> bool:
        if isinstance(self.length_scale, tuple):
            return True
        return self.ratio != 1 and (self.angle, self.ratio) != (None, None)

    @property
    def _major_scale(self) -> float:
        return float(np.max(self._given("length_scale")))

    def _axis_scales(self, n_dims: int) -> Array:
        """Length scales across `angle`, along it, and upwards."""
        scales = np.full(n_dims, self._major_scale)
        if isinstance(self.length_scale, tuple):
            scales[: len(self.length_scale)] = self.length_scale[:n_dims]
        elif self._anisotropic:
            self._given("angle")
            scales[0] *= self._given("ratio")
        return scales

    def _standardise(self, points: Array) -> Array:
        """Map points to where the model is isotropic with a length scale of one."""
        n_dims = points.shape[-1]
        scales = self._axis_scales(n_dims)
        # Also at a ratio of one, whose derivative still depends on the angle.
        if not self.angle or n_dims < 2:
            return points / (scales if self._anisotropic else scales[0])
        turn = math.radians(self.angle)
        sin, cos = math.sin(turn), math.cos(turn)
        # Unlike BLAS, this rounds equal points alike, so their distance stays zero.
        east, north, mapped = points[..., 0], points[..., 1], np.empty(points.shape)
        mapped[..., 0] = cos / scales[0] * east - sin / scales[0] * north
        mapped[..., 1] = sin / scales[1] * east + cos / scales[1] * north
        mapped[..., 2:] = points[..., 2:] / scales[2:]
        return mapped

    def _standardise_both(self, a: Array, b: Array) -> tuple[Array, Array]:
        mapped = self._standardise(a)
        return mapped, mapped if b is a else self._standardise(b)

    def _scale_towards(self, direction: float | None) -> float:
        if direction is None:
            return self._major_scale
        turn = math.radians(direction)
        step = self._standardise(np.array([math.sin(turn), math.cos(turn)]))
        return 1 / float(np.linalg.norm(step))

    def _own_matrix(self, a: Array, b: Array) -> Array:
        values = self._correlation(distances(*self._standardise_both(a, b)))
        if (variance := self._given("variance")) != 1:
            values *= variance
        return values
