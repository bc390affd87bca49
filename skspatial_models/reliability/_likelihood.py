"""Maximum likelihood through each sample's total exposure T(λ), profiled over λ."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._numerics.parallel import Workers
from .._typing import Array, Seed
from .._validation import as_generator
from ._samples import Exposure, Sample
from ._system import Gompertz, System

_MAX_ITERATIONS = 200
# In squared standard errors.
_TOLERANCE = 1e-20
# The finite-difference step, in standard errors.
_STEP = 3e-3


@dataclass(frozen=True, eq=False)
class ScaleFit:
    """The samples that share one λ, at its estimate.

    With m the sample's `Exposure.mean` there, each log α + mλ is uncorrelated with λ
    and has variance 1/n, for n events. `Estimate.axes` uses these coordinates.
    """

    samples: tuple[Sample, ...]
    scale: float
    converged: bool
    n_iter: int

    @classmethod
    def of(cls, samples: Sequence[Sample]) -> "ScaleFit":
        """Maximise the concave profile likelihood by Newton's method in a bracket."""
        samples = tuple(samples)
        # The score at λ = 0, which is positive if the spread is under the mean.
        at_zero = (
            s.total - s.n_events * (s.values @ s.values) / (2 * s.values.sum())
            for s in samples
        )
        if sum(at_zero) <= 0:
            return cls(samples, 0.0, True, 1)
        total = sum(sample.total for sample in samples)
        spread = sum(sample.size * float(sample.values.std()) for sample in samples)
        scale = sum(sample.size for sample in samples) / spread
        low, high = 0.0, math.inf
        for n_iter in range(1, _MAX_ITERATIONS + 1):
            found = [(sample.n_events, sample.exposure(scale)) for sample in samples]
            score = total - sum(n * exposure.mean for n, exposure in found)
            step = score / sum(n * exposure.variance for n, exposure in found)
            if score * step < _TOLERANCE or abs(score) < 1e-14 * total:
                return cls(samples, scale, True, n_iter)
            low, high = (scale, high) if score > 0 else (low, scale)
            scale = scale + step if low < scale + step < high else (low + high) / 2
        return cls(samples, scale, False, _MAX_ITERATIONS)

    @property
    def exposures(self) -> list[Exposure]:
        return [sample.exposure(self.scale) for sample in self.samples]

    @property
    def scale_variance(self) -> float:
        pairs = zip(self.samples, self.exposures, strict=True)
        return 1 / sum(sample.n_events * each.variance for sample, each in pairs)


@dataclass(frozen=True, eq=False)
class Estimate:
    """The MLE for strength, then stress: one `ScaleFit` for both, or one for each."""

    fits: tuple[ScaleFit, ...]

    @classmethod
    def of(cls, samples: Sequence[Sample], common_scale: bool) -> "Estimate":
        groups = [samples] if common_scale else [[sample] for sample in samples]
        return cls(tuple(map(ScaleFit.of, groups)))

    @property
    def common_scale(self) -> bool:
        return len(self.fits) == 1

    @property
    def samples(self) -> list[Sample]:
        return [sample for fit in self.fits for sample in fit.samples]

    @property
    def distributions(self) -> list[Gompertz]:
        return [
            Gompertz(math.log(each.n_events) - each.exposure(fit.scale).log, fit.scale)
            for fit in self.fits
            for each in fit.samples
        ]

    @property
    def log_likelihood(self) -> float:
        return sum(
            sample.n_events * (dist.log_shape - 1) + dist.scale * sample.total
            for sample, dist in zip(self.samples, self.distributions, strict=True)
        )

    @property
    def converged(self) -> bool:
        return all(fit.converged for fit in self.fits)

    @property
    def is_exponential(self) -> bool:
        """Whether some λ is at its limit of zero."""
        return any(fit.scale == 0 for fit in self.fits)

    def standard_errors(self) -> list[list[float]]:
        """For each distribution's α and λ, from the full information matrix."""
        errors = np.linalg.norm(self.axes(), axis=0)
        errors[:, 0] *= [dist.shape for dist in self.distributions]  # From log α to α.
        return errors.tolist()

    def axes(self) -> np.ndarray:
        """Uncorrelated steps of one standard error: one for each α, then each λ.

        Indexed by axis, by group, and by parameter (log α, λ).
        """
        moves, group = np.zeros((2 + len(self.fits), 2, 2)), 0
        for axis, fit in enumerate(self.fits, start=2):
            error = math.sqrt(fit.scale_variance)
            for sample, exposure in zip(fit.samples, fit.exposures, strict=True):
                moves[group, group, 0] = sample.n_events**-0.5
                moves[axis, group] = -exposure.mean * error, error
                group += 1
        return moves

    def resamples(
        self, count: int, seed: Seed, verbose: int, rounded: bool = False
    ) -> Iterator["Estimate"]:
        """Parametric bootstrap: refit to samples drawn from the fitted model."""
        rng = as_generator(seed)
        for _ in Workers(verbose=verbose).track(range(count), count, "Bootstrap"):
            pairs = zip(self.samples, self.distributions, strict=True)
            drawn = [sample.redrawn(dist, rng, rounded) for sample, dist in pairs]
            yield Estimate.of(drawn, self.common_scale)

    def log_odds(self, system: System) -> float:
        strength, stress = self.distributions
        if self.common_scale:
            log_ratio = stress.log_shape - strength.log_shape
            return float(system.log_odds_of_ratio(log_ratio))
        return system.log_odds(strength, stress)

    def expand(self, system: System) -> tuple[float, Array, Array]:
        """The log odds, and their first and second derivatives along `axes`."""
        fitted = self.distributions
        centre = np.array([(dist.log_shape, dist.scale) for dist in fitted])
        steps = _STEP * self.axes()
        points = np.concatenate([[centre], centre + steps, centre - steps])
        if self.common_scale:
            found = system.log_odds_of_ratio(points[:, 1, 0] - points[:, 0, 0])
        else:
            # Fixed panels keep the integral smooth in the parameters, even at λ = 0.
            edges = system.edges(*fitted)
            pairs = ((Gompertz(*a), Gompertz(*b)) for a, b in points)
            found = np.array([system.log_odds(*pair, edges) for pair in pairs])
        value, (up, down) = float(found[0]), found[1:].reshape(2, -1)
        return value, (up - down) / (2 * _STEP), (up + down - 2 * value) / _STEP**2

    def log_odds_with_error(self, system: System) -> tuple[float, float]:
        """The log odds, and their standard error by the delta method."""
        value, slopes, _ = self.expand(system)
        return value, float(np.linalg.norm(slopes))
