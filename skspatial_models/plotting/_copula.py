"""Contours of the bivariate chi-square copula density."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from .. import _validation as checks
from .._base.pipelines import fitted_inside
from ..copula import ChiSquareCopula, ChiSquareCopulaRegressor
from ._display import Axes, Display, pyplot, styled
from ._h_scatter import SCALE_LABELS

# Evenly spaced normal scores put most nodes in the corners, where the density peaks.
_SCORES = np.linspace(-3, 3, 121)
# Contour levels, centred on 1, the density under independence.
_DENSITIES = (0.125, 0.25, 0.5, 0.7, 1, 1.4, 2, 4, 8)
# The default colours suit only `_DENSITIES`, so any of these arguments disables them.
_SCALE_ARGUMENTS = ("levels", "locator", "norm", "vmin", "vmax")
_COLOUR_ARGUMENTS = ("cmap", "colors", "colorizer")


class CopulaDensityDisplay(Display):
    """The density of a copula of two variables.

    Parameters
    ----------
    levels : array-like of shape (n_levels,)
        Rising, and strictly between 0 and 1.
    density : array-like of shape (n_levels, n_levels)
        With a row for each level of the second variable.

    Attributes
    ----------
    contours_ : matplotlib QuadContourSet
    colorbar_ : matplotlib Colorbar
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> from skspatial_models.copula import ChiSquareCopula
    >>> from skspatial_models.plotting import CopulaDensityDisplay
    >>> display = CopulaDensityDisplay.from_copula(ChiSquareCopula(0.8))
    >>> bool(display.density[-1, -1] > 10 * display.density[0, 0])
    True
    """

    def __init__(self, levels: ArrayLike, density: ArrayLike) -> None:
        self.levels, self.density = levels, density

    @classmethod
    def from_copula(
        cls, copula: ChiSquareCopula, *, ax: Axes = None, **kwargs: Any
    ) -> CopulaDensityDisplay:
        """Draw a copula.

        Parameters
        ----------
        copula : ChiSquareCopula
            Of two variables.
        ax : matplotlib Axes, optional
        **kwargs : dict
            Passed to `plot`.

        Returns
        -------
        display : CopulaDensityDisplay
        """
        return cls(*_evaluate(copula)).plot(ax, **kwargs)

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        distance: float,
        *,
        direction: float | None = None,
        ax: Axes = None,
        **kwargs: Any,
    ) -> CopulaDensityDisplay:
        """Draw the fitted copula of two samples, to compare with an h-scatterplot.

        Parameters
        ----------
        estimator : ChiSquareCopulaRegressor
        distance : float
            The distance between the samples.
        direction : float, optional
            Degrees clockwise from north; by default the major axis.
        ax : matplotlib Axes, optional
        **kwargs : dict
            Passed to `plot`.

        Returns
        -------
        display : CopulaDensityDisplay
        """
        _, fitted = fitted_inside(estimator, ChiSquareCopulaRegressor)
        distance = checks.check_number("distance", distance, above=0)
        direction = checks.check_optional("direction", direction)
        link = float(fitted.covariance_.covariance(distance, direction))
        copula = ChiSquareCopula((1 - fitted.nugget_) * link, fitted.noncentrality_)
        levels, density = _evaluate(copula)
        if fitted._result.settings.tail == "lower":
            density = density[::-1, ::-1]
        display = cls(levels, density).plot(ax, **kwargs)
        display.ax_.set_title(f"h = {distance:g}", fontsize="medium")
        return display

    def plot(
        self, ax: Axes = None, *, scale: str = "ranks", **kwargs: Any
    ) -> CopulaDensityDisplay:
        """Draw filled contours.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            By default those of a new figure.
        scale : {"ranks", "normal"}, default="ranks"
            The density of the copula, which is 1 under independence; or that of the
            normal scores, whose contours are ellipses under the Gaussian copula.
        **kwargs : dict
            Passed to ``contourf``.

        Returns
        -------
        self : CopulaDensityDisplay
        """
        checks.check_option("scale", scale, SCALE_LABELS)
        ax, axis, density = self._use(ax), self.levels, np.asarray(self.density)
        style: dict[str, Any] = {"cmap": "Blues", "levels": 10}
        if scale == "normal":
            axis = stats.norm.ppf(axis)
            density = density * np.outer(stats.norm.pdf(axis), stats.norm.pdf(axis))
        else:
            style = {"levels": _DENSITIES, "extend": "both"}
            if all(kwargs.get(k) is None for k in _SCALE_ARGUMENTS + _COLOUR_ARGUMENTS):
                style["cmap"], style["norm"] = _default_colours()
        self.contours_ = ax.contourf(axis, axis, density, **styled(style, kwargs))
        name = SCALE_LABELS[scale]
        ax.set(xlabel=f"{name} of the first", ylabel=f"{name} of the second")
        ax.set_aspect("equal")
        if scale == "ranks":
            ax.set(xlim=(0, 1), ylim=(0, 1))
        self.colorbar_ = self._colorbar(self.contours_, "Density", format="%.3g")
        return self


def _default_colours() -> tuple[Any, Any]:
    from matplotlib.colors import from_levels_and_colors

    shades = pyplot().get_cmap("RdBu_r")(np.linspace(0, 1, len(_DENSITIES) + 1))
    return from_levels_and_colors(_DENSITIES, shades, extend="both")


def _evaluate(copula: ChiSquareCopula) -> tuple[np.ndarray, np.ndarray]:
    if not isinstance(copula, ChiSquareCopula):
        raise TypeError(
            f"copula must be a ChiSquareCopula; got {type(copula).__name__}. For a "
            "fitted regressor use from_estimator."
        )
    if copula.dim != 2:
        raise ValueError(f"copula must have two variables; got {copula.dim}.")
    levels = stats.norm.cdf(_SCORES)
    return levels, copula.pdf(np.stack(np.meshgrid(levels, levels), axis=-1))
