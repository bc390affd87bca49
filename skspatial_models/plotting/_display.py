"""What all displays share: their axes, their colours and a few marks."""

from numbers import Real
from typing import Any, TypeAlias

import numpy as np

# matplotlib's own types cannot be named where it may be missing.
Axes: TypeAlias = Any

# Okabe and Ito's colours, which stay apart under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "os^Dv<>"
GUIDE = {"color": "0.35", "linestyle": "--", "linewidth": 1}
BAND = {"color": "0.88", "linewidth": 0, "zorder": 0}
SMALL = {"fontsize": "small"}
# A default of ours gives way to these arguments, as well as to its own aliases.
_RIVALS = {
    "c": {"color", "facecolor"},
    "facecolor": {"c", "color"},
    "s": {"sizes"},
    "cmap": {"colors", "colorizer"},
    "vmin": {"norm", "clim", "colorizer"},
    "vmax": {"norm", "clim", "colorizer"},
    "levels": {"locator"},
}


def pyplot() -> Any:
    try:
        import matplotlib.pyplot
    except ImportError as error:
        raise ImportError(
            "Plotting needs matplotlib, which the plot extra brings. Run "
            'pip install ".[plot]" in a clone of skspatial_models, or '
            "pip install matplotlib."
        ) from error
    return matplotlib.pyplot


class Display:
    ax_: Axes
    figure_: Any

    def _use(self, ax: Axes) -> Axes:
        """Draw on these axes, or on new ones."""
        if ax is None:
            _, ax = pyplot().subplots(layout="constrained")
        self.ax_, self.figure_ = ax, ax.figure
        return ax

    def _colorbar(self, artist: Any, label: str, **kwargs: Any) -> Any:
        # An inset keeps to the height of axes that a fixed aspect has shrunk.
        beside = self.ax_.inset_axes([1.04, 0, 0.045, 1])
        return self.figure_.colorbar(artist, cax=beside, label=label, **kwargs)

    def _points(self, x: Any, y: Any, style: dict[str, Any]) -> Any:
        """A cloud whose points are the smaller and fainter the more there are."""
        crowding = np.sqrt(max(len(x), 1) / 200)
        usual = {
            "s": np.clip(18 / crowding, 2, 24),
            "alpha": np.clip(0.9 / crowding, 0.15, 0.8),
            "facecolor": COLOURS[0],
        }
        return self._scatter(x, y, usual, style)

    def _scatter(
        self, x: Any, y: Any, usual: dict[str, Any], style: dict[str, Any]
    ) -> Any:
        """Markers, which have no edge unless the style needs one to show."""
        from matplotlib.collections import PathCollection
        from matplotlib.colors import to_rgba_array
        from matplotlib.markers import MarkerStyle

        style = styled({}, style, PathCollection)
        # Hollow markers are drawn filled, and their colours then move to the edge.
        empty = {k for k in ("c", "facecolor") if _is(style.get(k), "none")}
        style, hollow = {k: v for k, v in style.items() if k not in empty}, bool(empty)
        marker = style.get("marker")
        if isinstance(marker, MarkerStyle) and marker.get_fillstyle() == "none":
            shape: Any = marker.get_marker()
            marker = MarkerStyle(shape, "full", marker.get_user_transform())
            style["marker"], hollow = marker, True
        filled = marker is None or MarkerStyle(marker).is_filled()
        if filled and not (hollow or style.keys() & {"edgecolor", "linestyle"}):
            usual = usual | {"linewidth": 0}
        c = np.asarray(styled(usual, style).get("c"), object)
        mapped = c.size == len(x) and all(isinstance(v, Real) for v in c.flat[:1])
        if not mapped:
            # Without values a colour map warns, and an alpha would replace a colour's.
            given = (style.get(k) for k in ("c", "color", "facecolor", "edgecolor"))
            own = [k for k in given if k is not None and not _is(k, "face")]
            faint = any((to_rgba_array(k)[:, 3] < 1).any() for k in own)
            unfit = {"cmap", "vmin", "vmax"} | ({"alpha"} if faint else set())
            usual = {k: v for k, v in usual.items() if k not in unfit}
        points = self.ax_.scatter(x, y, **styled(usual, style))
        if hollow and filled:
            if style.get("edgecolor") is None:
                points.set_edgecolor(None if mapped else points.get_facecolor())
            points.set_facecolor("none")
        return points

    def _line(
        self, x: Any, y: Any, usual: dict[str, Any], style: dict[str, Any]
    ) -> Any:
        from matplotlib.lines import Line2D

        return self.ax_.plot(x, y, **styled(usual, style, Line2D))[0]

    def _diagonal(self) -> Any:
        """Give both axes one range, and draw the line on which they are equal."""
        ends = [*self.ax_.get_xlim(), *self.ax_.get_ylim()]
        span = min(ends), max(ends)
        self.ax_.set(xlim=span, ylim=span, aspect="equal")
        return self.ax_.plot(span, span, **GUIDE)[0]


def styled(
    usual: dict[str, Any], style: dict[str, Any], artist: type | None = None
) -> dict[str, Any]:
    """The user's style, in any spelling of this class of artist, over ours."""
    from matplotlib.cbook import normalize_kwargs

    style = normalize_kwargs(style, artist) if artist else style
    given = {name for name, value in style.items() if value is not None}
    return {
        k: v for k, v in usual.items() if given.isdisjoint(_RIVALS.get(k, ()))
    } | style


def _is(colour: Any, word: str) -> bool:
    return isinstance(colour, str) and colour.lower() == word


def distance_label(metric: str) -> str:
    return "Distance (km)" if metric == "geographic" else "Distance"


def time_lag_label(has_dates: bool) -> str:
    return "Time lag (days)" if has_dates else "Time lag"


def name_of(column: Any, otherwise: str) -> str:
    """The name of a pandas or polars series."""
    name = getattr(column, "name", None)
    return name if isinstance(name, str) and name else otherwise
