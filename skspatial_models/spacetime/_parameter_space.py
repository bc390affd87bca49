"""The numbers that a space-time fit may vary, with bounds and starts from the data."""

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
from ._closed_form_models import Gneiting, SeparableGaussian
from ._kernel import SpaceTimeKernel
from ._network import Network

_NUDGE = 1e-5
# In steps, across the whole network.
_LONGEST_DELAY = 10.0


def free_parameters(model: HalfSpectralModel, n_delays: int) -> tuple[Parameter, ...]:
    names = [
        name for name in (*model._limits, "variance") if getattr(model, name) is None
    ]
    if getattr(model, "temporal_spectrum", None) is not None:
        names = [name for name in names if name not in ("beta1", "beta2")]
    free = [Parameter(0, name) for name in names]
    free += [Parameter(0, "delay", axis) for axis in range(n_delays)]
    return (*free, NUGGET) if model.nugget is None else tuple(free)


@dataclass(frozen=True)
class _Range:
    lower: float
    upper: float
    starts: tuple[float, ...]
    in_logs: bool = True

    def encode(self, value: float) -> float:
        return math.log(max(value, self.lower)) if self.in_logs else value

    def decode(self, x: float) -> float:
        return math.exp(x) if self.in_logs else x


class SpaceTimeSpace:
    """A box of coordinates, mostly logs, in which every position is a valid model.

    Gneiting's beta is a share of its limit, and an AR(2)'s damping is relative to its
    frequency.
    """

    anisotropic, n_descents = False, 1

    def __init__(
        self, model: HalfSpectralModel, n_delays: int, network: Network, variance: float
    ) -> None:
        self._model, self._network, self._variance = model, network, variance
        self._step, self._extent = network.clock.step, extent(network.stations)
        self.parameters = free_parameters(model, n_delays)
        names = {parameter.name for parameter in self.parameters}
        self._damping = next((n for n in ("beta2", "beta1") if n in names), None)
        self._shares_beta = isinstance(model, Gneiting) and "beta" in names
        self._ranges = [self._range_of(parameter.name) for parameter in self.parameters]

    def _range_of(self, name: str) -> _Range:
        model, network, gneiting = (
            self._model,
            self._network,
            isinstance(self._model, Gneiting),
        )
        if name == "alpha" and gneiting:
            return _Range(0.05, 2 / max(getattr(model, "beta", None) or 0, 1), (0.9,))
        if name == "beta" and gneiting:
            return _Range(0.0, 1.0, (0.3,), in_logs=False)
        if name == self._damping:
            return _Range(0.1, 300.0, (4.0,))
        if name in ("a", "beta", "beta1"):
            rate = (4 if name == "beta1" else 1) / self._step
            return _Range(
                0.02 / (network.n_times * self._step),
                10 * rate,
                (0.1 * rate, 0.7 * rate),
            )
        if name in ("b", "alpha"):
            gap = max(spacing(network.stations), spacing(network.stations, rank=8) / 20)
            rates = np.array(
                [1e-3 / self._extent, 30 / gap, 1 / self._extent, 0.7 / gap]
            )
            lower, upper, *starts = rates ** (
                2 if isinstance(model, SeparableGaussian) else 1
            )
            return _Range(lower, upper, tuple(starts))
        return {
            "variance": _Range(
                1e-8 * self._variance, 1e8 * self._variance, (0.9 * self._variance,)
            ),
            "nugget": _Range(1e-7, 1e4, (0.1,)),
            "nu": _Range(0.02, 5.0, (0.3,)),
            "kappa": _Range(0.1, 5.0, (0.6,)),
            "delay": _Range(-_LONGEST_DELAY, _LONGEST_DELAY, (0.0,), in_logs=False),
        }[name]

    @property
    def scale_direction(self) -> Array | None:
        moves = [parameter.name == "variance" for parameter in self.parameters]
        return np.array(moves, dtype=float) if any(moves) else None

    def kernel(self, position: Array) -> SpaceTimeKernel:
        return SpaceTimeKernel(
            self._decode(position), self._step, partial(self._nudged, position)
        )

    def _nudged(
        self, position: Array, parameter: Parameter
    ) -> tuple[HalfSpectralModel, float]:
        place, moved = self.parameters.index(parameter), position.copy()
        own = self._ranges[place]
        way = -_NUDGE if position[place] + _NUDGE > own.encode(own.upper) else _NUDGE
        # A covariance is linear in the nugget, and a tiny nudge would be rounded off.
        if parameter == NUGGET:
            moved[place] += math.log(2)
            return self._decode(moved), 1.0
        moved[place] += way
        return self._decode(moved), way

    def _decode(self, position: Array) -> HalfSpectralModel:
        numbers, delay = self._model.get_params(), []
        for parameter, own, x in zip(
            self.parameters, self._ranges, position, strict=True
        ):
            if parameter.name == "delay":
                delay.append(x * self._step / self._extent)
            else:
                numbers[parameter.name] = own.decode(x)
        if isinstance(self._model, Gneiting):
            numbers["alpha"] = min(numbers["alpha"], 2.0)
        if self._shares_beta:
            numbers["beta"] = (
                np.clip(numbers["beta"], 0, 1) * 2 / max(numbers["alpha"], 1)
            )
        if self._damping == "beta2":
            numbers["beta2"] *= numbers["beta1"]
        elif self._damping == "beta1":
            numbers["beta1"] = numbers["beta2"] / numbers["beta1"]
        numbers["delay"] = delay or numbers["delay"]
        return type(self._model)(**numbers)

    def restart(self, kernel: SpaceTimeKernel) -> Array:
        numbers: dict[str, Any] = kernel.model.get_params()
        if self._shares_beta:
            numbers["beta"] *= max(numbers["alpha"], 1) / 2
        if self._damping:
            numbers[self._damping] = numbers["beta2"] / numbers["beta1"]
        delay = np.array(numbers["delay"] or ()) * self._extent / self._step
        return np.array(
            [
                own.encode(numbers[p.name] if p.axis is None else delay[p.axis])
                for p, own in zip(self.parameters, self._ranges, strict=True)
            ]
        )

    def bounds(self) -> tuple[Array, Array]:
        limits = [
            (own.encode(own.lower), own.encode(own.upper)) for own in self._ranges
        ]
        lower, upper = np.reshape(limits, (-1, 2)).T
        return lower, upper

    def starts(self, near: SpaceTimeKernel | None = None) -> list[Array]:
        choices = [map(own.encode, own.starts) for own in self._ranges]
        return [np.array(start) for start in itertools.product(*choices)]

    def pull_back(self, point: Point) -> Point:
        """Finite differences are in this space's coordinates already."""
        return point

    def escape(self, point: Point) -> Array | None:
        return None

    def limit_of(self, kernel: SpaceTimeKernel) -> SpaceTimeKernel | None:
        if self._model.nugget is None and (kernel.model.nugget or 0.0) < 1e-3:
            return SpaceTimeKernel(kernel.model.replace(nugget=0.0), self._step)
        return None
