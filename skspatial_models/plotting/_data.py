"""Plots of the data alone: the h-scatterplot, and station deviations against means."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from .. import _validation as checks
from .._inputs.columns import learn_roles_with_time, parse_sites
from .._inputs.tables import read_column, warn_of_fill_values
from .._inputs.training_data import FitData
from .._numerics.geometry import NEEDS_NORTH
from .._numerics.sites import search_tree, spacing
from .._typing import Array, Columns
from ..spacetime._network import Record, warn_of_repeats
from ..variogram._empirical import subsample
from ..variogram._lags import DEFAULT_TOLERANCE, Lags, compass
from ..variogram._pairs import Pairs
from ._display import GUIDE, Axes, Display, name_of

SCALE_LABELS = {"ranks": "Rank", "normal": "Normal score"}
_MAX_PAIRS = 20_000
_DEFAULT_LAG_NEIGHBOUR = 6
_MIN_STATIONS = 3
_CURVE_POINTS = 50


@dataclass(eq=False, repr=False)
class HScatterDisplay(Display):
    """The values at the two ends of all pairs of sites about a distance h apart.

    On ranks or normal scores the plot shows the copula. A Gaussian field has equal
    dependence in both tails; a chi-square field has more in the upper tail.

    Parameters
    ----------
    first, second : array-like of shape (n_pairs,)
        The values at either end. Each pair is drawn both ways round.
    lag : (float, float), optional
        The range of their distances, for the title.
    label : str, default="Value"

    Attributes
    ----------
    points_ : matplotlib PathCollection
    line_ : matplotlib Line2D
        The diagonal.

    Examples
    --------
    >>> from skspatial_models.datasets import load_meuse
    >>> from skspatial_models.plotting import HScatterDisplay
    >>> X, y = load_meuse(return_X_y=True)
    >>> display = HScatterDisplay.from_data(X, y, lag=(100, 200), scale="ranks")
    >>> len(display.first)
    263
    """

    first: ArrayLike
    second: ArrayLike
    _: KW_ONLY
    lag: Sequence[float] | None = None
    label: str = "Value"

    @classmethod
    def from_data(
        cls,
        X: ArrayLike,
        y: ArrayLike,
        *,
        lag: float | Sequence[float] | None = None,
        scale: str = "values",
        direction: float | None = None,
        tolerance: float = DEFAULT_TOLERANCE,
        metric: str = "euclidean",
        ax: Axes = None,
        **kwargs: Any,
    ) -> HScatterDisplay:
        """Find the pairs, and draw them.

        If there are over 20,000, a fixed random subset of the rows supplies about that
        many.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_coordinates)
            The sites.
        y : array-like of shape (n_samples,)
            Rows where it is NaN are skipped.
        lag : float or (float, float), optional
            The largest distance, or the smallest and the largest. By default up to the
            median distance from a site to its sixth nearest neighbour.
        scale : {"values", "ranks", "normal"}, default="values"
            `y` itself, rank / (n + 1), or the standard normal quantile of that.
        direction, tolerance, metric
            As in `Variogram`, for one direction.
        """
        checks.check_option("scale", scale, ("values", *SCALE_LABELS))
        roles, points = parse_sites(X, metric)
        values = read_column(y, len(points), optional=True)
        warn_of_fill_values(values, "y")
        points, values = points[~np.isnan(values)], values[~np.isnan(values)]
        checks.check_enough_rows(len(values), 2, "for a pair")
        if scale != "values":
            values = stats.rankdata(values) / (len(values) + 1)
        if scale == "normal":
            values = special.ndtri(values)
        lags = Lags(_lag_edges(lag, points))
        tolerance = checks.check_number("tolerance", tolerance, above=0, at_most=90)
        if direction is not None:
            if not roles.geometry.has_north:
                raise ValueError(f"A direction {NEEDS_NORTH}")
            azimuth = checks.check_number("direction", direction)
            heading = compass([azimuth], roles.geometry.n_axes)
            lags = replace(lags, directions=heading, tolerance=tolerance)
        elif tolerance != DEFAULT_TOLERANCE:
            raise checks.no_effect("tolerance", "without a direction")
        first, second = _paired_values(points, values, lags)
        label = SCALE_LABELS.get(scale) or name_of(y, "Value")
        display = cls(first, second, lag=tuple(lags.edges.tolist()), label=label)
        return display.plot(ax, **kwargs)

    def plot(self, ax: Axes = None, **kwargs: Any) -> HScatterDisplay:
        """Draw the pairs, with their correlation in the title.

        Parameters
        ----------
        **kwargs : dict
            Passed to ``scatter``.
        """
        ax = self._use(ax)
        tail = np.concatenate([self.first, self.second])
        head = np.concatenate([self.second, self.first])
        self.points_, self.line_ = self._points(tail, head, kwargs), self._diagonal()
        notes = []
        if self.lag is not None:
            low, high = (f"{float(f'{end:.3g}'):g}" for end in self.lag)
            notes.append(f"h from {low} to {high}")
        if np.ptp(tail):
            notes.append(f"r = {np.corrcoef(tail, head)[0, 1]:.2f}")
        ax.set_title(", ".join(notes), fontsize="medium")
        ax.set(xlabel=f"{self.label} at s", ylabel=f"{self.label} at s + h")
        return self


def _lag_edges(lag: Any, points: Array) -> Array:
    if lag is None:
        return np.array([0, spacing(points, _DEFAULT_LAG_NEIGHBOUR) or 1.0])
    if np.shape(lag) not in ((), (2,)):
        raise ValueError(f"lag must be one distance or two; got {lag!r}.")
    low, high = lag if np.ndim(lag) else (0, lag)
    low = checks.check_number("lag", low, at_least=0)
    return np.array([low, checks.check_number("lag", high, above=low)])


def _paired_values(points: Array, values: Array, lags: Lags) -> Array:
    """The values at both ends of the pairs in the lag, with shape (2, n_pairs)."""
    tree = search_tree(points)
    low, high = tree.count_neighbors(tree, lags.edges)
    share = 1.0 if lags.directions is None else lags.tolerance / 90
    expected = max(share * (high - low) / 2, 1)
    rows = subsample(len(points), int(len(points) * np.sqrt(_MAX_PAIRS / expected)))
    pairs, found = Pairs(points[rows], values[None, rows], lags.reach), []
    for block in pairs.blocks():
        tiles = pairs.values[0, block.rows], pairs.values[0, block.columns]
        ends = np.reshape(np.meshgrid(*tiles, indexing="ij"), (2, -1))[:, block.chosen]
        found += [ends[:, taken].reshape(2, -1) for taken, _ in lags.assign(block)]
    if not sum(part.size for part in found):
        raise ValueError(
            f"No pair of sites is from {lags.edges[0]:g} to {lags.edges[1]:g} apart"
            f"{'' if lags.directions is None else ' in that direction'}. Widen lag."
        )
    return np.hstack(found)


@dataclass(eq=False, repr=False)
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

    Examples
    --------
    >>> from skspatial_models.datasets import load_irish_wind
    >>> from skspatial_models.plotting import MeanDeviationDisplay
    >>> X, y = load_irish_wind(return_X_y=True)
    >>> round(MeanDeviationDisplay.from_data(X, y, metric="geographic").exponent_, 2)
    0.65
    """

    mean: ArrayLike
    std: ArrayLike
    _: KW_ONLY
    counts: ArrayLike | None = None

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
        X, y, coords, time, metric
            As in `HalfSpectralGP`.
        """
        roles, table = learn_roles_with_time(X, coords, time, metric)
        warn_of_fill_values(y := read_column(y, len(table)), "y")
        record = Record.read(FitData(roles.parse(table), y, roles))
        warn_of_repeats(record.training)
        network, values, kept = record.network, record.y, record.network.counts > 1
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
        **kwargs : dict
            Passed to ``scatter``.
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
            ax.legend(loc="best", fontsize="small")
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
