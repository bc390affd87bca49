"""Unconditional simulation of a space-time field, by circulant embedding in time."""

import numpy as np
from scipy import fft

from .._gaussian.observations import RowCovariance
from .._gaussian.simulation import draw_field
from .._numerics.parallel import Workers
from .._numerics.sites import extent
from .._typing import Array
from .._validation import check_memory
from ..covariance._support import distinct_samples
from ._kernel import SpaceTimeKernel
from ._whittle_likelihood import spectral_matrices

_DENSE_ROWS = 1000
# An embedding over this many times the record costs more than sequential simulation.
_MAX_EMBEDDING = 30


def draw_record(
    kernel: SpaceTimeKernel,
    stations: Array,
    steps: Array,
    n_draws: int,
    rng: np.random.Generator,
) -> Array:
    """Every station at every time, by time, station and draw."""
    n_times, size = len(steps), len(stations)
    kernel.model._check_delay(extent(stations))
    n_lags = kernel.n_lags(extent(stations), _MAX_EMBEDDING * n_times)
    regular = np.array_equal(steps, np.arange(n_times))
    is_small = n_times * size <= _DENSE_ROWS
    if is_small or not regular or n_lags >= _MAX_EMBEDDING * n_times:
        points = [np.tile(stations, (n_times, 1)), np.repeat(steps, size)]
        rows = distinct_samples(np.column_stack(points))
        field = draw_field(RowCovariance(kernel), rows, n_draws, rng, Workers())
        return field.reshape(n_times, size, n_draws)

    # In a periodic record, padded by `n_lags`, the frequencies are independent.
    length = fft.next_fast_len(n_times + n_lags, real=True)
    check_memory(3 * n_lags * size**2, f"Simulating {size:,} stations", "Use fewer")
    lags, harmonics = np.arange(float(n_lags)), np.arange(length // 2 + 1)
    table = kernel.by_lag(stations[:, None] - stations, lags)(kernel.model)
    waves = rng.standard_normal((len(harmonics), size, 2 * n_draws)).view(complex)
    # At zero and the Nyquist frequency, only the real part is used.
    waves[2 * harmonics % length != 0] /= np.sqrt(2)
    for part in Workers().slices(len(harmonics), max(size**2, n_lags)):
        phases = np.exp(-2j * np.pi / length * np.outer(harmonics[part], lags))
        spectra = spectral_matrices(table, phases)
        values, vectors = np.linalg.eigh(spectra)
        scaled = vectors * np.sqrt(np.maximum(values, 0.0))[:, None]
        waves[part] = scaled @ vectors.conj().swapaxes(1, 2) @ waves[part]
    return fft.irfft(waves, length, axis=0, norm="ortho")[:n_times]
