"""What ``covariance="auto"`` chooses: the model that should predict best.

The candidates are Matérn models, isotropic or not, and on many rows a smooth and a
rough structure nested. See "Automatic model selection" in docs/kriging.md.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._fitting.anisotropy_score import likeliest_anisotropy
from .._fitting.penalties import Tempered, penalty_in
from .._fitting.search import Objective, ParameterSpace, search
from .._gaussian.conditioning_sets import VecchiaBudget
from .._gaussian.likelihood import Likelihood
from .._typing import Array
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
_SMOOTHNESSES = list(_SMOOTHNESS_PENALTIES)
_NESTING_PENALTY = 2.0
_FIRST_NUGGET_SHARE = 0.2
# A predicted gain from anisotropy, under the penalty that its two parameters will pay.
_LEAST_PROMISE = 0.7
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
        if self._settings.lag_weights:
            return best
        if self._solver.screens_exactly and self._settings.aims_at_prediction:
            return self._allowing_for_estimation(best)
        return self.refit(best)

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
        refitted = replace(candidate, fit=replace(fit, n_iter=n_iter))
        return self._allowing_for_estimation(refitted)

    def _allowing_for_estimation(self, fitted: Candidate[Kernel]) -> Candidate[Kernel]:
        """Scaled as in Akaike's final prediction error: new errors exceed fitted ones.

        Predictions stay as they are only if every variance can be scaled.
        """
        if self._settings.nugget or self._data.noise.any():
            return fitted
        kernel = fitted.fit.kernel
        n_rows = len(self._data) - self._data.design.shape[1]
        count = min(fitted.n_parameters + 1, n_rows / 3)  # One more for the family.
        factor = (n_rows + count) / (n_rows - count)
        model = kernel.model._with_variances([factor * s for s in kernel.partial_sills])
        kernel = replace(kernel, model=model, nugget=factor * kernel.nugget)
        return replace(fitted, fit=replace(fitted.fit, kernel=kernel))

    def _screen(self) -> Candidate[Kernel]:
        self._weight = MULTISCALE_SCREENING.share_summed(len(self._data))
        leader = self._first_fit()
        weight = self._credibility(
            self._likelihood, MULTISCALE_SCREENING, leader.fit.kernel
        )
        leader, self._weight = self._reweighted(leader, weight), weight
        # A second structure starts from the best isotropic model.
        may_nest = bool(self._track_error) or not self._solver.screens_exactly
        if may_nest:
            leader = self._best_smoothness(leader)
        best = self._try_anisotropy(_family_of(leader), leader)
        if best is not leader or not may_nest:
            was_isotropic, best = best is leader, self._best_smoothness(best)
            if was_isotropic and best is not leader:  # It may pay at this smoothness.
                best = self._try_anisotropy(_family_of(best), best)
        best = self._try_tilt(_family_of(best), best)
        if self._track_error:
            best = self._try_track_error(self._track_error, leader.fit.kernel, best)
        elif may_nest:
            nested = self._nested(leader.fit.kernel, best.fit.kernel)
            best = min(best, nested, key=self._cost)
        return self._unless_pure_nugget(best)

    def _first_fit(self) -> Candidate[Kernel]:
        """Isotropic, and of the middle smoothness."""
        scales, model = self._scales, Matern(_SMOOTHNESSES[1])
        space, nugget = self._space(model), _FIRST_NUGGET_SHARE * scales.variance
        lengths = np.geomspace(scales.spacing, scales.extent, 7)[1::2]
        guesses = (
            model.replace(variance=scales.variance, length_scale=s) for s in lengths
        )
        return self._fit(space, [space.restart(Kernel(g, nugget)) for g in guesses])

    def _best_smoothness(self, first: Candidate[Kernel]) -> Candidate[Kernel]:
        """Step to rougher models while that gains; if it does not, to smoother ones."""
        best, start = first, _SMOOTHNESSES.index(_family_of(first)._given("nu"))
        for others in _SMOOTHNESSES[:start][::-1], _SMOOTHNESSES[start + 1 :]:
            for nu in others:
                other = self._with_smoothness(best, nu)
                if self._cost(other) >= self._cost(best):
                    break
                best = other
            if best is not first:
                break
        return best

    def _with_smoothness(self, near: Candidate[Kernel], nu: float) -> Candidate[Kernel]:
        kernel = near.fit.kernel
        (part,) = kernel.model.structures
        space = self._space(Matern(nu), self._axes * part._anisotropic)
        # A rougher model fits with a longer range, and takes in some of the nugget.
        change = nu / part._given("nu")
        scales = np.multiply(part._given("length_scale"), change**-0.45).tolist()
        guess = Kernel(part.replace(length_scale=scales), kernel.nugget * change**0.6)
        handicap = _SMOOTHNESS_PENALTIES[nu] - _SMOOTHNESS_PENALTIES[part._given("nu")]
        return self._fit(space, [space.restart(guess)], near.fit.value - handicap)

    def _anisotropic_starts(
        self, space: ParameterSpace[Kernel], isotropic: Kernel
    ) -> list[Array]:
        if self._axes != 2 or self._track_error or self._settings.lag_weights:
            return super()._anisotropic_starts(space, isotropic)
        likelihood = Tempered(self._likelihood, self._weight, _TOLERANCE)
        guess, gain = likeliest_anisotropy(likelihood, isotropic)
        is_hopeless = gain < _LEAST_PROMISE and not self._settings.anisotropy
        return [] if is_hopeless else [space.restart(guess)]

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

    def _untempered(self, candidate: Candidate[Kernel]) -> float:
        penalty = penalty_in(self._screening_objective, candidate.fit.kernel)
        return (candidate.fit.value - penalty) / self._weight

    def _reweighted(
        self, fitted: Candidate[Kernel], weight: float
    ) -> Candidate[Kernel]:
        value = fitted.fit.value + (weight - self._weight) * self._untempered(fitted)
        return replace(fitted, fit=replace(fitted.fit, value=value))

    def _fit_by_likelihood(self, model: Exponential) -> Candidate[Kernel]:
        """With its value on the scale of the other candidates'."""
        found = super()._fit_by_likelihood(model)
        penalty = penalty_in(self._screening_objective, found.fit.kernel)
        value = self._weight * found.fit.value + penalty
        return replace(found, fit=replace(found.fit, value=value))

    def _neg_log_likelihood(self, candidate: Candidate) -> float:
        """Untempered: the test for any spatial structure is fair to heavy tails."""
        share = MULTISCALE_SCREENING.share_summed(len(self._data))
        return self._untempered(candidate) * share

    def _cost(self, candidate: Candidate) -> float:
        first, *others = candidate.fit.kernel.model.structures
        cost = candidate.fit.value + candidate.penalty
        cost += _SMOOTHNESS_PENALTIES[first._given("nu")] + _NESTING_PENALTY * len(
            others
        )
        # The small-sample term of Hurvich and Tsai's corrected AIC.
        count = candidate.n_parameters + self._data.design.shape[1]
        return cost + count * (count + 1) / max(len(self._data) - count - 1, 1)


def _family_of(candidate: Candidate[Kernel]) -> Matern:
    return Matern(candidate.fit.kernel.model.structures[0]._given("nu"))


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
