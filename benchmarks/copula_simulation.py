"""The chi-square copula beside the Gaussian one and kriging, on simulated fields.

docs/benchmarks.md summarises the results.
"""

import argparse
import warnings

import numpy as np
from joblib import Parallel, delayed
from scipy import stats

from skspatial_models import ChiSquareCopulaRegressor, KrigingRegressor
from skspatial_models.covariance import Matern
from skspatial_models.datasets import make_chi_square_field
from skspatial_models.metrics import crps_quantiles, interval_coverage

N_TARGETS = 200
LEVELS = (np.arange(50) + 0.5) / 50  # From 1% to 99%, with 5% and 95% among them.
SKEWED = (stats.gamma(1), stats.lognorm(1), stats.weibull_min(1.3))


class Rain:
    """Zero with some probability, and otherwise exponential."""

    def __init__(self, dry: float) -> None:
        self.dry = dry

    def ppf(self, levels: np.ndarray) -> np.ndarray:
        return np.maximum(np.log((1 - self.dry) / (1 - levels)), 0.0)


# Rows, noncentrality, whether the field is smoother than the default link, margins.
DESIGNS = {
    "a = 0": (200, 0.0, False, SKEWED),
    "a = 0.5": (200, 0.5, False, SKEWED),
    "a = 1": (200, 1.0, False, SKEWED),
    "a = 0.5, 1,000 rows": (1000, 0.5, False, SKEWED),
    "a = 0.5, 50 rows": (50, 0.5, False, SKEWED),
    "a = 0.5, smooth": (200, 0.5, True, SKEWED),
    "a = 1, 40% zeros": (200, 1.0, False, (Rain(0.4),)),
    "a = 1, 80% zeros": (200, 1.0, False, (Rain(0.8),)),
    "a = 2": (200, 2.0, False, SKEWED),
    "Lognormal field": (200, np.inf, False, (stats.lognorm(1),)),
    "Gaussian field": (200, np.inf, False, (stats.norm(10, 1),)),
}
METHODS = {
    "Chi-square": ChiSquareCopulaRegressor(),
    "Gaussian copula": ChiSquareCopulaRegressor(noncentrality=np.inf),
    "Kriging": KrigingRegressor(),
    "Box-Cox kriging": KrigingRegressor(transform="boxcox"),
}


def scores(design: tuple, seed: tuple[int, int]) -> list[tuple[float, float]]:
    """For one field, each method's CRPS and the coverage of its 90% intervals."""
    n_rows, noncentrality, smooth, margins = design
    rng = np.random.default_rng(seed)
    scale = rng.uniform(0.1, 0.4)
    X, y = make_chi_square_field(
        n_rows + N_TARGETS,
        covariance=Matern(1.5 if smooth else 0.5, length_scale=scale),
        noncentrality=noncentrality,
        nugget=rng.choice([0, 0.02, 0.1]),
        margin=margins[rng.integers(len(margins))],
        random_state=rng,
    )
    METHODS["Box-Cox kriging"].set_params(transform_offset=0.1 * (y.min() == 0))
    found = []
    for model in METHODS.values():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            model.fit(X[:n_rows], y[:n_rows])
        truth, values = y[n_rows:], model.predict_quantiles(X[n_rows:], LEVELS)
        crps = crps_quantiles(truth, values, LEVELS)
        found.append((crps, interval_coverage(truth, values[:, [2, -3]])))
    return found


def bootstrap_hits(length_scale: float, seed: tuple[int, int]) -> dict[str, bool]:
    """For one field of 150 rows, whether each 90% interval holds the truth."""
    truth = {"noncentrality": 1.0, "nugget": 0.1}
    link = Matern(0.5, length_scale=length_scale)
    rng = np.random.default_rng(seed)
    X, y = make_chi_square_field(150, covariance=link, random_state=rng, **truth)
    known = ChiSquareCopulaRegressor(link, **truth).fit(X, y)
    truth |= {"length_scale": length_scale, "effective_range": known.effective_range_}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = ChiSquareCopulaRegressor().fit(X, y)
        errors = model.bootstrap(60, coverage=0.9, random_state=rng)
    ends = {name: errors[name].interval for name in truth}
    return {name: low <= truth[name] <= high for name, (low, high) in ends.items()}


def print_bootstrap(n_fields: int, seed: int) -> None:
    for length_scale in (0.1, 0.25):
        hits = Parallel(n_jobs=-1)(
            delayed(bootstrap_hits)(length_scale, (seed, n)) for n in range(n_fields)
        )
        shares = {name: np.mean([hit[name] for hit in hits]) for name in hits[0]}
        cells = ", ".join(f"{name} {share:.0%}" for name, share in shares.items())
        print(f"Bootstrap coverage at a length scale of {length_scale}: {cells}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fields", type=int, default=120)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    ours, *others = METHODS
    print(f"| Fields | {' | '.join(others)} | Coverage, {ours.lower()} |")
    print("|---" * (len(METHODS) + 1) + "|")
    for name, design in DESIGNS.items():
        count = options.fields // (4 if design[0] > 500 else 1)
        jobs = (delayed(scores)(design, (options.seed, n)) for n in range(count))
        crps, coverage = np.transpose(Parallel(n_jobs=-1)(jobs))
        # Means of ratios would fail on a field whose targets are all zero.
        ratios = crps[1:].mean(axis=1) / crps[0].mean()
        errors = (
            stats.sem(crps[1:] - np.outer(ratios, crps[0]), axis=1) / crps[0].mean()
        )
        cells = [f"{r:.3f} ± {e:.3f}" for r, e in zip(ratios, errors, strict=True)]
        print(
            f"| {name} | {' | '.join(cells)} | {coverage[0].mean():.1%} |", flush=True
        )
    print_bootstrap(options.fields // 2, options.seed)


if __name__ == "__main__":
    main()
