"""Filling a tenth of a large raster, beside local kriging of the same cells.

docs/benchmarks.md summarises the results.
"""

import time
import tracemalloc

import numpy as np

from skspatial_models import KrigingRegressor, SARPredictor
from skspatial_models.covariance import Matern
from skspatial_models.datasets import make_gaussian_field, make_sar_lattice

SIDES, REPEATS = (316, 1000), 3
SMOOTH = Matern(1.5, variance=1, length_scale=10)


def gaps(side: int, rng: np.random.Generator) -> np.ndarray:
    """5% in discs with radii of 3 to 30 cells, and then 5% scattered."""
    row, column = np.indices((side, side))
    gap = np.zeros((side, side), dtype=bool)
    while gap.mean() < 0.05:
        i, j = rng.uniform(0, side, 2)
        gap |= np.hypot(row - i, column - j) < rng.uniform(3, 30)
    more = round(0.1 * gap.size) - gap.sum()
    gap.flat[rng.choice(np.flatnonzero(~gap), more, replace=False)] = True
    return gap.ravel()


def rasters(side: int) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """One from each method's own model."""
    cells, values = make_sar_lattice((side, side), random_state=0)
    _, smooth = make_gaussian_field(
        grid_shape=(side, side), side=side - 1, covariance=SMOOTH, random_state=0
    )
    return {"SAR": (cells, values), "Matérn": (cells, smooth)}


def fill(model, X, y, gap) -> tuple[float, np.ndarray]:
    data, targets = (X[~gap], y[~gap]), X[gap]
    start = time.perf_counter()
    result = model.fit(*data).predict(targets, return_std=True)
    return time.perf_counter() - start, result


def peak_allocation(model, X, y, gap) -> str:
    tracemalloc.start()
    fill(model, X, y, gap)
    peak = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    return f"{peak:.0f}"


def report(name: str, model, X, y, gap, once: bool = False) -> None:
    runs = [fill(model, X, y, gap) for _ in range(1 if once else REPEATS)]
    mean, std = runs[0][1]
    peak = "" if once else peak_allocation(model, X, y, gap)
    errors = mean - y[gap]
    print(
        f"| {name} | {np.median([run[0] for run in runs]):.2f} | {peak} "
        f"| {np.sqrt(np.mean(errors**2)):.3f} "
        f"| {np.mean(np.abs(errors) < 1.96 * std):.1%} |",
        flush=True,
    )


def main() -> None:
    print("| Raster | Method | Time (s) | Peak (MiB) | RMSE | Coverage |")
    print("|---" * 6 + "|")
    for side in SIDES:
        gap = gaps(side, np.random.default_rng(0))
        for field, (X, y) in rasters(side).items():
            name = f"{field}, {side}² | "
            report(name + "`SARPredictor()`", SARPredictor(), X, y, gap)
            report(name + '`order="auto"`', SARPredictor("auto"), X, y, gap)
            if side < max(SIDES):
                continue
            kriging = KrigingRegressor(
                Matern(1.5 if field == "Matérn" else 0.5), n_neighbors=32, n_jobs=2
            )
            report(name + "Kriging, fitted", kriging, X, y, gap, once=True)
            kriging.set_params(covariance=kriging.covariance_, nugget=kriging.nugget_)
            report(name + "Kriging, given", kriging, X, y, gap)


if __name__ == "__main__":
    main()
