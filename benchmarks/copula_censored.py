"""The copula on simulated surveys with zeros or a detection limit, beside kriging.

docs/benchmarks.md summarises the results.
"""

import argparse
import warnings

import numpy as np
from scipy import stats

from skspatial_models import ChiSquareCopulaRegressor, KrigingRegressor
from skspatial_models.covariance import Exponential, Matern
from skspatial_models.datasets import make_chi_square_field
from skspatial_models.metrics import crps_quantiles, interval_coverage

N_ROWS, N_TARGETS = 300, 300
LEVELS = (np.arange(20) + 0.5) / 20  # The outer two bound a 95% interval.
ROUGH = Exponential(1, 0.2)
STRETCHED = Matern(1.5, variance=1, length_scale=0.4, angle=60, ratio=0.3)
# The link, the share censored, and a covariate's effect on the logarithm.
DESIGNS = {
    "40% censored": (ROUGH, 0.4, None),
    "80% censored": (ROUGH, 0.8, None),
    "40%, smooth and anisotropic": (STRETCHED, 0.4, None),
    "50%, a covariate that multiplies": (ROUGH, 0.5, lambda c: 0.7 * c),
    "50%, a covariate with an optimum": (ROUGH, 0.5, lambda c: -(c**2)),
}
METHODS = {
    "Kriging": KrigingRegressor(),
    "Default": ChiSquareCopulaRegressor(),
    '`covariance="auto"`': ChiSquareCopulaRegressor("auto"),
}


def scores(design: tuple, seed: int) -> list[tuple[float, float]]:
    """For one survey, each method's CRPS and the coverage of its 95% intervals."""
    link, share, effect = design
    rng = np.random.default_rng(seed)
    X, y = make_chi_square_field(
        N_ROWS + N_TARGETS,
        covariance=link,
        noncentrality=1.0,
        nugget=0.05,
        margin=stats.lognorm(1),
        random_state=rng,
    )
    if effect:
        covariate = rng.normal(size=len(y))
        X, y = np.column_stack([X, covariate]), y * np.exp(effect(covariate))
    y, found = np.maximum(y, np.quantile(y, share)), []
    for model in METHODS.values():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            model.fit(X[:N_ROWS], y[:N_ROWS])
            truth, values = y[N_ROWS:], model.predict_quantiles(X[N_ROWS:], LEVELS)
        crps = crps_quantiles(truth, values, LEVELS)
        found.append((crps, interval_coverage(truth, values[:, [0, -1]])))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--surveys", type=int, default=10)
    count = parser.parse_args().surveys
    print(f"| Surveys | {' | '.join(list(METHODS)[1:])} |\n|---|---|---|")
    for name, design in DESIGNS.items():
        crps, coverage = np.transpose([scores(design, seed) for seed in range(count)])
        ratios = np.exp(np.log(crps[1:] / crps[0]).mean(axis=1))
        shares = coverage[1:].mean(axis=1)
        cells = [f"{r:.2f}, {c:.0%}" for r, c in zip(ratios, shares, strict=True)]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
