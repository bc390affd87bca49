"""The free parameters of a `HalfSpectral` model: the user's keywords among them."""

import math
from collections.abc import Callable

import numpy as np

from .._typing import Array
from ..covariance._kernel import Parameter
from ._general_model import HalfSpectral
from ._kernel import SpaceTimeKernel
from ._parameter_space import KEYWORD, Range, SpaceTimeSpace

# How far a keyword may move from its start, as a factor, unless it has bounds.
_SPAN = 1e6
_PROBES = np.geomspace(0.03, 30, 25)
_ANGLES = Range(-4 * math.pi, 4 * math.pi, (0.5, 2.1, -1.1, -2.6), in_logs=False)


class GeneralSpace(SpaceTimeSpace):
    """Keywords that can multiply H replace the variance, to keep the fit identified.

    Likewise those that multiply θ leave only the direction of the delay, as angles.
    """

    model: HalfSpectral

    def _free_parameters(self, n_delays: int) -> tuple[Parameter, ...]:
        model, form = self.model, self.model._form
        distances = form.length * np.append(0, _PROBES)[:, None]
        frequencies = form.shape.rate * _PROBES

        def spectrum(each: HalfSpectral) -> Array:
            return each._given("variance") * each._half_spectrum(distances, frequencies)

        def phase(each: HalfSpectral) -> Array:
            return each._phase(frequencies)

        # A keyword that changes the other function too is no mere factor.
        self._own_variance = _can_multiply(model, spectrum, phase)
        self._on_a_line = n_delays == 1
        self._unit_delay = bool(n_delays) and _can_multiply(model, phase, spectrum)
        free = super()._free_parameters(0 if self._unit_delay else n_delays)
        free = tuple(p for p in free if p.name != "variance" or not self._own_variance)
        angles = [Parameter(0, "angle", axis) for axis in range(n_delays - 1 or 1)]
        return (*angles * self._unit_delay, *free)

    def _range_of(self, name: str) -> Range:
        if name == "angle":
            return _ANGLES
        if not name.startswith(KEYWORD):
            return super()._range_of(name)
        name = name.removeprefix(KEYWORD)
        first = self.model._values[name]
        usual = 0.0 if first > 0 else -math.inf, math.inf
        low, high = (self.model.bounds or {}).get(name, usual)
        if first > 0 <= low:
            return Range(low or first / _SPAN, min(high, first * _SPAN), (first,))
        unit = (high - low) / 4 if high - low < math.inf else abs(first) or 1.0
        low, high = max(low, -_SPAN * unit), min(high, _SPAN * unit)
        return Range(low, high, (first,), in_logs=False, unit=unit)

    @property
    def _delay_unit(self) -> float:
        """What turns frequencies of up to 1 / step by a radian across the network."""
        phases = self.model.replace(phase_step=None)._phase(_PROBES / 30 / self.step)
        return 1 / ((np.abs(phases).max() or 1 / self.step) * self._extent)

    def decode(self, position: Array) -> HalfSpectral:
        keywords, changes, delay, angles = {}, {}, [], []
        for p, span, x in zip(self.parameters, self._ranges, position, strict=True):
            if p.name == "delay":
                delay.append(x * self._delay_unit)
            elif p.name == "angle":
                angles.append(x)
            elif p.name.startswith(KEYWORD):
                keywords[p.name.removeprefix(KEYWORD)] = span.decode(x)
            else:
                changes[p.name] = span.decode(x)
        if self._unit_delay and self._on_a_line:  # The starts try both directions.
            delay = [math.copysign(1, math.cos(angles[0]))]
        elif self._unit_delay:
            delay = list(np.cumprod([1, *np.sin(angles)]) * np.cos([*angles, 0]))
        model = self.model._holding(
            keywords, delay=delay or self.model.delay, **changes
        )
        return model.replace(variance=model._given("variance"))

    def restart(self, kernel: SpaceTimeKernel) -> Array:
        params = kernel.model.get_params()
        params |= {KEYWORD + name: x for name, x in (params["params"] or {}).items()}
        delay = np.array(params["delay"] or ())
        # The last angle spans the whole circle, and any before it a half.
        rest = [math.hypot(*delay[axis:]) for axis in range(1, len(delay) - 1)]
        sines = [*rest, delay[-1]] if len(delay) > 1 else np.zeros(len(delay))
        params["angle"] = np.arctan2(sines, delay[: len(sines)])
        params["delay"] = delay / self._delay_unit
        encoded = [
            span.encode(params[p.name] if p.axis is None else params[p.name][p.axis])
            for p, span in zip(self.parameters, self._ranges, strict=True)
        ]
        return np.array(encoded)


Probe = Callable[[HalfSpectral], Array]


def _can_multiply(model: HalfSpectral, scaled: Probe, kept: Probe) -> bool:
    """Whether some change of the free keywords only multiplies one function."""
    before, slopes = [probe(model).ravel() for probe in (scaled, kept)], []
    for name, value in (model.start or {}).items():
        step = 1e-6 * (abs(value) or 1.0)
        if value + step > (model.bounds or {}).get(name, (0, math.inf))[1]:
            step = -step
        moved = model._holding({name: value + step})
        changes = []
        for probe, old in zip((scaled, kept), before, strict=True):
            changes.append((probe(moved).ravel() - old) / (np.abs(old).max() or 1.0))
        if not before[0].any() and changes[0].any():  # A factor that starts at zero.
            return True
        slopes.append(np.concatenate(changes))
    if not (slopes and before[0].any()):
        return False
    wanted = np.append(before[0] / np.abs(before[0]).max(), 0 * before[1])
    matrix = 1e6 * np.transpose(slopes)
    fitted = matrix @ np.linalg.lstsq(matrix, wanted, rcond=1e-5)[0]
    return bool(np.abs(fitted - wanted).max() < 1e-4)
