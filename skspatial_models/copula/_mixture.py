"""The distribution of a root given its neighbours: a mixture of folded normals."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from .._typing import Array, Indices

# Stands in for zero, so that a target on a data site needs no special case.
MIN_STD = 1e-12
N_CELLS = 64
N_COMPONENTS = 48
_PADDING_IN_STDS = 5.5
_FAINT_WEIGHT = 1e-7
_MAX_STEPS = 100


def pick(weights: Array, levels: Array) -> Indices:
    """In each row, the first entry at which the weights add up to each level."""
    reached = np.cumsum(weights, axis=1)
    levels = np.broadcast_to(levels, (len(weights), levels.shape[-1]))
    rows = np.arange(len(weights))[:, None]
    # Complex numbers sort by their real parts first, which keeps the rows apart.
    keys, wanted = rows + 1j * reached, rows + 1j * levels * reached[:, -1:]
    return np.searchsorted(keys.ravel(), wanted) - rows * weights.shape[1]


@dataclass(frozen=True, eq=False)
class FoldedMixture:
    """|centre + std × N(0, 1)|, with one row of weights and centres for each target."""

    weights: Array
    centres: Array
    """Not negative."""
    std: Array
    """A column."""

    @classmethod
    def merged(
        cls,
        weights: Array,
        means: Array,
        std: Array,
        variance: Array | float = 0.0,
        count: int = N_COMPONENTS,
    ) -> "FoldedMixture":
        """From many components of any total weight, by pooling those that are close.

        The variance lost in pooling, and any other `variance`, widen the components.
        """
        weights, centres = weights / weights.sum(axis=1, keepdims=True), np.abs(means)
        is_heavy = weights > _FAINT_WEIGHT / count
        low = centres.min(axis=1, keepdims=True, where=is_heavy, initial=np.inf)
        high = centres.max(axis=1, keepdims=True, where=is_heavy, initial=0.0)
        centres -= low
        step = np.maximum(high - low, MIN_STD) / (count - 1)
        slots = np.clip(centres / step + 0.5, 0, count - 1).astype(np.intp)
        slots += count * np.arange(len(slots))[:, None]
        moments, pooled = weights * centres, np.zeros((2, len(slots), count))
        for total, terms in zip(pooled, (weights, moments), strict=True):
            np.add.at(total.ravel(), slots.ravel(), terms.ravel())
        mass, mean = pooled[0], pooled[1] / np.maximum(pooled[0], 1e-300)
        within = np.einsum("tp,tp->t", moments, centres) - np.sum(mass * mean**2, 1)
        wider = np.sqrt(std**2 + np.maximum(within, 0.0)[:, None] + variance)
        heaviest = np.argsort(-mass, axis=1, kind="stable")
        mass, mean = (np.take_along_axis(v, heaviest, axis=1) for v in (mass, mean))
        return cls(mass, low + mean, np.where(std > MIN_STD, wider, std))

    @classmethod
    def gathered(cls, parts: list[tuple[Indices, "FoldedMixture"]]) -> "FoldedMixture":
        """From the mixtures of disjoint rows, padded with components of no weight."""
        if len(parts) == 1:
            return parts[0][1]
        count = sum(len(rows) for rows, _ in parts)
        shape = count, max(part.weights.shape[1] for _, part in parts)
        whole = cls(np.empty(shape), np.empty(shape), np.empty((count, 1)))
        for rows, part in parts:
            padding = (0, 0), (0, shape[1] - part.weights.shape[1])
            centres = np.pad(part.centres, padding, "edge")
            whole.put(rows, cls(np.pad(part.weights, padding), centres, part.std))
        return whole

    def __getitem__(self, rows: Indices) -> "FoldedMixture":
        return FoldedMixture(self.weights[rows], self.centres[rows], self.std[rows])

    def put(self, rows: Indices | slice, other: "FoldedMixture") -> None:
        """Overwrite rows while the mixture is being assembled."""
        self.weights[rows], self.centres[rows] = other.weights, other.centres
        self.std[rows] = other.std

    def _standardised(self, roots: Array) -> tuple[Array, Array]:
        centres, std = self.centres[:, None], self.std[..., None]
        return (roots[..., None] - centres) / std, (-roots[..., None] - centres) / std

    def _mixed(self, values: Array) -> Array:
        return np.einsum("tqp,tp->tq", values, self.weights)

    def cdf(self, roots: Array) -> Array:
        near, far = self._standardised(roots)
        return self._mixed(special.ndtr(near) - special.ndtr(far))

    def sf(self, roots: Array) -> Array:
        near, far = self._standardised(roots)
        return self._mixed(special.ndtr(-near) + special.ndtr(far))

    def pdf(self, roots: Array) -> Array:
        near, far = self._standardised(roots)
        both = np.exp(-(near**2) / 2) + np.exp(-(far**2) / 2)
        return self._mixed(both) / (math.sqrt(2 * math.pi) * self.std)

    def quantile(self, level: float) -> Array:
        """By Newton's steps, with bisection where one would leave the bracket."""
        score = special.ndtri(level) * self.std
        low = np.maximum(self.centres.min(axis=1, keepdims=True) + score, 0.0)
        high = self.centres.max(axis=1, keepdims=True)
        high = high - special.ndtri(max((1 - level) / 2, 1e-300)) * self.std
        roots = np.clip(self._mixed(self.centres[:, None]) + score, low, high)
        rows = np.arange(len(roots))
        for _ in range(_MAX_STEPS):
            part, now = self[rows], roots[rows]
            excess = part.cdf(now) - level if level < 0.5 else 1 - level - part.sf(now)
            low[rows] = under = np.where(excess < 0, now, low[rows])
            high[rows] = over = np.where(excess < 0, high[rows], now)
            trial = now - excess / np.maximum(part.pdf(now), 1e-300)
            bracketed = (under <= trial) & (trial <= over)
            roots[rows] = np.where(bracketed, trial, (under + over) / 2)
            # A Newton step leaves an error of about its square.
            tolerance = np.where(bracketed, 1e-6 * part.std, 0.0) + 1e-14 * now
            rows = rows[(np.abs(roots[rows] - now) > tolerance)[:, 0]]
            if not rows.size:
                break
        return roots

    def histogram(self) -> tuple[Array, Array]:
        """Edges and masses of equal cells, with the mixture's mean and variance.

        The centres are binned linearly, then smoothed by a Gaussian through a cosine
        transform, whose reflection at an edge of zero gives the fold.
        """
        is_heavy = self.weights > _FAINT_WEIGHT
        heavy = np.where(is_heavy, self.centres, self.centres[:, :1])
        padding = _PADDING_IN_STDS * self.std
        start = np.maximum(heavy.min(axis=1, keepdims=True) - padding, 0.0)
        step = (heavy.max(axis=1, keepdims=True) + padding - start) / N_CELLS
        place = np.clip((self.centres - start) / step - 0.5, -0.5, N_CELLS - 0.5)
        left = np.floor(place)
        fraction, masses = place - left, np.zeros(len(place) * N_CELLS)
        first = N_CELLS * np.arange(len(place))[:, None]
        for cell, share in ((left, 1 - fraction), (left + 1, fraction)):
            slots = first + np.clip(cell, 0, N_CELLS - 1).astype(np.intp)
            weights = (self.weights * share).ravel()
            masses += np.bincount(slots.ravel(), weights, len(masses))
        # Subtract the variance that binning and the cell width have added already.
        blurred = self._mixed((fraction * (1 - fraction))[:, None]) + 1 / 12
        variance = np.maximum((self.std / step) ** 2 - blurred, 0.0)
        damping = np.exp(-variance / 2 * (math.pi / N_CELLS * np.arange(N_CELLS)) ** 2)
        masses = fft.idct(fft.dct(masses.reshape(-1, N_CELLS)) * damping)
        np.maximum(masses, 0.0, out=masses)
        masses /= masses.sum(axis=1, keepdims=True)
        return start + step * np.arange(N_CELLS + 1), masses

    def draw(self, choices: Array, normals: Array) -> Array:
        """Uniform `choices` pick among the sorted centres; `normals` add the noise."""
        order = np.argsort(self.centres, axis=1)
        picked = pick(np.take_along_axis(self.weights, order, axis=1), choices)
        centres = np.take_along_axis(np.sort(self.centres, axis=1), picked, axis=1)
        return np.abs(centres + self.std * normals)
