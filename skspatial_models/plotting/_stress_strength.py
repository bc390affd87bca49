"""The fitted Gompertz distributions of stress and strength."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.pipelines import fitted_inside
from .._typing import Array
from .._validation import check_option
from ..reliability import GompertzStressStrength
from ..reliability._samples import kaplan_meier, read_events
from ._display import COLOURS, SMALL, Axes, Display

_CURVE_POINTS = 300
_TAIL = 0.005
_MAX_BINS = 40
_LINES = ("Strength", COLOURS[0], "-"), ("Stress", COLOURS[1], "--")


class StressStrengthDisplay(Display):
    """The fitted distributions of strength and stress, drawn over their samples.

    Parameters
    ----------
    strength, stress : array-like
        The samples.
    strength_distribution, stress_distribution : frozen SciPy distribution
    strength_event, stress_event : array-like, optional
        0 where a value is right-censored. The sample is then drawn by Kaplan-Meier.
    label : str, default="Measurement"
    title : str, default=""

    Attributes
    ----------
    lines_ : list of matplotlib Line2D
        The fitted curves of strength and then of stress.
    samples_ : list of matplotlib StepPatch
        Their histograms, or their empirical distribution functions.
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> from skspatial_models import GompertzStressStrength
    >>> from skspatial_models.datasets import load_carbon_fibres
    >>> from skspatial_models.plotting import StressStrengthDisplay
    >>> model = GompertzStressStrength(s=2, k=4, common_scale=False)
    >>> model = model.fit(*load_carbon_fibres(return_X_y=True))
    >>> StressStrengthDisplay.from_estimator(model).title
    'Reliability of 2 out of 4: 0.312'
    """

    def __init__(
        self,
        strength: ArrayLike,
        stress: ArrayLike,
        strength_distribution: Any,
        stress_distribution: Any,
        *,
        strength_event: ArrayLike | None = None,
        stress_event: ArrayLike | None = None,
        label: str = "Measurement",
        title: str = "",
    ) -> None:
        self.strength, self.strength_distribution = strength, strength_distribution
        self.stress, self.stress_distribution = stress, stress_distribution
        self.strength_event, self.stress_event = strength_event, stress_event
        self.label, self.title = label, title

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, kind: str = "density", ax: Axes = None
    ) -> StressStrengthDisplay:
        """Draw the fitted distributions, with the reliability in the title.

        Parameters
        ----------
        estimator : GompertzStressStrength
        kind, ax
            As in `plot`.

        Returns
        -------
        display : StressStrengthDisplay
        """
        _, fitted = fitted_inside(estimator, GompertzStressStrength)
        strength, stress = fitted._fitted.estimate.samples
        system = fitted._system
        reliability, failure = fitted.reliability_, fitted.failure_probability_
        shown = f"1 − {failure:.2g}" if failure < 0.005 else f"{reliability:.3g}"
        names = getattr(fitted, "feature_names_in_", ["Measurement"])
        return cls(
            strength.values.copy(),
            stress.values.copy(),
            fitted.strength_distribution_,
            fitted.stress_distribution_,
            strength_event=strength.event.copy(),
            stress_event=stress.event.copy(),
            label=names[-1 if fitted._event == 0 else 0],
            title=f"Reliability of {system.s} out of {system.k}: {shown}",
        ).plot(ax, kind=kind)

    def plot(self, ax: Axes = None, *, kind: str = "density") -> StressStrengthDisplay:
        """Draw both distributions.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            By default those of a new figure.
        kind : {"density", "cdf"}, default="density"
            Densities over histograms, or distribution functions over the empirical
            ones, which show a poor fit better.

        Returns
        -------
        self : StressStrengthDisplay
        """
        check_option("kind", kind, ("density", "cdf"))
        curves = [
            _empirical_cdf(self.strength, self.strength_event, "strength"),
            _empirical_cdf(self.stress, self.stress_event, "stress"),
        ]
        samples = [sample for sample, _ in curves]
        fits = self.strength_distribution, self.stress_distribution
        ends = np.concatenate(samples + [fit.ppf([_TAIL, 1 - _TAIL]) for fit in fits])
        grid = np.linspace(ends.min(), ends.max(), _CURVE_POINTS)
        ax = self._use(ax)
        self.lines_: list[Any] = []
        self.samples_: list[Any] = []
        for (sample, cdf), fit, line in zip(curves, fits, _LINES, strict=True):
            name, colour, dash = line
            if kind == "density":
                bins = min(int(np.sqrt(len(sample))) + 2, _MAX_BINS)
                masses, edges = np.histogram(sample, bins, weights=np.diff(cdf))
                steps: tuple[Array, Array] = masses / np.diff(edges), edges
                style: dict[str, Any] = {"fill": True, "alpha": 0.25, "linewidth": 0}
            else:
                # Nothing is known beyond a last value that is censored.
                end = grid[-1:] if cdf[-1] == 1 else sample[-1:]
                steps = cdf, np.concatenate([grid[:1], sample, end])
                style = {"alpha": 0.6, "baseline": None}
            self.samples_.append(ax.stairs(*steps, color=colour, **style))
            with np.errstate(over="ignore"):  # exp overflows far in a Gompertz tail.
                curve = fit.pdf(grid) if kind == "density" else fit.cdf(grid)
            self.lines_ += ax.plot(grid, curve, dash, color=colour, label=name)
        ylabel = "Density" if kind == "density" else "Cumulative probability"
        ax.set(xlabel=self.label, ylabel=ylabel, ylim=(0, None))
        ax.set_title(self.title, fontsize="medium")
        ax.legend(loc="best", **SMALL)
        return self


def _empirical_cdf(sample: ArrayLike, event: Any, name: str) -> tuple[Array, Array]:
    """The sorted values, and the curve before them and after each."""
    values = np.ravel(sample)
    observed = read_events(event, len(values), f"{name}_event", name)
    order = np.lexsort((~observed, values))
    return values[order], 1 - kaplan_meier(observed[order])
