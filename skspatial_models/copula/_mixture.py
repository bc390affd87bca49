"""The distribution of a root given its neighbours: a mixture of folded normals."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from .._typing import Array, Indices

# Stands in for zero, so that a target on a data site needs no special case.
MIN_STD = 1e-12
N_CELLS = 64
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

    def __getitem__(self, rows: Indices) -> "FoldedMixture":
        return FoldedMixture(self.weights[rows], self.centres[rows], self.std[rows])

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
