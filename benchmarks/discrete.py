"""Classes and counts: accuracy on real surveys, and time and memory on simulated ones.

    python -m benchmarks.discrete FOLDER | speed | million

FOLDER is as for `benchmarks.league`. `speed` fits and predicts 1,000 targets on one
thread, beside GPBoost's Vecchia approximation with 20 neighbours.
"""

import json
import resource
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special
from sklearn.base import clone, is_classifier
from threadpoolctl import threadpool_limits

from skspatial_models import (
    CountKrigingRegressor,
    KrigingClassifier,
    SpatialEnsembleClassifier,
    SpatialEnsembleRegressor,
)
from skspatial_models.metrics import interval_coverage
from skspatial_models.metrics._scores import quantile_scores

from .league import LEVELS
from .peers.report import Table

MODELS = {
    "classes": [KrigingClassifier(), SpatialEnsembleClassifier(random_state=0)],
    "counts": [CountKrigingRegressor(), SpatialEnsembleRegressor(random_state=0)],
}
SCORES = {"classes": ["brier", "log_loss"], "counts": ["rmse", "crps"]}
N_TARGETS, N_WAVES = 1000, 100


def scores(model, X, y, fold):
    """The two of `SCORES`, and for counts the coverage."""
    found = []
    for test in (fold == k for k in range(fold.max() + 1)):
        fitted, truth = clone(model).fit(X[~test], y[~test]), y[test].to_numpy()
        if is_classifier(model):
            said, seen = (
                fitted.predict_proba(X[test]),
                truth[:, None] == fitted.classes_,
            )
            brier = np.sum((said - seen) ** 2, axis=1) + ~seen.any(axis=1)
            found.append([brier, -np.log(np.sum(said * seen, axis=1).clip(1e-3))])
        else:
            quantiles = fitted.predict_quantiles(X[test], LEVELS)
            crps = quantile_scores(truth, quantiles, LEVELS).mean(axis=1)
            covered = np.full(
                len(truth), interval_coverage(truth, quantiles[:, [0, -1]])
            )
            found.append([(truth - fitted.predict(X[test])) ** 2, crps, covered])
    means = np.hstack(found).mean(axis=1)
    return means if is_classifier(model) else means ** [0.5, 1, 1]


def accuracy(folder: Path) -> None:
    peers, ratios = pd.read_csv(folder / "peers.csv"), {}
    peers = peers[~peers.method.str.startswith("released")].groupby(["name", "task"])
    report = Table("Data", "Model", "Scores over the best peer's", "Coverage")
    for entry in json.loads((folder / "index.json").read_text()):
        for model in MODELS.get(entry["kind"], ()):
            table = pd.read_csv(folder / f"{entry['name']}.csv.gz")
            sizes = {k: entry[k] for k in ("exposure", "trials") if entry.get(k)}
            X = table[[*entry["coords"], *sizes.values(), *entry["covariates"]]]
            model = clone(model).set_params(metric=entry["metric"], **sizes)
            for task in entry["tasks"]:
                found = scores(model, X, table[entry["target"]], table[task])
                best = peers.get_group((entry["name"], task))[
                    SCORES[entry["kind"]]
                ].min()
                ratio, name = found[:2] / best.to_numpy(), type(model).__name__
                ratios.setdefault(name, []).append(ratio)
                coverage = [f"{share:.1%}" for share in found[2:]]
                report.add(
                    entry["name"], name, "{:.3f} / {:.3f}".format(*ratio), *coverage
                )
    for name, each in ratios.items():
        mean = np.exp(np.log(each).mean(axis=0))
        report.add("Geometric mean", name, "{:.3f} / {:.3f}".format(*mean))


def fields(n_rows: int, n_fields: int = 1):
    """Sites, and sums of waves with an exponential covariance of length scale 0.1."""
    rng = np.random.default_rng(0)
    X, latent = rng.uniform(size=(n_rows, 2)), np.zeros((n_fields, n_rows))
    for values in latent:
        for wave in 10 * rng.normal(size=(N_WAVES, 2)) / rng.normal(size=(N_WAVES, 1)):
            values += np.sqrt(2 / N_WAVES) * np.cos(
                X @ wave + rng.uniform(0, 2 * np.pi)
            )
    return X, latent, rng


def gpboost(likelihood, X, y, targets):
    from gpboost import GPModel

    model = GPModel(
        gp_coords=X,
        likelihood=likelihood,
        cov_function="exponential",
        gp_approx="vecchia",
        num_neighbors=20,
        num_parallel_threads=1,
    )
    model.fit(y, np.ones((len(X), 1)))
    ones = np.ones((len(targets), 1))
    return model.predict(gp_coords_pred=targets, X_pred=ones, predict_response=True)[
        "mu"
    ]


def ours(likelihood, X, y, targets):
    if likelihood == "poisson":
        return CountKrigingRegressor().fit(X, y).predict(targets)
    return KrigingClassifier().fit(X, y).predict_proba(targets)[:, 1]


def timed(job, likelihood, X, y):
    start = time.perf_counter()
    with threadpool_limits(1):
        mean = job(likelihood, X[N_TARGETS:], y[N_TARGETS:], X[:N_TARGETS])
    return time.perf_counter() - start, mean


def speed() -> None:
    report = Table("Target", "Rows", "Time (s)", "GPBoost's", "RMSE over GPBoost's")
    for n_rows in 1000, 3000, 10_000:
        X, latent, rng = fields(n_rows + N_TARGETS, 10)
        chance, rate = special.expit(2 * latent[0]), np.exp(latent[0])
        for name, likelihood, mean, y in (
            ("Two classes", "bernoulli_logit", chance, 1.0 * rng.binomial(1, chance)),
            ("Counts", "poisson", rate, 1.0 * rng.poisson(rate)),
        ):
            runs = [timed(job, likelihood, X, y) for job in (ours, gpboost)]
            errors = [np.linalg.norm(found - mean[:N_TARGETS]) for _, found in runs]
            times = [f"{seconds:.2f}" for seconds, _ in runs]
            report.add(name, f"{n_rows:,}", *times, f"{errors[0] / errors[1]:.3f}")
        y = np.argmax(2 * latent + rng.gumbel(size=latent.shape), axis=0)
        report.add("Ten classes", f"{n_rows:,}", f"{timed(ours, '', X, y)[0]:.2f}")


def million() -> None:
    X, (latent,), rng = fields(10**6 + N_TARGETS)
    chance = special.expit(2 * latent)
    seconds, found = timed(ours, "", X, rng.binomial(1, chance))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    error = np.sqrt(np.mean((found - chance[:N_TARGETS]) ** 2))
    print(f"{seconds:.0f} s, {peak:.2f} GiB, RMSE of the probabilities {error:.3f}")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    warnings.simplefilter("ignore")
    if job := {"speed": speed, "million": million}.get(sys.argv[1]):
        job()
    else:
        accuracy(Path(sys.argv[1]))
