"""Whittle's likelihood, with the exact expectation of the periodogram.

The objective sums log|E| + tr(E⁻¹I) over frequencies, for the periodogram matrix I
and its expectation E. That is the aliased spectrum, blurred by the finite length of the
record and by its gaps, so the estimating equations stay unbiased for short series and
missing values (Sykulski et al., 2019; Guillaumin et al., 2022).
"""

import math
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from .._gaussian.process import SEARCH_JITTER
from .._numerics.linalg import diagonal, transpose
from .._numerics.optimise import Evaluation
from .._numerics.sites import extent
from .._typing import Array
from .._validation import check_memory
from ..covariance._kernel import AnyKernel, Parameter
from ._kernel import Part, SpaceTimeKernel
from ._network import Network

_MAX_BANDS = 64
_REMEDY = 'Use method="ml"'


def spectral_matrices(
    covariances: Array, phases: NDArray[Any], real: bool = False
) -> NDArray[Any]:
    """Σ C(τ) exp(−iωτ) over all lags, from C at lags from zero in its last axis.

    `phases` has exp(−iωτ) by frequency and lag. The sum is `real` if C is symmetric.
    """
    size, count = len(covariances), covariances.shape[-1]
    flat, phases = covariances.reshape(-1, count).T, phases[:, :count]
    cosines = 2 * phases.real
    cosines[:, 0] = 1.0
    even = (cosines @ flat).reshape(-1, size, size)
    if real:
        return even
    odd = (np.ascontiguousarray(phases.imag) @ flat).reshape(-1, size, size)
    return (even + transpose(even)) / 2 + 1j * (odd - transpose(odd))


class WhittleLikelihood:
    """Sums over the positive frequencies, pooled in bands if the record is long."""

    tolerance = 1e-6

    def __init__(self, network: Network, residuals: Array) -> None:
        panel, self._offsets = network.panel(residuals), network.offsets
        self._extent = extent(network.stations)
        n_times, n_stations = panel.values.shape
        bands = _bands(n_times)
        job = f"Whittle's fit of {n_stations:,} stations"
        check_memory(24 * len(bands) * n_stations**2, job, _REMEDY)
        self._weights = bands.sum(axis=1)
        bands /= self._weights[:, None]
        self._phases = fft.fft(bands, axis=1)
        self._observed = panel.observed / np.sqrt(network.counts)
        self._is_complete = bool(panel.observed.all())
        self._overlaps = np.empty((n_stations, n_stations, 0))
        waves = fft.rfft(panel.values, axis=0) / np.sqrt(network.counts)
        periodogram = []
        for band in bands:
            used = np.flatnonzero(band)
            periodogram.append((waves[used].T * band[used]) @ waves[used].conj())
        self._periodogram = np.array(periodogram)
        self.count = network.n_contrasts
        """The number of values, without the mean of each station."""

    def _overlap(self, n_lags: int) -> Array:
        """The share of times at which both stations are observed, by pair and lag."""
        mask, n_cached = self._observed, self._overlaps.shape[-1]
        if self._is_complete:
            return 1 - np.arange(n_lags) / len(mask)
        if n_cached < n_lags:
            lags = range(n_cached, n_lags)
            more = [mask[lag:].T @ mask[: len(mask) - lag] for lag in lags]
            self._overlaps = np.dstack([self._overlaps, *more])
        return self._overlaps[..., :n_lags]

    def evaluate(
        self, kernel: AnyKernel, parameters: Sequence[Parameter], rescale: bool = False
    ) -> Evaluation:
        kernel, size = cast(SpaceTimeKernel, kernel), len(self._offsets)
        real = self._is_complete and kernel.model.delay is None

        def expectation(part: Part) -> Array:
            n_lags = kernel.n_lags(self._extent, len(self._observed), part)
            job = f"A memory of {n_lags:,} steps at {size:,} stations"
            check_memory(3 * n_lags * size**2, job, _REMEDY)
            table = kernel.by_lag(self._offsets, np.arange(float(n_lags)))(part)
            return spectral_matrices(table * self._overlap(n_lags), self._phases, real)

        expected, changes = kernel.slopes(expectation, parameters)
        expected += SEARCH_JITTER * kernel.sill * np.eye(size)
        try:
            logs = np.log(diagonal(np.linalg.cholesky(expected)).real)
        except np.linalg.LinAlgError:  # Smoother than rounding error allows.
            return Evaluation(math.inf, np.zeros(len(changes)), np.eye(len(changes)))
        log_dets = 2 * logs.sum(axis=1)
        inverse = np.linalg.inv(expected)
        ratio = inverse @ (self._periodogram.real if real else self._periodogram)
        squares = 2 * float(self._weights @ diagonal(ratio).real.sum(axis=1))
        scale = squares / self.count if rescale and squares else 1.0
        value = self._weights @ log_dets + squares / (2 * scale)
        value += self.count / 2 * math.log(2 * math.pi * scale)

        relative = np.empty((len(changes), *inverse.shape), dtype=inverse.dtype)
        for place in range(len(changes)):
            np.matmul(inverse, changes.pop(0), out=relative[place])
        flat = relative.reshape(len(relative), inverse.size)
        weights = self._weights[:, None, None]

        def traces_with(matrices: Array) -> Array:
            return (flat @ (weights * transpose(matrices)).ravel()).real

        information = np.array([traces_with(matrices) for matrices in relative])
        gradient = traces_with(np.eye(size) - ratio / scale)
        return Evaluation(float(value), gradient, information, scale)


def _bands(n_times: int) -> Array:
    """The weight of each Fourier frequency in each band. Low bands are narrow."""
    count = n_times // 2
    edges = np.arange(count + 1)
    if count > _MAX_BANDS:
        edges = np.unique(np.round(count * np.linspace(0, 1, _MAX_BANDS + 1) ** 2.5))
    index = np.arange(n_times)
    bands = ((index > edges[:-1, None]) & (index <= edges[1:, None])).astype(float)
    if n_times % 2 == 0:  # The Nyquist frequency has no conjugate partner.
        bands[-1, count] = 0.5
    return bands
