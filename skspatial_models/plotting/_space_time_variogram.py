"""The space-time variogram, with its model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Bunch

from .._base.pipelines import fitted_inside
from ..spacetime import HalfSpectralGP, HalfSpectralModel, space_time_variogram
from ..spacetime._settings import DEFAULT_N_LAGS
from ._display import MARKERS, SMALL, Axes, Display, pyplot, space_time_labels

_CURVE_POINTS = 60
_MAX_LEGEND_ENTRIES = 8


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
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> from skspatial_models.datasets import make_space_time_field
    >>> from skspatial_models.plotting import SpaceTimeVariogramDisplay
    >>> from skspatial_models.spacetime import space_time_variogram
    >>> variogram = space_time_variogram(*make_space_time_field(random_state=0))
    >>> len(SpaceTimeVariogramDisplay.from_variogram(variogram).points_)
    6
    """

    def __init__(
        self,
        distance: ArrayLike,
        time_lag: ArrayLike,
        semivariance: ArrayLike,
        *,
        model_lags: ArrayLike | None = None,
        model_semivariance: ArrayLike | None = None,
        labels: Sequence[str] = ("Distance", "Time lag"),
    ) -> None:
        self.distance, self.time_lag = distance, time_lag
        self.semivariance, self.labels = semivariance, labels
        self.model_lags, self.model_semivariance = model_lags, model_semivariance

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
        ax : matplotlib Axes, optional

        Returns
        -------
        display : SpaceTimeVariogramDisplay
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
        ax : matplotlib Axes, optional

        Returns
        -------
        display : SpaceTimeVariogramDisplay
        """
        _, fitted = fitted_inside(estimator, HalfSpectralGP)
        predictor = fitted._result.predictor
        network = predictor.network
        sites = fitted.stations_[network.station]
        variogram = space_time_variogram(
            np.column_stack([sites, network.steps * network.clock.step]),
            predictor.residuals,
            n_lags=n_lags,
            max_lag=max_lag,
            max_time_lag=max_time_lag,
            coords=range(sites.shape[1]),
            metric=fitted._roles.metric,
        )
        labels = space_time_labels(fitted._roles)
        return cls.from_variogram(variogram, fitted.model_, labels=labels, ax=ax)

    def plot(self, ax: Axes = None) -> SpaceTimeVariogramDisplay:
        """Draw the variogram.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            By default those of a new figure.

        Returns
        -------
        self : SpaceTimeVariogramDisplay
        """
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
            **SMALL,
        )
        return self


def _row_means(table: Any) -> Any:
    """Like ``np.nanmean`` by row, but without its warning for an all-NaN row."""
    return np.ma.masked_invalid(table).mean(axis=1).filled(np.nan)
