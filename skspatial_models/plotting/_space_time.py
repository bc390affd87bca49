"""The space-time variogram with its model, and contours of a space-time covariance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from sklearn.utils import Bunch

from .._base.pipelines import fitted_inside
from .._inputs.columns import ColumnRoles
from .._inputs.times import check_duration
from .._numerics.sites import extent
from .._validation import check_optional, silenced
from ..spacetime import HalfSpectralGP, HalfSpectralModel, space_time_variogram
from ..spacetime._settings import DEFAULT_N_LAGS
from ._display import MARKERS, Axes, Display, distance_label, pyplot, styled

_CURVE_POINTS = 60
_MAX_LEGEND_ENTRIES = 8

# An even count omits distance zero, where the nugget would draw a ridge.
_N_DISTANCES, _N_TIME_LAGS = 100, 101
_EDGE_CORRELATION = 0.15
_MAX_DOUBLINGS = 60


@dataclass(eq=False, repr=False)
class SpaceTimeVariogramDisplay(Display):
    """Semivariances against distance, with a series for each time lag.

    Parameters
    ----------
    distance, time_lag, semivariance : array-like of shape (n_time_lags, n_classes)
        NaN where a class is empty.
    model_lags : array-like of shape (n_points,), optional
        Distances.
    model_semivariance : array-like of shape (n_time_lags, n_points), optional
        The model at `model_lags`. Without it, thin lines join the points.
    labels : (str, str), default=("Distance", "Time lag")

    Attributes
    ----------
    points_ : list of matplotlib Line2D
        One for each time lag that has pairs.
    lines_ : list of matplotlib Line2D
        The model at those time lags.

    Examples
    --------
    >>> from skspatial_models import datasets, plotting, spacetime
    >>> X, y = datasets.make_space_time_field(random_state=0)
    >>> variogram = spacetime.space_time_variogram(X, y)
    >>> len(plotting.SpaceTimeVariogramDisplay.from_variogram(variogram).points_)
    6
    """

    distance: ArrayLike
    time_lag: ArrayLike
    semivariance: ArrayLike
    _: KW_ONLY
    model_lags: ArrayLike | None = None
    model_semivariance: ArrayLike | None = None
    labels: Sequence[str] = ("Distance", "Time lag")

    @classmethod
    def from_variogram(
        cls,
        variogram: Bunch,
        model: HalfSpectralModel | None = None,
        *,
        labels: Sequence[str] = ("Distance", "Time lag"),
        ax: Axes = None,
    ) -> SpaceTimeVariogramDisplay:
        """Draw the result of `spacetime.space_time_variogram`.

        Parameters
        ----------
        variogram : Bunch
        model : HalfSpectralModel, optional
            With all its parameters set. A model with a delay is averaged over
            directions, as the pairs are.
        labels : (str, str), default=("Distance", "Time lag")
        """
        distances = curves = None
        if model is not None:
            distances = np.linspace(0, np.nanmax(variogram.distance), _CURVE_POINTS)
            distances = np.insert(distances, 1, 1e-6 * distances[1])  # Show the nugget.
            lags = np.nan_to_num(_row_means(variogram.time_lag))[:, None]
            directions = [None] if model.delay is None else range(0, 360, 30)
            curves = np.mean(
                [model.semivariance(distances, lags, d) for d in directions], axis=0
            )
        return cls(
            variogram.distance,
            variogram.time_lag,
            variogram.semivariance,
            model_lags=distances,
            model_semivariance=curves,
            labels=labels,
        ).plot(ax)

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        n_lags: int = DEFAULT_N_LAGS,
        max_lag: float | None = None,
        max_time_lag: Any = None,
        ax: Axes = None,
    ) -> SpaceTimeVariogramDisplay:
        """Draw a fitted model against the variogram of its training residuals.

        Those are the transformed values less the mean, the season and station effects.

        Parameters
        ----------
        estimator : HalfSpectralGP
        n_lags, max_lag, max_time_lag
            As in `spacetime.space_time_variogram`.
        """
        _, fitted = fitted_inside(estimator, HalfSpectralGP)
        predictor = fitted._result.predictor
        network = predictor.network
        sites = fitted.stations_[network.station]
        with silenced():  # The estimator has already warned about these rows.
            variogram = space_time_variogram(
                np.column_stack([sites, network.steps * network.clock.step]),
                predictor.residuals,
                n_lags=n_lags,
                max_lag=max_lag,
                max_time_lag=max_time_lag,
                coords=range(sites.shape[1]),
                metric=fitted._roles.metric,
                screen="auto" if fitted._result.screening else False,
            )
        labels = _axis_labels(fitted._roles)
        return cls.from_variogram(variogram, fitted.model_, labels=labels, ax=ax)

    def plot(self, ax: Axes = None) -> SpaceTimeVariogramDisplay:
        """Draw the variogram."""
        ax, lags = self._use(ax), _row_means(self.time_lag)
        distance, values = np.asarray(self.distance), np.asarray(self.semivariance)
        rows, curves = np.flatnonzero(~np.isnan(lags)), self.model_semivariance
        colours = pyplot().get_cmap("viridis")(np.linspace(0, 0.85, len(rows)))
        self.points_: list[Any] = []
        self.lines_: list[Any] = []
        for row, colour in zip(rows, colours, strict=True):
            present = ~np.isnan(values[row])
            self.points_ += ax.plot(
                distance[row, present],
                values[row, present],
                color=colour,
                marker=MARKERS[row % len(MARKERS)],
                markersize=4.5,
                linewidth=0.7 if curves is None else 0,
                label=f"{lags[row]:.4g}",
            )
            if curves is not None:
                curve = np.asarray(curves)[row]
                self.lines_ += ax.plot(self.model_lags, curve, color=colour)
        ax.set(xlabel=self.labels[0], ylabel="Semivariance", ylim=(0, None))
        handles = self.points_[:: -(-len(rows) // _MAX_LEGEND_ENTRIES)]
        ax.legend(
            handles=handles,
            title=self.labels[1],
            title_fontsize="small",
            loc="lower right",
            ncols=-(-len(handles) // 2),
            columnspacing=0.8,
            handletextpad=0.2,
            fontsize="small",
        )
        return self


def _row_means(table: Any) -> Any:
    """Like ``np.nanmean`` by row, but without its warning for an all-NaN row."""
    return np.ma.masked_invalid(table).mean(axis=1).filled(np.nan)


@dataclass(eq=False, repr=False)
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

    Examples
    --------
    >>> from skspatial_models.plotting import SpaceTimeCovarianceDisplay
    >>> from skspatial_models.spacetime import SeparableExponential
    >>> model = SeparableExponential(variance=1, a=0.5, b=0.1, delay=(0.2, 0))
    >>> SpaceTimeCovarianceDisplay.from_model(model).ax_.get_xlabel()
    'Distance towards 90°'
    """

    distance: ArrayLike
    time_lag: ArrayLike
    covariance: ArrayLike
    _: KW_ONLY
    labels: Sequence[str] = ("Distance", "Time lag")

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
        """
        _, fitted = fitted_inside(estimator, HalfSpectralGP)
        if max_lag is None and (span := extent(fitted._result.predictor.stations)):
            max_lag = _axis_limit(fitted.model_, axis=0, at_most=span)
        kwargs.setdefault("labels", _axis_labels(fitted._roles))
        return cls.from_model(fitted.model_, max_lag=max_lag, **kwargs)

    def plot(self, ax: Axes = None, **kwargs: Any) -> SpaceTimeCovarianceDisplay:
        """Draw the contours.

        Parameters
        ----------
        **kwargs : dict
            Passed to ``contourf``.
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
    # Bracket the root by doubling or halving from 1, as the units are unknown.
    step, too_short = 1.0, excess(1.0) > 0
    factor = 2.0 if too_short else 0.5
    for _ in range(_MAX_DOUBLINGS):
        if (excess(step * factor) > 0) != too_short:
            return brentq(excess, step, step * factor, xtol=1e-4 * step)
        step *= factor
    argument = ("max_lag", "max_time_lag")[axis]
    raise ValueError(f"This model's correlation does not decay, so pass {argument}.")


def _axis_labels(roles: ColumnRoles) -> tuple[str, str]:
    time_lag = "Time lag (days)" if roles.has_dates else "Time lag"
    return distance_label(roles.metric), time_lag
