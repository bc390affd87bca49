"""Each station's standard deviation against its mean, to choose a transform."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._inputs.columns import learn_roles_with_time
from .._inputs.tables import read_column, warn_of_fill_values
from .._typing import Array, Columns
from ..spacetime._network import Network
from ..spacetime._wobble import steadied
from ._display import GUIDE, SMALL, Axes, Display

_MIN_STATIONS = 3
_CURVE_POINTS = 50


class MeanDeviationDisplay(Display):
    """Each station's standard deviation against its mean.

    If the deviation grows as the power b of the mean, the Box-Cox power 1 − b evens it
    out: the square root for b = ½, and the logarithm for b = 1.

    Parameters
    ----------
    mean, std : array-like of shape (n_stations,)
    counts : array-like of shape (n_stations,), optional
        The length of each record, which weights the fit.

    Attributes
    ----------
    exponent_ : float
        b, by least squares on logs, over the stations whose values vary. NaN if their
        means are not all positive, or fewer than three differ.
    points_ : matplotlib PathCollection
    line_ : matplotlib Line2D or None
        The fitted power of the mean.
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> from skspatial_models.datasets import load_irish_wind
    >>> from skspatial_models.plotting import MeanDeviationDisplay
    >>> X, y = load_irish_wind(return_X_y=True)
    >>> round(MeanDeviationDisplay.from_data(X, y, metric="geographic").exponent_, 2)
    0.65
    """

    def __init__(
        self, mean: ArrayLike, std: ArrayLike, *, counts: ArrayLike | None = None
    ) -> None:
        self.mean, self.std, self.counts = mean, std, counts

    @classmethod
    def from_data(
        cls,
        X: ArrayLike,
        y: ArrayLike,
        *,
        coords: Columns = None,
        time: int | str | None = None,
        metric: str = "euclidean",
        ax: Axes = None,
        **kwargs: Any,
    ) -> MeanDeviationDisplay:
        """Draw the stations that have at least two readings.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            As for `HalfSpectralGP`.
        y : array-like of shape (n_samples,)
        coords, time, metric
            As in `HalfSpectralGP`.
        ax : matplotlib Axes, optional
        **kwargs : dict
            Passed to ``scatter``.

        Returns
        -------
        display : MeanDeviationDisplay
        """
        roles, table = learn_roles_with_time(X, coords, time, metric)
        warn_of_fill_values(y := read_column(y, len(table)), "y")
        network, training = Network.read(steadied(roles.parse(table), y)[0], y, None)
        values, kept = training.averaged().y, network.counts > 1
        if not kept.any():
            raise ValueError("No station has two readings, so none has a deviation.")
        mean, counts = network.station_means(values), network.counts[kept]
        squares = network.station_means((values - mean[network.station]) ** 2)
        std = np.sqrt(squares[kept] * counts / (counts - 1))
        return cls(mean[kept], std, counts=counts).plot(ax, **kwargs)

    def plot(self, ax: Axes = None, **kwargs: Any) -> MeanDeviationDisplay:
        """Draw the stations, and the fitted power.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            By default those of a new figure.
        **kwargs : dict
            Passed to ``scatter``.

        Returns
        -------
        self : MeanDeviationDisplay
        """
        mean, std = np.asarray(self.mean, float), np.asarray(self.std, float)
        counts = np.broadcast_to(2 if self.counts is None else self.counts, mean.shape)
        ax = self._use(ax)
        self.points_, self.line_ = self._points(mean, std, kwargs), None
        self.exponent_, factor = _power_law(mean, std, counts - 1.0)
        if not math.isnan(self.exponent_):
            grid = np.linspace(mean[mean > 0].min(), mean.max(), _CURVE_POINTS)
            curve = np.exp(factor + self.exponent_ * np.log(grid))
            label = f"Power {self.exponent_:.2f} of the mean"
            (self.line_,) = ax.plot(grid, curve, label=label, **GUIDE)
            ax.legend(loc="best", **SMALL)
        ax.set(xlabel="Station mean", ylabel="Station standard deviation")
        return self


def _power_law(mean: Array, std: Array, weights: Array) -> tuple[float, float]:
    """The slope and intercept of log std on log mean."""
    varies = std > 1e-12 * np.abs(mean)
    mean, std, weights = mean[varies], std[varies], weights[varies]
    if len(np.unique(mean.astype(np.float32))) < _MIN_STATIONS or mean.min() <= 0:
        return math.nan, math.nan
    slope, intercept = np.polyfit(np.log(mean), np.log(std), 1, w=np.sqrt(weights))
    return float(slope), float(intercept)
