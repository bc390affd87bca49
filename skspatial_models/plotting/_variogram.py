"""The empirical variogram, with its model and its pair counts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _validation as checks
from .._base.pipelines import fitted_inside
from .._typing import Array
from ..cokriging import CoKrigingRegressor
from ..kriging import KrigingRegressor
from ..variogram import Variogram
from ..variogram._estimator import FEW_PAIRS
from ._display import COLOURS, GUIDE, MARKERS, SMALL, Axes, Display, distance_label
from ._variogram_models import from_cokriging, from_kriging, from_variogram

# The tallest bar, as a fraction of the height of the axes.
_BAR_HEIGHT = 0.22


class VariogramDisplay(Display):
    """Semivariances against distance, with the model as a line and the pairs as bars.

    Lags with under 30 pairs have hollow markers.

    Parameters
    ----------
    lags, semivariance, pair_counts : array-like of shape (n_lags,)
    directions : array-like of shape (n_lags,), optional
        The direction of each lag, in degrees.
    model_lags : array-like of shape (n_points,), optional
    model_semivariance : array-like of shape (n_points,) or (n_directions, n_points)
        The model at `model_lags`, if any, with the directions in rising order.
    labels : (str, str), default=("Distance", "Semivariance")

    Attributes
    ----------
    points_ : list of matplotlib PathCollection
        One for each direction, as are the next two.
    lines_ : list of matplotlib Line2D
    bars_ : list of matplotlib BarContainer
    counts_ax_ : matplotlib Axes or None
        The twin axes of the bars.
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> from skspatial_models import KrigingRegressor
    >>> from skspatial_models.datasets import load_meuse
    >>> from skspatial_models.plotting import VariogramDisplay
    >>> model = KrigingRegressor(transform="log").fit(*load_meuse(return_X_y=True))
    >>> display = VariogramDisplay.from_estimator(model, n_lags=15, max_lag=1500)
    >>> display.pair_counts[:3]
    array([ 52, 263, 381])
    """

    def __init__(
        self,
        lags: ArrayLike,
        semivariance: ArrayLike,
        pair_counts: ArrayLike,
        *,
        directions: ArrayLike | None = None,
        model_lags: ArrayLike | None = None,
        model_semivariance: ArrayLike | None = None,
        labels: Sequence[str] = ("Distance", "Semivariance"),
    ) -> None:
        self.lags, self.semivariance, self.pair_counts = lags, semivariance, pair_counts
        self.directions, self.labels = directions, labels
        self.model_lags, self.model_semivariance = model_lags, model_semivariance

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        n_lags: int | None = None,
        max_lag: float | None = None,
        direction: float | Sequence[float] | None = None,
        variables: int | str | Sequence[int | str] | None = None,
        ax: Axes = None,
        **kwargs: Any,
    ) -> VariogramDisplay:
        """Draw a fitted variogram, or a kriging model against its training data.

        For a regressor, the points are Matheron's semivariances of the transformed
        values less their least-squares trend. Without a `direction`, an anisotropic
        model is averaged over the pairs of each lag.

        Parameters
        ----------
        estimator : Variogram, KrigingRegressor or CoKrigingRegressor
            Fitted. A pipeline or search that ends in one will do.
        n_lags, max_lag, direction : optional
            As in `Variogram`, for a regressor. By default the regressor's, if any.
        variables : int, str or a pair of them, optional
            For co-kriging: one variable, or two for their cross-semivariogram. 0 is
            `y`, the default, and secondaries go by name or count from 1.
        ax : matplotlib Axes, optional
        **kwargs : dict
            Passed to `plot`.

        Returns
        -------
        display : VariogramDisplay
        """
        _, fitted = fitted_inside(
            estimator, Variogram, KrigingRegressor, CoKrigingRegressor
        )
        lags = {"n_lags": n_lags, "max_lag": max_lag, "direction": direction}
        lags = {name: value for name, value in lags.items() if value is not None}
        if isinstance(fitted, CoKrigingRegressor):
            variogram, model, label = from_cokriging(fitted, lags, variables)
        elif variables is not None:
            raise checks.no_effect("variables", "without co-kriging")
        elif isinstance(fitted, KrigingRegressor):
            variogram, model, label = from_kriging(fitted, lags)
        else:
            checks.refuse_given(dict.fromkeys(lags, True), "on a fitted Variogram")
            variogram, model, label = from_variogram(fitted)
        distances, curves = (None, None) if model is None else model.curves(variogram)
        display = cls(
            variogram.lags_,
            variogram.semivariance_,
            variogram.pair_counts_,
            directions=variogram.directions_,
            model_lags=distances,
            model_semivariance=curves,
            labels=(distance_label(variogram._roles.metric), label),
        )
        return display.plot(ax, **kwargs)

    def plot(
        self, ax: Axes = None, *, pair_counts: bool = True, **kwargs: Any
    ) -> VariogramDisplay:
        """Draw the variogram.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            By default those of a new figure.
        pair_counts : bool, default=True
            Whether to draw the bars.
        **kwargs : dict
            The style of the model's line, such as `color` or `label`, by which to tell
            several models on one axes apart.

        Returns
        -------
        self : VariogramDisplay
        """
        lags, values = np.asarray(self.lags), np.asarray(self.semivariance)
        counts = np.asarray(self.pair_counts)
        groups, ax = self._groups(), self._use(ax)
        self.points_, self.lines_ = [], []
        for i, (name, members) in enumerate(groups.items()):
            colour, marker = (each[i % len(each)] for each in (COLOURS, MARKERS))
            faces = np.where(counts[members] < FEW_PAIRS, "white", colour)
            style = {"marker": marker, "edgecolors": colour, "zorder": 3}
            points = ax.scatter(lags[members], values[members], 24, faces, **style)
            self.points_.append(points)
            # The legend would copy the first marker, which is often hollow.
            ax.scatter([], [], 24, colour, label=name, **style)
        given: Any = self.model_semivariance
        curves = [] if given is None else list(np.atleast_2d(given))
        single = self.directions is None or len(curves) < len(groups)
        for i, curve in enumerate(curves):
            colour = "0.15" if single else COLOURS[i % len(COLOURS)]
            defaults = {"label": "Model" if single else None, "color": colour}
            self.lines_.append(self._line(self.model_lags, curve, defaults, kwargs))
        ax.set(xlabel=self.labels[0], ylabel=self.labels[1], xlim=(0, None))
        if values.min() < 0:
            ax.axhline(0, **GUIDE)
            low, high = ax.get_ylim()
            ax.set_ylim(low - pair_counts * (high - low) * 1.3 * _BAR_HEIGHT, high)
        else:
            ax.set_ylim(0, 1.08 * ax.get_ylim()[1])
        self.bars_: list[Any] = []
        self.counts_ax_ = None
        if pair_counts:
            self._draw_counts(lags, counts, list(groups.values()))
        rises = values[np.argmax(lags)] > 0
        ax.legend(loc="upper left" if rises else "upper right", **SMALL)
        return self

    def _groups(self) -> dict[str, Any]:
        """Which lags belong to each entry of the legend."""
        if self.directions is None:
            return {"Empirical": slice(None)}
        directions = np.asarray(self.directions)
        return {f"{d:g}°": directions == d for d in np.unique(directions)}

    def _draw_counts(self, lags: Array, counts: Array, groups: list[Any]) -> None:
        ax = self.ax_
        self.counts_ax_ = twin = ax.twinx()
        gaps = np.concatenate([np.diff(lags[members]) for members in groups])
        width = 0.7 * (np.median(gaps) if gaps.size else lags.max() / 5) / len(groups)
        for i, members in enumerate(groups):
            colour = COLOURS[i % len(COLOURS)] if len(groups) > 1 else "0.45"
            places = lags[members] + width * (i - (len(groups) - 1) / 2)
            bars = twin.bar(places, counts[members], width, color=colour, alpha=0.3)
            self.bars_.append(bars)
        max_count = int(counts.max())
        twin.set(ylim=(0, max_count / _BAR_HEIGHT), yticks=[0, max_count])
        twin.set_ylabel("Pairs", y=_BAR_HEIGHT / 2, labelpad=-4)
        # The bars go behind the points.
        ax.set_zorder(twin.get_zorder() + 1)
        ax.patch.set_visible(False)
