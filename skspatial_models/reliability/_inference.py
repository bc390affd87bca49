"""A system's reliability and its intervals, by each method."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._numerics.parallel import Workers
from .._typing import Array
from .._validation import warn
from ..exceptions import ApproximationWarning
from ._asymptotics import lindley, log_odds_at, log_odds_with_error
from ._empirical import empirical_reliability
from ._likelihood import Estimate
from ._pivots import pivotal_quantiles
from ._posterior import MIN_TAIL, CommonPosterior, SeparatePosterior, posterior_of
from ._prior import Prior
from ._system import System

_SMALL_SAMPLE = 30
# In log odds. A larger Lindley correction draws a warning.
_MAX_CORRECTION = 1.0


@dataclass(frozen=True, eq=False)
class Inference:
    """Point estimates are probabilities, and intervals are in log odds."""

    estimate: Estimate
    method: str
    prior: Prior

    @property
    def _posterior(self) -> CommonPosterior | SeparatePosterior:
        kind = CommonPosterior if self.estimate.common_scale else SeparatePosterior
        return kind(*posterior_of(self.estimate, self.prior))

    def probabilities(self, system: System) -> tuple[float, float]:
        """R and 1 − R, each with full relative precision."""
        if self.method == "mle":
            log_odds = log_odds_at(self.estimate, system)
            return float(special.expit(log_odds)), float(special.expit(-log_odds))
        if self.method == "bayes" or self.estimate.is_exponential:
            return self._posterior.mean(system)
        works, fails = lindley(self.estimate, system, self.prior)
        if min(works, fails) < 0:
            warn(
                f"Lindley's approximation gives a reliability of {works:.6g}, outside "
                '[0, 1], and was clipped. method="bayes" is exact.',
                ApproximationWarning,
            )
            return float(fails < 0), float(works < 0)
        # A prior that is not flat in λ has a steep slope near zero.
        steep = any(
            prior.shape != 1 and fit.scale**2 < fit.scale_variance
            for fit, prior in zip(self.estimate.fits, self.prior.scales, strict=True)
        )
        correction = 0.0
        if works and fails:
            correction = math.log(works / fails) - log_odds_at(self.estimate, system)
        if steep or abs(correction) > _MAX_CORRECTION:
            warn(
                "Lindley's correction is too large here to be trusted. "
                'method="bayes" is exact.',
                ApproximationWarning,
            )
        return works, fails

    def std(self, system: System) -> float:
        """The standard error of R by the delta method, or its posterior deviation."""
        if self.method != "mle":
            return self._posterior.std(system)
        log_odds, error = log_odds_with_error(self.estimate, system)
        return float(special.expit(log_odds) * special.expit(-log_odds) * error)

    def empirical(self, system: System) -> float:
        strength, stress = ((each.values, each.event) for each in self.estimate.samples)
        return empirical_reliability(system, strength, stress)

    def interval(self, system: System, levels: Array, kind: str = "auto") -> Array:
        if kind == "credible" or (kind == "auto" and self.method != "mle"):
            return self._posterior.quantiles(system, levels)
        samples = self.estimate.samples
        fewer, more = sorted(sample.n_events for sample in samples)
        # A small sample overestimates its own scale, which in complete samples of like
        # size largely cancels in R.
        censored = any(sample.n_events < sample.size for sample in samples)
        small = fewer < _SMALL_SAMPLE and (censored or fewer < 2 * more / 3)
        biased = small and not self.estimate.common_scale
        within_reach = levels.min() >= MIN_TAIL
        if kind == "pivotal" or (kind == "auto" and biased and within_reach):
            return pivotal_quantiles(self.estimate, system, levels)
        if biased:
            warn(
                f"A scale from only {fewer} values is biased, so this interval may "
                'cover too little. kind="pivotal" does better.',
                ApproximationWarning,
            )
        log_odds, error = log_odds_with_error(self.estimate, system)
        return log_odds + special.ndtri(levels) * error

    def bootstrap_interval(
        self,
        system: System,
        levels: Array,
        n_resamples: int,
        rng: np.random.Generator,
        workers: Workers,
    ) -> Array:
        """Studentised, so that the estimate's bias and skew are both corrected."""
        log_odds, error = log_odds_with_error(self.estimate, system)
        refits = self.estimate.resamples(n_resamples, rng, workers)
        values, errors = np.transpose([log_odds_with_error(e, system) for e in refits])
        pivots = (values - log_odds) / np.maximum(errors, 1e-100)
        return log_odds - np.quantile(pivots, levels[::-1], method="weibull") * error
