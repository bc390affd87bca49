"""The base classes of models: `Covariance`, one `Structure`, and a nested `Sum`."""

from __future__ import annotations

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cache
from typing import Any, ClassVar, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from .._numerics.geometry import NEEDS_NORTH, Geometry, distances
from .._typing import Array
from .._validation import check_number, check_optional

PLANES = {"angle": (0, 1), "dip": (2, 1), "plunge": (0, 2)}
"""The two axes that each angle turns, in the order of GSLIB and gstat."""


def rotation(degrees: Sequence[float], first: int = 0) -> Array:
    """The product of the turns from the one numbered `first`."""
    total = np.eye(3)
    for (i, j), angle in list(zip(PLANES.values(), degrees, strict=True))[first:]:
        turn, radians = np.eye(3), math.radians(angle)
        turn[i, i] = turn[j, j] = math.cos(radians)
        turn[j, i], turn[i, j] = math.sin(radians), -math.sin(radians)
        total = turn @ total
    return total


def spin(degrees: Sequence[float], name: str) -> Array:
    """Ω, such that a turned point v moves by Ω v for each radian of this angle."""
    (i, j), later = PLANES[name], rotation(degrees, list(PLANES).index(name) + 1)
    return np.outer(later[:, j], later[:, i]) - np.outer(later[:, i], later[:, j])


class ParametricModel(ABC):
    @abstractmethod
    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the model's parameters by name, with None for those left out."""

    def __sklearn_clone__(self) -> Any:
        return self

    def _given(self, name: str) -> Any:
        if (value := getattr(self, name)) is None:
            raise ValueError(f"{self!r} has no {name}: give one, or fit the model.")
        return value

    def _all_params(self) -> dict[str, Any]:
        """With the parameters that `get_params` lists only when they are given."""
        return self.get_params()

    def _check_names(self, changes: dict[str, Any]) -> None:
        known = list(self._all_params())
        if unknown := sorted(set(changes) - set(known)):
            message = f"Invalid parameter {unknown[0]!r} for {self!r}; it has {known}."
            raise ValueError(message)

    def _as_call(self) -> str:
        params = self.get_params().items()
        given = ", ".join(f"{k}={_show(v)}" for k, v in params if v is not None)
        return f"{type(self).__name__}({given})"


def _show(value: Any) -> str:
    if isinstance(value, tuple):
        return f"({', '.join(map(_show, value))}{',' * (len(value) == 1)})"
    return f"{value:.6g}" if isinstance(value, float) else repr(value)


class Covariance(ParametricModel):
    """The base of all covariance models. Subclassing it is not supported.

    Examples
    --------
    >>> from skspatial_models.covariance import Exponential
    >>> model = Exponential(variance=2.0, length_scale=10.0)
    >>> model.semivariance([0, 10, 1000]).round(3)
    array([0.   , 1.264, 2.   ])
    >>> model([[0, 0], [6, 8]]).round(3)
    array([[2.   , 0.736],
           [0.736, 2.   ]])
    >>> model.replace(variance=5)
    Exponential(variance=5, length_scale=10)
    """

    @property
    @abstractmethod
    def structures(self) -> tuple[Structure, ...]:
        """The single models that this one is the sum of."""

    @abstractmethod
    def replace(self, **changes: Any) -> Covariance:
        """Return a copy with some parameters changed, named as in `get_params`."""

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        # Programs that unpack the values of an untilted model expect no tilt angles.
        params, tilts = self._all_params().items(), ("dip", "plunge")
        return {k: v for k, v in params if v is not None or not k.endswith(tilts)}

    @property
    def bounded(self) -> bool:
        """Whether the semivariogram levels off, so that a covariance exists."""
        return all(part._bounded for part in self.structures)

    @property
    def sill(self) -> float:
        """The level that the semivariogram approaches, without the nugget."""
        total = sum(part._given("variance") for part in self.structures)
        return total if self.bounded else math.inf

    @property
    def practical_range(self) -> float:
        """Where the semivariogram first reaches 95% of the sill, on the major axis."""
        if not self.bounded:
            return math.inf
        if self.sill == 0:
            return 0.0
        scales = [part._major_scale for part in self.structures]
        grid = np.append(0, np.geomspace(min(scales) / 100, 10 * max(scales), 2000))

        def shortfall(distance: ArrayLike) -> Array:
            return self.semivariance(distance) / self.sill - 0.95

        past = int(np.argmax(shortfall(grid) >= 0))
        return brentq(shortfall, grid[past - 1], grid[past], xtol=1e-14 * grid[past])

    def semivariance(
        self, distance: ArrayLike, direction: float | None = None
    ) -> Array:
        """Evaluate the semivariogram, without the nugget.

        Parameters
        ----------
        distance : array-like
            Distances in the units of the coordinates.
        direction : float, optional
            Degrees clockwise from north. By default each structure is evaluated
            along its own major axis.

        Returns
        -------
        semivariance : ndarray with the shape of `distance`
        """
        lags = np.abs(np.asarray(distance, dtype=np.float64))
        total, direction = np.zeros(lags.size), check_optional("direction", direction)
        for part in self.structures:
            scaled = lags.ravel() / part._scale_towards(direction)
            unit_semivariance = float(part._bounded) - part._correlation(scaled)
            total += part._given("variance") * unit_semivariance
        return total.reshape(lags.shape)

    def covariance(self, distance: ArrayLike, direction: float | None = None) -> Array:
        """Evaluate the covariance, without the nugget.

        Parameters
        ----------
        distance, direction
            As in `semivariance`.

        Returns
        -------
        covariance : ndarray with the shape of `distance`
        """
        self._require_bounded()
        return self.sill - self.semivariance(distance, direction)

    def __call__(self, X: ArrayLike, Y: ArrayLike | None = None) -> Array:
        """Build the covariance matrix between two sets of Euclidean sites.

        Parameters
        ----------
        X : array-like of shape (n, n_dimensions)
        Y : array-like of shape (m, n_dimensions), optional
            By default `X`.

        Returns
        -------
        matrix : ndarray of shape (n, m)
        """
        self._require_bounded()
        a = np.asarray(X, dtype=np.float64)
        b = a if Y is None else np.asarray(Y, dtype=np.float64)
        if a.ndim != 2 or b.ndim != 2 or a.shape[1] != b.shape[1]:
            raise ValueError("X and Y need one row per site, and the same columns.")
        self._check_dimension(a.shape[1])
        return self._matrix(a - a[:1], b - a[:1])

    def __add__(self, other: Covariance) -> Sum:
        if not isinstance(other, Covariance):
            return NotImplemented
        return Sum((self, other))

    @property
    def _has_anisotropy(self) -> bool:
        return any(part._anisotropic for part in self.structures)

    def _matrix(self, a: Array, b: Array) -> Array:
        first, *others = self.structures
        total = first._structure_matrix(a, b)
        for part in others:
            total += part._structure_matrix(a, b)
        return total

    def _with_variances(self, variances: Sequence[float | None]) -> Covariance:
        names = [name for name in self.get_params() if name.endswith("variance")]
        return self.replace(**dict(zip(names, variances, strict=True)))

    def _require_bounded(self) -> None:
        if not self.bounded:
            raise ValueError(f"{self!r} is unbounded: it has only a semivariance.")

    def _check_dimension(self, n_coords: int) -> None:
        for part in self.structures:
            scales = part.length_scale
            if isinstance(scales, tuple) and len(scales) != n_coords:
                given = f"{part!r} has {len(scales)} length scales"
                raise ValueError(f"{given}, but there are {n_coords} coordinates.")
            if n_coords < 3 and part._tilted:
                raise ValueError(f"{part!r} is tilted, so it needs three coordinates.")
            if n_coords < 2 and part._anisotropic:
                message = f"{part!r} is anisotropic, but there is one coordinate."
                raise ValueError(message)

    def _check_geometry(self, geometry: Geometry) -> None:
        self._check_dimension(geometry.n_coords)
        if self._has_anisotropy and not geometry.has_north:
            raise ValueError(f"The anisotropy of {self!r} {NEEDS_NORTH}")

    def _check_anisotropy(self, wanted: bool | None) -> None:
        held_isotropic = all(part.ratio == 1 for part in self.structures)
        if wanted is not None and (held_isotropic if wanted else self._has_anisotropy):
            raise ValueError(f"anisotropy={wanted} contradicts {self!r}.")


@dataclass(frozen=True, repr=False)
class Sum(Covariance):
    """Nested structures, usually written ``a + b``.

    Parameters
    ----------
    parts : tuple of Covariance
        The models to add. Their parameters are named ``k1__variance``,
        ``k2__length_scale`` and so on.

    Examples
    --------
    >>> from skspatial_models.covariance import Exponential, Spherical
    >>> nested = Exponential(1, 50) + Spherical(2, 900)
    >>> nested.sill
    3.0
    >>> nested.replace(k2__length_scale=600).structures[1]
    Spherical(variance=2, length_scale=600)
    """

    parts: tuple[Covariance, ...]

    def __post_init__(self) -> None:
        if not self.parts or not all(isinstance(p, Covariance) for p in self.parts):
            raise ValueError(f"Sum takes covariance models; got {self.parts!r}.")
        singles = (single for part in self.parts for single in part.structures)
        object.__setattr__(self, "parts", tuple(singles))

    @property
    def structures(self) -> tuple[Structure, ...]:
        return cast(tuple[Structure, ...], self.parts)

    def _all_params(self) -> dict[str, Any]:
        return {
            f"k{number}__{name}": value
            for number, part in enumerate(self.parts, start=1)
            for name, value in part._all_params().items()
        }

    def replace(self, **changes: Any) -> Sum:
        self._check_names(changes)
        by_part: list[dict[str, Any]] = [{} for _ in self.parts]
        for key, value in changes.items():
            number, name = key.removeprefix("k").split("__")
            by_part[int(number) - 1][name] = value
        parts = (part.replace(**c) for part, c in zip(self.parts, by_part, strict=True))
        return dataclasses.replace(self, parts=tuple(parts))

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))


_Structure = TypeVar("_Structure", bound="Structure")


class Shape(NamedTuple):
    """A family's shape parameter, and its bounds in a fit."""

    name: str
    lower: float
    upper: float


@dataclass(frozen=True, repr=False)
class Structure(Covariance):
    """One term of a model. A family defines `_correlation` and `_slope`."""

    variance: float | None = None
    length_scale: float | Sequence[float] | None = None
    _: KW_ONLY
    angle: float | None = None
    ratio: float | None = None
    dip: float | None = None
    plunge: float | None = None

    _bounded: ClassVar[bool] = True
    _shape: ClassVar[Shape | None] = None
    # Whether fits tend to have several optima in the length scale.
    _multimodal: ClassVar[bool] = False

    @abstractmethod
    def _correlation(self, t: Array) -> Array:
        """ρ at scaled distances; minus the semivariance for an unbounded model."""

    @abstractmethod
    def _slope(self, t: Array, rho: Array) -> Array:
        """−t ρ'(t), the derivative with respect to the log length scale, given ρ(t)."""

    def __post_init__(self) -> None:
        self._check("variance", at_least=0)
        for name in PLANES:
            self._check(name)
        self._check("ratio", above=0, at_most=1)
        scales: Any = self.length_scale
        if not np.iterable(scales) or isinstance(scales, str):
            self._check("length_scale", above=0)
            return
        each = tuple(check_number("length_scale", scale, above=0) for scale in scales)
        if not 2 <= len(each) <= 3 or self.ratio is not None:
            wanted = "two or three numbers, and no ratio"
            raise ValueError(f"A length_scale for each axis needs {wanted}.")
        vars(self)["length_scale"] = each

    def _unchecked(self: _Structure, params: dict[str, Any]) -> _Structure:
        """With parameters that are known to be valid, for the steps of a search."""
        part = object.__new__(type(self))
        vars(part).update(params)
        return part

    def _check(self, name: str, **limits: float) -> None:
        vars(self)[name] = check_optional(name, getattr(self, name), **limits)

    @property
    def structures(self) -> tuple[Structure, ...]:
        return (self,)

    def _all_params(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _parameter_names(type(self))}

    def replace(self: _Structure, **changes: Any) -> _Structure:
        self._check_names(changes)
        return dataclasses.replace(self, **changes)

    def __repr__(self) -> str:
        return self._as_call()

    @property
    def _anisotropic(self) -> bool:
        if isinstance(self.length_scale, tuple):
            return True
        given = self.angle, self.dip, self.plunge, self.ratio
        return self.ratio != 1 and given != (None,) * 4

    @property
    def _tilted(self) -> bool:
        return (self.dip, self.plunge) != (None, None)

    @property
    def _angles(self) -> list[float]:
        return [getattr(self, name) or 0.0 for name in PLANES]

    @property
    def _major_scale(self) -> float:
        scales = self._given("length_scale")
        return max(scales) if isinstance(scales, tuple) else scales

    def _axis_scales(self, n_dims: int) -> Array:
        """Length scales across `angle`, along it, and upwards."""
        given = self._given("length_scale")
        if isinstance(given, tuple):
            return np.array([*given, *[max(given)] * n_dims][:n_dims])
        scales = np.array([given] * n_dims)
        if self._anisotropic:
            self._given("angle")
            scales[0] *= self._given("ratio")
        return scales

    def _standardise(self, points: Array) -> Array:
        """Map points to where the model is isotropic with a length scale of one."""
        if not (self._anisotropic or self.angle):
            return points / self._given("length_scale")
        n_dims = points.shape[-1]
        scales = self._axis_scales(n_dims)
        if self._tilted:
            # Unlike BLAS, this rounds equal points alike, so their distance stays zero.
            axes = rotation(self._angles).T / scales
            east, north, up = (points[..., k, None] * axes[k] for k in range(3))
            return east + north + up
        # Rotate even at a ratio of one: the ratio's derivative depends on the angle.
        if not self.angle or n_dims < 2:
            return points / scales
        angle = math.radians(self.angle)
        sin, cos = math.sin(angle), math.cos(angle)
        east, north, mapped = points[..., 0], points[..., 1], np.empty(points.shape)
        mapped[..., 0] = cos / scales[0] * east - sin / scales[0] * north
        mapped[..., 1] = sin / scales[1] * east + cos / scales[1] * north
        mapped[..., 2:] = points[..., 2:] / scales[2:]
        return mapped

    def _scale_towards(self, direction: float | None) -> float:
        if direction is None:
            return self._major_scale
        radians = math.radians(direction)
        level = [math.sin(radians), math.cos(radians), *[0.0] * self._tilted]
        return 1 / float(np.linalg.norm(self._standardise(np.array(level))))

    def _structure_matrix(self, a: Array, b: Array) -> Array:
        mapped = self._standardise(a)
        t = distances(mapped, mapped if b is a else self._standardise(b))
        values = self._correlation(t)
        if (variance := self._given("variance")) != 1:
            values *= variance
        return values


@cache
def _parameter_names(family: type[Structure]) -> list[str]:
    fields = sorted(dataclasses.fields(family), key=lambda f: f.kw_only is True)
    return [field.name for field in fields]
