"""What all displays share: their axes, their colours and a few marks."""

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
            "linewidths": 0,
        }
        if "c" not in style:
            usual["color"] = COLOURS[0]
        return self.ax_.scatter(x, y, **styled(usual, style))

    def _diagonal(self) -> Any:
        """Give both axes one range, and draw the line on which they are equal."""
        ends = [*self.ax_.get_xlim(), *self.ax_.get_ylim()]
        span = min(ends), max(ends)
        self.ax_.set(xlim=span, ylim=span, aspect="equal")
        return self.ax_.plot(span, span, **GUIDE)[0]


def styled(usual: dict[str, Any], style: dict[str, Any]) -> dict[str, Any]:
    """The user's style over ours, also where it uses matplotlib's short names."""
    short = {"lw": "linewidths", "ec": "edgecolors", "fc": "color"}
    replaced = {short.get(name) for name in style}
    return {k: v for k, v in usual.items() if k not in replaced} | style


def distance_label(metric: str) -> str:
    return "Distance (km)" if metric == "geographic" else "Distance"


def name_of(column: Any, otherwise: str) -> str:
    """The name of a pandas or polars series."""
    name = getattr(column, "name", None)
    return name if isinstance(name, str) and name else otherwise
