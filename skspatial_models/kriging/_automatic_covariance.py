"""What ``covariance="auto"`` chooses: the model that should predict best.

The candidates are Matérn models, isotropic or not, and on many rows a smooth and a
rough structure nested. See "Automatic model selection" in docs/kriging.md.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._fitting.penalties import Tempered
from .._fitting.search import Objective, search, value_at
from .._gaussian.conditioning_sets import VecchiaBudget
from .._gaussian.likelihood import Likelihood
from ..covariance import Exponential, Matern, Sum
from ..covariance._base import Structure
from ..covariance._kernel import Kernel
from ..covariance._rotation import PLANES
from ._covariance_selection import DECISIVE_GAIN, Candidate, UnivariateSelection
from ._solver_selection import (
    MULTISCALE_FITTING,
    MULTISCALE_SCREENING,
    SCREENING,
    screening_budget,
)

# In log-likelihood. Near ties go to the rougher model: real fields are seldom smooth,
# and taking a rough field for a smooth one costs more than the reverse.
_SMOOTHNESS_PENALTIES = {0.5: 0.0, 1.5: 1.5, 2.5: 2.0}
_NESTING_PENALTY = 2.0
# A smaller gain in log-likelihood changes no choice and no map.
_TOLERANCE = 0.05
# A stronger anisotropy at short range is usually a sensor's error, shared along its
# track, and fails wherever a target lies beside a track or on one that crosses it.
_SMALLEST_SHORT_RATIO = 1 / 3


class AutomaticSelection(UnivariateSelection):
    _weight = 1.0
    """The weight of the likelihood beside the penalties."""

    def choose(self) -> Candidate[Kernel]:
        best = self._screen()
        return best if self._settings.lag_weights else self.refit(best)

    def refit(self, candidate: Candidate[Kernel]) -> Candidate[Kernel]:
        space, kernel = candidate.space, candidate.fit.kernel
        if space is None or not self._settings.aims_at_prediction:
            return super().refit(candidate)
        likelihood, budget = self._likelihood, MULTISCALE_FITTING
        tolerance = likelihood.tolerance
        if not self._solver.screens_exactly:
            points, tolerance = self._data.points, _TOLERANCE
            # A third axis may be in other units. In a plane, neighbours sought along a
            # fitted major axis would hide the errors that an extreme ratio makes.
            if self._axes == 3:
                points = kernel.with_search_metric(points).isotropic_points(points)
            likelihood = self._solver.multiscale_likelihood(self._data, budget, points)
        weight = self._credibility(likelihood, budget, kernel)
        tempered = Tempered(likelihood, weight, tolerance)
        starts = [space.restart(kernel)]
        fit = search(self._penalised(tempered), space, starts, self._workers)
        n_iter = fit.n_iter + candidate.fit.n_iter
        kernel = self._allowing_for_estimation(fit.kernel, candidate)
        return replace(candidate, fit=replace(fit, kernel=kernel, n_iter=n_iter))

    def _allowing_for_estimation(self, kernel: Kernel, fitted: Candidate) -> Kernel:
        """Scaled as in Akaike's final prediction error: new errors exceed fitted ones.

        Predictions stay as they are only if every variance can be scaled.
        """
        if self._settings.nugget or self._data.noise.any():
            return kernel
        n_rows = len(self._data) - self._data.design.shape[1]
        count = min(fitted.n_parameters + 1, n_rows / 3)  # One more for the family.
        factor = (n_rows + count) / (n_rows - count)
        model = kernel.model._with_variances([factor * s for s in kernel.partial_sills])
        return replace(kernel, model=model, nugget=factor * kernel.nugget)

    def _screen(self) -> Candidate[Kernel]:
        models = self._settings.models
        self._weight = MULTISCALE_SCREENING.share_summed(len(self._data))
        isotropic = [self._fit(self._space(model)) for model in models]
        kernel = min(isotropic, key=self._cost).fit.kernel
        self._weight = self._credibility(self._likelihood, MULTISCALE_SCREENING, kernel)
        isotropic = [self._rescored(candidate) for candidate in isotropic]
        leader = min(isotropic, key=self._cost)
        best = min(
            (
                self._try_anisotropy(model, candidate)
                for model, candidate in zip(models, isotropic, strict=True)
                if self._cost(candidate) < self._cost(leader) + DECISIVE_GAIN
            ),
            key=self._cost,
        )
        (single,) = best.fit.kernel.model.structures
        best = self._try_tilt(Matern(single._given("nu")), best)
        if self._track_error:
            best = self._try_track_error(self._track_error, leader.fit.kernel, best)
        elif not self._solver.screens_exactly:
            nested = self._nested(leader.fit.kernel, best.fit.kernel)
            best = min(best, nested, key=self._cost)
        return self._unless_pure_nugget(best)

    def _try_track_error(
        self, error: Structure, isotropic: Kernel, single: Candidate[Kernel]
    ) -> Candidate[Kernel]:
        """The field with an `error` along each track, unless that is clearly worse."""
        (part,) = isotropic.model.structures
        field, sill = Matern(max(1.5, part._given("nu"))), part._given("variance")
        space = self._space(field + error)
        space.n_descents = 1
        guesses = (
            field.replace(variance=sill, length_scale=part._major_scale * shorter)
            + error.replace(variance=sill * share, length_scale=length)
            for shorter in (0.2, 1.0)
            for share in (0.01, 0.1)
            for length in self._scales.track_error_ranges
        )
        starts = [space.restart(replace(isotropic, model=guess)) for guess in guesses]
        found = self._try_anisotropy(field + error, self._fit(space, starts))
        # No row shows the field just beside a track, so the cautious model wins a tie.
        decisive = self._cost(single) + DECISIVE_GAIN < self._cost(found)
        return single if decisive else found

    def _nested(self, isotropic: Kernel, single: Kernel) -> Candidate[Kernel]:
        """A smooth and a rough structure, either of which may have the longer range."""
        (part,), (best,) = isotropic.model.structures, single.model.structures
        model = Matern(max(1.5, best._given("nu"))) + Exponential()
        half, scale = part._given("variance") / 2, part._major_scale
        space, starts = self._space(model), []
        for smooth, rough in ((0.4, 4.0), (1.5, 0.1)):
            scales = {
                "k1__length_scale": smooth * scale,
                "k2__length_scale": rough * scale,
            }
            guess = model._with_variances([half, half]).replace(**scales)
            starts.append(space.restart(replace(isotropic, model=guess)))
        nested = self._fit(space, starts)
        if not self._axes:
            return nested
        if best._tilted:  # Both structures keep its axes.
            axes = {name: getattr(best, name) for name in PLANES}
            model = Sum(tuple(part.replace(**axes) for part in model.structures))
        space, kernel = self._space(model, self._axes), nested.fit.kernel
        space.n_descents = 1
        ranges = [part.practical_range for part in kernel.model.structures]
        space.smallest_ratios[np.argmin(ranges)] = _SMALLEST_SHORT_RATIO
        starts = [space.restart(start) for start in _anisotropic_guesses(kernel, best)]
        anisotropic = self._fit(space, starts)
        if self._settings.anisotropy:
            return anisotropic
        return min(nested, anisotropic, key=self._cost)

    @cached_property
    def _likelihood(self) -> Likelihood:
        if self._solver.screens_exactly:
            return self._solver.likelihood(self._data, SCREENING)
        data = self._data
        return self._solver.multiscale_likelihood(
            data, screening_budget(len(data)), data.points
        )

    @property
    def _screening_objective(self) -> Objective:
        return self._penalised(Tempered(self._likelihood, self._weight, _TOLERANCE))

    def _credibility(
        self, likelihood: Likelihood, budget: VecchiaBudget, kernel: Kernel
    ) -> float:
        """The share of the log-likelihood that counts as evidence on the covariance.

        Errors of kurtosis κ make its score vary (κ − 1) / 2 times as much as Gaussian
        ones would, so a few hot spots would otherwise choose the model.
        """
        squares = likelihood.innovations(kernel) ** 2
        excess = float(np.var(squares) / np.mean(squares) ** 2) / 2
        return budget.share_summed(len(self._data)) / max(excess, 1.0)

    def _rescored(self, candidate: Candidate[Kernel]) -> Candidate[Kernel]:
        value = value_at(self._screening_objective, candidate.fit.kernel)
        return replace(candidate, fit=replace(candidate.fit, value=value))

    def _neg_log_likelihood(self, candidate: Candidate) -> float:
        """Untempered: the test for any spatial structure is fair to heavy tails."""
        share = MULTISCALE_SCREENING.share_summed(len(self._data))
        return value_at(self._likelihood, candidate.fit.kernel) * share

    def _cost(self, candidate: Candidate) -> float:
        first, *others = candidate.fit.kernel.model.structures
        cost = candidate.fit.value + candidate.penalty
        cost += _SMOOTHNESS_PENALTIES[first._given("nu")] + _NESTING_PENALTY * len(
            others
        )
        # The small-sample term of Hurvich and Tsai's corrected AIC.
        count = candidate.n_parameters + self._data.design.shape[1]
        return cost + count * (count + 1) / max(len(self._data) - count - 1, 1)


def _anisotropic_guesses(nested: Kernel, single: Structure) -> list[Kernel]:
    """With the anisotropy of the single structure, or a mild one in each direction."""
    parts = nested.model.structures
    shape = np.divide(single._given("length_scale"), single._major_scale)
    if shape.ndim:
        models = [
            [p.replace(length_scale=s * p._major_scale) for p in parts]
            for s in (shape, np.ones(3))
        ]
    else:
        turns: list[tuple[float, float]] = [(angle, 0.7) for angle in (0, 45, 90, 135)]
        if single._has_anisotropy:
            turns.append((single._given("angle"), single._given("ratio")))
        models = [
            [
                p.replace(angle=a, ratio=r, length_scale=p._major_scale / math.sqrt(r))
                for p in parts
            ]
            for a, r in turns
        ]
    return [replace(nested, model=Sum(tuple(model))) for model in models]
