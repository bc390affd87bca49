"""The space-time models on the Irish wind: AIC, forecasts, and unseen stations.

docs/benchmarks.md summarises the results.
"""

import time

import numpy as np

from skspatial_models import HalfSpectralGP
from skspatial_models.datasets import load_irish_wind

MODELS = [
    ("separable_gaussian", False),
    ("separable_exponential", False),
    ("gneiting", False),
    ("horrell_stein", False),
    ("matern_time", False),
    ("gneiting", "advection"),
    ("gneiting", True),
    ("matern_time", True),
    ("auto", False),
    ("auto", True),
]
LEVELS = [0.025, 0.5, 0.975]


def scores(quantiles: np.ndarray, y: np.ndarray) -> str:
    """RMSE on the square-root scale, whose mean is the median; and 95% coverage."""
    low, median, high = quantiles.T
    rmse = np.sqrt(np.mean((np.sqrt(median) - np.sqrt(y)) ** 2))
    return f"{rmse:.3f} | {np.mean((low <= y) & (y <= high)):.1%}"


def main() -> None:
    wind = load_irish_wind(as_frame=True)
    kept = wind.station != "ROS"
    X, y, station = (
        wind.data[kept],
        0.5148 * wind.target[kept].to_numpy(),
        wind.station[kept],
    )
    past = (X["date"] < "1971").to_numpy()
    print(
        "| Model | `asymmetric` | Fit (s) | AIC "
        "| Next day | Coverage | New station | Coverage |"
    )
    print("|---" * 8 + "|")
    for name, asymmetric in MODELS:
        model = HalfSpectralGP(
            name,
            asymmetric=asymmetric,
            seasonal_period=365.25,
            transform="sqrt",
            metric="geographic",
            n_jobs=2,
        )
        start = time.perf_counter()
        aic = model.fit(X[past], y[past]).aic_
        seconds = time.perf_counter() - start
        ahead = model.condition(X, y).predict_quantiles(X[~past], LEVELS, horizon=1)
        elsewhere = np.empty((len(y), len(LEVELS)))
        for code in np.unique(station):
            own = station == code
            others = model.fit(X[past & ~own], y[past & ~own]).condition(
                X[~own], y[~own]
            )
            elsewhere[own & ~past] = others.predict_quantiles(X[own & ~past], LEVELS)
        print(
            f"| {name} | {asymmetric} | {seconds:.2f} | {aic:,.0f} "
            f"| {scores(ahead, y[~past])} | {scores(elsewhere[~past], y[~past])} |",
            flush=True,
        )
    roots = np.sqrt(y).reshape(-1, len(np.unique(station)))
    steps = np.diff(roots, axis=0)[past.sum() // roots.shape[1] - 1 :]
    print(f"\nPersistence: {np.sqrt(np.mean(steps**2)):.3f}")


if __name__ == "__main__":
    main()
