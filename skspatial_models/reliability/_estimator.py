"""The `GompertzStressStrength` estimator."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from sklearn.utils import Bunch, Tags
from sklearn.utils.validation import check_is_fitted

from .. import _validation as checks
from .._base.estimator import Estimator
from .._base.summary import likelihood_line, search_line
from .._inputs.columns import locate_columns
from .._inputs.tables import check_features, read_numbers, read_table
from .._typing import Array, Mask, Seed
from ._diagnostics import goodness_of_fit, warn_of_fit, warn_of_misfit
from ._inference import RESAMPLES, Inference
from ._likelihood import Estimate
from ._posterior import Prior
from ._samples import (
    GROUPS,
    as_column,
    check_positive,
    empirical_reliability,
    read_events,
    read_labels,
    read_sample,
    split,
)
from ._system import System

_METHODS = {
    "mle": "maximum likelihood",
    "lindley": "Lindley's approximation",
    "bayes": "posterior mean",
}


class GompertzStressStrength(Estimator):
    """The probability that at least s of k Gompertz strengths exceed a Gompertz stress.

    Strength has the hazard α exp(λx), and stress β exp(ηx). In SciPy's terms the first
    is ``gompertz(c=α/λ, scale=1/λ)``. `X` is one column of positive measurements, and
    `y` says which are strengths. The fit warns if a sample is far from Gompertz.

    Parameters
    ----------
    s, k : int, default=1
        The system works while at least s of its k components do; k is at most 10,000.
    method : {"mle", "lindley", "bayes"}, default="mle"
        How reliabilities are estimated: by maximum likelihood, by Lindley's
        approximation to the posterior mean, or by that mean itself. The parameters,
        distributions, `predict` and `score` always use maximum likelihood.
    common_scale : bool, default=True
        Whether η = λ. The fit warns if the data reject that.
    prior : pair, list or dict of pairs, optional
        The (shape, rate) of gamma priors, in the units of `X`: one pair for all, or one
        for each of ``"strength_shape"``, ``"stress_shape"`` and ``"scale"``. With
        separate scales, ``"strength_scale"`` and ``"stress_scale"`` replace the last.
        By default the prior is flat in log α, log β, λ and η, in any units.
    event : int or str, optional
        For right-censored data, a second column of `X`: 1 where the value was observed,
        and 0 where it is only known to be larger.

    Attributes
    ----------
    reliability_ : float
    reliability_std_ : float
        Its standard error, or under the Bayesian methods its posterior deviation.
    empirical_reliability_ : float
        The reliability under the samples' own (Kaplan-Meier) distributions.
    failure_probability_ : float
        1 − `reliability_`, but not lost to rounding when tiny.
    strength_shape_, stress_shape_ : float
        α and β.
    strength_scale_, stress_scale_ : float
        λ and η. At 0 the distribution is exponential.
    standard_errors_ : Bunch
        For those four, by their names without the last underscore.
    strength_distribution_, stress_distribution_ : frozen SciPy distribution
    equal_scales_test_ : Bunch
        The likelihood-ratio `statistic` and `pvalue` of η = λ.
    log_likelihood_, aic_ : float
    converged_, n_iter_, n_features_in_, feature_names_in_
        As in `KrigingRegressor`.

    Examples
    --------
    >>> from skspatial_models import GompertzStressStrength
    >>> from skspatial_models.datasets import load_carbon_fibres
    >>> X, y = load_carbon_fibres(return_X_y=True)
    >>> model = GompertzStressStrength(s=2, k=4, common_scale=False).fit(X, y)
    >>> round(model.reliability_, 4), model.reliability_interval().round(2)
    (0.3121, array([0.22, 0.42]))
    """

    _event: int | str | None = None
    """`event` as it was at `fit`: a position, unless no names were seen."""

    def __init__(
        self,
        s: int = 1,
        k: int = 1,
        method: str = "mle",
        common_scale: bool = True,
        prior: Any = None,
        *,
        event: int | str | None = None,
    ) -> None:
        self.s = s
        self.k = k
        self.method = method
        self.common_scale = common_scale
        self.prior = prior
        self.event = event

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = True
        tags.target_tags.required = True
        return tags

    def fit(self, X: ArrayLike, y: ArrayLike) -> GompertzStressStrength:
        """Fit both distributions, and estimate the reliability.

        Parameters
        ----------
        X : array-like of shape (n_samples, 1) or (n_samples,)
            Positive measurements. With `event`, of shape (n_samples, 2).
        y : array-like of shape (n_samples,)
            ``"strength"`` or ``"stress"``; or True for a strength.

        Returns
        -------
        self : GompertzStressStrength
        """
        with self._all_or_nothing():
            self._event = self.event
            values, event = self._read_rows(X, reset=True)
            self._fit(values, event, read_labels(y, len(values)))
        return self

    def _fit(self, values: Array, event: Mask, is_strength: Mask) -> None:
        system = System.read(self.s, self.k)
        checks.check_option("method", self.method, _METHODS)
        common_scale = checks.check_flag("common_scale", self.common_scale)
        if self.method == "mle" and self.prior is not None:
            raise checks.no_effect("prior", 'with method="mle"')
        prior = Prior.read(self.prior, common_scale)
        samples = split(values, event, is_strength)

        common = Estimate.of(samples, common_scale=True)
        separate = Estimate.of(samples, common_scale=False)
        estimate = common if common_scale else separate
        statistic = 2 * abs(common.log_likelihood - separate.log_likelihood)
        pvalue = float(special.chdtrc(1, statistic))
        warn_of_misfit(separate, system)
        warn_of_fit(estimate, self.method, pvalue)

        self._inference, self._system = Inference(estimate, self.method, prior), system
        self.equal_scales_test_ = Bunch(statistic=statistic, pvalue=pvalue)
        probabilities = self._inference.probabilities(system)
        self.reliability_, self.failure_probability_ = probabilities
        strength, stress = estimate.distributions
        self.strength_shape_, self.strength_scale_ = strength.shape, strength.scale
        self.stress_shape_, self.stress_scale_ = stress.shape, stress.scale
        self.standard_errors_ = Bunch()
        errors = estimate.standard_errors()
        for group, (shape, scale) in zip(GROUPS, errors, strict=True):
            self.standard_errors_ |= {f"{group}_shape": shape, f"{group}_scale": scale}
        self.log_likelihood_ = estimate.log_likelihood
        self.aic_ = 2 * (2 + len(estimate.fits) - self.log_likelihood_)
        self.converged_ = estimate.converged
        self.n_iter_ = max(fit.n_iter for fit in estimate.fits)

    def fit_samples(
        self,
        strength: ArrayLike,
        stress: ArrayLike,
        strength_event: ArrayLike | None = None,
        stress_event: ArrayLike | None = None,
    ) -> GompertzStressStrength:
        """Fit from the two samples themselves.

        Parameters
        ----------
        strength : array-like of shape (n_strengths,)
        stress : array-like of shape (n_stresses,)
        strength_event, stress_event : array-like of the same shapes, optional
            1 where a value was observed, and 0 where it is right-censored.

        Returns
        -------
        self : GompertzStressStrength
        """
        x, y = read_sample(strength, "strength"), read_sample(stress, "stress")
        x_event = read_events(strength_event, len(x), "strength_event", "strength")
        y_event = read_events(stress_event, len(y), "stress_event", "stress")
        is_strength = np.repeat([True, False], [len(x), len(y)])
        with self._all_or_nothing():
            self._event = self.event
            n_columns = 1 if self.event is None else 2
            check_features(self, np.empty((1, n_columns)), reset=True)
            self._fit(np.append(x, y), np.append(x_event, y_event), is_strength)
        return self

    def predict(self, X: ArrayLike) -> Array:
        """Predict the probability that the system survives each level of stress.

        Parameters
        ----------
        X : array-like of shape (n_levels, 1) or (n_levels,)
            With `event`, the two columns of `fit` are accepted too.

        Returns
        -------
        probability : ndarray of shape (n_levels,)
        """
        strength, _ = self._fitted.estimate.distributions
        if self._event is not None and np.shape(as_column(X))[1] == 1:
            levels = check_positive(read_numbers(as_column(X))[:, 0], "X", or_zero=True)
        else:
            levels, _ = self._read_rows(X, or_zero=True)
        return self._system.survival(strength.cumulative_hazard(levels))

    def score(self, X: ArrayLike, y: ArrayLike) -> float:
        """Compute the mean log-likelihood, each value under its group's distribution.

        A censored value counts by the probability of exceeding it.

        Parameters
        ----------
        X, y
            As in `fit`, though one group may be missing.

        Returns
        -------
        score : float
        """
        distributions = self._fitted.estimate.distributions
        values, event = self._read_rows(X)
        terms = [dist.log_likelihood(values, event) for dist in distributions]
        return float(np.where(read_labels(y, len(values)), *terms).mean())

    def reliability(self, s: int | None = None, k: int | None = None) -> float:
        """Estimate the reliability of any system of these components, by `method`.

        Parameters
        ----------
        s, k : int, optional
            By default those of the estimator.

        Returns
        -------
        reliability : float
        """
        return self._fitted.probabilities(self._system_of(s, k))[0]

    def failure_probability(self, s: int | None = None, k: int | None = None) -> float:
        """Estimate 1 − `reliability`, without losing a tiny value to rounding.

        Parameters
        ----------
        s, k : int, optional
            By default those of the estimator.

        Returns
        -------
        probability : float
        """
        return self._fitted.probabilities(self._system_of(s, k))[1]

    def reliability_interval(
        self,
        coverage: float = 0.95,
        *,
        s: int | None = None,
        k: int | None = None,
        kind: str = "auto",
        n_resamples: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> Array:
        """Compute an interval with equal tails for the reliability.

        Parameters
        ----------
        coverage : float, default=0.95
        s, k : int, optional
            By default those of the estimator.
        kind : {"auto", "asymptotic", "pivotal", "bootstrap", "credible"}
            From the full information, on the scale of the log odds; from generalised
            pivotal quantities; from a studentised parametric bootstrap; or from the
            posterior. ``"auto"``, the default, is the last under the Bayesian methods.
            Under ``"mle"`` it is the first, or the second if the scales are separate,
            a sample has under 30 observed values, and the two are censored or unequal.
        n_resamples : int, optional
            For the bootstrap; 999 if left out.
        random_state : int, RandomState, Generator or None, default=None
            For the bootstrap.
        verbose : int, default=0
            Whether the bootstrap shows a progress bar, if tqdm is installed.

        Returns
        -------
        bounds : ndarray of shape (2,)
        """
        options = coverage, kind, n_resamples, random_state, verbose
        return special.expit(self._fitted.interval(self._system_of(s, k), *options))

    def failure_probability_interval(
        self,
        coverage: float = 0.95,
        *,
        s: int | None = None,
        k: int | None = None,
        kind: str = "auto",
        n_resamples: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> Array:
        """Compute 1 − `reliability_interval`, without losing tiny bounds to rounding.

        Parameters
        ----------
        coverage, s, k, kind, n_resamples, random_state, verbose
            As in `reliability_interval`.

        Returns
        -------
        bounds : ndarray of shape (2,)
            The lower one first.
        """
        options = coverage, kind, n_resamples, random_state, verbose
        log_odds = self._fitted.interval(self._system_of(s, k), *options)
        return special.expit(-log_odds[::-1])

    def goodness_of_fit(
        self,
        n_resamples: int = RESAMPLES,
        random_state: Seed = None,
        *,
        verbose: int = 0,
    ) -> Bunch:
        """Test each sample's fit by the Kolmogorov-Smirnov distance.

        With censoring, that is the distance to the Kaplan-Meier curve, weighted down
        where few values remain. Values with many ties are taken as rounded: each then
        stands for an interval, and the bootstrap rounds its draws alike.

        Parameters
        ----------
        n_resamples, random_state, verbose
            For the bootstrap, as in `reliability_interval`.

        Returns
        -------
        tests : Bunch
            For `strength` and for `stress`: the `statistic`; the textbook `pvalue`,
            too large since the parameters were fitted; and the `bootstrap_pvalue`.
        """
        count = checks.check_count("n_resamples", n_resamples)
        estimate = self._fitted.estimate
        refits = estimate.resamples(count, random_state, verbose, rounded=True)
        return goodness_of_fit(estimate, refits)

    def _summary_lines(self) -> Iterator[str]:
        inference, system = self._fitted, self._system
        estimate = inference.estimate
        scales = "a common scale" if estimate.common_scale else "separate scales"
        yield f"Gompertz stress and strength, with {scales}"
        yield f"{'':10}{'n':>7}{'shape':>12}{'(error)':>12}{'scale':>12}{'(error)':>12}"
        columns = estimate.samples, estimate.distributions, estimate.standard_errors()
        for group, sample, dist, errors in zip(GROUPS, *columns, strict=True):
            numbers = dist.shape, errors[0], dist.scale, errors[1]
            yield f"{group:10}{sample.size:7}" + "".join(f"{x:12.4g}" for x in numbers)
        counts = [sample.size - sample.n_events for sample in estimate.samples]
        if any(counts):
            yield f"Right-censored: {counts[0]} of strength, {counts[1]} of stress"
        line = likelihood_line(self.log_likelihood_, self.aic_)
        yield f"{line}; equal scales have p = {self.equal_scales_test_.pvalue:.2g}"
        title = f"Reliability of {system.s} out of {system.k}"
        value = f"{self.reliability_:.4f} (failure {self.failure_probability_:.3g})"
        yield f"{title}, by {_METHODS[inference.method]}: {value}"
        low, high = self.failure_probability_interval()
        kind = "confidence" if inference.method == "mle" else "credible"
        failure = f"failure {low:.3g} to {high:.3g}"
        yield f"95% {kind} interval: {1 - high:.4f} to {1 - low:.4f} ({failure})"
        if not estimate.converged:
            yield search_line("maximum likelihood", False, self.n_iter_)

    @property
    def reliability_std_(self) -> float:
        """The standard error of `reliability_`, or its posterior deviation."""
        return self._fitted.std(self._system)

    @property
    def empirical_reliability_(self) -> float:
        """The reliability under the samples' own distributions."""
        samples = self._fitted.estimate.samples
        return empirical_reliability(self._system, *samples)

    @property
    def strength_distribution_(self) -> Any:
        """The fitted distribution of one component's strength."""
        return self._fitted.estimate.distributions[0].frozen()

    @property
    def stress_distribution_(self) -> Any:
        """The fitted distribution of the stress."""
        return self._fitted.estimate.distributions[1].frozen()

    @property
    def _fitted(self) -> Inference:
        check_is_fitted(self)
        return self._inference

    def _system_of(self, s: int | None, k: int | None) -> System:
        fitted = self._system
        return System.read(fitted.s if s is None else s, fitted.k if k is None else k)

    def _read_rows(
        self, X: Any, reset: bool = False, or_zero: bool = False
    ) -> tuple[Array, Mask]:
        """The measurements, and which were observed."""
        table = read_table(self, as_column(X), reset=reset)
        n_rows, n_columns = table.shape
        if self._event is None:
            if n_columns != 1:
                raise ValueError(
                    f"X must be one column of measurements; got {n_columns}. A second "
                    "that marks censored values is named by event."
                )
            return check_positive(table[:, 0], "X", or_zero), np.ones(n_rows, bool)
        names = getattr(X, "columns", None)
        found = locate_columns("event", self._event, names, n_columns)
        if n_columns != 2 or len(found) != 1:
            raise ValueError(
                "event must name one of two columns of X, beside the measurements; got "
                f"event={self._event!r} and {n_columns} column(s)."
            )
        if reset:
            self._event = found[0]
        event = read_events(table[:, found[0]], n_rows, "The event column of X")
        return check_positive(table[:, 1 - found[0]], "X", or_zero), event
