"""What a secondary variable gains or costs, and whether the intervals hold.

docs/benchmarks.md summarises the results.
"""

import argparse
import warnings

import numpy as np
from joblib import Parallel, delayed

from skspatial_models import CoKrigingRegressor, KrigingRegressor
from skspatial_models.covariance import Exponential, Matern
from skspatial_models.datasets import make_gaussian_field

N_SECONDARY = N_TARGETS = 200
ROUGH = Exponential(1, 0.2), 0.1
# The secondary's correlation with the primary, and the model of the rest of it.
SECONDARIES = {
    "Correlation −0.8": (-0.8, ROUGH),
    "Correlation 0.4": (0.4, ROUGH),
    "Useless, of the same range": (0, ROUGH),
    "Useless, smooth and short": (0, (Matern(2.5, length_scale=0.05), 0.001)),
    "Useless noise": (0, (Exponential(0), 1.0)),
}


def trial(seed: int, n_primary: int, correlation: float, rest: tuple) -> list[float]:
    """Squared errors with and without the secondary, and coverage with it."""
    warnings.simplefilter("ignore")
    rng = np.random.default_rng([2026, seed])
    sites = rng.uniform(size=(N_SECONDARY + N_TARGETS, 2))
    primary, other = (
        make_gaussian_field(
            sites=sites, covariance=model, nugget=nugget, random_state=rng
        )[1]
        for model, nugget in (ROUGH, rest)
    )
    X = np.column_stack(
        [sites, correlation * primary + np.sqrt(1 - correlation**2) * other]
    )
    y = np.where(np.arange(N_SECONDARY) < n_primary, primary[:N_SECONDARY], np.nan)
    targets, truth = X[N_SECONDARY:], primary[N_SECONDARY:]
    mean, std = CoKrigingRegressor().fit(X[:N_SECONDARY], y).predict(targets, True)
    alone = (
        KrigingRegressor().fit(sites[:n_primary], y[:n_primary]).predict(targets[:, :2])
    )
    covered = np.abs(mean - truth) < 1.96 * std
    return [np.mean((mean - truth) ** 2), np.mean((alone - truth) ** 2), covered.mean()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fields", type=int, default=100)
    seeds = range(parser.parse_args().fields)
    print("| Rows with y | Secondary | RMSE over kriging's | Coverage |")
    print("|---|---|---|---|")
    for n_primary in (40, 100):
        for name, design in SECONDARIES.items():
            jobs = (delayed(trial)(seed, n_primary, *design) for seed in seeds)
            ours, alone, coverage = np.transpose(Parallel(-1)(jobs))
            ratios = np.sqrt(ours / alone)
            error = ratios.std() / np.sqrt(len(ratios))
            print(
                f"| {n_primary} | {name} | {ratios.mean():.3f} ± {error:.3f} "
                f"| {coverage.mean():.1%} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
