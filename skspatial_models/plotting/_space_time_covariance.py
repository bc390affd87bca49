"""Contours of a space-time covariance."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from .._base.pipelines import fitted_inside
from .._inputs.times import check_duration
from .._numerics.sites import extent
from .._validation import check_optional
from ..spacetime import HalfSpectralGP, HalfSpectralModel
from ._display import Axes, Display, space_time_labels, styled

# An even count omits distance zero, where the nugget would draw a ridge.
_N_DISTANCES, _N_TIME_LAGS = 100, 101
_EDGE_CORRELATION = 0.15
_MAX_DOUBLINGS = 60


class SpaceTimeCovarianceDisplay(Display):
    """Contours of the covariance over distance and time lag. A delay tilts them.

    Parameters
    ----------
    distance : array-like of shape (n_distances,)
        Signed, along one direction.
    time_lag : array-like of shape (n_time_lags,)
    covariance : array-like of shape (n_time_lags, n_distances)
    labels : (str, str), default=("Distance", "Time lag")

    Attributes
    ----------
    contours_ : matplotlib QuadContourSet
    colorbar_ : matplotlib Colorbar
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> from skspatial_models.plotting import SpaceTimeCovarianceDisplay
    >>> from skspatial_models.spacetime import SeparableExponential
    >>> model = SeparableExponential(variance=1, a=0.5, b=0.1, delay=(0.2, 0))
    >>> SpaceTimeCovarianceDisplay.from_model(model).ax_.get_xlabel()
    'Distance towards 90°'
    """

    def __init__(
        self,
        distance: ArrayLike,
        time_lag: ArrayLike,
        covariance: ArrayLike,
        *,
        labels: Sequence[str] = ("Distance", "Time lag"),
    ) -> None:
        self.distance, self.time_lag = distance, time_lag
        self.covariance, self.labels = covariance, labels

    @classmethod
    def from_model(
        cls,
        model: HalfSpectralModel,
        *,
        max_lag: float | None = None,
        max_time_lag: Any = None,
        direction: float | None = None,
        labels: Sequence[str] = ("Distance", "Time lag"),
        ax: Axes = None,
        **kwargs: Any,
    ) -> SpaceTimeCovarianceDisplay:
        """Draw a model, without its nugget.

        Parameters
        ----------
        model : HalfSpectralModel
            With all its parameters set.
        max_lag : float, optional
        max_time_lag : float or duration, optional
            How far each axis runs either side of zero. By default to where the
            correlation along it has fallen to 0.15.
        direction : float, optional
            Degrees clockwise from north; by default that of the model's delay.
        labels : (str, str), default=("Distance", "Time lag")
        ax : matplotlib Axes, optional
        **kwargs : dict
            Passed to `plot`.

        Returns
        -------
        display : SpaceTimeCovarianceDisplay
        """
        if not isinstance(model, HalfSpectralModel):
            raise TypeError(
                f"model must be a HalfSpectralModel; got {type(model).__name__}. For a "
                "fitted HalfSpectralGP use from_estimator."
            )
        max_lag = check_optional("max_lag", max_lag, above=0)
        max_lag = max_lag or _axis_limit(model, axis=0)
        if max_time_lag is None:
            max_time_lag = _axis_limit(model, axis=1)
        max_time_lag = check_duration("max_time_lag", max_time_lag, above=0)
        distance = np.linspace(-max_lag, max_lag, _N_DISTANCES)
        lag = np.linspace(-max_time_lag, max_time_lag, _N_TIME_LAGS)
        direction = check_optional("direction", direction)
        covariance = model.covariance(distance, lag[:, None], direction)
        if model.delay is not None:
            if direction is None:
                east, north, *_ = *model.delay, 0.0
                direction = float(np.degrees(np.arctan2(east, north)))
            labels = f"{labels[0]} towards {round(direction) % 360}°", labels[1]
        return cls(distance, lag, covariance, labels=labels).plot(ax, **kwargs)

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, max_lag: float | None = None, **kwargs: Any
    ) -> SpaceTimeCovarianceDisplay:
        """Draw the model of a fitted estimator, on the scale of its transform.

        Parameters
        ----------
        estimator : HalfSpectralGP
        max_lag : float, optional
            As in `from_model`, but by default no more than the span of the stations.
        **kwargs : dict
            The other arguments of `from_model`.

        Returns
        -------
        display : SpaceTimeCovarianceDisplay
        """
        _, fitted = fitted_inside(estimator, HalfSpectralGP)
        if max_lag is None and (span := extent(fitted._result.predictor.stations)):
            max_lag = _axis_limit(fitted.model_, axis=0, at_most=span)
        kwargs.setdefault("labels", space_time_labels(fitted._roles))
        return cls.from_model(fitted.model_, max_lag=max_lag, **kwargs)

    def plot(self, ax: Axes = None, **kwargs: Any) -> SpaceTimeCovarianceDisplay:
        """Draw the contours.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            By default those of a new figure.
        **kwargs : dict
            Passed to ``contourf``.

        Returns
        -------
        self : SpaceTimeCovarianceDisplay
        """
        ax, style = self._use(ax), styled({"levels": 10}, kwargs)
        self.contours_ = ax.contourf(
            self.distance, self.time_lag, self.covariance, **style
        )
        for cross in (ax.axhline, ax.axvline):
            cross(0, color="white", linewidth=0.6, alpha=0.7)
        ax.set(xlabel=self.labels[0], ylabel=self.labels[1])
        self.colorbar_ = self._colorbar(self.contours_, "Covariance")
        return self


def _axis_limit(model: HalfSpectralModel, axis: int, at_most: float = np.inf) -> float:
    """The lag in space (axis 0) or time (1) with correlation `_EDGE_CORRELATION`."""
    unit = model._symmetric_correlation

    def excess(step: float) -> float:
        return float(unit.covariance(*np.roll([step, 0.0], axis))) - _EDGE_CORRELATION

    if at_most < np.inf and excess(at_most) > 0:
        return at_most
    return _first_root(excess, ("max_lag", "max_time_lag")[axis])


def _first_root(decreasing: Callable[[float], float], argument: str) -> float:
    """Bracket the root by doubling or halving from 1, as the units are unknown."""
    step, too_short = 1.0, decreasing(1.0) > 0
    factor = 2.0 if too_short else 0.5
    for _ in range(_MAX_DOUBLINGS):
        if (decreasing(step * factor) > 0) != too_short:
            return brentq(decreasing, step, step * factor, xtol=1e-4 * step)
        step *= factor
    raise ValueError(f"This model's correlation does not decay, so pass {argument}.")
