"""The h-scatterplot (lagged scatterplot) of values, ranks or normal scores."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from .. import _validation as checks
from .._inputs.columns import parse_sites
from .._inputs.tables import read_column, warn_of_fill_values
from .._numerics.geometry import NEEDS_NORTH
from .._numerics.sites import search_tree, spacing
from .._typing import Array
from ..variogram._empirical import subsample
from ..variogram._lags import DEFAULT_TOLERANCE, Lags, compass
from ..variogram._pairs import Pairs
from ._display import Axes, Display, name_of

SCALE_LABELS = {"ranks": "Rank", "normal": "Normal score"}
_MAX_PAIRS = 20_000
_DEFAULT_LAG_NEIGHBOUR = 6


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
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> from skspatial_models.datasets import load_meuse
    >>> from skspatial_models.plotting import HScatterDisplay
    >>> X, y = load_meuse(return_X_y=True)
    >>> display = HScatterDisplay.from_data(X, y, lag=(100, 200), scale="ranks")
    >>> len(display.first)
    263
    """

    def __init__(
        self,
        first: ArrayLike,
        second: ArrayLike,
        *,
        lag: Sequence[float] | None = None,
        label: str = "Value",
    ) -> None:
        self.first, self.second, self.lag, self.label = first, second, lag, label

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
        ax : matplotlib Axes, optional
        **kwargs : dict
            Passed to `plot`.

        Returns
        -------
        display : HScatterDisplay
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
        ax : matplotlib Axes, optional
            By default those of a new figure.
        **kwargs : dict
            Passed to ``scatter``.

        Returns
        -------
        self : HScatterDisplay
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
