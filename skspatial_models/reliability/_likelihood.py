"""Maximum likelihood through each sample's total exposure T(λ), profiled over λ."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from .._numerics.parallel import Workers
from .._typing import Array, Mask
from ._empirical import draw_limits
from ._gompertz import Gompertz

# Below this λ × max(x), the closed form loses precision and a Taylor series is used.
_SMALL = 0.25
_TERMS = np.arange(16)
# A smaller spread, relative to the values, is lost when they are rounded.
_MIN_SPREAD = 1e-9
MIN_EVENTS = 2


class Exposure(NamedTuple):
    """log T(λ) for T = Σ (exp(λx) − 1) / λ, and its first three derivatives.

    T is the integral of exp(λt) times the number still at risk, so the derivatives are
    the cumulants of t under that weight, and log T is convex.
    """

    log: float
    mean: float
    variance: float
    third: float


class Sample:
    """Sorted values. All add to the exposure, and only observed ones to `total`."""

    _event: Mask | None = None

    def __init__(self, values: Array, event: Mask | None = None) -> None:
        # Sorting makes every sum, and so every result, independent of the row order.
        if event is None or event.all():
            self.values = observed = np.sort(values)
        else:
            order = np.lexsort((~event, values))
            self.values, self._event = values[order], event[order]
            observed = self.values[self._event]
        self.size, self.total = len(values), float(observed.sum())
        self._largest = float(self.values[-1])

    @property
    def event(self) -> Mask:
        """True where a value was observed, and False where it is right-censored."""
        return np.ones(self.size, dtype=bool) if self._event is None else self._event

    @property
    def n_events(self) -> int:
        return self.size if self._event is None else int(self._event.sum())

    @property
    def varies(self) -> bool:
        """Whether some failure precedes the end. Otherwise λ would be infinite."""
        first = self.values[self.event.argmax()]
        return bool(self._largest - first > _MIN_SPREAD * self._largest)

    def redrawn(self, distribution: Gompertz, rng: np.random.Generator) -> "Sample":
        """A sample from this distribution, censored alike, that can be fitted."""
        if self._event is None:
            return Sample(distribution.draw(self.size, rng))
        while True:
            values = distribution.draw(self.size, rng)
            limits = draw_limits(self.values, self._event, rng)
            sample = Sample(np.minimum(values, limits), values <= limits)
            if sample.n_events >= MIN_EVENTS and sample.varies:
                return sample

    @cached_property
    def _powers(self) -> Array:
        """Powers 0 to 3 of (x − max x) / max x."""
        gap = (self.values - self._largest) / self._largest
        square = gap * gap
        return np.array([np.ones(self.size), gap, square, square * gap])

    @cached_property
    def _series(self) -> Array:
        """The Taylor coefficients of T and of its three derivatives."""
        share, sums = self.values / self._largest, np.empty(len(_TERMS) + 3)
        power = share
        for order in range(len(sums)):
            sums[order], power = power.sum() / (order + 1), power * share
        return sums[np.arange(4)[:, None] + _TERMS] / special.factorial(_TERMS)

    def exposure(self, scale: float) -> Exposure:
        unit, z = self._largest, scale * self._largest
        if z < _SMALL:
            derivatives = self._series @ z**_TERMS
            log, mean, variance, third = _cumulants(*derivatives.tolist())
        else:
            sums = self._powers @ np.exp(z * self._powers[1])
            start = self.size * math.exp(-z)
            derivatives = sums - [start, -start, start, -start]
            log, mean, variance, third = _cumulants(*derivatives.tolist())
            log, mean = log + z - math.log(z), mean + 1 - 1 / z
            variance, third = variance + z**-2, third - 2 * z**-3
        return Exposure(
            log + math.log(unit), mean * unit, variance * unit**2, third * unit**3
        )


def _cumulants(
    total: float, first: float, second: float, third: float
) -> tuple[float, float, float, float]:
    """log f and its first three derivatives, from f and its derivatives."""
    mean, square, cube = first / total, second / total, third / total
    third_cumulant = cube - 3 * mean * square + 2 * mean**3
    return math.log(total), mean, square - mean**2, third_cumulant


_MAX_ITERATIONS = 200
# In squared standard errors.
_TOLERANCE = 1e-20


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
    def distributions(self) -> list[Gompertz]:
        return [
            Gompertz(math.log(sample.n_events) - exposure.log, self.scale)
            for sample, exposure in zip(self.samples, self.exposures, strict=True)
        ]

    @property
    def log_likelihood(self) -> float:
        return sum(
            sample.n_events * (dist.log_shape - 1) + self.scale * sample.total
            for sample, dist in zip(self.samples, self.distributions, strict=True)
        )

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
        return [dist for fit in self.fits for dist in fit.distributions]

    @property
    def log_likelihood(self) -> float:
        return sum(fit.log_likelihood for fit in self.fits)

    @property
    def aic(self) -> float:
        return 2 * (2 + len(self.fits) - self.log_likelihood)

    @property
    def converged(self) -> bool:
        return all(fit.converged for fit in self.fits)

    @property
    def n_iter(self) -> int:
        return max(fit.n_iter for fit in self.fits)

    @property
    def is_exponential(self) -> bool:
        """Whether some λ is at its limit of zero."""
        return any(fit.scale == 0 for fit in self.fits)

    def standard_errors(self) -> list[tuple[float, float]]:
        """For each distribution's α and λ, from the full information matrix."""
        errors = []
        for fit in self.fits:
            variance = fit.scale_variance
            groups = zip(fit.samples, fit.exposures, fit.distributions, strict=True)
            for sample, exposure, dist in groups:
                relative = math.sqrt(1 / sample.n_events + exposure.mean**2 * variance)
                errors.append((dist.shape * relative, math.sqrt(variance)))
        return errors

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
        self, count: int, rng: np.random.Generator, workers: Workers
    ) -> Iterator["Estimate"]:
        """Parametric bootstrap: refit to samples drawn from the fitted model."""
        for _ in workers.track(range(count), count, "Bootstrap"):
            pairs = zip(self.samples, self.distributions, strict=True)
            drawn = [sample.redrawn(dist, rng) for sample, dist in pairs]
            yield Estimate.of(drawn, self.common_scale)
