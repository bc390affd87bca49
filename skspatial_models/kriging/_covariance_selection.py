"""Choosing a covariance by penalised likelihood, for kriging and co-kriging.

Start at `KrigingSelection.choose`. The candidates are the same at every size. They are
compared by a cheap likelihood, unless the rows are few, and the winner is refitted.
"""

import itertools
import math
from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Generic

import numpy as np

from .._fitting.parameter_space import (
    TILTED,
    CovarianceSpace,
    DataScales,
    anisotropic_axes,
)
from .._fitting.search import (
    KernelFit,
    Objective,
    ParameterSpace,
    Penalised,
    search,
    value_at,
)
from .._gaussian.conditioning_sets import multiscale_weights
from .._gaussian.observations import Observations
from .._gaussian.process import GaussianProcess
from .._numerics.geometry import Geometry
from .._numerics.linalg import detrend
from .._numerics.sites import extent, is_crowded, parallel_tracks
from .._typing import Array
from ..covariance import Covariance, Exponential, Matern, Spherical, Sum
from ..covariance._base import PLANES
from ..covariance._kernel import TRACK_RATIO, Kernel, KernelT
from ..variogram._empirical import (
    EmpiricalVariogram,
    check_enough_lags,
    subsample,
)
from ..variogram._least_squares import FittingLags, LeastSquares
from ._solver_selection import (
    COMPARISON,
    EXACT_ROWS,
    FITTING,
    MULTISCALE_COMPARISON,
    MULTISCALE_FITTING,
    SolverPlan,
)

# Penalties and gains are in log-likelihood. An angle and a ratio cost little, as they
# are shrunk; scales for three axes are not shrunk, as the axes may differ in units.
_PARAMETER_PENALTY = 0.5
_AXIS_PENALTY = 2.0
NESTING_PENALTY = 2.0
# Real fields are seldom smooth, and fitting a smooth model to a rough field costs more
# than the reverse. So near ties go to the lower nu.
_SMOOTHNESS_PENALTIES = {0.5: 0.0, 1.5: 1.5, 2.5: 2.0}
DECISIVE_GAIN = 10.0  # A gain that neither chance nor a refit would undo.
# A structure must gain the first number over a pure nugget. Below 100 rows, a gain of
# the second number per row keeps it too, with a warning.
_CONVINCING_GAIN, _USEFUL_GAIN_PER_ROW = 4.0, 0.04
# Under "auto", searches stop at this gain: a smaller one changes no choice and no map.
_TOLERANCE = 0.05

# A stronger anisotropy at short range is usually a sensor's error, shared along its
# track, and fails beside a track. So the bound is tighter if sites crowd on lines.
_SMALLEST_SHORT_RATIO = {False: 1 / 3, True: 2 / 3}
_HEDGE_WIDTH = 1 / 12  # Of the survey's extent: about the radius of a wide gap.


class CovarianceSelection(ABC, Generic[KernelT]):
    """The steps that kriging and co-kriging share."""

    def __init__(
        self, data: Observations, geometry: Geometry, plan: SolverPlan
    ) -> None:
        self._data, self._geometry, self._plan = data, geometry, plan
        self._settings, self._workers = plan.settings, plan.workers
        self._residuals, _ = detrend(data.design, data.values)
        self._scales = DataScales.of(data.points, self._residuals)
        if self._settings.automatic and self._axes == 2:
            self._scales = replace(self._scales, tracks=parallel_tracks(data.points))
        self._criteria: dict[bool, Objective] = {}
        self._weight, self._tolerance = 1.0, 0.0  # Zero for the solver's own.

    @abstractmethod
    def _space(self, model: Covariance, axes: int = 0) -> ParameterSpace[KernelT]: ...

    @abstractmethod
    def _split(self, single: KernelT, model: Covariance, share: float) -> KernelT:
        """A start for a sum of two, with this share of the variance in the second."""

    @abstractmethod
    def _least_squares(self, lags: FittingLags) -> tuple[Objective, EmpiricalVariogram]:
        """The criterion on these lags, and the primary variable's variogram."""

    def _fit(
        self,
        space: ParameterSpace[KernelT],
        starts: list[Array] | None = None,
        to_beat: float = math.inf,
    ) -> KernelFit[KernelT]:
        """One candidate. Under least squares too, its value is that of `_objective`."""
        if not (criterion := self._criterion(space)):
            return search(self._objective, space, starts, self._workers, to_beat)
        if isinstance(criterion, LeastSquares):
            starts = criterion.starts(space, starts)
        fit = search(self._penalised(criterion), space, starts, self._workers)
        return replace(fit, value=value_at(self._objective, fit.kernel))

    def _try_anisotropy(
        self, model: Covariance, isotropic: KernelFit[KernelT] | None = None
    ) -> KernelFit[KernelT]:
        """The anisotropic fit if requested, or if allowed and of lower `_cost`."""
        isotropic = isotropic or self._fit(self._space(model))
        space = self._space(model, self._axes)
        if len(space.parameters) == isotropic.n_parameters:
            return self._try_tilt(model, isotropic)
        if self._scales.tracks:  # The fit without anisotropy is already near the best.
            space.n_descents = 1
        anisotropic = self._fit(space, space.starts(near=isotropic.kernel))
        if self._settings.anisotropy or self._cost(anisotropic) < self._cost(isotropic):
            return self._try_tilt(model, anisotropic)
        return self._try_tilt(model, isotropic)

    def _try_tilt(
        self, model: Covariance, level: KernelFit[KernelT]
    ) -> KernelFit[KernelT]:
        """With three axes in any direction, if that is of lower `_cost`.

        Least squares has too few directions to determine three angles.
        """
        if self._axes < 3 or self._settings.lag_weights:
            return level
        space = self._space(model, TILTED)
        if len(space.parameters) == len(self._space(model, 3).parameters):
            return level
        space.n_descents = 2
        tilted = self._fit(space, space.starts(near=level.kernel))
        return min(level, tilted, key=self._cost)

    def _fit_sum(
        self, isotropic: KernelT, to_beat: float = math.inf
    ) -> tuple[Sum, KernelFit[KernelT]]:
        """The family and the fit of two structures, starting from a fit of one.

        The first is smooth. The second is rough, at a longer or a shorter range, or on
        parallel tracks an error that is correlated only along them.
        """
        (part,) = isotropic.model.structures
        smooth, scale = Matern(max(1.5, part._given("nu"))), part._major_scale
        if tracks := self._scales.tracks:
            model = smooth + Spherical(angle=tracks.angle, ratio=TRACK_RATIO)
            ranges = self._scales.track_error_ranges
            guesses = list(itertools.product((0.2 * scale, scale), ranges, (0.01, 0.1)))
        else:
            model = smooth + Exponential()
            guesses = [(0.4 * scale, 4 * scale, 0.5), (1.5 * scale, 0.1 * scale, 0.5)]
        space, starts = self._space(model), []
        space.n_descents = 1 if tracks else 2
        for first, second, share in guesses:
            guess = model.replace(k1__length_scale=first, k2__length_scale=second)
            starts.append(space.restart(self._split(isotropic, guess, share)))
        return model, self._fit(space, starts, to_beat)

    def refit(self, fit: KernelFit[KernelT]) -> KernelFit[KernelT]:
        """From a fit's kernel, by least squares or at the `FITTING` budget."""
        if fit.space is None:
            return fit
        objective = self._criterion(fit.space)
        if not objective:
            points = self._plan.search_space(fit.kernel, self._data.points)
            objective = self._plan.process(self._data, FITTING, points)
        return self._continued(fit, self._penalised(objective, 1.0, self._tolerance))

    def _continued(
        self, fit: KernelFit[KernelT], objective: Objective
    ) -> KernelFit[KernelT]:
        assert fit.space
        start = fit.space.restart(fit.kernel)
        new = search(objective, fit.space, [start], self._workers)
        n_iter = new.n_iter + fit.n_iter
        return replace(new, n_iter=n_iter, has_structure=fit.has_structure)

    @cached_property
    def _axes(self) -> int:
        """The number of axes in which to fit anisotropy; 0 for none."""
        wanted, parts = self._settings.anisotropy, self._settings.models[0].structures
        if wanted is None:  # A given length scale was meant for every direction.
            wanted = all(part.length_scale is None for part in parts)
        return anisotropic_axes(self._data.points, self._geometry) if wanted else 0

    @cached_property
    def _process(self) -> GaussianProcess:
        """With the solver for comparing candidates."""
        return self._plan.process(self._data, COMPARISON)

    @property
    def _objective(self) -> Penalised:
        """What each candidate minimises: the `value` of its fit."""
        return self._penalised(self._process, self._weight, self._tolerance)

    def _penalised(
        self, objective: Objective, weight: float = 1.0, tolerance: float | None = None
    ) -> Penalised:
        """Penalise anisotropy unless requested, and long ranges only under "auto"."""
        settings = self._settings
        is_wanted = settings.anisotropy or settings.models[0]._has_anisotropy
        reach = self._scales.extent if settings.automatic else None
        return Penalised(objective, not is_wanted, reach, weight, tolerance)

    def _cost(self, fit: KernelFit) -> float:
        """`fit.value` times the share of the rows summed, plus `_penalty_of(fit)`."""
        return fit.value * COMPARISON.share_summed(len(self._data)) + _penalty_of(fit)

    def _criterion(self, space: ParameterSpace[KernelT]) -> Objective | None:
        """The least-squares objective for a space; None under a likelihood."""
        settings, directional = self._settings, space.anisotropic
        if not settings.lag_weights:
            return None
        if directional not in self._criteria:
            points, n_axes = self._data.points, self._geometry.n_axes * directional
            lags = FittingLags.of(points, settings.n_lags, settings.max_lag, n_axes)
            self._criteria[directional], empirical = self._least_squares(lags)
            needed = 1 if directional else settings.n_required_parameters
            check_enough_lags(empirical, needed, points)
        return self._criteria[directional]


class KrigingSelection(CovarianceSelection[Kernel]):
    """For one variable: the family that was named, or under "auto" a Matérn model."""

    def choose(self) -> KernelFit[Kernel]:
        """Under "auto", the steps are:

        1. Fit an isotropic Matérn model, and weight the likelihood by its errors.
        2. Try the other smoothnesses, anisotropy and a second structure. The lowest
           `_cost` wins.
        3. Fall back on a pure nugget if no structure beats it.
        4. `refit` the winner, and allow for the uncertainty of the estimate.
        """
        settings = self._settings
        if settings.is_pilot:
            return self.first(settings.models[1])
        if settings.automatic:
            best = self._best_matern_or_sum()
        else:
            best = self._try_anisotropy(settings.models[0])
        best = self._unless_pure_nugget(best)
        # Least squares, and exact fits of a named family, are at their optimum already.
        is_exact = self._plan.compares_exactly and not settings.automatic
        return best if settings.lag_weights or is_exact else self.refit(best)

    def _temper(self, kernel: Kernel) -> None:
        """Divide the likelihood by (κ − 1) / 2, for errors of kurtosis κ above 3.

        Its score varies so many times as much as under Gaussian errors, and a few
        extreme values would otherwise decide between the models.
        """
        squares = self._process.innovations(kernel) ** 2
        inflation = float(np.var(squares) / np.mean(squares) ** 2) / 2
        self._weight = self._share_compared / max(inflation, 1.0)

    def first(self, model: Covariance, near: Kernel | None = None) -> KernelFit[Kernel]:
        """A loose fit, with no anisotropy but what was given."""
        self._weight, self._tolerance = self._share_compared, _TOLERANCE
        space = self._space(model)
        return self._fit(space, [space.restart(near)] if near else None)

    def roughest(self, near: Kernel | None = None) -> KernelFit[Kernel]:
        """Under "auto", only the roughest model, with any anisotropy.

        A class or a count says little, and more candidates gain only on few counts.
        """
        if not self._settings.automatic:
            return self.choose()
        rough = self._settings.models[0]
        return self._try_anisotropy(rough, self.first(rough, near))

    def _best_matern_or_sum(self) -> KernelFit[Kernel]:
        """The smoothness first, as a sum starts from the best isotropic model."""
        first = self.first(self._settings.models[1])
        self._temper(first.kernel)
        first = replace(first, value=value_at(self._objective, first.kernel))
        isotropic = self._best_smoothness(first)
        single = self._try_anisotropy(
            Matern(isotropic.kernel.leading._given("nu")), isotropic
        )
        if self._scales.tracks:
            return self._try_track_error(isotropic.kernel, single)
        nested = self._nested(isotropic, single.kernel)
        return min(single, nested or single, key=self._cost)

    def _best_smoothness(self, first: KernelFit[Kernel]) -> KernelFit[Kernel]:
        """The rougher model if that gains; or else the smoother, if that does."""
        rough, _, smooth = self._settings.models
        for model in rough, smooth:
            space, charges = self._space(model), _SMOOTHNESS_PENALTIES
            more = charges[model._given("nu")] - charges[1.5]
            to_beat = first.value - self._share_compared * more
            best = self._fit(space, [space.restart(first.kernel)], to_beat)
            if self._cost(best) < self._cost(first):
                return best
        return first

    def _try_track_error(
        self, isotropic: Kernel, single: KernelFit[Kernel]
    ) -> KernelFit[Kernel]:
        """The field with an error along each track, unless that is clearly worse."""
        found = self._try_anisotropy(*self._fit_sum(isotropic))
        # The likelihood has no rows just beside a track, where the model without the
        # error fails. So that model needs a decisive gain.
        is_worse = self._cost(single) + DECISIVE_GAIN < self._cost(found)
        return single if is_worse else found

    def _nested(
        self, simpler: KernelFit[Kernel], single: Kernel
    ) -> KernelFit[Kernel] | None:
        """Two structures; None if, still isotropic, they do not beat `simpler`."""
        to_beat = simpler.value - self._share_compared * NESTING_PENALTY
        model, nested = self._fit_sum(simpler.kernel, to_beat)
        if nested.value > to_beat:
            return None
        if not self._axes:
            return nested
        if (best := single.leading)._tilted:  # Both structures keep its axes.
            axes = {name: getattr(best, name) for name in PLANES}
            model = Sum(tuple(part.replace(**axes) for part in model.structures))
        space, kernel = self._space(model, self._axes), nested.kernel
        space.n_descents = 1
        ranges = [part.practical_range for part in kernel.model.structures]
        smallest = _SMALLEST_SHORT_RATIO[is_crowded(self._data.points)]
        space.smallest_ratios[np.argmin(ranges)] = smallest
        anisotropic = self._fit(space, space.starts(near=kernel))
        # Ratios in a plane are shrunk. A choice as well would make the map jump.
        if self._settings.anisotropy or self._axes == 2:
            return anisotropic
        return min(nested, anisotropic, key=self._cost)

    def _unless_pure_nugget(self, best: KernelFit[Kernel]) -> KernelFit[Kernel]:
        """Test for any spatial structure, by the plain likelihood."""
        settings, share = self._settings, self._share_compared
        if any(part.variance is not None for part in settings.models[0].structures):
            return best
        no_field = Exponential(0.0, self._scales.spacing)
        flat = CovarianceSpace(no_field, None, self._scales)
        pure_nugget = search(self._process, flat, flat.starts()[:1])
        value = best.value / self._weight  # With its penalties, so at least the plain.
        if share * (pure_nugget.value - value) < _CONVINCING_GAIN:
            # The family or the method may be at fault, so test an exponential too. It
            # only serves this test, and is never chosen.
            space = CovarianceSpace(Exponential(), None, self._scales)
            other = search(self._process, space).value
            value = min(value_at(self._process, best.kernel), other)
        if (gain := share * (pure_nugget.value - value)) >= _CONVINCING_GAIN:
            return best
        all_automatic = settings.automatic and settings.nugget is None
        is_useful = gain > _USEFUL_GAIN_PER_ROW * len(self._data)
        if all_automatic and not settings.anisotropy and not is_useful:
            best = pure_nugget
        return replace(best, has_structure=False)

    def refit(self, fit: KernelFit[Kernel]) -> KernelFit[Kernel]:
        """Under "auto" with REML, by a tempered and multiscale likelihood."""
        if fit.space is None or not self._settings.aims_at_prediction:
            return super().refit(fit)
        # A third axis may be in other units. In a plane, neighbours sought along a
        # fitted major axis would hide the errors that an extreme ratio makes.
        points = self._data.points
        if self._axes == 3:
            points = self._plan.search_space(fit.kernel, points)
        process = self._plan.multiscale(self._data, MULTISCALE_FITTING, points)
        if not self._tolerance:  # This selection has made no fit of its own.
            self._temper(fit.kernel)
        fit = self._continued(fit, self._penalised(process, self._weight, _TOLERANCE))
        if self._settings.nugget is None and not self._plan.compares_exactly:
            # Close rows show the nugget, and `multiscale` gives them little weight.
            space = CovarianceSpace(fit.kernel.model, None, self._scales)
            process = self._plan.process(self._data, COMPARISON, points)
            found = search(process, space, [space.restart(fit.kernel)], self._workers)
            fit = replace(fit, kernel=found.kernel)
        return self._hedged(self._inflated(fit))

    def _hedged(self, fit: KernelFit[Kernel]) -> KernelFit[Kernel]:
        """With a smooth structure as wide as a large gap, shaped like the longest one.

        One survey has few regions of that size, so says little about their variance.
        A model with too little fills gaps far worse than one with too much.
        """
        # The share grows from zero, so that no one row changes the model by much.
        kernel, share = fit.kernel, 1 - EXACT_ROWS / len(self._data)
        if not (share > 0 and fit.has_structure):
            return fit
        parts, points = kernel.model.structures, self._data.points
        lags = [_HEDGE_WIDTH * extent(part._standardise(points)) for part in parts]
        semivariance = sum(
            sill * (1 - part._correlation(np.array([lag]))[0])
            for part, sill, lag in zip(parts, kernel.partial_sills, lags, strict=True)
        )
        shape = parts[np.argmin(lags)].get_params()
        scales = np.multiply(shape["length_scale"], min(lags)).tolist()
        own = {"nu": 1.5, "variance": share * semivariance, "length_scale": scales}
        model = kernel.model + Matern(**shape | own)
        return replace(fit, kernel=Kernel(model, kernel.nugget))

    def _inflated(self, fit: KernelFit[Kernel]) -> KernelFit[Kernel]:
        """Scaled as in Akaike's final prediction error: new errors exceed fitted ones.

        The means stay as they are only if every variance can be scaled.
        """
        if self._settings.nugget or self._process.has_fixed_scale:
            return fit
        n_rows = self._process.n_free
        count = min(fit.n_parameters + 1, n_rows / 3)  # One more for the family.
        factor = (n_rows + count) / (n_rows - count)
        return replace(fit, kernel=scaled(fit.kernel, factor))

    def for_constant_data(self) -> KernelFit[Kernel]:
        space = self._space(self._settings.models[0])
        count = len(space.parameters)
        return KernelFit(space.without_variation(), -math.inf, n_parameters=count)

    def _space(self, model: Covariance, axes: int = 0) -> CovarianceSpace:
        space = CovarianceSpace(model, self._settings.nugget, self._scales, axes)
        space.is_thorough = not self._settings.automatic
        return space

    def _split(self, single: Kernel, model: Covariance, share: float) -> Kernel:
        (sill,) = single.partial_sills
        model = model._with_variances([(1 - share) * sill, share * sill])
        return Kernel(model, single.nugget)

    @property
    def _share_compared(self) -> float:
        """How many rows `_process` counts in effect, as a share of them all."""
        if self._settings.automatic:
            return float(multiscale_weights(len(self._data)).mean())
        return COMPARISON.share_summed(len(self._data))

    @cached_property
    def _process(self) -> GaussianProcess:
        data, plan = self._data, self._plan
        if not self._settings.automatic:
            return plan.process(data, COMPARISON)
        # A few neighbours would all lie on one track, or cost more nodes than all rows.
        is_rough = not self._scales.tracks and data.nodes is None
        return plan.multiscale(data, MULTISCALE_COMPARISON, data.points, is_rough)

    def _cost(self, fit: KernelFit) -> float:
        """Under "auto": the weighted negative log-likelihood with its penalties on the
        ratio and the range, plus a charge for each parameter, for the smoothness, for a
        second structure, and for a small sample."""
        if not self._settings.automatic:
            return super()._cost(fit)
        first, *others = fit.kernel.model.structures
        charge = _penalty_of(fit) + _SMOOTHNESS_PENALTIES[first._given("nu")]
        if others:  # In a plane its two angles and ratios are no choice, so are free.
            charge += NESTING_PENALTY - 4 * _PARAMETER_PENALTY * (self._axes == 2)
        # The small-sample term of Hurvich and Tsai's corrected AIC.
        count = fit.n_parameters + self._data.design.shape[1]
        charge += count * (count + 1) / max(len(self._data) - count - 1, 1)
        return fit.value + self._share_compared * charge

    def _least_squares(self, lags: FittingLags) -> tuple[Objective, EmpiricalVariogram]:
        points, rows = self._data.points, subsample(len(self._data))
        empirical = lags.curve(points[rows], self._residuals[rows], self._workers)
        weights = self._settings.lag_weights or ""
        noise = float(self._data.noise.mean())
        return LeastSquares(empirical, weights, points.shape[1], noise), empirical


def scaled(kernel: Kernel, factor: float) -> Kernel:
    sills = [factor * sill for sill in kernel.partial_sills]
    return Kernel(kernel.model._with_variances(sills), factor * kernel.nugget)


def _penalty_of(fit: KernelFit) -> float:
    n_axes = sum(
        (p.name == "length_scale" and p.axis is not None) or p.name in ("dip", "plunge")
        for p in (fit.space.parameters if fit.space else ())
    )
    return _AXIS_PENALTY * n_axes + _PARAMETER_PENALTY * (fit.n_parameters - n_axes)
