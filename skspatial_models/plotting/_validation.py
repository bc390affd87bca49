"""Plots that judge a model: by held-out predictions, and by a study of lag counts."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats
from sklearn.metrics import root_mean_squared_error
from sklearn.utils import Bunch

from .. import _validation as checks
from .._base.pipelines import Layers, fitted_inside
from .._inputs.tables import read_column
from .._inputs.training_data import read_noise_of_y
from .._numerics.sites import fixed_shuffle
from .._typing import Array
from ._display import BAND, COLOURS, SMALL, Axes, Display, name_of, pyplot

_KINDS = ("predictions", "errors", "coverage")
_COVERAGES = np.linspace(0, 1, 51)
_BAND_LABEL = "95% if independent"


@dataclass(eq=False, repr=False)
class ValidationDisplay(Display):
    """The accuracy of held-out predictions, and the calibration of their distributions.

    Calibration is judged by the probability integral transform (PIT), F(y) for an
    observation y with predictive distribution F. It is uniform if F is calibrated.

    Parameters
    ----------
    observed, predicted : array-like of shape (n_samples,)
    normal_scores : array-like of shape (n_samples,), optional
        The standard normal quantile of each PIT. For a Gaussian F that is
        (observed − predicted) / std.
    label : str, default=""
        The name of the variable.

    Attributes
    ----------
    points_ : matplotlib PathCollection or Line2D
        The points, or under ``kind="coverage"`` the curve.
    line_ : matplotlib Line2D
        The diagonal, on which a perfect result lies.
    band_ : matplotlib PolyCollection or None
        The pointwise 95% band for calibrated predictions with independent errors.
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

    observed: ArrayLike
    predicted: ArrayLike
    _: KW_ONLY
    normal_scores: ArrayLike | None = None
    label: str = ""

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: ArrayLike | None = None,
        y: ArrayLike | None = None,
        *,
        noise_variance: ArrayLike | None = None,
        predict_params: dict[str, Any] | None = None,
        ax: Axes = None,
        **kwargs: Any,
    ) -> ValidationDisplay:
        """Validate a regressor's predictive distributions, Gaussian or not.

        Where a distribution has a point mass at the observed value, as with tied
        zeros, the PIT is randomised over that mass, identically in every call.

        Parameters
        ----------
        estimator : estimator
            A fitted regressor of this package, wrapped or not.
        X : array-like of shape (n_samples, n_features), optional
        y : array-like of shape (n_samples,), optional
            Held-out rows. By default each training row is predicted from the others,
            as by `loo_predict`. Rows where `y` is NaN are skipped.
        noise_variance : float or array-like of shape (n_samples,), optional
            The known error variances of held-out rows, as in `fit`, which widen their
            distributions. Training rows have those that `fit` was given.
        predict_params : dict, optional
            For held-out rows, further arguments of the predictions, such as `horizon`.
        ax : matplotlib Axes, optional
        **kwargs : dict
            Passed to `plot`.

        Returns
        -------
        display : ValidationDisplay
        """
        pyplot()  # Fail before predicting if matplotlib is missing.
        regressor, layers = fitted_inside(estimator)[1], Layers.of(estimator)
        if (X is None) != (y is None):
            raise ValueError("Pass both X and y, or neither for leave-one-out.")
        if X is None:
            given = {"predict_params": bool(predict_params)}
            given["noise_variance"] = noise_variance is not None
            checks.refuse_given(given, "without X")
            left_out = regressor._predictor.leave_one_out(regressor._workers)
            observed, noise = regressor._predictor.observed, _training_noise(regressor)
            for step in layers.back:
                observed = np.ravel(step.inverse_transform(observed[:, None]))
            predict = partial(layers.restored, left_out)
        else:
            observed = read_column(y, np.shape(X)[0], optional=True)
            noise = read_noise_of_y(noise_variance, y)
            predict = partial(layers.distribution, X, predict_params)
        predicted = (found := predict()).moments()[0]
        exceedance = (found if noise is None else predict(noise)).exceedance
        rows = _observed_rows(observed)
        scores = _normal_scores(exceedance, np.where(rows, observed, observed[rows][0]))
        observed, predicted, scores = observed[rows], predicted[rows], scores[rows]
        display = cls(observed, predicted, normal_scores=scores, label=name_of(y, ""))
        return display.plot(ax, **kwargs)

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
    ) -> ValidationDisplay:
        """Validate given predictions, such as those of a cross-validation.

        Parameters
        ----------
        y_true, y_pred : array-like of shape (n_samples,)
            Rows where `y_true` is NaN are skipped.
        std : array-like of shape (n_samples,), optional
            Standard deviations of distributions that are **taken to be Gaussian**,
            which they are not under a transform or a copula.
        pit : array-like of shape (n_samples,), optional
            Instead of `std`, for any distribution: the probability integral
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
        predicted, rows = read_column(y_pred, size, "y_pred"), _observed_rows(observed)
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
        label = name_of(y_true, "")
        display = cls(observed, predicted, normal_scores=scores, label=label)
        return display.plot(ax, **kwargs)

    def plot(
        self, ax: Axes = None, *, kind: str = "predictions", **kwargs: Any
    ) -> ValidationDisplay:
        """Draw one diagnostic.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            By default those of a new figure.
        kind : {"predictions", "errors", "coverage"}, default="predictions"
            Observed against predicted values; a Q-Q plot of `normal_scores`, steeper
            than the diagonal if the distributions are too narrow; or the actual against
            the nominal coverage of equal-tailed intervals.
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
            # Models that share the axes share one legend entry for their bands.
            handles, names = ax.get_legend_handles_labels()
            entries = dict(zip(names, handles, strict=True))
            ax.legend(list(entries.values()), list(entries), loc="upper left", **SMALL)
        self.line_ = self._diagonal()
        return self

    def _draw_predictions(self, style: dict[str, Any]) -> None:
        self.points_ = self._points(self.predicted, self.observed, style)
        error = root_mean_squared_error(self.observed, self.predicted)
        self.ax_.set_title(f"RMSE {error:.4g}", fontsize="medium")
        self.ax_.set_xlabel(f"Predicted {self.label}".strip())
        self.ax_.set_ylabel(f"Observed {self.label}".strip())

    def _draw_errors(self, scores: Array, style: dict[str, Any]) -> None:
        ax, n = self.ax_, len(scores)
        ranks, finite = np.arange(1, n + 1), np.isfinite(scores)
        expected = special.ndtri((ranks - 0.5) / n)
        # The k-th order statistic of n uniforms is Beta(k, n + 1 − k).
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
                label="Outside the support",
            )
        ax.set(xlabel="Normal quantile", ylabel="Standardised error")

    def _draw_coverage(self, scores: Array, style: dict[str, Any]) -> None:
        ax, n = self.ax_, len(scores)
        # The smallest nominal coverage whose interval contains each observation.
        needed = np.sort(special.erf(np.abs(scores) / np.sqrt(2)))
        needed[n - np.isinf(scores).sum() :] = np.inf  # Outside the support.
        actual = np.searchsorted(needed, _COVERAGES, "right") / n
        low, high = stats.binom.ppf([[0.025], [0.975]], n, _COVERAGES) / n
        self.band_ = ax.fill_between(_COVERAGES, low, high, label=_BAND_LABEL, **BAND)
        self.points_ = self._line(_COVERAGES, actual, {"color": COLOURS[0]}, style)
        ax.set(xlabel="Nominal coverage", ylabel="Actual coverage")
        ax.set(xlim=(0, 1), ylim=(0, 1))


def _training_noise(regressor: Any) -> Array | None:
    predictor = regressor._inner._predictor
    if not hasattr(predictor, "positions"):  # Only an ensemble may still have noise.
        return getattr(getattr(predictor, "rows", None), "noise_of_y", None)
    training = predictor.training
    return training.noise.reshape(len(training), -1)[predictor.positions, 0]


def _observed_rows(observed: Array) -> np.ndarray:
    rows = ~np.isnan(observed)
    checks.check_enough_rows(int(rows.sum()), 1, "with an observed value")
    return rows


def _normal_scores(exceedance: Callable[[Array], Array], observed: Array) -> Array:
    """Φ⁻¹ of the PIT, which is randomised over any point mass at the observed value."""
    distinct, place = np.unique(observed, return_inverse=True)
    gaps = np.pad(np.diff(distinct), 1, constant_values=np.abs(distinct).max() or 1.0)
    epsilon = 1e-6 * np.minimum(gaps[:-1], gaps[1:])[place]
    at_least, above = exceedance(observed - epsilon), exceedance(observed + epsilon)
    share = (fixed_shuffle(len(observed)) + 0.5) / len(observed)
    return -special.ndtri(np.clip(above + share * (at_least - above), 0, 1))


@dataclass(eq=False, repr=False)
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

    n_lags: ArrayLike
    rmise: ArrayLike
    rmise_error: ArrayLike
    difference_error: ArrayLike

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
