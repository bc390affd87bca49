"""Space-time fits beside a dense Cholesky likelihood, and on a large network.

docs/benchmarks.md summarises the results.
"""

import resource
import time
import tracemalloc

import numpy as np
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

from skspatial_models import HalfSpectralGP
from skspatial_models._fitting.search import search
from skspatial_models._gaussian.dense import Dense
from skspatial_models._gaussian.process import GaussianProcess
from skspatial_models._numerics.blas import blas_threads_for
from skspatial_models.datasets import make_space_time_field
from skspatial_models.spacetime import Gneiting, SeparableExponential
from skspatial_models.spacetime._parameter_space import SpaceTimeSpace

SHARED = {"a": 0.5, "b": 0.3, "variance": 1, "nugget": 0.1}
MODELS = {
    "separable_exponential": SeparableExponential(**SHARED),
    "gneiting": Gneiting(alpha=1, beta=0.5, **SHARED),
}
N_FIELDS, REPEATS = 15, 3


def timed(model: HalfSpectralGP, X, y) -> float:
    start = time.perf_counter()
    model.fit(X, y)
    return time.perf_counter() - start


def timed_dense(fitted: HalfSpectralGP) -> tuple[float, float]:
    """The same optimiser and starts, on one Cholesky factorisation of all rows.

    Returns the seconds and the log-likelihood.
    """
    network, residuals = fitted._predictor.network, fitted._predictor.residuals
    start, blank = time.perf_counter(), type(fitted.model_)()
    space = SpaceTimeSpace(blank, 0, network, float(np.mean(residuals**2)))
    dense = GaussianProcess(network.observations(residuals), Dense(), restricted=False)
    with blas_threads_for(len(network)):
        found = search(dense, space)
    return time.perf_counter() - start, -found.value


def beside_dense() -> None:
    print("| Model | Dense (s) | `ml` (s) | Ratio | `whittle` (s) | Ratio |")
    print("|---" * 6 + "|")
    for name, truth in MODELS.items():
        runs = []
        for seed in range(N_FIELDS):
            X, y = make_space_time_field(20, 90, model=truth, random_state=seed)
            exact, whittle = (
                HalfSpectralGP(name, method, station_effects=False)
                for method in ("ml", "whittle")
            )
            seconds = [timed(exact, X, y), timed(whittle, X, y)]
            dense_seconds, log_likelihood = timed_dense(exact)
            runs.append([dense_seconds, *seconds])
            assert abs(log_likelihood - exact.log_likelihood_) < 0.01
        slow, ml, quick = np.median(runs, axis=0)
        print(
            f"| {name} | {slow:.2f} | {ml:.3f} | {slow / ml:.0f} "
            f"| {quick:.3f} | {slow / quick:.0f} |",
            flush=True,
        )


def large_network() -> None:
    print("\n| Days | Missing | Fit (s) | Peak allocation (MiB) | Estimate |")
    print("|---" * 5 + "|")
    for missing in (0.0, 0.1):
        for n_days in (365, 3650):
            X, y = make_space_time_field(
                100,
                n_days,
                model=MODELS["gneiting"],
                missing_fraction=missing,
                random_state=0,
            )
            model = HalfSpectralGP()
            seconds = np.median([timed(model, X, y) for _ in range(REPEATS)])
            tracemalloc.start()
            model.fit(X, y)
            peak = tracemalloc.get_traced_memory()[1] / 2**20
            tracemalloc.stop()
            numbers = list(model.model_.get_params().values())[:6]
            print(
                f"| {n_days:,} | {missing:.0%} | {seconds:.2f} | {peak:.0f} "
                f"| {', '.join(f'{x:.2f}' for x in numbers)} |",
                flush=True,
            )


def largest_network() -> None:
    """First in the process, so that the peak of its memory is this job's."""
    n_stations, n_days, rng = 1000, 3650, np.random.default_rng(0)
    truth, sites = MODELS["separable_exponential"], rng.uniform(0, 50, (n_stations, 2))
    factor = np.linalg.cholesky(truth.covariance(cdist(sites, sites), 0))
    rho, noise = np.exp(-truth.a), rng.standard_normal((n_days, n_stations)) @ factor.T
    values = lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise, axis=0)
    day, station = np.nonzero(rng.uniform(size=values.shape) > 0.05)
    season = (3 + sites[station, 1] / 10) * np.cos(2 * np.pi * day / 365.25)
    y = values[day, station] + season + np.sin(sites[station, 0] / 8)
    X, model = np.column_stack([sites[station], day]), HalfSpectralGP(n_jobs=2)
    hidden = rng.permutation(len(y))[:10_000]
    targets, truths = X[hidden], y[hidden]
    X, y = np.delete(X, hidden, axis=0), np.delete(y, hidden)
    del values, noise, day, station, season
    seconds, start = timed(model, X, y), time.perf_counter()
    mean, std = model.predict(targets, return_std=True)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10
    print(
        f"{n_stations:,} stations by {n_days:,} days: fit {seconds:.0f} s, "
        f"{len(mean):,} targets {time.perf_counter() - start:.1f} s, peak {peak:.0f} "
        f"MiB, coverage {np.mean(np.abs(mean - truths) < 1.96 * std):.1%}, "
        f"period {model.seasonal_period_}\n",
        flush=True,
    )


if __name__ == "__main__":
    largest_network()
    beside_dense()
    large_network()
