"""The variogram surface (variogram map), which shows anisotropy."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.pipelines import fitted_inside
from .._validation import check_count
from ..kriging import KrigingRegressor
from ..variogram import Variogram
from ._display import Axes, Display, styled
from ._variogram_models import from_kriging


class VariogramSurfaceDisplay(Display):
    """Semivariance over the offsets between sites. A valley marks the major axis.

    Parameters
    ----------
    dx, dy : array-like of shape (n_x,) and (n_y,)
        The centres of the cells.
    semivariance, pair_counts : array-like of shape (n_y, n_x)
    labels : (str, str), default=("Offset in x", "Offset in y")

    Attributes
    ----------
    image_ : matplotlib QuadMesh
    colorbar_ : matplotlib Colorbar
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> from skspatial_models import Variogram
    >>> from skspatial_models.datasets import load_meuse
    >>> from skspatial_models.plotting import VariogramSurfaceDisplay
    >>> variogram = Variogram(covariance=None).fit(*load_meuse(return_X_y=True))
    >>> VariogramSurfaceDisplay.from_estimator(variogram, n_cells=4).semivariance.shape
    (9, 9)
    """

    def __init__(
        self,
        dx: ArrayLike,
        dy: ArrayLike,
        semivariance: ArrayLike,
        pair_counts: ArrayLike,
        *,
        labels: tuple[str, str] = ("Offset in x", "Offset in y"),
    ) -> None:
        self.dx, self.dy, self.labels = dx, dy, labels
        self.semivariance, self.pair_counts = semivariance, pair_counts

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        n_cells: int = 7,
        max_lag: float | None = None,
        ax: Axes = None,
        **kwargs: Any,
    ) -> VariogramSurfaceDisplay:
        """Compute the surface of a fitted variogram, and draw it.

        Parameters
        ----------
        estimator : Variogram or KrigingRegressor
            For kriging, the surface is that of the transformed training values less
            their trend.
        n_cells, max_lag
            As in `Variogram.surface`.
        ax : matplotlib Axes, optional
        **kwargs : dict
            Passed to `plot`.

        Returns
        -------
        display : VariogramSurfaceDisplay
        """
        _, fitted = fitted_inside(estimator, Variogram, KrigingRegressor)
        is_kriging = isinstance(fitted, KrigingRegressor)
        variogram = from_kriging(fitted, {}).variogram if is_kriging else fitted
        surface = variogram.surface(n_cells, max_lag)
        x, y = "x", "y"
        if hasattr(fitted, "feature_names_in_"):
            x, y = (fitted._roles.names[c] for c in fitted._roles.coords[:2])
        labels = f"Offset in {x}", f"Offset in {y}"
        if variogram._roles.metric == "geographic":
            labels = "Offset east (km)", "Offset north (km)"
        return cls(**surface, labels=labels).plot(ax, **kwargs)

    def plot(
        self, ax: Axes = None, *, min_pairs: int = 5, **kwargs: Any
    ) -> VariogramSurfaceDisplay:
        """Draw the surface.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            By default those of a new figure.
        min_pairs : int, default=5
            Cells with fewer pairs are blank, or their noise would set the colour scale.
        **kwargs : dict
            Passed to ``pcolormesh``.

        Returns
        -------
        self : VariogramSurfaceDisplay
        """
        enough = np.asarray(self.pair_counts) >= check_count("min_pairs", min_pairs)
        if not enough.any():
            raise ValueError(
                f"No cell has {min_pairs} pairs. Lower min_pairs or n_cells."
            )
        values, ax = np.where(enough, self.semivariance, np.nan), self._use(ax)
        style = styled({"cmap": "viridis", "shading": "nearest"}, kwargs)
        self.image_ = ax.pcolormesh(self.dx, self.dy, values, **style)
        ax.set(xlabel=self.labels[0], ylabel=self.labels[1], aspect="equal")
        ax.locator_params(nbins=5)
        self.colorbar_ = self._colorbar(self.image_, "Semivariance")
        return self
