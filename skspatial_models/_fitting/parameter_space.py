"""The free parameters of a covariance fit, with data-driven bounds and starts."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._numerics.geometry import NEEDS_NORTH, Geometry
from .._numerics.sites import Tracks, extent, fills_space, fixed_shuffle, spacings
from .._typing import Array
from .._validation import warn
from ..covariance._base import PLANES, Covariance, Structure, Sum
from ..covariance._kernel import NUGGET, TRACK_RATIO, Kernel, Parameter
from ..exceptions import DegenerateDataWarning
from .search import ParameterSpace

TILTED = 4
"""The value of `axes` for three length scales with an angle, a dip and a plunge."""

_MAX_STARTS = 160  # The grid of a sum grows as a power of its structures.
_SMALLEST_RATIO = 0.01  # Beyond it, the minor range is under any spacing.
_LOG_SLOPE_MARGIN = math.log(1e10)
# At longer scales the fit no longer changes, and the sill is not identifiable.
_LONGEST_SCALE_IN_EXTENTS = 10.0


@dataclass(frozen=True, eq=False)
class DataScales:
    """The sizes of a data set, from which every start and bound is taken."""

    variance: float
    spacing: float
    extent: float
    axis_extents: Array
    tracks: Tracks | None = None

    @property
    def track_error_ranges(self) -> Array:
        """Starting values, up to the longest allowed: the tracks' own spacing.

        At longer ranges the error is confounded with the field.
        """
        longest = max(self.tracks.spacing if self.tracks else 0.0, 4 * self.spacing)
        return np.geomspace(4 * self.spacing, longest, 3)

    @classmethod
    def of(cls, points: Array, residuals: Array) -> "DataScales":
        size = extent(points)
        if size == 0:
            raise ValueError(
                f"All {len(points)} sample(s) are at one site, but at least 2 distinct "
                "sites are needed to fit a covariance."
            )
        # The second term keeps near-duplicate sites from setting the spacing.
        first, eighth = spacings(points, 1, 8)
        gap = max(first, eighth / 20)
        variance = float(np.sum(residuals**2) / len(residuals)) or 1.0
        return cls(variance, gap, size, np.ptp(points, axis=0))


def free_parameters(
    model: Covariance, nugget: float | None, axes: int = 0
) -> tuple[Parameter, ...]:
    """The parameters not given, with those of an anisotropy in this many `axes`."""
    free = []
    for number, part in enumerate(model.structures):
        free += [Parameter(number, name, axis) for name, axis in _free_in(part, axes)]
    return (*free, NUGGET) if nugget is None else tuple(free)


def _free_in(part: Structure, axes: int) -> Iterator[tuple[str, int | None]]:
    if part._tilted and (part.length_scale, part.ratio) == (None, None):
        axes = TILTED
    elif part._anisotropic or part.ratio == 1:
        axes = 0  # The model already specifies its anisotropy.
    elif part.length_scale is not None:
        axes = min(axes, 2)  # One held scale cannot become three.
    if part.variance is None:
        yield "variance", None
    if part.length_scale is None:
        # An unbounded model depends on its variance and its scale only jointly.
        redundant = not part._bounded and part.variance is None
        for axis in (range(3) if axes >= 3 else [None])[redundant:]:
            yield "length_scale", axis
    if part._shape and getattr(part, part._shape.name) is None:
        yield part._shape.name, None
    if axes == TILTED:
        yield from ((n, None) for n in PLANES if getattr(part, n) is None)
    elif (axes == 2 or part._anisotropic) and not isinstance(part.length_scale, tuple):
        yield from ((n, None) for n in ("angle", "ratio") if getattr(part, n) is None)


def anisotropic_axes(points: Array, geometry: Geometry) -> int:
    """In how many axes the sites allow anisotropy to be fitted: 0, 2 or 3."""
    counts = range(geometry.n_axes, 1, -1) if geometry.has_north else ()
    return next((axes for axes in counts if fills_space(points[:, :axes])), 0)


def check_anisotropy(points: Array, geometry: Geometry) -> None:
    """Raise or warn if the sites do not allow the anisotropy that was asked for."""
    if not geometry.has_north:
        raise ValueError(f"anisotropy {NEEDS_NORTH}")
    if not anisotropic_axes(points, geometry):
        message = "The sites lie on a line, so no anisotropy is fitted."
        warn(message, DegenerateDataWarning)


class CovarianceSpace(ParameterSpace[Kernel]):
    """Maps kernels to vectors: angles in radians, and the logs of all else."""

    is_thorough = True  # False keeps fewer starts, if a near optimum will do.

    def __init__(
        self, model: Covariance, nugget: float | None, scales: DataScales, axes: int = 0
    ) -> None:
        self.model, self.nugget, self.scales = model, nugget, scales
        self.parameters = free_parameters(model, nugget, axes)
        fitted = any(p.name == "ratio" or p.axis is not None for p in self.parameters)
        self.anisotropic = fitted or model._has_anisotropy
        multimodal = len(model.structures) > 1 or model.structures[0]._multimodal
        self.n_descents = 5 if multimodal else 1
        self.smallest_ratios = [_SMALLEST_RATIO] * len(model.structures)

    @property
    def scale_direction(self) -> Array | None:
        """The direction that scales the kernel; None if a held variance prevents it."""
        held = [self.nugget, *(part.variance for part in self.model.structures)]
        scaled = [p.name in ("variance", "nugget") for p in self.parameters]
        return np.array(scaled, dtype=float) if any(scaled) and not any(held) else None

    def kernel(self, position: Array) -> Kernel:
        params = [part._all_params() for part in self.model.structures]
        nugget = self.nugget or 0.0
        for parameter, x in zip(self.parameters, position.tolist(), strict=True):
            value = math.degrees(x) if parameter.name in PLANES else math.exp(x)
            if parameter.structure is None:
                nugget = value
            elif parameter.axis is None:
                params[parameter.structure][parameter.name] = value
            else:
                values = params[parameter.structure]
                scales = values["length_scale"] or [self.scales.extent] * 3
                scales[parameter.axis] = value
                values["length_scale"] = scales
        parts = []
        for part, values in zip(self.model.structures, params, strict=True):
            size = values["length_scale"] or self.scales.extent
            values["length_scale"] = tuple(size) if isinstance(size, list) else size
            values["ratio"] = values["ratio"] and min(values["ratio"], 1.0)
            if part.angle is None and values["angle"] is not None:
                # Half a turn would make a dipping axis dip the other way.
                values["angle"] %= 360 if values["dip"] or values["plunge"] else 180
            if part.plunge is None and values["plunge"] is not None:
                values["plunge"] = (values["plunge"] + 90) % 180 - 90
            parts.append(part._unchecked(values))
        return Kernel(Sum(tuple(parts)) if len(parts) > 1 else parts[0], nugget)

    def without_variation(self) -> Kernel:
        """The fit to constant data: every free variance is zero."""
        position = self.starts()[0]
        is_variance = [p.name in ("variance", "nugget") for p in self.parameters]
        position[is_variance] = -math.inf
        return self.kernel(position)

    def limit_of(self, kernel: Kernel) -> Kernel | None:
        """The kernel with a tiny free nugget set to 0, which no log can reach."""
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
        if name in PLANES:
            limit = math.pi / 2 if name == "dip" else math.inf
            return -limit, limit
        slope_name = "variance" if part.variance is None else "length_scale"
        if not part._bounded and name == slope_name:
            typical = math.log(np.max(next(self._guesses(part))[name]))
            return typical - _LOG_SLOPE_MARGIN, typical + _LOG_SLOPE_MARGIN
        if name == "variance":
            return math.log(1e-10 * scales.variance), math.inf
        if name == "ratio":
            return math.log(self.smallest_ratios[parameter.structure]), 0.0
        if part._shape and name == part._shape.name:
            return math.log(part._shape.lower), math.log(part._shape.upper)
        shortest = scales.spacing / (10 if parameter.axis is None else 1000)
        if scales.tracks and part.ratio == TRACK_RATIO:
            return math.log(shortest), math.log(scales.track_error_ranges[-1])
        return math.log(shortest), math.log(_LONGEST_SCALE_IN_EXTENTS * scales.extent)

    def restart(self, kernel: Kernel) -> Array:
        """The position of an earlier fit in this space, as a warm start."""
        params = [part._all_params() for part in kernel.model.structures]
        return self._encode(params, kernel.nugget)

    def _encode(self, params: list[dict[str, Any]], nugget: float) -> Array:
        # From a nugget of zero, a search in logs would be slow to move.
        position, nugget = [], nugget or 1e-4 * self.scales.variance
        for p in self.parameters:
            value = nugget if p.structure is None else params[p.structure][p.name]
            if p.axis is not None:
                value = np.broadcast_to(value, 3)[p.axis]
            if p.name in PLANES:
                position.append(math.radians(value or 0.0))
            else:
                position.append(math.log(value or 1e-300))
        return np.array(position)

    def starts(self, near: Kernel | None = None) -> list[Array]:
        """Candidate starts: a coarse grid, or variants of the isotropic fit `near`."""
        if near is not None:  # All structures turn together.
            fitted = enumerate(part._all_params() for part in near.model.structures)
            choices = [list(self._variants(number, guess)) for number, guess in fitted]
            turns = range(max(map(len, choices)))
            variants = ([each[turn % len(each)] for each in choices] for turn in turns)
            return [self._encode(params, near.nugget) for params in variants]
        choices = [
            [s for guess in self._guesses(part) for s in self._variants(number, guess)]
            for number, part in enumerate(self.model.structures)
        ]
        shares = (0.02, 0.5) if self.nugget is None and self.is_thorough else (0.2,)
        grid = _capped_product([*choices, [s * self.scales.variance for s in shares]])
        return [self._encode(params, nugget) for *params, nugget in grid]

    def _guesses(self, part: Structure) -> Iterator[dict[str, Any]]:
        """Isotropic starting values of all the parameters of one structure."""
        scales, params = self.scales, part._all_params()
        share = scales.variance / len(self.model.structures)
        power = 1.0
        if part._shape:
            power = params[part._shape.name] = params[part._shape.name] or 1.0
        if not part._bounded:  # Reach the variance of the data across their extent.
            length = part.length_scale or scales.extent
            if part.variance is None:
                params["variance"] = share * (np.max(length) / scales.extent) ** power
            elif part.length_scale is None:
                length = scales.extent * (part.variance / share) ** (1 / power)
            yield params | {"length_scale": length}
            return
        n_lengths = 24 if part._multimodal else 5
        lengths = np.geomspace(scales.spacing, scales.extent, n_lengths)
        lengths = lengths if self.is_thorough else lengths[1:-1]
        for guess in [part.length_scale] if part.length_scale else lengths:
            yield params | {"variance": share, "length_scale": guess}

    def _variants(self, number: int, guess: dict[str, Any]) -> Iterator[dict[str, Any]]:
        """Anisotropic variants of a guess, where the space has any."""
        free = [p for p in self.parameters if p.structure == number]
        names, length = {p.name for p in free}, guess["length_scale"]
        by_axis = any(p.axis is not None for p in free)
        if by_axis and names & PLANES.keys():
            yield from _tilted_variants(guess, names)
        elif by_axis:
            by_extent = self.scales.axis_extents / self.scales.axis_extents.max()
            for shape in (np.ones(3), by_extent, np.array([1, 1, 0.2])):
                yield guess | {"length_scale": length * shape}
        else:
            angles = (0, 45, 90, 135) if "angle" in names else (guess["angle"],)
            ratios = (0.6, 0.2) if self.is_thorough else (0.5,)
            ratios = ratios if "ratio" in names else (guess["ratio"],)
            for angle, ratio in itertools.product(angles, ratios):
                major = length / math.sqrt(ratio) if ratio else length
                yield guess | {"angle": angle, "ratio": ratio, "length_scale": major}


def _tilted_variants(guess: dict[str, Any], free: set[str]) -> Iterator[dict[str, Any]]:
    """The guess, then layers and rods of its size that point in every direction."""
    if np.ndim(guess["length_scale"]):
        yield guess
    length = np.mean(guess["length_scale"])
    angles = range(0, 360, 60) if "angle" in free else [guess["angle"]]
    dips = (25, 60) if "dip" in free else [guess["dip"]]
    plunges = (-60, 0, 60) if free & PLANES.keys() == {"plunge"} else [guess["plunge"]]
    shapes = np.array([[1.2, 1.5, 0.4], [0.7, 2.0, 0.5]])
    for *turns, shape in itertools.product(angles, dips, plunges, shapes):
        orientation = dict(zip(PLANES, turns, strict=True))
        yield guess | orientation | {"length_scale": length * shape}


def _capped_product(choices: list[list[Any]]) -> Iterable[Sequence[Any]]:
    """Every combination, or a fixed random selection if there are too many."""
    if math.prod(map(len, choices)) <= _MAX_STARTS:
        return itertools.product(*choices)
    picks = fixed_shuffle(_MAX_STARTS * len(choices)).reshape(_MAX_STARTS, -1)
    return [[c[i % len(c)] for c, i in zip(choices, row, strict=True)] for row in picks]
