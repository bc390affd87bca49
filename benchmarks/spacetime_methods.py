"""The published comparison of the four ways to fit a space-time model.

docs/benchmarks.md summarises the results.
"""

import argparse
import itertools
import time
import warnings

import numpy as np
from joblib import Parallel, delayed

from skspatial_models import HalfSpectralGP
from skspatial_models.datasets import make_space_time_field
from skspatial_models.spacetime import Gneiting, SeparableExponential

TRUTH = {"variance": 1.0, "a": 0.5, "b": 0.3}
MODELS = {
    "Separable": SeparableExponential(nugget=0),
    "Gneiting": Gneiting(alpha=1, beta=0.5, nugget=0),
}
METHODS = ("ml", "whittle", "composite", "wls")


def one_draw(blank, n_sites: int, n_times: int, seed: int) -> list[tuple[float, ...]]:
    """For each method: squared errors, seconds, and whether it converged."""
    X, y = make_space_time_field(
        n_sites, n_times, model=blank.replace(**TRUTH), random_state=seed
    )
    found = []
    for method in METHODS:
        model = HalfSpectralGP(blank, method, station_effects=False)
        start = time.perf_counter()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            model.fit(X, y)
        seconds = time.perf_counter() - start
        errors = [
            (getattr(model.model_, name) - true) ** 2 for name, true in TRUTH.items()
        ]
        found.append((*errors, seconds, model.converged_))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=1000)
    draws, failures = parser.parse_args().draws, 0
    print(f"| Model | Sites × times | {' | '.join(f'`{m}`' for m in METHODS)} |")
    print("|---" * 6 + "|")
    for name, n_sites, n_times in itertools.product(MODELS, (10, 20), (60, 90)):
        jobs = (
            delayed(one_draw)(MODELS[name], n_sites, n_times, s) for s in range(draws)
        )
        results = np.array(Parallel(n_jobs=-1)(jobs))
        failures += np.sum(results[..., -1] == 0)
        cells = [
            " / ".join(f"{1000 * mse:.1f}" for mse in own[:, :3].mean(axis=0))
            + f" ({1000 * np.median(own[:, 3]):.0f} ms)"
            for own in results.swapaxes(0, 1)
        ]
        print(f"| {name} | {n_sites} × {n_times} | {' | '.join(cells)} |", flush=True)
    print(f"\n{failures} fits did not converge.")


if __name__ == "__main__":
    main()
