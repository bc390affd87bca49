"""Textbook formulas and test data, sharing no code with the package."""

import tracemalloc
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal

# They warn one another of their changes.
GIS_PACKAGES_MAY_WARN = pytest.mark.filterwarnings(
    "default::FutureWarning", "default::PendingDeprecationWarning"
)


def reference(name):
    path = Path(__file__).parent / "reference" / f"{name}.csv"
    return np.genfromtxt(path, delimiter=",", names=True)


def exponential(a, b, variance=1.0, length_scale=0.3):
    return variance * np.exp(-cdist(a, b) / length_scale)


def field(n_rows=60, seed=0, nugget=0.05, n_dims=2):
    """An exponential field of variance 1 and length scale 0.3 in the unit cube."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(size=(n_rows, n_dims))
    K = exponential(X, X) + nugget * np.eye(n_rows)
    return X, np.linalg.cholesky(K) @ rng.standard_normal(n_rows)


def waves(n_rows, seed=0):
    """Any number of sites, a smooth truth, and values with noise of deviation 0.1."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(size=(n_rows, 2))
    truth = np.sin(9 * X[:, 0]) * np.cos(7 * X[:, 1]) + 0.3 * np.sin(40 * X.sum(axis=1))
    return X, truth, truth + 0.1 * rng.standard_normal(n_rows)


def ones(X):
    return np.ones((len(X), 1))


def bordered_kriging(K, F, y, cross, f, prior):
    """Means and error covariance from the Lagrange system; `cross` is (n, m)."""
    n_terms = F.shape[1]
    matrix = np.block([[K, F], [F.T, np.zeros((n_terms, n_terms))]])
    right = np.vstack([cross, f.T])
    solution = np.linalg.solve(matrix, right)
    return solution[: len(y)].T @ y, prior - solution.T @ right


def ordinary_kriging(X, y, targets, nugget=0.05, noise=0.0):
    """Under the model of `field`."""
    K = exponential(X, X) + (nugget + noise) * np.eye(len(X))
    prior = exponential(targets, targets) + nugget * np.eye(len(targets))
    return bordered_kriging(
        K, ones(X), y, exponential(X, targets), ones(targets), prior
    )


def log_likelihood(K, F, y, restricted):
    """The restricted one is the density of orthonormal error contrasts."""
    if restricted:
        contrasts = null_space(F.T)
        return multivariate_normal(cov=contrasts.T @ K @ contrasts).logpdf(
            contrasts.T @ y
        )
    coef = np.linalg.solve(F.T @ np.linalg.solve(K, F), F.T @ np.linalg.solve(K, y))
    return multivariate_normal(F @ coef, K).logpdf(y)


def assert_same_covariance(draws, covariance):
    """Every sample covariance lies within five standard errors of its target."""
    variance = np.diag(covariance)
    error = np.sqrt((np.outer(variance, variance) + covariance**2) / draws.shape[1])
    assert np.all(np.abs(np.cov(draws) - covariance) <= 5 * error + 1e-9)


@contextmanager
def memory_under(mebibytes):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < mebibytes * 2**20
    finally:
        tracemalloc.stop()


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


@cache
def flight_lines(bearing):
    """Rows, and targets between the lines, of a Matérn 3/2 field of length scale 15.

    The lines are 10 apart. Their noise has a variance of 0.01, and is smoothed over
    nine rows.
    """
    rng, along = np.random.default_rng(0), np.arange(0, 50, 0.5)
    X = np.column_stack([np.repeat(np.arange(0, 51, 10), 100), np.tile(along, 6)])
    sin, cos = np.sin(np.radians(bearing)), np.cos(np.radians(bearing))
    sites = np.vstack([X, rng.uniform(0, 50, (300, 2))]) @ [[cos, -sin], [sin, cos]]
    h = np.sqrt(3) * cdist(sites, sites) / 15
    K = (1 + h) * np.exp(-h) + 1e-8 * np.eye(900)
    values = np.linalg.cholesky(K) @ rng.normal(size=900)
    noise = np.convolve(rng.normal(0, 0.1, 608), np.ones(9) / 3, "valid")
    return sites[:600], values[:600] + noise, sites[600:], values[600:]
