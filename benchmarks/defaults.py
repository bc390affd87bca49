"""Accuracy, coverage and time of the defaults on simulated fields, beside peers.

docs/benchmarks.md summarises the results. gstat needs Rscript on the path, and
PyKrige the `bench` extra; a peer that is missing is skipped with a message.
"""

import argparse
import importlib.util
import shutil
import subprocess
import tempfile
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.stats import norm

from skspatial_models import KrigingRegressor
from skspatial_models.covariance import Covariance, Gaussian, Matern, Spherical
from skspatial_models.datasets import make_gaussian_field
from skspatial_models.metrics import crps_normal

N_TARGETS = 300


@dataclass
class Case:
    truth: Covariance
    nugget: float
    X: np.ndarray
    y: np.ndarray
    targets: np.ndarray
    values: np.ndarray


def make_case(n_rows: int, rng: np.random.Generator) -> Case:
    """One of six families; half of the fields are anisotropic."""
    scale, shape = np.exp(rng.uniform(np.log(0.05), np.log(0.4))), {}
    if rng.random() < 0.5:
        shape = {"angle": rng.uniform(0, 180), "ratio": rng.uniform(0.25, 0.8)}
        scale /= np.sqrt(shape["ratio"])
    families = [*map(Matern, (0.5, 1, 1.5, 2.5)), Gaussian(), Spherical()]
    family = families[rng.integers(len(families))]
    scale *= 2.5 if isinstance(family, Spherical) else 1
    truth = family.replace(variance=1, length_scale=scale, **shape)
    nugget = rng.choice([0.003, 0.05, 0.2, 0.6])
    X, y = make_gaussian_field(
        n_rows + N_TARGETS, covariance=truth, nugget=nugget, random_state=rng
    )
    return Case(truth, nugget, X[:n_rows], y[:n_rows], X[n_rows:], y[n_rows:])


def timed(predict):
    """Each method maps cases to rows of (mean, deviation, seconds)."""

    def run(cases: list[Case]) -> list[tuple]:
        results = []
        for case in cases:
            start = time.perf_counter()
            mean, std = predict(case)
            results.append((mean, std, time.perf_counter() - start))
        return results

    return run


@timed
def true_model(case: Case):
    model = KrigingRegressor(case.truth, nugget=case.nugget)
    return model.fit(case.X, case.y).predict(case.targets, return_std=True)


def ours(model):
    return timed(lambda case: model.fit(case.X, case.y).predict(case.targets, True))


@timed
def pykrige(case: Case):
    from pykrige.ok import OrdinaryKriging

    model = OrdinaryKriging(*case.X.T, case.y, variogram_model="spherical")
    mean, variance = model.execute("points", *case.targets.T)
    return np.asarray(mean), np.sqrt(np.asarray(variance))


def gstat(cases: list[Case]) -> list[tuple]:
    with tempfile.TemporaryDirectory() as folder:
        for number, case in enumerate(cases):
            np.savetxt(f"{folder}/train{number}", np.column_stack([case.X, case.y]))
            np.savetxt(f"{folder}/targets{number}", case.targets)
        script = Path(__file__).with_suffix(".R")
        subprocess.run(["Rscript", script, folder, str(len(cases))], check=True)
        tables = [np.genfromtxt(f"{folder}/result{n}") for n in range(len(cases))]
    return [(table[:, 0], np.sqrt(table[:, 1]), table[0, 2]) for table in tables]


def scores(cases: list[Case], results: list[tuple]) -> np.ndarray:
    """RMSE, CRPS, coverage of 95% intervals and seconds, for each case."""
    rows = []
    for case, (mean, std, seconds) in zip(cases, results, strict=True):
        z = (case.values - mean) / std
        answered = np.isfinite([mean, std]).all()
        crps = crps_normal(case.values, mean, std) if answered else np.nan
        rmse = np.sqrt(np.mean((case.values - mean) ** 2))
        rows.append([rmse, crps, np.mean(np.abs(z) < norm.ppf(0.975)), seconds])
    return np.array(rows)


def available_methods() -> dict:
    methods = {"KrigingRegressor()": ours(KrigingRegressor(n_jobs=2))}
    for name, method, present in [
        ("gstat", gstat, shutil.which("Rscript")),
        ("PyKrige", pykrige, importlib.util.find_spec("pykrige")),
    ]:
        if present:
            methods[name] = method
        else:
            print(f"Skipping {name}, which is not installed.")
    return methods


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fields", type=int, default=200)
    n_fields = parser.parse_args().fields
    warnings.simplefilter("ignore")
    methods = available_methods()
    print("| Rows | Method | RMSE | CRPS | Coverage | Failures | Time (ms) |")
    print("|---|---|---|---|---|---|---|")
    for n_rows in (30, 60, 150, 500):
        rng = np.random.default_rng([2026, n_rows])
        cases = [make_case(n_rows, rng) for _ in range(n_fields)]
        best = scores(cases, true_model(cases))
        for name, method in methods.items():
            found = scores(cases, method(cases))
            ratios = found[:, :2] / best[:, :2]
            # A failure gives no answer or a wild one, and would swamp the means.
            worked = ratios[:, 1] < 3
            means = ratios[worked].mean(axis=0)
            errors = ratios[worked].std(axis=0) / np.sqrt(worked.sum())
            print(
                f"| {n_rows} | {name} | {means[0]:.3f} ± {errors[0]:.3f} "
                f"| {means[1]:.3f} ± {errors[1]:.3f} | {found[worked, 2].mean():.1%} "
                f"| {np.sum(~worked)} | {1000 * np.median(found[:, 3]):.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
