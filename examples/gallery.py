"""Draw the manual's pictures: python examples/gallery.py [folder] [name ...]."""

import io
import sys
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from PIL import Image  # matplotlib brings it.
from scipy import stats

from skspatial_models import (
    ChiSquareCopulaRegressor,
    CoKrigingRegressor,
    GompertzStressStrength,
    HalfSpectralGP,
    KrigingRegressor,
    LocallyCalibratedRegressor,
    SARPredictor,
    Variogram,
    datasets,
    plotting,
    raster_to_table,
)
from skspatial_models.covariance import Exponential
from skspatial_models.model_selection import lag_count_study


def panels(count: int, height: float, width: float = 10) -> tuple[Figure, list]:
    figure = Figure(figsize=(width, height), layout="constrained")
    figure.get_layout_engine().set(wspace=0.06)
    return figure, list(figure.subplots(1, count))


def kriging() -> Figure:
    meuse = datasets.load_meuse()
    sites, cells = meuse.data / 1000, meuse.grid / 1000
    model = KrigingRegressor(transform="log").fit(sites, meuse.target)
    figure, axes = panels(3, 3.4)
    maps = plotting.MapDisplay.from_estimator(model, cells, threshold=500, ax=axes[2])
    maps.plot(axes[0], kind="mean", label="Mean zinc (ppm)")
    maps.sites = sites
    maps.plot(axes[1], kind="std", label="Standard deviation (ppm)")
    for ax in axes:
        ax.set(xlabel="Easting (km)", ylabel="Northing (km)")
    return figure


def calibration() -> Figure:
    meuse = datasets.load_meuse()
    sites, cells = meuse.data / 1000, meuse.grid / 1000
    model = LocallyCalibratedRegressor().fit(sites, meuse.target)
    figure, axes = panels(2, 3.8, width=8)
    cases = ("Kriging", model.estimator_), ("Locally calibrated", model)
    for ax, (name, fitted) in zip(axes, cases, strict=True):
        plotting.MapDisplay.from_estimator(
            fitted,
            cells,
            kind="std",
            label="Standard deviation of zinc (ppm)",
            vmin=0,
            vmax=450,
            ax=ax,
        )
        ax.set(title=name, xlabel="Easting (km)", ylabel="Northing (km)")
    return figure


def variogram() -> Figure:
    X, zinc = datasets.load_meuse(return_X_y=True)
    y = np.log(zinc)
    figure, axes = panels(3, 3.0)
    plain = Variogram(15, 1500, covariance="spherical").fit(X, y)
    plotting.VariogramDisplay.from_estimator(plain, ax=axes[0])
    plotting.VariogramSurfaceDisplay.from_estimator(plain, ax=axes[1])
    fan = Variogram(8, 1000, direction=[0, 45, 90, 135], anisotropy=True).fit(X, y)
    plotting.VariogramDisplay.from_estimator(fan, pair_counts=False, ax=axes[2])
    return figure


def validation() -> Figure:
    X, y = datasets.load_meuse(return_X_y=True)
    figure, axes = panels(3, 3.3)
    logged = KrigingRegressor(transform="log").fit(X, y)
    display = plotting.ValidationDisplay.from_estimator(logged, ax=axes[0])
    raw = plotting.ValidationDisplay.from_estimator(
        KrigingRegressor().fit(X, y),
        kind="errors",
        ax=axes[1],
        color="#D55E00",
        label="Raw zinc",
    )
    raw.plot(axes[2], kind="coverage", color="#D55E00", label="Raw zinc")
    for ax, kind in zip(axes[1:], ("errors", "coverage"), strict=True):
        display.plot(ax, kind=kind, label="Log transform")
    return figure


def cokriging() -> Figure:
    jura = datasets.load_jura()
    X, test = jura.data, ~jura.train
    y = np.where(test, np.nan, jura.target)
    model = CoKrigingRegressor().fit(X, y)
    alone = KrigingRegressor().fit(X[~test, :2], y[~test])
    figure, axes = panels(3, 3.2)
    plotting.VariogramDisplay.from_estimator(model, variables=(0, 2), ax=axes[0])
    axes[0].set(xlabel="Distance (km)", ylabel="Cross-semivariance of Cd and Zn")
    cases = ("Kriging", alone, X[test, :2]), ("Co-kriging", model, X[test])
    for ax, (name, fitted, targets) in zip(axes[1:], cases, strict=True):
        ax.set(xlim=(0, 4), ylim=(0, 4))
        plotting.ValidationDisplay.from_estimator(
            fitted, targets, jura.target[test], ax=ax
        )
        ax.set_title(f"{name}: {ax.get_title()}", fontsize="medium")
        ax.set(xlabel="Predicted cadmium (ppm)", ylabel="Observed cadmium (ppm)")
    return figure


def copula() -> Figure:
    link = Exponential(length_scale=0.1)
    figure, axes = panels(3, 3.2)
    cases = ("Gaussian", np.inf), ("Chi-square", 0.0)
    for ax, (name, a) in zip(axes, cases, strict=False):
        X, y = datasets.make_chi_square_field(
            1200, covariance=link, noncentrality=a, margin=stats.norm(), random_state=0
        )
        plotting.HScatterDisplay.from_data(X, y, lag=0.02, scale="ranks", ax=ax)
        ax.set_title(f"{name} field", fontsize="medium")
    model = ChiSquareCopulaRegressor().fit(X, y)
    plotting.CopulaDensityDisplay.from_estimator(model, 0.013, ax=axes[2])
    axes[2].set_title("Copula fitted to the second", fontsize="medium")
    return figure


def lattice() -> Figure:
    heights = datasets.load_volcano().raster
    row, column = np.indices(heights.shape)
    gappy = np.where(np.hypot(row - 60, column - 30) < 7, np.nan, heights)
    model = SARPredictor(order="auto").fit(*raster_to_table(gappy))
    figure, axes = panels(3, 3.4)
    data = plotting.MapDisplay(column[0], row[:, 0], gappy)
    data.plot(axes[0], label="Height (m)")
    maps = plotting.MapDisplay.from_estimator(
        model, coords=(1, 0), label="Mean (m)", ax=axes[1]
    )
    maps.plot(axes[2], kind="std", label="Standard deviation (m)")
    for ax in axes:
        ax.set(xlabel="Column", ylabel="Row")
    return figure


def spacetime() -> Figure:
    wind = datasets.load_irish_wind()
    kept = (wind.station != "ROS") & (wind.date < np.datetime64("1971"))
    model = HalfSpectralGP(
        "gneiting",
        asymmetric=True,
        seasonal_period=365.25,
        transform="sqrt",
        metric="geographic",
    ).fit(wind.data[kept], 0.5148 * wind.target[kept])
    figure, axes = panels(2, 3.3, width=9)
    plotting.SpaceTimeVariogramDisplay.from_estimator(
        model, max_lag=400, max_time_lag=3, ax=axes[0]
    )
    axes[0].get_legend().get_title().set_text("Time lag (days)")
    plotting.SpaceTimeCovarianceDisplay.from_estimator(model, ax=axes[1])
    axes[1].set_ylabel("Time lag (days)")
    return figure


def reliability() -> Figure:
    model = GompertzStressStrength(s=2, k=4, common_scale=False)
    model.fit(*datasets.load_carbon_fibres(return_X_y=True))
    figure, axes = panels(2, 3.1, width=9)
    display = plotting.StressStrengthDisplay.from_estimator(model, ax=axes[0])
    display.plot(axes[1], kind="cdf")
    axes[1].set_title("")
    for ax in axes:
        ax.set_xlabel("Breaking stress (GPa)")
    return figure


def lag_count() -> Figure:
    sites, truth = datasets.load_meuse().data, Exponential(0.6, 300)
    counts = [4, 6, 10, 14, 18, 24, 35]
    study = lag_count_study(sites, truth, counts, n_draws=100, random_state=0)
    figure, axes = panels(2, 3.1, width=9)
    plotting.LagCountDisplay.from_study(study, ax=axes[0]).plot(axes[1], band=False)
    return figure


PICTURES = {
    draw.__name__.replace("_", "-"): draw
    for draw in (
        kriging,
        calibration,
        variogram,
        validation,
        cokriging,
        copula,
        lattice,
        spacetime,
        reliability,
        lag_count,
    )
}


def save(figure: Figure, path: Path) -> None:
    """With a palette, which takes a third of the space."""
    full = io.BytesIO()
    figure.savefig(full, format="png", dpi=100, bbox_inches="tight")
    picture = Image.open(full).convert("RGB")
    picture.quantize(256, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def main(folder: Path, *names: str) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    with rc_context({"font.size": 9}):
        for name in names or PICTURES:
            save(PICTURES[name](), folder / f"{name}.png")


if __name__ == "__main__":
    default = Path(__file__).parents[1] / "docs" / "images"
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else default, *sys.argv[2:])
