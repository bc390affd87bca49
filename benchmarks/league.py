"""Score the defaults on real surveys, beside the recorded results of other software.

    python -m benchmarks.league FOLDER [kinds or names of data sets] [--model NAMES]

FOLDER holds `index.json`, `peers.csv` and a table for each data set; see "Real surveys"
in docs/benchmarks.md. A model is told the metric, and nothing else. Needs pandas.
"""

import argparse
import json
import time
import warnings
from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter
from scipy.stats import gmean

from skspatial_models import (
    ChiSquareCopulaRegressor,
    HalfSpectralGP,
    KrigingRegressor,
    LocallyCalibratedRegressor,
    SARPredictor,
    SpatialEnsembleRegressor,
)
from skspatial_models.metrics import interval_coverage
from skspatial_models.metrics._scores import quantile_scores

from .peers.report import Table

MODELS = {
    "kriging": KrigingRegressor,
    "calibrated": lambda metric: LocallyCalibratedRegressor(
        KrigingRegressor(metric=metric)
    ),
    "ensemble": partial(SpatialEnsembleRegressor, random_state=0),
    "copula": partial(ChiSquareCopulaRegressor, covariance="auto"),
    "exponential": partial(KrigingRegressor, "exponential"),
    "lattice": partial(SARPredictor, "auto"),
    "spacetime": HalfSpectralGP,
}
KINDS = ("points", "large", "raster")
PEERS = ("gpboost", "forest")
# As the peers were scored. The first and the last bound a 95% interval.
LEVELS = np.arange(0.025, 1, 0.05)
HOLE_SHARE, HOLE_SCALE, HOLE_DRAWS = 0.3, 1 / 16, 3


@dataclass(frozen=True)
class Survey:
    name: str
    kind: str
    metric: str
    X: pd.DataFrame
    y: np.ndarray
    tasks: dict[str, list[np.ndarray]]
    """For each task, the masks of its test rows."""


def read_surveys(folder: Path, wanted: list[str]):
    for entry in json.loads((folder / "index.json").read_text()):
        name, kind = entry["name"], entry["kind"]
        if not entry["tasks"] or not {name, kind} & set(wanted):
            continue
        table = pd.read_csv(folder / f"{name}.csv.gz")
        tasks = {
            task: [(table[task] == k).to_numpy() for k in range(table[task].max() + 1)]
            for task in entry["tasks"]
        }
        X = table[entry["coords"] + ["t"] * bool(entry["time"]) + entry["covariates"]]
        y = table[entry["target"]].to_numpy(float)
        yield Survey(name, kind, entry["metric"], X, y, tasks)


def scores(
    make_model, survey: Survey, tests: list[np.ndarray], step=1, **ahead
) -> np.ndarray:
    """RMSE, CRPS, coverage and seconds, over every `step`th test row of the folds."""
    start, folds = time.perf_counter(), []
    for test in tests:
        model = make_model(metric=survey.metric).fit(survey.X[~test], survey.y[~test])
        X, y = survey.X[test][::step], survey.y[test][::step]
        if ahead:
            model = model.condition(survey.X, survey.y)
        quantiles = model.predict_quantiles(X, LEVELS, **ahead)
        folds.append((y, model.predict(X, **ahead), quantiles))
    y, mean, quantiles = (np.concatenate(part) for part in zip(*folds, strict=True))
    rmse = np.sqrt(np.mean((y - mean) ** 2))
    crps = quantile_scores(y, quantiles, LEVELS).mean()
    coverage = interval_coverage(y, quantiles[:, [0, -1]])
    return np.array([rmse, crps, coverage, time.perf_counter() - start])


def wide_holes(survey: Survey) -> list[np.ndarray]:
    """Where smoothed noise is highest: a few irregular holes, as under cloud."""
    cells = tuple(np.unique(axis, return_inverse=True)[1] for axis in survey.X.values.T)
    shape = np.max(cells[:2], axis=1) + 1
    noise = np.random.default_rng(0).normal(size=(HOLE_DRAWS, *shape))
    clouds = [gaussian_filter(draw, HOLE_SCALE * shape)[cells[:2]] for draw in noise]
    return [cloud > np.quantile(cloud, 1 - HOLE_SHARE) for cloud in clouds]


def report_holes(make_model, surveys) -> None:
    """No peer was run on these, so the baseline is GPBoost's covariance family."""
    table = Table("Raster", "RMSE / CRPS over an exponential model's", "Coverage")
    for survey in surveys:
        if survey.kind == "raster":
            task = survey, wide_holes(survey), 1 + len(survey.y) // 10_000
            found = scores(make_model, *task)
            ratios = found / scores(MODELS["exponential"], *task)
            table.add(survey.name, _pair(ratios), f"{found[2]:.1%}")


def report_league(make_model, surveys, peers: pd.DataFrame) -> None:
    headings = "RMSE / CRPS over the baseline's", "Coverage", "Time (s)", *PEERS
    table, by_kind = Table("Data", "Task", *headings), defaultdict(list)
    for survey in surveys:
        for task, tests in survey.tasks.items():
            recorded = peers.loc[survey.name, task][["rmse", "crps"]]
            ahead = {"horizon": 1} if task == "forecast" else {}
            *ours, coverage, seconds = scores(make_model, survey, tests, **ahead)
            pairs = np.vstack([ours, recorded.reindex(PEERS)])
            baseline = "slices" if survey.kind == "spacetime" else "gstat"
            ratios = pairs / recorded.loc[baseline].to_numpy()
            by_kind[survey.kind].append((ratios, coverage, seconds))
            first, *others = map(_pair, ratios)
            table.add(
                survey.name, task, first, f"{coverage:.1%}", f"{seconds:.1f}", *others
            )
    headings = "Geometric mean", "Worst RMSE", "Lowest coverage", "Mean time (s)"
    table = Table("Kind", *headings, *PEERS)
    for kind, results in by_kind.items():
        ratios, coverages, times = map(np.array, zip(*results, strict=True))
        first, *others = map(_pair, gmean(ratios))
        worst = f"{ratios[:, 0, 0].max():.3f}"
        table.add(
            kind, first, worst, f"{coverages.min():.1%}", f"{gmean(times):.1f}", *others
        )


def _pair(ratios: np.ndarray) -> str:
    return "" if np.isnan(ratios[0]) else f"{ratios[0]:.3f} / {ratios[1]:.3f}"


def main() -> None:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.league",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("wanted", nargs="*", default=KINDS)
    parser.add_argument("--model", nargs="+", choices=MODELS, default=["kriging"])
    parser.add_argument(
        "--holes", action="store_true", help="cut wide holes in the rasters instead"
    )
    options = parser.parse_args()
    if not (options.folder / "index.json").is_file():
        parser.error(f"there is no index.json in {options.folder}")
    surveys = list(read_surveys(options.folder, options.wanted))
    if not surveys:
        parser.error(f"no data set is named, or of kind, {' or '.join(options.wanted)}")
    warnings.simplefilter("ignore")
    peers = pd.read_csv(options.folder / "peers.csv", index_col=[0, 1, 2]).sort_index()
    for name in options.model:
        print(f"\n{name}")
        if options.holes:
            report_holes(MODELS[name], surveys)
        else:
            report_league(MODELS[name], surveys, peers)


if __name__ == "__main__":
    main()
