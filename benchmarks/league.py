"""Score the defaults on real surveys, beside the recorded results of other software.

    python -m benchmarks.league FOLDER [kinds or names of data sets] [--model NAMES]

FOLDER holds `index.json`, `peers.csv` and a table for each data set; see "Real surveys"
in docs/benchmarks.md. A model is told the metric, and nothing else. Needs pandas.

To judge a change, run with `--save before.npz`, make the change, and run with
`--against before.npz`. The errors are then compared row by row.
"""

import argparse
import json
import time
import warnings
from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter
from scipy.stats import gmean, rankdata, sem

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
    "penalised": partial(KrigingRegressor, trend_penalty="auto"),
    "calibrated": LocallyCalibratedRegressor,
    "ensemble": partial(SpatialEnsembleRegressor, random_state=0),
    "copula": partial(ChiSquareCopulaRegressor, covariance="auto"),
    "exponential": partial(KrigingRegressor, "exponential"),
    "lattice": partial(SARPredictor, "auto"),
    "spacetime": HalfSpectralGP,
}
KINDS = ("points", "large", "raster")
PEERS = ("gpboost", "forest", "boosting", "gpboost_trees")
# As the peers were scored. The first and the last bound a 95% interval.
LEVELS = np.arange(0.025, 1, 0.05)
HOLE_SHARE, HOLE_SCALE, HOLE_DRAWS = 0.3, 1 / 16, 3
# Errors of nearby rows are correlated, so standard errors come from a grid of blocks.
BLOCKS_PER_AXIS = 6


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


@dataclass(frozen=True)
class Outcome:
    losses: np.ndarray
    """The squared error and the CRPS of each tested row."""
    blocks: np.ndarray
    coverage: float
    seconds: float
    warnings: Counter

    @property
    def scores(self) -> np.ndarray:
        """RMSE and CRPS."""
        return self.losses.mean(axis=1) ** [0.5, 1]


def run(
    make_model, survey: Survey, tests: list[np.ndarray], step=1, **ahead
) -> Outcome:
    """Over every `step`th test row of the folds."""
    start, folds = time.perf_counter(), []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for test in tests:
            model = make_model(metric=survey.metric)
            model.fit(survey.X[~test], survey.y[~test])
            X, y = survey.X[test][::step], survey.y[test][::step]
            if ahead:
                model = model.condition(survey.X, survey.y)
            quantiles = model.predict_quantiles(X, LEVELS, **ahead)
            folds.append((X.iloc[:, :2], y, model.predict(X, **ahead), quantiles))
    sites, y, mean, quantiles = map(np.concatenate, zip(*folds, strict=True))
    shares = (rankdata(sites, axis=0) - 1) / len(sites)
    return Outcome(
        np.array([(y - mean) ** 2, quantile_scores(y, quantiles, LEVELS).mean(axis=1)]),
        (shares * BLOCKS_PER_AXIS).astype(int) @ [BLOCKS_PER_AXIS, 1],
        interval_coverage(y, quantiles[:, [0, -1]]),
        time.perf_counter() - start,
        Counter(warning.category.__name__ for warning in caught),
    )


def paired_change(
    now: np.ndarray, before: np.ndarray, blocks: np.ndarray
) -> np.ndarray:
    """The log ratios of RMSE and CRPS, and their standard errors, from rows' losses."""
    terms = now / now.sum(axis=1)[:, None] - before / before.sum(axis=1)[:, None]
    totals = np.array([np.bincount(blocks, row) for row in terms])
    count = len(np.unique(blocks))
    error = np.sqrt(np.sum(totals**2, axis=1) * count / max(count - 1, 1))
    return np.array([np.log(now.sum(axis=1) / before.sum(axis=1)), error]) * [0.5, 1]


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
            found = run(make_model, *task)
            ratios = found.scores / run(MODELS["exponential"], *task).scores
            table.add(survey.name, _pair(ratios), f"{found.coverage:.1%}")


def report_league(name: str, surveys, peers: pd.DataFrame, before) -> dict:
    """Returns each task's losses. `before` holds those of another run, if any."""
    headings = "RMSE / CRPS over the baseline's", "Change (%)", "Coverage", "Time (s)"
    table = Table("Data", "Task", *headings, *PEERS, "Warnings")
    by_kind, losses = defaultdict(list), {}
    for survey in surveys:
        for task, tests in survey.tasks.items():
            recorded = peers.loc[survey.name, task][["rmse", "crps"]]
            ahead = {"horizon": 1} if task == "forecast" else {}
            found = run(MODELS[name], survey, tests, **ahead)
            losses[key := f"{name} {survey.name} {task}"] = found.losses
            change = np.full((2, 2), np.nan)
            if key in before:
                change = paired_change(found.losses, before[key], found.blocks)
            pairs = np.vstack([found.scores, recorded.reindex(PEERS)])
            ratios = pairs / baseline(survey.kind, recorded)
            by_kind[survey.kind].append(
                (ratios, change[0], found.coverage, found.seconds)
            )
            first, *others = map(_pair, ratios)
            cells = _percent(*change), f"{found.coverage:.1%}", f"{found.seconds:.1f}"
            drawn = ", ".join(f"{n} {kind}" for kind, n in found.warnings.items())
            table.add(survey.name, task, first, *cells, *others, drawn)
    headings = "Change (%)", "Worst RMSE", "Lowest coverage", "Mean time (s)"
    table = Table("Kind", "Geometric mean", *headings, *PEERS)
    for kind, results in by_kind.items():
        ratios, changes, coverages, times = map(np.array, zip(*results, strict=True))
        first, *others = map(_pair, gmean(ratios))
        # The tasks are a sample of the data that users have, so their spread counts.
        change = _percent(changes.mean(axis=0), sem(changes)) if results[1:] else ""
        cells = f"{ratios[:, 0, 0].max():.3f}", f"{coverages.min():.1%}"
        table.add(kind, first, change, *cells, f"{gmean(times):.1f}", *others)
    return losses


def baseline(kind: str, recorded: pd.DataFrame) -> np.ndarray:
    """On wide tables it is the best of the peers, for each score."""
    if kind == "covariates":
        return recorded[~recorded.index.str.startswith("released")].min().to_numpy()
    return recorded.loc["slices" if kind == "spacetime" else "gstat"].to_numpy()


def _percent(changes: np.ndarray, errors: np.ndarray) -> str:
    pairs = zip(100 * changes, 100 * errors, strict=True)
    return " / ".join(f"{c:+.2f} ± {e:.2f}" for c, e in pairs if not np.isnan(c))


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
    parser.add_argument("--save", type=Path, help="keep each row's errors in this .npz")
    parser.add_argument("--against", type=Path, help="compare with a saved run")
    options = parser.parse_args()
    if options.holes and (options.save or options.against):
        parser.error("--save and --against do not apply to --holes")
    if not (options.folder / "index.json").is_file():
        parser.error(f"there is no index.json in {options.folder}")
    surveys = list(read_surveys(options.folder, options.wanted))
    if not surveys:
        parser.error(f"no data set is named, or of kind, {' or '.join(options.wanted)}")
    peers = pd.read_csv(options.folder / "peers.csv", index_col=[0, 1, 2]).sort_index()
    before, losses = np.load(options.against) if options.against else {}, {}
    for name in options.model:
        print(f"\n{name}")
        if options.holes:
            report_holes(MODELS[name], surveys)
        else:
            losses |= report_league(name, surveys, peers, before)
    if options.save:
        np.savez_compressed(options.save, **losses)


if __name__ == "__main__":
    main()
