"""The numbers that a fit may vary, with bounds and starts taken from the data."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._numerics.geometry import NEEDS_NORTH, Geometry
from .._numerics.optimise import Point
from .._numerics.sites import extent, fills_space, fixed_shuffle, spacing
from .._typing import Array
from .._validation import warn
from ..covariance._base import Covariance, Structure, Sum
from ..covariance._kernel import NUGGET, Kernel, Parameter
from ..exceptions import DegenerateDataWarning

_MAX_STARTS = 160
_SMALLEST_RATIO = 0.01
_SLOPE_REACH = math.log(1e10)
# Further out the fit no longer changes, and the sill grows without meaning.
_LONGEST_SCALE_IN_EXTENTS = 10.0


@dataclass(frozen=True, eq=False)
class DataScales:
    """The sizes of a data set, from which every start and bound is taken."""

    variance: float
    spacing: float
    extent: float
    axis_extents: Array

    @classmethod
    def of(cls, points: Array, residuals: Array) -> "DataScales":
        size = extent(points)
        if size == 0:
            raise ValueError(
                f"All {len(points)} sample(s) are at one site, but at least 2 distinct "
                "sites are needed to fit a covariance."
            )
        # Almost repeated sites must not pass for the spacing of the survey.
        gap = max(spacing(points), spacing(points, rank=8) / 20)
        variance = float(np.mean(residuals**2)) or 1.0
        return cls(variance, gap, size, np.ptp(points, axis=0))


def free_parameters(
    model: Covariance, nugget: float | None, axes: int = 0
) -> tuple[Parameter, ...]:
    """What was left out, and any anisotropy that is to be fitted in 2 or 3 axes."""
    free = [
        Parameter(number, name, axis)
        for number, part in enumerate(model.structures)
        for name, axis in _left_out(part, axes)
    ]
    return (*free, NUGGET) if nugget is None else tuple(free)


def _left_out(part: Structure, axes: int) -> Iterator[tuple[str, int | None]]:
    if part._anisotropic or part.ratio == 1:
        axes = 0  # The model has its own word on anisotropy.
    elif part.length_scale is not None:
        axes = min(axes, 2)  # One held scale cannot become three.
    if part.variance is None:
        yield "variance", None
    if part.length_scale is None:
        # An unbounded model depends on its variance and its scale only jointly.
        redundant = not part._bounded and part.variance is None
        for axis in (range(3) if axes == 3 else [None])[redundant:]:
            yield "length_scale", axis
    if part._shape and getattr(part, part._shape.name) is None:
        yield part._shape.name, None
    if (axes == 2 or part._anisotropic) and not isinstance(part.length_scale, tuple):
        yield from ((n, None) for n in ("angle", "ratio") if getattr(part, n) is None)


def anisotropic_axes(points: Array, geometry: Geometry, insist: bool) -> int:
    """In how many axes the sites allow anisotropy to be fitted: 0, 2 or 3."""
    if not geometry.has_north:
        if insist:
            raise ValueError(f"anisotropy {NEEDS_NORTH}")
        return 0
    for axes in range(geometry.n_axes, 1, -1):
        if fills_space(points[:, :axes]):
            return axes
    if insist:
        warn(
            "The sites lie on a line, so no anisotropy is fitted.",
            DegenerateDataWarning,
        )
    return 0


class CovarianceSpace:
    """Maps kernels to vectors: angles in radians, and the logs of all else."""

    def __init__(
        self,
        model: Covariance,
        nugget: float | None,
        scales: DataScales,
        axes: int = 0,
    ) -> None:
        self.model, self.nugget, self.scales = model, nugget, scales
        self.parameters = free_parameters(model, nugget, axes)
        turns = any(p.name == "ratio" or p.axis is not None for p in self.parameters)
        self.anisotropic = turns or model._stretched
        # These objectives tend to have several optima.
        rugged = len(model.structures) > 1 or model.structures[0]._rugged
        self.n_descents = 5 if rugged else 1

    @property
    def scale_direction(self) -> Array | None:
        """The move that multiplies the whole kernel, if nothing held forbids it."""
        held = [self.nugget, *(part.variance for part in self.model.structures)]
        moves = [p.name in ("variance", "nugget") for p in self.parameters]
        return np.array(moves, dtype=float) if any(moves) and not any(held) else None

    def kernel(self, position: Array) -> Kernel:
        numbers = [part.get_params() for part in self.model.structures]
        nugget = self.nugget or 0.0
        for parameter, x in zip(self.parameters, position, strict=True):
            value = math.degrees(x) % 180 if parameter.name == "angle" else math.exp(x)
            if parameter.structure is None:
                nugget = value
            elif parameter.axis is None:
                numbers[parameter.structure][parameter.name] = value
            else:
                own = numbers[parameter.structure]
                own["length_scale"] = own["length_scale"] or [self.scales.extent] * 3
                own["length_scale"][parameter.axis] = value
        parts = []
        for part, own in zip(self.model.structures, numbers, strict=True):
            own["length_scale"] = own["length_scale"] or self.scales.extent
            own["ratio"] = own["ratio"] and min(own["ratio"], 1.0)
            parts.append(type(part)(**own))
        return Kernel(Sum(tuple(parts)) if len(parts) > 1 else parts[0], nugget)

    def without_variation(self) -> Kernel:
        """The fit to constant data: every free variance is zero."""
        position = self.starts()[0]
        position[
            [p.name in ("variance", "nugget") for p in self.parameters]
        ] = -math.inf
        return self.kernel(position)

    def pull_back(self, point: Point) -> Point:
        """A kernel's derivatives are in this space's coordinates already."""
        return point

    def escape(self, point: Point) -> Array | None:
        """Another position of the same kernel, if this one is a dead end.

        At a ratio of one the angle has no gradient. A ratio that wants to grow past
        one can fall instead once the axes are swapped.
        """
        twin = point.position.copy()
        for place, parameter in enumerate(self.parameters):
            angle = replace(parameter, name="angle")
            if parameter.name == "ratio" and angle in self.parameters:
                stuck = point.position[place] > -1e-9 and point.gradient[place] < 0
                twin[self.parameters.index(angle)] += stuck * math.pi / 2
        return None if np.array_equal(twin, point.position) else twin

    def limit_of(self, kernel: Kernel) -> Kernel | None:
        """The zero nugget that a search in logs can only approach, if it is near."""
        near = self.nugget is None and kernel.nugget < 1e-3 * sum(kernel.partial_sills)
        return replace(kernel, nugget=0.0) if near else None

    def bounds(self) -> tuple[Array, Array]:
        limits = [self._bounds_of(parameter) for parameter in self.parameters]
        lower, upper = np.reshape(limits, (-1, 2)).T
        return lower, upper

    def _bounds_of(self, parameter: Parameter) -> tuple[float, float]:
        scales, name = self.scales, parameter.name
        if parameter.structure is None:
            return math.log(1e-14 * scales.variance), math.inf
        part = self.model.structures[parameter.structure]
        if name == "angle":
            return -math.inf, math.inf
        if self._is_slope(part, name):
            typical = math.log(np.max(next(self._guesses(part))[name]))
            return typical - _SLOPE_REACH, typical + _SLOPE_REACH
        if name == "variance":
            return math.log(1e-10 * scales.variance), math.inf
        if name == "ratio":
            return math.log(_SMALLEST_RATIO), 0.0
        if part._shape and name == part._shape.name:
            return math.log(part._shape.lower), math.log(part._shape.upper)
        shortest = scales.spacing / (10 if parameter.axis is None else 1000)
        return math.log(shortest), math.log(_LONGEST_SCALE_IN_EXTENTS * scales.extent)

    def _is_slope(self, part: Structure, name: str) -> bool:
        """Whether this sets the slope of an unbounded model, which has no units."""
        carrier = "variance" if part.variance is None else "length_scale"
        return not part._bounded and name == carrier

    def restart(self, kernel: Kernel) -> Array:
        """The position from which to go on after an earlier fit in this space."""
        numbers = [part.get_params() for part in kernel.model.structures]
        return self._encode(numbers, self._revived(kernel.nugget))

    def _revived(self, nugget: float) -> float:
        """In logs, a nugget that started at zero would be slow to return."""
        return nugget or 1e-4 * self.scales.variance

    def _encode(self, numbers: list[dict[str, Any]], nugget: float) -> Array:
        position = []
        for p in self.parameters:
            value = nugget if p.structure is None else numbers[p.structure][p.name]
            if p.axis is not None:
                value = np.broadcast_to(value, 3)[p.axis]
            angular = p.name == "angle"
            position.append(
                math.radians(value) if angular else math.log(value or 1e-300)
            )
        return np.array(position)

    def starts(self, near: Kernel | None = None) -> list[Array]:
        """Positions worth a first look: all over, or around an isotropic fit."""
        choices = []
        for number, part in enumerate(self.model.structures):
            if near is None:
                guesses = list(self._guesses(part))
            else:
                guesses = [near.model.structures[number].get_params()]
            choices.append([s for g in guesses for s in self._variants(number, g)])
        nuggets = [share * self.scales.variance for share in (0.02, 0.5)]
        if near is not None:
            nuggets = [self._revived(near.nugget)]
        if self.nugget is not None:
            nuggets = nuggets[:1]
        return [
            self._encode(list(numbers), nugget)
            for *numbers, nugget in _some_combinations([*choices, nuggets])
        ]

    def _guesses(self, part: Structure) -> Iterator[dict[str, Any]]:
        """Complete isotropic sets of numbers for one structure."""
        scales, numbers = self.scales, part.get_params()
        share = scales.variance / len(self.model.structures)
        power = 1.0
        if part._shape:
            power = numbers[part._shape.name] = numbers[part._shape.name] or 1.0
        if not part._bounded:  # Reach the variance of the data across their extent.
            length = part.length_scale or scales.extent
            if part.variance is None:
                numbers["variance"] = share * (np.max(length) / scales.extent) ** power
            elif part.length_scale is None:
                length = scales.extent * (part.variance / share) ** (1 / power)
            yield numbers | {"length_scale": length}
            return
        lengths = np.geomspace(scales.spacing, scales.extent, 24 if part._rugged else 5)
        for guess in [part.length_scale] if part.length_scale else lengths:
            yield numbers | {"variance": share, "length_scale": guess}

    def _variants(self, number: int, guess: dict[str, Any]) -> Iterator[dict[str, Any]]:
        """Anisotropic variants of a guess, where the space has any."""
        own = [p for p in self.parameters if p.structure == number]
        names, length = {p.name for p in own}, guess["length_scale"]
        if any(p.axis is not None for p in own):
            by_extent = self.scales.axis_extents / self.scales.axis_extents.max()
            for shape in (np.ones(3), by_extent, np.array([1, 1, 0.2])):
                yield guess | {"length_scale": length * shape}
            return
        angles = (0, 45, 90, 135) if "angle" in names else (guess["angle"],)
        ratios = (0.6, 0.2) if "ratio" in names else (guess["ratio"],)
        for angle, ratio in itertools.product(angles, ratios):
            major = length / math.sqrt(ratio) if ratio else length
            yield guess | {"angle": angle, "ratio": ratio, "length_scale": major}


def _some_combinations(choices: list[list[Any]]) -> Iterator[tuple[Any, ...]]:
    """Every combination, or a fixed random selection if there are too many."""
    if math.prod(map(len, choices)) <= _MAX_STARTS:
        yield from itertools.product(*choices)
        return
    picks = fixed_shuffle(_MAX_STARTS * len(choices)).reshape(_MAX_STARTS, -1)
    for row in picks:
        yield tuple(own[i % len(own)] for own, i in zip(choices, row, strict=True))
