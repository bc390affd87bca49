"""Stein's (2005) half-spectral form, with the user's own functions."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from .._typing import Array
from ._base import AlongTime, HalfSpectralModel
from ._general_form import GeneralForm, general_form
from ._general_phase import GeneralPhase
from ._inversion import Inversion, inversion_of
from ._user_functions import Bound, Function, keywords_of, read_bounds, read_values

_FREQUENCIES = np.geomspace(1e-12, 1e12, 97)


@dataclass(frozen=True, repr=False)
class HalfSpectral(HalfSpectralModel):
    """H = f(ω) C(‖s‖ δ(ω)) exp(−i θ(ω) delay·s), with your own functions.

    Each function takes an array of numbers of at least 0, and then the keywords that
    its signature names. Functions that name the same keyword share it. To pickle the
    model, define them at the top level of a module.

    Parameters
    ----------
    f : callable
        The temporal spectrum, at angular frequencies. It must be bounded, and fall
        faster than 1 / ω.
    C : callable
        A correlation function that is valid in the dimension of the coordinates. That
        is not checked.
    delta : callable
        The inverse range in space at each frequency. A constant makes H separable.
    theta : callable, optional
        The phase, continued as an odd function. It needs a `delay`, which a fit
        estimates: as a unit vector, if a keyword in `start` multiplies θ.
    start : dict, optional
        The keywords to fit, with their first values, which apply outside a fit.
    bounds : dict, optional
        ``(low, high)`` for keywords in `start`, with None for no limit. Without bounds,
        one that starts positive stays so.
    params : dict, optional
        The keywords to hold. A fitted model has all of them here.
    variance : float, optional
        H is scaled to it. Outside a fit, leaving it out means no scaling. A fit
        estimates it, through the keywords in `start` if they can multiply H.
    nugget, delay, phase_step
        As in `HalfSpectralModel`. Under `phase_step`, `theta` is applied to sin(ωΔ)/Δ.

    Examples
    --------
    >>> import numpy as np
    >>> from skspatial_models import HalfSpectralGP
    >>> from skspatial_models.datasets import make_space_time_field
    >>> from skspatial_models.spacetime import HalfSpectral
    >>> model = HalfSpectral(
    ...     f=lambda w, a: 2 * a / (a**2 + w**2),
    ...     C=lambda x: np.exp(-x),
    ...     delta=lambda w, a, b: b * (1 + (w / a) ** 2) ** 0.25,
    ...     start={"a": 0.5, "b": 0.2},
    ... )
    >>> model.covariance(0, [0, 2]).round(3)
    array([1.   , 0.368])
    >>> X, y = make_space_time_field(10, 60, model=model, random_state=0)
    >>> fitted = HalfSpectralGP(model, "whittle").fit(X, y).model_
    >>> {name: round(value, 1) for name, value in fitted.params.items()}
    {'a': 0.6, 'b': 0.2}
    """

    f: Function
    C: Function
    delta: Function
    theta: Function | None = None
    start: Mapping[str, float] | None = field(default=None, hash=False)
    bounds: Mapping[str, Any] | None = field(default=None, hash=False)
    params: Mapping[str, float] | None = field(default=None, hash=False, kw_only=True)

    _limits: ClassVar = {}

    def __post_init__(self) -> None:
        super().__post_init__()
        start = read_values("start", self.start)
        params = read_values("params", self.params)
        bounds = read_bounds(self.bounds, start)
        for name, value in ("start", start), ("params", params), ("bounds", bounds):
            object.__setattr__(self, name, value or None)
        if both := start.keys() & params:
            raise ValueError(f"{min(both)!r} is in both start and params.")
        roles = ["f", "C", "delta", *["theta"] * (self.theta is not None)]
        named = {name for r in roles for name in keywords_of(r, getattr(self, r))}
        if unused := (start | params).keys() - named:
            raise ValueError(f"None of the functions has a keyword {min(unused)!r}.")
        _ = self._form, self._slope

    @property
    def _values(self) -> dict[str, float]:
        return {**(self.start or {}), **(self.params or {})}

    def _holding(self, values: Mapping[str, float], **changes: Any) -> HalfSpectral:
        params = {**self._values, **values}
        return self.replace(start=None, bounds=None, params=params, **changes)

    def _bound(self, role: str) -> Bound:
        return Bound.of(role, getattr(self, role), self._values)

    @cached_property
    def _form(self) -> GeneralForm:
        return general_form(*map(self._bound, ("f", "C", "delta")))

    @property
    def _inversion(self) -> Inversion:
        return inversion_of(self._form)

    @cached_property
    def _slope(self) -> float | None:
        """θ(ω) / ω, if that is constant. The phase is then a shift in time."""
        if self.theta is None:
            return 1.0
        theta = self._bound("theta")
        slopes = theta(_FREQUENCIES) / _FREQUENCIES
        if not np.isfinite(slopes).all():
            raise theta.refusal("theta must be finite at every frequency")
        return float(slopes[0]) if np.ptp(slopes) <= 1e-12 * abs(slopes[0]) else None

    @cached_property
    def _general_phase(self) -> GeneralPhase:
        rate = self._form.shape.rate
        return GeneralPhase.of(self._inversion, lambda x: self._phase(rate * x))

    @property
    def _has_own_phase(self) -> bool:
        return self.theta is not None

    @property
    def _advects(self) -> bool:
        return super()._advects and self._slope is not None

    def _given(self, name: str) -> Any:
        if name != "variance" or self.variance is not None:
            return super()._given(name)
        shape = self._form.shape
        return self._inversion.area * shape.rate * shape.peak * self._form.at_zero

    def _along_time(self, distance: Array, exactly: bool) -> AlongTime:
        inversion, form = self._inversion, self._form
        exactly = exactly or not inversion.suits_a_table
        correlation = inversion.exactly if exactly else inversion.tabulated
        return lambda lag: correlation(distance / form.length, form.shape.rate * lag)

    def _half_spectrum(self, distance: Array, frequency: Array) -> Array:
        form, rate = self._form, self._form.shape.rate
        found = form(distance / form.length, frequency / rate)
        return found / (self._inversion.area * rate)

    def _decorrelation_lag(self, distance: float) -> float:
        return self._inversion.scanned_longest_lag / self._form.shape.rate

    def _phase(self, frequency: Array) -> Array:
        plain = super()._phase(frequency)
        if self.theta is None:
            return plain
        return np.where(
            plain == 0, 0.0, np.sign(plain) * self._bound("theta")(abs(plain))
        )

    def _covariance(
        self, distance: Array, shift: Array, lag: Array, exactly: bool = False
    ) -> Array:
        if self._slope is not None or not shift.any():
            shift = (self._slope or 0.0) * shift
            return super()._covariance(distance, shift, lag, exactly)
        form = self._form
        symmetric = self._along_time(distance, exactly)(np.abs(lag))
        scaled = distance / form.length, shift, form.shape.rate * lag
        added = self._general_phase.added(*scaled)
        return self._scale_at(distance) * (symmetric + added)

    def _check_delay(self, distance: float) -> None:
        super()._check_delay(distance * abs(self._slope or 0.0))

    def _longest_lag(self, distance: float) -> float:
        if self._slope is not None or self.delay is None:
            return super()._longest_lag(distance * abs(self._slope or 0.0))
        form, z = self._form, distance * math.hypot(*self.delay)
        delayed = self._general_phase.longest_lag(distance / form.length, z)
        return max(self._decorrelation_lag(distance), delayed / form.shape.rate)
