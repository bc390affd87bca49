"""The copula's cost at 10,000 and 100,000 sites, beside local kriging.

docs/benchmarks.md summarises the results.
"""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np

from skspatial_models import ChiSquareCopulaRegressor, KrigingRegressor
from skspatial_models.covariance import Exponential
from skspatial_models.datasets import make_chi_square_field

SIZES, REPEATS = (10_000, 100_000), 3
LINK, NONCENTRALITY, NUGGET = Exponential(1, 0.03), 0.7, 0.05


def seconds(job: Callable[[], object]) -> float:
    times = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def measure(n_sites: int) -> dict[str, float]:
    """As many targets as sites."""
    sites, values = make_chi_square_field(
        2 * n_sites,
        covariance=LINK,
        noncentrality=NONCENTRALITY,
        nugget=NUGGET,
        random_state=0,
    )
    X, y, targets = sites[:n_sites], values[:n_sites], sites[n_sites:]
    model = ChiSquareCopulaRegressor()
    kriging = KrigingRegressor(LINK, nugget=NUGGET, n_neighbors=32).fit(X, y)
    found = {
        "Fit (s)": seconds(partial(model.fit, X, y)),
        "Means and deviations (s)": seconds(partial(model.predict, targets, True)),
        "Intervals (s)": seconds(partial(model.predict_interval, targets)),
        "Kriging, 32 neighbours (s)": seconds(partial(kriging.predict, targets, True)),
    }
    censored = ChiSquareCopulaRegressor().fit(X, np.maximum(y, np.median(y)))
    found["Means, half censored (s)"] = seconds(
        partial(censored.predict, targets, True)
    )
    tracemalloc.start()
    model.fit(X, y).predict(targets, return_std=True)
    found["Peak allocation (MiB)"] = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    return found | {
        f"a (true {NONCENTRALITY})": model.noncentrality_,
        "100 θ (true 3)": 100 * model.covariance_.length_scale,
    }


def main() -> None:
    small, large = map(measure, SIZES)
    print(f"| | {SIZES[0]:,} | {SIZES[1]:,} | Ratio |\n|---|---|---|---|")
    for name in small:
        ratio = f"{large[name] / small[name]:.1f}" if "true" not in name else ""
        print(f"| {name} | {small[name]:.2f} | {large[name]:.2f} | {ratio} |")


if __name__ == "__main__":
    main()
