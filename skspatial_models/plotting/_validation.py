"""Diagnostics of cross-validated predictions."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from .. import _validation as checks
from .._base.pipelines import fitted_inside, transformed
from .._inputs.tables import read_column
from .._numerics.sites import fixed_shuffle
from .._typing import Array
from ._display import BAND, COLOURS, SMALL, Axes, Display, name_of, pyplot

_KINDS = ("predictions", "errors", "coverage")
_COVERAGES = np.linspace(0, 1, 51)
_BAND_LABEL = "95% if independent"


class ValidationDisplay(Display):
    """How good the predictions of unseen values are, and how honest their laws.

    The laws are judged by the level of each observation: the probability that its law
    gives to smaller values. Levels of honest laws are uniform, whatever their shape.

    Parameters
    ----------
    observed, predicted : array-like of shape (n_samples,)
    normal_scores : array-like of shape (n_samples,), optional
        The standard normal quantile of each level. For a Gaussian law that is
        (observed − predicted) / deviation.
    label : str, default=""
        The name of the variable.

    Attributes
    ----------
    points_ : matplotlib PathCollection or Line2D
        The cloud, or under ``kind="coverage"`` the curve.
    line_ : matplotlib Line2D
        The diagonal, on which a perfect result lies.
    band_ : matplotlib PolyCollection or None
        Where 95% of the points of honest laws would lie, if their errors were
        independent.
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> from skspatial_models import KrigingRegressor
    >>> from skspatial_models.datasets import load_meuse
    >>> from skspatial_models.plotting import ValidationDisplay
    >>> model = KrigingRegressor(transform="log").fit(*load_meuse(return_X_y=True))
    >>> display = ValidationDisplay.from_estimator(model, kind="errors")
    >>> round(float(display.normal_scores.std()), 1)
    1.0
    """

    def __init__(
        self,
        observed: ArrayLike,
        predicted: ArrayLike,
        *,
        normal_scores: ArrayLike | None = None,
        label: str = "",
    ) -> None:
        self.observed, self.predicted = observed, predicted
        self.normal_scores, self.label = normal_scores, label

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: ArrayLike | None = None,
        y: ArrayLike | None = None,
        *,
        predict_params: dict[str, Any] | None = None,
        ax: Axes = None,
        **kwargs: Any,
    ) -> "ValidationDisplay":
        """Judge a regressor by its own predictive laws, Gaussian or not.

        Where a law puts weight on the very value observed, as with tied zeros, the
        level is drawn from across that weight, the same in every call.

        Parameters
        ----------
        estimator : estimator
            A fitted regressor of this package, or a pipeline or search ending in one.
        X : array-like of shape (n_samples, n_features), optional
        y : array-like of shape (n_samples,), optional
            Held-out rows. By default each training row is predicted from the others,
            as by `loo_predict`. Rows where `y` is NaN are skipped.
        predict_params : dict, optional
            For held-out rows, further arguments of the predictions, such as `horizon`.
        ax : matplotlib Axes, optional
        **kwargs : dict
            Passed to `plot`.

        Returns
        -------
        display : ValidationDisplay
        """
        pyplot()  # Fail before the long work.
        front, regressor = fitted_inside(estimator)
        if (X is None) != (y is None):
            raise ValueError("Pass both X and y, or neither for leave-one-out.")
        exceedance: Callable[[Array], Array]
        if X is None:
            checks.refuse_given({"predict_params": bool(predict_params)}, "without X")
            law, observed = (
                regressor._predictor.leave_one_out(regressor._workers),
                regressor._predictor.observed,
            )
            predicted, exceedance = law.moments()[0], law.exceedance
        else:
            X, params = transformed(front, X), predict_params or {}
            predicted = regressor.predict(X, **params)
            observed = read_column(y, len(predicted), optional=True)
            exceedance = partial(regressor.predict_exceedance, X, **params)
        rows = _measured(observed)
        scores = _scores(exceedance, np.where(rows, observed, observed[rows][0]))
        return cls(
            observed[rows],
            predicted[rows],
            normal_scores=scores[rows],
            label=name_of(y, ""),
        ).plot(ax, **kwargs)

    @classmethod
    def from_predictions(
        cls,
        y_true: ArrayLike,
        y_pred: ArrayLike,
        std: ArrayLike | None = None,
        *,
        pit: ArrayLike | None = None,
        ax: Axes = None,
        **kwargs: Any,
    ) -> "ValidationDisplay":
        """Judge predictions from anywhere, such as the folds of a cross-validation.

        Parameters
        ----------
        y_true, y_pred : array-like of shape (n_samples,)
            Rows where `y_true` is NaN are skipped.
        std : array-like of shape (n_samples,), optional
            Deviations of laws that are **taken to be Gaussian**, which they are not
            under a transform or a copula.
        pit : array-like of shape (n_samples,), optional
            Instead of `std`, for laws of any shape: the probability integral
            transform, ``1 - predict_exceedance(X, y_true)``.
        ax : matplotlib Axes, optional
        **kwargs : dict
            Passed to `plot`.

        Returns
        -------
        display : ValidationDisplay
        """
        columns = {"y_true": y_true, "y_pred": y_pred, "std": std, "pit": pit}
        given = {name: each for name, each in columns.items() if each is not None}
        if len({np.size(each) for each in given.values()}) > 1:
            raise ValueError(f"{', '.join(given)} must be equally long.")
        size, scores = np.size(y_true), None
        observed = read_column(y_true, size, "y_true", optional=True)
        predicted, rows = read_column(y_pred, size, "y_pred"), _measured(observed)
        observed, predicted = observed[rows], predicted[rows]
        if pit is not None:
            checks.refuse_given({"std": std is not None}, "with pit")
            scores = special.ndtri(read_column(pit, size, "pit", True)[rows])
            if np.isnan(scores).any():
                raise ValueError("pit must lie from 0 to 1.")
        elif std is not None:
            deviations = read_column(std, size, "std")[rows]
            if np.any(deviations <= 0):
                raise ValueError("std must be positive. Were these rows held out?")
            scores = (observed - predicted) / deviations
        display = cls(
            observed, predicted, normal_scores=scores, label=name_of(y_true, "")
        )
        return display.plot(ax, **kwargs)

    def plot(
        self, ax: Axes = None, *, kind: str = "predictions", **kwargs: Any
    ) -> "ValidationDisplay":
        """Draw one diagnostic.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            By default those of a new figure.
        kind : {"predictions", "errors", "coverage"}, default="predictions"
            Observed against predicted values; the `normal_scores` against normal
            quantiles, which is steeper than the diagonal if the laws are too narrow; or
            the share of observations within intervals with equal tails, against the
            share that they promise.
        **kwargs : dict
            Passed to ``scatter``, or for the coverage to ``plot``.

        Returns
        -------
        self : ValidationDisplay
        """
        checks.check_option("kind", kind, _KINDS)
        if kind != "predictions" and self.normal_scores is None:
            raise ValueError(f"kind={kind!r} needs std or pit.")
        ax = self._use(ax)
        self.band_: Any = None
        if kind == "predictions":
            self._draw_predictions(kwargs)
        else:
            draw = self._draw_errors if kind == "errors" else self._draw_coverage
            draw(np.sort(np.asarray(self.normal_scores)), kwargs)
            # Several models on one axes would each name their band.
            handles, names = ax.get_legend_handles_labels()
            entries = dict(zip(names, handles, strict=True))
            ax.legend(list(entries.values()), list(entries), loc="upper left", **SMALL)
        self.line_ = self._diagonal()
        return self

    def _draw_predictions(self, style: dict[str, Any]) -> None:
        self.points_ = self._points(self.predicted, self.observed, style)
        error = np.sqrt(np.mean(np.subtract(self.observed, self.predicted) ** 2))
        self.ax_.set_title(f"RMSE {error:.4g}", fontsize="medium")
        self.ax_.set_xlabel(f"Predicted {self.label}".strip())
        self.ax_.set_ylabel(f"Observed {self.label}".strip())

    def _draw_errors(self, scores: Array, style: dict[str, Any]) -> None:
        ax, n = self.ax_, len(scores)
        ranks, finite = np.arange(1, n + 1), np.isfinite(scores)
        expected = special.ndtri((ranks - 0.5) / n)
        # The k-th of n uniform levels has a beta law.
        k = np.unique(np.ceil(n * special.ndtr(np.linspace(-6, 6, 300))).astype(int))
        low, high = special.ndtri(stats.beta.ppf([[0.025], [0.975]], k, n + 1 - k))
        self.band_ = ax.fill_between(
            expected[k - 1], low, high, label=_BAND_LABEL, **BAND
        )
        self.points_ = self._points(expected[finite], scores[finite], style)
        if not finite.all():
            edge = np.abs(scores[finite]).max(initial=high[-1])
            ax.scatter(
                expected[~finite],
                np.sign(scores[~finite]) * edge,
                color=COLOURS[1],
                marker="x",
                label="Outside its law",
            )
        ax.set(xlabel="Normal quantile", ylabel="Standardised error")

    def _draw_coverage(self, scores: Array, style: dict[str, Any]) -> None:
        ax, n = self.ax_, len(scores)
        needed = np.sort(special.erf(np.abs(scores) / np.sqrt(2)))
        needed[n - np.isinf(scores).sum() :] = np.inf  # No interval holds these.
        held = np.searchsorted(needed, _COVERAGES, "right") / n
        low, high = stats.binom.ppf([[0.025], [0.975]], n, _COVERAGES) / n
        self.band_ = ax.fill_between(_COVERAGES, low, high, label=_BAND_LABEL, **BAND)
        self.points_ = self._line(_COVERAGES, held, {"color": COLOURS[0]}, style)
        ax.set(xlabel="Nominal coverage", ylabel="Actual coverage")
        ax.set(xlim=(0, 1), ylim=(0, 1))


def _measured(observed: Array) -> np.ndarray:
    rows = ~np.isnan(observed)
    checks.check_enough_rows(int(rows.sum()), 1, "with an observed value")
    return rows


def _scores(exceedance: Callable[[Array], Array], observed: Array) -> Array:
    """Normal scores of the levels, spread over any weight on the value itself."""
    distinct, place = np.unique(observed, return_inverse=True)
    gaps = np.pad(np.diff(distinct), 1, constant_values=np.abs(distinct).max() or 1.0)
    nudge = 1e-6 * np.minimum(gaps[:-1], gaps[1:])[place]
    at_least, above = exceedance(observed - nudge), exceedance(observed + nudge)
    share = (fixed_shuffle(len(observed)) + 0.5) / len(observed)
    return -special.ndtri(np.clip(above + share * (at_least - above), 0, 1))
