"""Map zinc on the Meuse flood plain, with its uncertainty and cross-validated error."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from sklearn.model_selection import GridSearchCV, KFold

from skspatial_models import KrigingRegressor
from skspatial_models.datasets import load_meuse
from skspatial_models.model_selection import cvmspe

CELL = 40  # The side of a grid cell, in metres.
FOLDS = KFold(10, shuffle=True, random_state=0)


def search_lag_counts(X: np.ndarray, y: np.ndarray) -> KrigingRegressor:
    search = GridSearchCV(
        KrigingRegressor("spherical", transform="log"),
        {"n_lags": [10, 14, 18, 24]},
        scoring="neg_mean_squared_error",
        cv=FOLDS,
    ).fit(X, y)
    print("Grid search over lag counts (spherical model, least squares, 10 folds)")
    results = search.cv_results_
    for params, score in zip(
        results["params"], results["mean_test_score"], strict=True
    ):
        mark = "  <- best" if params == search.best_params_ else ""
        print(f"  {params['n_lags']} lags: RMSE {np.sqrt(-score):.1f} ppm{mark}")
    return search.best_estimator_


def report(title: str, model: KrigingRegressor, X: np.ndarray, y: np.ndarray) -> float:
    print(f"\n{title}\n  {model.covariance_}, nugget {model.nugget_:.3g}")
    for scheme, cv in [("leave-one-out", None), ("10 folds, refitted", FOLDS)]:
        error = cvmspe(model, X, y, cv)
        print(f"  CVMSPE, {scheme}: {error:,.0f} ppm^2 (root {np.sqrt(error):.0f} ppm)")
    return float(np.sqrt(error))


def draw_map(axes, cells, values, sites, title, ticks, colours) -> None:
    column, row = np.rint((cells - cells.min(axis=0)) / CELL).astype(int).T
    raster = np.full((row.max() + 1, column.max() + 1), np.nan)
    raster[row, column] = values
    low, high = (
        (cells.min(axis=0) - CELL / 2) / 1000,
        (cells.max(axis=0) + CELL / 2) / 1000,
    )
    extent = (low[0], high[0], low[1], high[1])
    image = axes.imshow(raster, colours, LogNorm(), origin="lower", extent=extent)
    axes.scatter(*(sites / 1000).T, s=9, c="white", ec="black", lw=0.5, label="samples")
    axes.set(title=title, xlabel="Easting (km)", ylabel="Northing (km)")
    axes.legend(loc="upper left")
    bar = axes.figure.colorbar(image, label="ppm", ticks=ticks, format="%g")
    bar.minorticks_off()


def main(picture: Path) -> None:
    meuse = load_meuse()
    X, y = meuse.data, meuse.target
    print(f"Meuse zinc: {len(y)} samples with a deviation of {y.std():.0f} ppm\n")
    report("The best of the grid", search_lag_counts(X, y), X, y)
    model = KrigingRegressor(transform="log").fit(X, y)
    error = report(
        "The defaults (restricted likelihood), which are mapped", model, X, y
    )

    mean, std = model.predict(meuse.grid, return_std=True)
    figure = Figure(figsize=(10, 5.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    draw_map(
        left, meuse.grid, mean, X, "Predicted mean", [125, 250, 500, 1000], "viridis"
    )
    draw_map(
        right,
        meuse.grid,
        std,
        X,
        "Standard deviation",
        [25, 50, 100, 200, 400, 800],
        "magma",
    )
    figure.suptitle(f"Topsoil zinc by the Meuse: cross-validated error {error:.0f} ppm")
    figure.savefig(picture, dpi=110)
    print(f"\nThe map is in {picture.resolve()}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "meuse.png"))
