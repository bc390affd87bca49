"""1,000 primary and 50,000 secondary sites, 50,000 targets: time and memory.

docs/benchmarks.md summarises the results. gstat needs Rscript on the path.
"""

import resource
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from skspatial_models import CoKrigingRegressor
from skspatial_models.covariance import Exponential
from skspatial_models.datasets import make_gaussian_field

N_PRIMARY, N_SECONDARY, N_TARGETS = 1000, 50_000, 50_000
# cokriging_large.R holds the same model and neighbourhood.
SILL, NUGGET = np.array([[1, 0.7], [0.7, 1]]), np.array([[0.1, 0], [0, 0.05]])
STRUCTURE, N_NEIGHBORS = Exponential(1, 0.05), 16
REPEATS = 7


def make_data() -> tuple[np.ndarray, ...]:
    """Disjoint sites for the primary, the secondary and the targets."""
    rng = np.random.default_rng(0)
    n_rows = N_PRIMARY + N_SECONDARY
    sites, fields = make_gaussian_field(
        n_rows + N_TARGETS, covariance=STRUCTURE, n_draws=2, random_state=rng
    )
    noise = rng.standard_normal(fields.shape) * np.sqrt(np.diag(NUGGET))
    primary, secondary = (fields @ np.linalg.cholesky(SILL).T + noise).T
    secondary[:N_PRIMARY] = secondary[n_rows:] = primary[N_PRIMARY:n_rows] = np.nan
    X = np.column_stack([sites, secondary])
    return X[:n_rows], primary[:n_rows], X[n_rows:], primary[n_rows:]


def run(model: CoKrigingRegressor, X, y, targets) -> tuple[np.ndarray, float, float]:
    start = time.perf_counter()
    model.fit(X, y)
    fitted = time.perf_counter()
    result = np.array(model.predict(targets, return_std=True))
    return result, fitted - start, time.perf_counter() - fitted


def run_gstat(X, y, targets) -> tuple[np.ndarray, float]:
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(f"{folder}/primary", np.column_stack([X[:, :2], y])[:N_PRIMARY])
        np.savetxt(f"{folder}/secondary", X[N_PRIMARY:])
        np.savetxt(f"{folder}/targets", targets[:, :2])
        subprocess.run(
            ["Rscript", Path(__file__).with_suffix(".R"), folder], check=True
        )
        mean, variance, seconds = np.loadtxt(f"{folder}/result").T
    return np.array([mean, np.sqrt(variance)]), seconds[0]


def main() -> None:
    X, y, targets, truth = make_data()

    def report(
        name: str, result: np.ndarray, fitting: float, predicting: float
    ) -> None:
        errors = result[0] - truth
        print(
            f"| {name} | {fitting:.2f} | {predicting:.2f} "
            f"| {np.sqrt(np.mean(errors**2)):.3f} "
            f"| {np.mean(np.abs(errors) < 1.96 * result[1]):.1%} |",
            flush=True,
        )

    print("| Model | Fit (s) | Predict (s) | RMSE | Coverage |\n|---|---|---|---|---|")
    report("Defaults", *run(CoKrigingRegressor(), X, y, targets))
    given = CoKrigingRegressor(
        STRUCTURE, sills=SILL, nugget=NUGGET, n_neighbors=N_NEIGHBORS
    )
    for n_jobs in (1, 2):
        runs = [
            run(given.set_params(n_jobs=n_jobs), X, y, targets) for _ in range(REPEATS)
        ]
        ours = runs[0][0]
        report(
            f"Given, `n_jobs={n_jobs}`", ours, *np.median([r[1:] for r in runs], axis=0)
        )
    if shutil.which("Rscript"):
        results, seconds = zip(
            *(run_gstat(X, y, targets) for _ in range(REPEATS)), strict=True
        )
        report("Given, gstat", results[0], 0.0, float(np.median(seconds)))
        agree = np.mean(np.abs(results[0] - ours).max(axis=0) < 1e-8)
        print(f"\nResults are within 1e-8 of gstat's at {agree:.3%} of the targets.")
    else:
        print("\nSkipping gstat, which is not installed.")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"Peak memory of this process, simulation included: {peak:.0f} MiB.")


if __name__ == "__main__":
    main()
