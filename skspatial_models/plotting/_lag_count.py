"""The RMISE of a variogram fit against the number of lags."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Bunch

from ._display import BAND, COLOURS, SMALL, Axes, Display


class LagCountDisplay(Display):
    """The RMISE of each lag count, with its two Monte Carlo errors.

    The band is `rmise_error`. The bars are `difference_error`, which is far smaller
    because all counts use the same draws: compare the counts by the bars.

    Parameters
    ----------
    n_lags, rmise : array-like of shape (n_counts,)
    rmise_error : array-like of shape (n_counts,)
        The standard error of each RMISE.
    difference_error : array-like of shape (n_counts,)
        The standard error of each RMISE minus the lowest.

    Attributes
    ----------
    line_ : matplotlib Line2D
    band_ : matplotlib PolyCollection or None
    bars_ : matplotlib LineCollection
    best_ : matplotlib Line2D
        The ring round the lowest RMISE.
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> from skspatial_models.covariance import Exponential
    >>> from skspatial_models.datasets import load_meuse
    >>> from skspatial_models.model_selection import lag_count_study
    >>> from skspatial_models.plotting import LagCountDisplay
    >>> sites, truth = load_meuse().data, Exponential(0.6, 300)
    >>> study = lag_count_study(sites, truth, [6, 18], n_draws=10, random_state=0)
    >>> LagCountDisplay.from_study(study).line_.get_xdata()
    array([ 6, 18])
    """

    def __init__(
        self,
        n_lags: ArrayLike,
        rmise: ArrayLike,
        rmise_error: ArrayLike,
        difference_error: ArrayLike,
    ) -> None:
        self.n_lags, self.rmise = n_lags, rmise
        self.rmise_error, self.difference_error = rmise_error, difference_error

    @classmethod
    def from_study(
        cls, study: Bunch, *, ax: Axes = None, band: bool = True
    ) -> LagCountDisplay:
        """Draw the result of `model_selection.lag_count_study`.

        Parameters
        ----------
        study : Bunch
        ax, band
            As in `plot`.

        Returns
        -------
        display : LagCountDisplay
        """
        errors = study.rmise_error, study.difference_error
        return cls(study.n_lags, study.rmise, *errors).plot(ax, band=band)

    def plot(self, ax: Axes = None, *, band: bool = True) -> LagCountDisplay:
        """Draw the curve, with one standard error either way.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            By default those of a new figure.
        band : bool, default=True
            Whether to draw the band. Without it the y axis zooms in on the bars.

        Returns
        -------
        self : LagCountDisplay
        """
        order = np.argsort(self.n_lags)
        columns = self.n_lags, self.rmise, self.rmise_error, self.difference_error
        counts, rmise, error, difference_error = (np.asarray(c)[order] for c in columns)
        ax, best = self._use(ax), rmise.argmin()
        self.band_ = None
        if band:
            low, high, label = rmise - error, rmise + error, "± error of the level"
            self.band_ = ax.fill_between(counts, low, high, label=label, **BAND)
        self.line_, _, (self.bars_,) = ax.errorbar(
            counts,
            rmise,
            difference_error,
            fmt="o-",
            markersize=3.5,
            color=COLOURS[0],
            label="± error of the gap to the lowest",
        ).lines
        (self.best_,) = ax.plot(
            counts[best],
            rmise[best],
            "o",
            markersize=10,
            markerfacecolor="none",
            color=COLOURS[1],
            label=f"Lowest, at {counts[best]} lags",
        )
        ax.set(xlabel="Number of lags", ylabel="RMISE")
        ax.locator_params(axis="x", integer=True)
        low, high = ax.get_ylim()
        ax.set_ylim(low, high + 0.4 * (high - low))  # Room for the legend.
        ax.legend(loc="upper right", **SMALL)
        return self
