"""The empirical variogram with its model and pair counts, and the variogram surface."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _validation as checks
from .._base.pipelines import fitted_inside
from .._inputs.columns import locate_columns
from .._inputs.trend import TREND_DEGREES
from .._typing import Array
from ..cokriging import CoKrigingRegressor
from ..covariance import Sum
from ..covariance._kernel import Kernel
from ..kriging import KrigingRegressor
from ..variogram import Variogram
from ..variogram._empirical import lag_means
from ..variogram._estimator import FEW_PAIRS
from ..variogram._lags import Lags
from ..variogram._pairs import Block, Pairs
from ._display import COLOURS, GUIDE, MARKERS, Axes, Display, distance_label, styled

# The tallest bar, as a fraction of the height of the axes.
_BAR_HEIGHT = 0.22
_CURVE_POINTS = 200


@dataclass(eq=False, repr=False)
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

    lags: ArrayLike
    semivariance: ArrayLike
    pair_counts: ArrayLike
    _: KW_ONLY
    directions: ArrayLike | None = None
    model_lags: ArrayLike | None = None
    model_semivariance: ArrayLike | None = None
    labels: Sequence[str] = ("Distance", "Semivariance")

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
        """
        _, fitted = fitted_inside(
            estimator, Variogram, KrigingRegressor, CoKrigingRegressor
        )
        lags = {"n_lags": n_lags, "max_lag": max_lag, "direction": direction}
        lags = {name: value for name, value in lags.items() if value is not None}
        if isinstance(fitted, CoKrigingRegressor):
            variogram, model, label = _of_cokriging(fitted, lags, variables)
        elif variables is not None:
            raise checks.no_effect("variables", "without co-kriging")
        elif isinstance(fitted, KrigingRegressor):
            variogram, model, label = _of_kriging(fitted, lags)
        else:
            checks.refuse_given(dict.fromkeys(lags, True), "on a fitted Variogram")
            variogram, model = fitted, Kernel(fitted.covariance_, fitted.nugget_)
            is_cross = len(fitted._residuals) > 1
            label = "Cross-semivariance" if is_cross else "Semivariance"
        distances = curves = None
        if fitted.covariance_ is not None:
            distances, curves = _curves(model, variogram)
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
        pair_counts : bool, default=True
            Whether to draw the bars.
        **kwargs : dict
            The style of the model's line, such as `color` or `label`, by which to tell
            several models on one axes apart.
        """
        lags, values = np.asarray(self.lags), np.asarray(self.semivariance)
        counts = np.asarray(self.pair_counts)
        groups: dict[str, Any] = {"Empirical": slice(None)}  # Lags by legend entry.
        if self.directions is not None:
            directions = np.asarray(self.directions)
            groups = {f"{d:g}°": directions == d for d in np.unique(directions)}
        ax = self._use(ax)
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
        ax.legend(loc="upper left" if rises else "upper right", fontsize="small")
        return self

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


@dataclass(eq=False, repr=False)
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

    Examples
    --------
    >>> from skspatial_models import Variogram
    >>> from skspatial_models.datasets import load_meuse
    >>> from skspatial_models.plotting import VariogramSurfaceDisplay
    >>> variogram = Variogram(covariance=None).fit(*load_meuse(return_X_y=True))
    >>> VariogramSurfaceDisplay.from_estimator(variogram, n_cells=4).semivariance.shape
    (9, 9)
    """

    dx: ArrayLike
    dy: ArrayLike
    semivariance: ArrayLike
    pair_counts: ArrayLike
    _: KW_ONLY
    labels: tuple[str, str] = ("Offset in x", "Offset in y")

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
        """
        _, fitted = fitted_inside(estimator, Variogram, KrigingRegressor)
        is_kriging = isinstance(fitted, KrigingRegressor)
        variogram = _of_kriging(fitted, {})[0] if is_kriging else fitted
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
        min_pairs : int, default=5
            Cells with fewer pairs are blank, or their noise would set the colour scale.
        **kwargs : dict
            Passed to ``pcolormesh``.
        """
        checks.check_count("min_pairs", min_pairs)
        if not (enough := np.asarray(self.pair_counts) >= min_pairs).any():
            raise ValueError(f"No cell has {min_pairs} pairs. Lower it, or n_cells.")
        values, ax = np.where(enough, self.semivariance, np.nan), self._use(ax)
        style = styled({"cmap": "viridis", "shading": "nearest"}, kwargs)
        self.image_ = ax.pcolormesh(self.dx, self.dy, values, **style)
        ax.set(xlabel=self.labels[0], ylabel=self.labels[1], aspect="equal")
        ax.locator_params(nbins=5)
        self.colorbar_ = self._colorbar(self.image_, "Semivariance")
        return self


def _curves(kernel: Kernel, variogram: Variogram) -> tuple[Array, Array]:
    """Distances, and a curve at those for each direction of the variogram."""
    directions, edges = variogram.directions_, variogram.lag_edges_
    if directions is None and kernel.model._has_anisotropy:
        # Each lag has its own mix of directions, especially in a narrow region.
        points, lags = variogram._points, Lags(edges)
        pairs = Pairs(points, np.empty((0, len(points))), lags.reach)
        found = lag_means(pairs, lags, partial(_at_pairs, kernel), variogram._workers)
        curve = np.append(kernel.nugget, found.semivariance)
        return np.append(0, found.distance), curve[None]
    distances = np.linspace(0, edges[-1], _CURVE_POINTS)
    azimuths = [None] if directions is None else np.unique(directions).tolist()
    curves = [kernel.model.semivariance(distances, azimuth) for azimuth in azimuths]
    return distances, kernel.nugget + np.array(curves)


def _at_pairs(kernel: Kernel, block: Block) -> tuple[Array, None]:
    axes = range(block.pairs.points.shape[1])
    from_zero = np.column_stack([np.append(0, block.offset(a)) for a in axes])
    return kernel.at_lags(from_zero, [])[0], None


def _of_kriging(
    regressor: KrigingRegressor, lags: dict[str, Any]
) -> tuple[Variogram, Kernel, str]:
    """The empirical variogram, the model to draw over it, and the y-axis label."""
    predictor = regressor._result.predictor
    training, transform = predictor.training, predictor.mean_model.transform
    values = transform.forward(training.y) - training.inputs.baseline
    variogram = _empirical(regressor, lags, values)
    # Known measurement errors add to the empirical nugget, but are not in nugget_.
    nugget = regressor.nugget_ + training.noise.mean()
    label = "Semivariance"
    if not transform.is_identity:
        label += f" after {type(transform).__name__.lower()} transform"
    return variogram, Kernel(regressor.covariance_, nugget), label


def _of_cokriging(
    regressor: CoKrigingRegressor, lags: dict[str, Any], variables: Any
) -> tuple[Variogram, Kernel, str]:
    predictor, roles = regressor._result.predictor, regressor._roles
    names = ["y", *(roles.names[column] for column in roles.secondaries)]
    asked = np.ravel(np.array(0 if variables is None else variables, object)).tolist()
    if not 1 <= len(asked) <= 2:
        raise ValueError(f"variables must be one or two; got {variables!r}.")
    chosen = dict.fromkeys(
        locate_columns("variables", each, names, len(names))[0] for each in asked
    )
    transforms, (i, j) = predictor.mean_model.transforms, (min(chosen), max(chosen))
    columns = [transforms[v].forward(predictor.training.table[:, v]) for v in chosen]
    label = " and ".join(names[v] for v in chosen)
    label = f"Semivariance of {label}" if i == j else f"Cross-semivariance of {label}"
    if not all(transforms[v].is_identity for v in chosen):
        label += ",\ntransformed"
    # A cross-sill may be negative, which the checks of a variance would refuse.
    sills = zip(regressor.covariance_.structures, regressor.sills_, strict=True)
    parts = (p._unchecked(p._all_params() | {"variance": B[i, j]}) for p, B in sills)
    kernel = Kernel(Sum(tuple(parts)), regressor.nugget_[i, j])
    return _empirical(regressor, lags, *columns), kernel, label


def _empirical(regressor: Any, lags: dict[str, Any], *columns: Array) -> Variogram:
    inputs = regressor._result.predictor.training.inputs
    settings = regressor._result.settings
    if isinstance(regressor, CoKrigingRegressor):
        settings = settings.shared
    trends = {degree: name for name, degree in TREND_DEGREES.items()}
    variogram = Variogram(
        covariance=None,
        trend=trends[settings.degree or 0],
        coords=range(inputs.coordinates.shape[1]),
        metric=regressor._roles.metric,
        screen="auto" if regressor._result.screening else False,
        n_jobs=regressor.n_jobs,
        **{"n_lags": settings.n_lags, "max_lag": settings.max_lag} | lags,
    )
    rows = ~np.isnan(columns[0])
    table = np.hstack([inputs.coordinates, inputs.covariates])[rows]
    with checks.silenced():  # The regressor has already warned about these data.
        return variogram.fit(table, *(column[rows] for column in columns))
