"""Plots that judge a model: by held-out predictions, and by a study of lag counts."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats
from sklearn.base import is_classifier
from sklearn.metrics import root_mean_squared_error
from sklearn.utils import Bunch, check_consistent_length, column_or_1d

from .. import _validation as checks
from .._base.pipelines import Layers, transformed
from .._grid.plane import fitted_model
from .._grid.predict import gaps_in
from .._inputs.tables import read_column
from .._inputs.training_data import read_noise_of_y
from .._numerics.sites import fixed_shuffle
from .._typing import Array
from ._display import BAND, COLOURS, GUIDE, MARKERS, Axes, Display, name_of, pyplot

_KINDS = ("predictions", "errors", "coverage", "pit")
_FEW_ROWS = 5  # The frequency in a bin with fewer is mostly chance.
_COVERAGES = np.linspace(0, 1, 51)
_BAND = BAND | {"label": "95% if independent"}
_GAP_BARS = {"fmt": "o-", "markersize": 3.5, "color": COLOURS[0]}
_RING = {"markersize": 10, "markerfacecolor": "none", "color": COLOURS[1]}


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
    classes : array-like of shape (n_classes,), optional
        `observed` is then 1 or 0 and `predicted` a probability, in a column for each.

    Attributes
    ----------
    points_ : matplotlib PathCollection or Line2D
        The points, the coverage's curve or the PIT's patch; or a list of class curves.
    line_ : matplotlib Line2D
        The diagonal, or the level of the PIT, on which a perfect result lies.
    band_ : matplotlib PolyCollection or None
        The pointwise 95% band for calibrated predictions with independent errors.

    Examples
    --------
    >>> from skspatial_models import KrigingRegressor, datasets, plotting
    >>> X, y = datasets.load_meuse(return_X_y=True)
    >>> model = KrigingRegressor(transform="log").fit(X, y)
    >>> display = plotting.ValidationDisplay.from_estimator(model, kind="errors")
    >>> round(float(display.normal_scores.std()), 1)
    1.0
    """

    observed: ArrayLike
    predicted: ArrayLike
    _: KW_ONLY
    normal_scores: ArrayLike | None = None
    label: str = ""
    classes: ArrayLike | None = None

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
        """Validate predictive distributions, Gaussian or not, or class probabilities.

        Where a distribution has a point mass at the observed value, as with counts or
        tied zeros, the PIT is randomised over that mass, identically in every call.

        Parameters
        ----------
        estimator : estimator
            A fitted regressor or classifier of this package, wrapped or not.
        X : array-like of shape (n_samples, n_features), optional
        y : array-like of shape (n_samples,), optional
            Held-out rows. By default each training row is predicted from the others,
            as by `loo_predict`. Rows where `y` is NaN are skipped.
        noise_variance : float or array-like of shape (n_samples,), optional
            The known error variances of held-out rows, as in `fit`, which widen their
            distributions. Training rows have those that `fit` was given.
        predict_params : dict, optional
            For held-out rows, further arguments of the predictions, such as `horizon`.
        """
        pyplot()  # Fail before predicting if matplotlib is missing.
        regressor, layers = fitted_model(estimator)[1], Layers.of(estimator)
        if (X is None) != (y is None):
            raise ValueError("Pass both X and y, or neither for leave-one-out.")
        if X is None:
            given = {"predict_params": bool(predict_params)}
            given["noise_variance"] = noise_variance is not None
            checks.refuse_given(given, "without X")
        if is_classifier(regressor):
            if noise_variance is not None:
                raise checks.no_effect("noise_variance", "on a classifier")
            pairs = _class_predictions(layers, X, y, predict_params or {})
            return cls(*pairs, classes=regressor.classes_).plot(ax, **kwargs)
        if X is None:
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
        if getattr(found, "is_discrete", False):
            kwargs.setdefault("kind", "pit")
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
        """
        read = partial(read_column, n_rows=np.size(y_true), of="y_true")
        observed, scores = read(y_true, name="y_true", optional=True), None
        rows = _observed_rows(observed)
        observed, predicted = observed[rows], read(y_pred, name="y_pred")[rows]
        if pit is not None:
            checks.refuse_given({"std": std is not None}, "with pit")
            scores = special.ndtri(read(pit, name="pit", optional=True)[rows])
            if np.isnan(scores).any():
                raise ValueError("pit must lie from 0 to 1.")
        elif std is not None:
            deviations = read(std, name="std")[rows]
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
        kind : {"predictions", "errors", "coverage", "pit"}, default="predictions"
            Observed against predicted values; a Q-Q plot of `normal_scores`, steeper
            than the diagonal if the distributions are too narrow; the actual against
            the nominal coverage of equal-tailed intervals; or a histogram of the PIT,
            which `from_estimator` draws for counts. Classes have only the first, as
            reliability curves.
        **kwargs : dict
            Passed to ``scatter``, for curves to ``plot``, or for the PIT to ``stairs``.
        """
        kinds = _KINDS if self.classes is None else ("predictions",)
        checks.check_option("kind", kind, kinds)
        if kind != "predictions" and self.normal_scores is None:
            raise ValueError(f"kind={kind!r} needs std or pit.")
        ax = self._use(ax)
        self.band_: Any = None
        if self.classes is not None:
            self._draw_reliability(np.asarray(self.classes), kwargs)
        elif kind == "predictions":
            self._draw_predictions(kwargs)
        else:
            draw = getattr(self, f"_draw_{kind}")
            draw(np.sort(np.asarray(self.normal_scores)), kwargs)
            # Models that share the axes share one legend entry for their bands.
            entries = {h.get_label(): h for h in ax.get_legend_handles_labels()[0]}
            ax.legend(handles=[*entries.values()], loc="upper left", fontsize="small")
        self.line_ = ax.axhline(1, **GUIDE) if kind == "pit" else self._diagonal()
        return self

    def _draw_reliability(self, classes: np.ndarray, style: dict[str, Any]) -> None:
        ax, self.points_ = self.ax_, []
        seen, shares = np.asarray(self.observed, float), np.asarray(self.predicted)
        edges = np.linspace(0, 1, _bins(len(seen)) + 1)
        # With two classes, the first one's curve would only mirror the second's.
        for i, k in enumerate(range(int(len(classes) == 2), len(classes))):
            count = partial(np.histogram, shares[:, k], edges)
            full = (n := count()[0]) >= _FEW_ROWS
            x, y = (count(weights=v[:, k])[0][full] / n[full] for v in (shares, seen))
            colour, marker = (each[i % len(each)] for each in (COLOURS, MARKERS))
            defaults = {"color": colour, "marker": marker, "label": str(classes[k])}
            self.points_.append(self._line(x, y, defaults, style))
        brier = np.mean(np.sum((seen - shares) ** 2, axis=1))
        ax.set_title(f"Brier score {brier:.3f}", fontsize="medium")
        ax.set(xlabel="Predicted probability", ylabel="Observed frequency")
        ax.set(xlim=(-0.03, 1.03), ylim=(-0.03, 1.03))
        ax.legend(loc="best", fontsize="small")

    def _draw_pit(self, scores: Array, style: dict[str, Any]) -> None:
        ax, n, bins = self.ax_, len(scores), _bins(len(scores))
        steps = np.histogram(special.ndtr(scores), bins, (0, 1), density=True)
        low, high = stats.binom.ppf([0.025, 0.975], n, 1 / bins) * bins / n
        self.band_ = ax.fill_between([0, 1], low, high, **_BAND)
        self.points_ = ax.stairs(*steps, **{"color": COLOURS[0]} | style)
        ax.set(xlabel="Probability integral transform", ylabel="Density", xlim=(0, 1))
        ax.set_ylim(0, 1.2 * max(high, steps[0].max()))  # Room for the legend.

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
        self.band_ = ax.fill_between(expected[k - 1], low, high, **_BAND)
        self.points_ = self._points(expected[finite], scores[finite], style)
        if not finite.all():
            edge = np.abs(scores[finite]).max(initial=high[-1])
            at_edge = expected[~finite], np.sign(scores[~finite]) * edge
            ax.scatter(*at_edge, c=COLOURS[1], marker="x", label="Outside the support")
        ax.set(xlabel="Normal quantile", ylabel="Standardised error")

    def _draw_coverage(self, scores: Array, style: dict[str, Any]) -> None:
        ax, n = self.ax_, len(scores)
        # The smallest nominal coverage whose interval contains each observation.
        needed = np.sort(special.erf(np.abs(scores) / np.sqrt(2)))
        needed[n - np.isinf(scores).sum() :] = np.inf  # Outside the support.
        actual = np.searchsorted(needed, _COVERAGES, "right") / n
        low, high = stats.binom.ppf([[0.025], [0.975]], n, _COVERAGES) / n
        self.band_ = ax.fill_between(_COVERAGES, low, high, **_BAND)
        self.points_ = self._line(_COVERAGES, actual, {"color": COLOURS[0]}, style)
        ax.set(xlabel="Nominal coverage", ylabel="Actual coverage")
        ax.set(xlim=(0, 1), ylim=(0, 1))


def _bins(n_rows: int) -> int:
    return int(np.clip(np.cbrt(n_rows), 5, 10))


def _class_predictions(layers: Layers, X: Any, y: Any, params: dict) -> tuple[Any, Any]:
    """Whether each labelled row is of each class, and the held-out probabilities."""
    model = layers.regressor
    if X is None:
        seen = model._predictor.observed[:, None] == np.arange(len(model.classes_))
        return seen, model._predictor.leave_one_out(model._workers)
    shares = model.predict_proba(transformed(layers.front, X), **params)
    check_consistent_length(shares, labels := column_or_1d(np.asarray(y, object)))
    rows = ~gaps_in(labels)
    if not (seen := labels[rows, None] == model.classes_.astype(object)).any():
        raise ValueError(f"y holds none of the classes {model.classes_}.")
    return seen, shares[rows]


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
        """
        errors = study.rmise_error, study.difference_error
        return cls(study.n_lags, study.rmise, *errors).plot(ax, band=band)

    def plot(self, ax: Axes = None, *, band: bool = True) -> LagCountDisplay:
        """Draw the curve, with one standard error either way.

        Parameters
        ----------
        band : bool, default=True
            Whether to draw the band. Without it the y axis zooms in on the bars.
        """
        order = np.argsort(self.n_lags)
        columns = self.n_lags, self.rmise, self.rmise_error, self.difference_error
        counts, rmise, error, difference_error = (np.asarray(c)[order] for c in columns)
        ax, best = self._use(ax), rmise.argmin()
        self.band_ = None
        if band:
            low, high, label = rmise - error, rmise + error, "± error of the level"
            self.band_ = ax.fill_between(counts, low, high, label=label, **BAND)
        label = "± error of the gap to the lowest"
        bars = ax.errorbar(counts, rmise, difference_error, label=label, **_GAP_BARS)
        self.line_, _, (self.bars_,) = bars.lines
        lowest = f"Lowest, at {counts[best]} lags"
        (self.best_,) = ax.plot(counts[best], rmise[best], "o", label=lowest, **_RING)
        ax.set(xlabel="Number of lags", ylabel="RMISE")
        ax.locator_params(axis="x", integer=True)
        low, high = ax.get_ylim()
        ax.set_ylim(low, high + 0.4 * (high - low))  # Room for the legend.
        ax.legend(loc="upper right", fontsize="small")
        return self
