"""The free parameters of a space-time fit, with bounds and starts from the data."""

import itertools
import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._numerics.optimise import Point
from .._numerics.sites import extent, spacing
from .._typing import Array
from ..covariance._kernel import NUGGET, Parameter
from ._base import HalfSpectralModel
from ._kernel import SpaceTimeKernel
from ._models import Gneiting, SeparableGaussian
from ._network import Network

_DIFFERENCE_STEP = 1e-5
# In steps, across the whole network.
_LONGEST_DELAY = 10.0
KEYWORD = "keyword "
"""Sets the keywords of a user's functions apart from the names of our parameters."""


def free_parameters(model: HalfSpectralModel, n_delays: int) -> tuple[Parameter, ...]:
    names = [n for n in (*model._limits, "variance") if getattr(model, n) is None]
    if getattr(model, "temporal_spectrum", None) is not None:
        names = [name for name in names if name not in ("beta1", "beta2")]
    names += [KEYWORD + name for name in getattr(model, "start", None) or ()]
    free = [Parameter(0, name) for name in names]
    free += [Parameter(0, "delay", axis) for axis in range(n_delays)]
    return (*free, NUGGET) if model.nugget is None else tuple(free)


@dataclass(frozen=True)
class Range:
    lower: float
    upper: float
    starts: tuple[float, ...]
    in_logs: bool = True
    origin: float = 0.0
    unit: float = 1.0

    def encode(self, value: float) -> float:
        x = (max(value, self.lower) - self.origin) / self.unit
        return math.log(x) if self.in_logs else x

    def decode(self, x: float) -> float:
        return self.origin + self.unit * (math.exp(x) if self.in_logs else float(x))


class SpaceTimeSpace:
    """A box of coordinates, mostly logs, in which every position is a valid model.

    Gneiting's beta is a share of its limit, and an AR(2)'s damping is relative to its
    frequency.
    """

    anisotropic, n_descents = False, 1

    def __init__(
        self,
        model: HalfSpectralModel,
        n_delays: int,
        network: Network,
        variance: float,
        longest_memory: float = 50.0,
    ) -> None:
        """`longest_memory` bounds the range in time, in lengths of the record."""
        self.longest_memory = longest_memory
        self.model, self.network, self.variance = model, network, variance
        self.step, self._extent = network.clock.step, extent(network.stations)
        self.parameters = self._free_parameters(n_delays)
        names = {parameter.name for parameter in self.parameters}
        self._damping = next((n for n in ("beta2", "beta1") if n in names), None)
        self._scales_beta = isinstance(model, Gneiting) and "beta" in names
        self._ranges = [self._range_of(parameter.name) for parameter in self.parameters]

    def _free_parameters(self, n_delays: int) -> tuple[Parameter, ...]:
        return free_parameters(self.model, n_delays)

    def _range_of(self, name: str) -> Range:
        model, network, variance = self.model, self.network, self.variance
        gneiting = isinstance(model, Gneiting)
        if name == "alpha" and gneiting:
            return Range(0.05, 2 / max(getattr(model, "beta", None) or 0, 1), (0.9,))
        if name == "beta" and gneiting:
            return Range(0.0, 1.0, (0.3,), in_logs=False)
        if name == self._damping:
            return Range(0.1, 300.0, (4.0,))
        if name in ("a", "beta", "beta1"):
            rate = (4 if name == "beta1" else 1) / self.step
            slowest = 1 / (self.longest_memory * network.n_times * self.step)
            return Range(slowest, 10 * rate, (0.1 * rate, 0.7 * rate))
        if name in ("b", "alpha"):
            gap = max(spacing(network.stations), spacing(network.stations, rank=8) / 20)
            rates = [1e-3 / self._extent, 30 / gap, 1 / self._extent, 0.7 / gap]
            power = 2 if isinstance(model, SeparableGaussian) else 1
            lower, upper, *starts = np.array(rates) ** power
            return Range(lower, upper, tuple(starts))
        return {
            "variance": Range(1e-8 * variance, 1e8 * variance, (0.9 * variance,)),
            "nugget": Range(1e-7, 1e4, (0.1,)),
            "nu": Range(-0.45, 5.0, (0.3,), origin=-0.5),
            "kappa": Range(0.1, 5.0, (0.6,)),
            "delay": Range(-_LONGEST_DELAY, _LONGEST_DELAY, (0.0,), in_logs=False),
        }[name]

    @property
    def scale_direction(self) -> Array | None:
        moves = [parameter.name == "variance" for parameter in self.parameters]
        return np.array(moves, dtype=float) if any(moves) else None

    def kernel(self, position: Array) -> SpaceTimeKernel:
        nudged = partial(self.nudged, position)
        return SpaceTimeKernel(self.decode(position), self.step, nudged)

    def nudged(
        self, position: Array, parameter: Parameter
    ) -> tuple[HalfSpectralModel, float]:
        place, moved = self.parameters.index(parameter), position.copy()
        # A covariance is linear in the nugget, and a tiny step would be rounded off.
        if parameter == NUGGET:
            moved[place] += math.log(2)
            return self.decode(moved), 1.0
        span, step = self._ranges[place], _DIFFERENCE_STEP
        if position[place] + step > span.encode(span.upper):
            step = -step
        moved[place] += step
        return self.decode(moved), step

    def decode(self, position: Array) -> HalfSpectralModel:
        params, delay = self.model.get_params(), []
        for p, span, x in zip(self.parameters, self._ranges, position, strict=True):
            if p.name == "delay":
                delay.append(x * self.step / self._extent)
            else:
                params[p.name] = span.decode(x)
        if isinstance(self.model, Gneiting):
            params["alpha"] = min(params["alpha"], 2.0)
        if self._scales_beta:
            params["beta"] = np.clip(params["beta"], 0, 1) * 2 / max(params["alpha"], 1)
        if self._damping == "beta2":
            params["beta2"] *= params["beta1"]
        elif self._damping == "beta1":
            params["beta1"] = params["beta2"] / params["beta1"]
        params["delay"] = delay or params["delay"]
        return type(self.model)(**params)

    def restart(self, kernel: SpaceTimeKernel) -> Array:
        params: dict[str, Any] = kernel.model.get_params()
        if self._scales_beta:
            params["beta"] *= max(params["alpha"], 1) / 2
        if self._damping:
            params[self._damping] = params["beta2"] / params["beta1"]
        delay = np.array(params["delay"] or ()) * self._extent / self.step
        encoded = [
            span.encode(params[p.name] if p.axis is None else delay[p.axis])
            for p, span in zip(self.parameters, self._ranges, strict=True)
        ]
        return np.array(encoded)

    def bounds(self) -> tuple[Array, Array]:
        limits = [(r.encode(r.lower), r.encode(r.upper)) for r in self._ranges]
        lower, upper = np.reshape(limits, (-1, 2)).T
        return lower, upper

    def starts(self, near: SpaceTimeKernel | None = None) -> list[Array]:
        choices = [map(span.encode, span.starts) for span in self._ranges]
        return [np.array(start) for start in itertools.product(*choices)]

    def pull_back(self, point: Point) -> Point:
        """Finite differences are in this space's coordinates already."""
        return point

    def escape(self, point: Point) -> Array | None:
        return None

    def limit_of(self, kernel: SpaceTimeKernel) -> SpaceTimeKernel | None:
        if self.model.nugget is None and (kernel.model.nugget or 0.0) < 1e-3:
            return SpaceTimeKernel(kernel.model.replace(nugget=0.0), self.step)
        return None
