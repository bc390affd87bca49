"""Maximum likelihood, which given λ has each α in closed form."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._numerics.parallel import Workers
from ._gompertz import Gompertz
from ._sample import Exposure, Sample

_MAX_ITERATIONS = 200
# In squared standard errors.
_TOLERANCE = 1e-20


@dataclass(frozen=True, eq=False)
class ScaleFit:
    """The samples that share one λ, at its estimate.

    With m a sample's mean exposure there, each log α + mλ is uncorrelated with λ, and
    has the variance 1/n. Those are the coordinates of all that follows.
    """

    samples: tuple[Sample, ...]
    scale: float
    converged: bool
    n_iter: int

    @classmethod
    def of(cls, samples: Sequence[Sample]) -> "ScaleFit":
        """By Newton's steps in a bracket, on a profile likelihood that is concave."""
        samples = tuple(samples)
        # The score at λ = 0, which is positive if the spread is under the mean.
        if (
            sum(
                s.total - s.size * (s.values @ s.values) / (2 * s.total)
                for s in samples
            )
            <= 0
        ):
            return cls(samples, 0.0, True, 1)
        total = sum(sample.total for sample in samples)
        spread = sum(sample.size * float(sample.values.std()) for sample in samples)
        scale, low, high = (
            sum(sample.size for sample in samples) / spread,
            0.0,
            math.inf,
        )
        for n_iter in range(1, _MAX_ITERATIONS + 1):
            found = [(sample.size, sample.exposure(scale)) for sample in samples]
            score = total - sum(size * own.mean for size, own in found)
            step = score / sum(size * own.variance for size, own in found)
            if score * step < _TOLERANCE or abs(score) < 1e-14 * total:
                return cls(samples, scale, True, n_iter)
            low, high = (scale, high) if score > 0 else (low, scale)
            scale = scale + step if low < scale + step < high else (low + high) / 2
        return cls(samples, scale, False, _MAX_ITERATIONS)

    @property
    def exposures(self) -> list[Exposure]:
        return [sample.exposure(self.scale) for sample in self.samples]

    @property
    def laws(self) -> list[Gompertz]:
        return [
            Gompertz(math.log(sample.size) - own.log, self.scale)
            for sample, own in zip(self.samples, self.exposures, strict=True)
        ]

    @property
    def log_likelihood(self) -> float:
        return sum(
            sample.size * (law.log_shape - 1) + self.scale * sample.total
            for sample, law in zip(self.samples, self.laws, strict=True)
        )

    @property
    def scale_variance(self) -> float:
        return 1 / sum(
            s.size * own.variance
            for s, own in zip(self.samples, self.exposures, strict=True)
        )


@dataclass(frozen=True, eq=False)
class Estimate:
    """Of strength and then stress: one fit of both, or one of each."""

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
    def laws(self) -> list[Gompertz]:
        return [law for fit in self.fits for law in fit.laws]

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
        """Of each law's α and λ, by the full information."""
        errors = []
        for fit in self.fits:
            variance = fit.scale_variance
            for sample, own, law in zip(
                fit.samples, fit.exposures, fit.laws, strict=True
            ):
                relative = math.sqrt(1 / sample.size + own.mean**2 * variance)
                errors.append((law.shape * relative, math.sqrt(variance)))
        return errors

    def axes(self) -> np.ndarray:
        """Moves of one standard error that are uncorrelated: for each α, then each λ.

        They are by axis, by law, and by log α and λ.
        """
        moves, law = np.zeros((2 + len(self.fits), 2, 2)), 0
        for axis, fit in enumerate(self.fits, start=2):
            error = math.sqrt(fit.scale_variance)
            for sample, own in zip(fit.samples, fit.exposures, strict=True):
                moves[law, law, 0] = sample.size**-0.5
                moves[axis, law] = -own.mean * error, error
                law += 1
        return moves

    def resamples(
        self, count: int, rng: np.random.Generator, workers: Workers
    ) -> Iterator["Estimate"]:
        """The same fit to samples of the same sizes from the fitted laws."""
        for _ in workers.track(range(count), count, "Bootstrap"):
            drawn = [
                Sample(law.draw(s.size, rng))
                for s, law in zip(self.samples, self.laws, strict=True)
            ]
            yield Estimate.of(drawn, self.common_scale)
