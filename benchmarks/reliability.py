"""The published study of bias and error, with interval coverage; and the fit's speed.

docs/benchmarks.md summarises the results.
"""

import argparse
import itertools
import math
import time
import warnings

import numpy as np
from joblib import Parallel, delayed
from scipy import stats

from skspatial_models import GompertzStressStrength

LAWS = [(3, 1.5, 1), (1.5, 1.5, 1), (1.5, 3, 1), (0.05, 0.5, 2)]
SYSTEMS, SIZES = [(1, 3), (2, 4)], (10, 20, 30, 40)
METHODS = ("mle", "lindley", "bayes")
TIMED = {10: 300, 30: 300, 1000: 50, 100_000: 3}


def draw(law: tuple, size: int, rng: np.random.Generator) -> list[np.ndarray]:
    *shapes, scale = law
    return [
        np.log1p(scale / shape * rng.exponential(size=size)) / scale for shape in shapes
    ]


def study(law: tuple, size: int, n_draws: int) -> list[str]:
    warnings.simplefilter("ignore")
    rng, found = np.random.default_rng([0, size]), []
    for _ in range(n_draws):
        samples = draw(law, size, rng)
        fits = [GompertzStressStrength(method=m).fit_samples(*samples) for m in METHODS]
        found.append(
            [
                [
                    *(fit.reliability(s, k) for fit in fits),
                    *fits[0].reliability_interval(s=s, k=k),
                    *fits[2].reliability_interval(s=s, k=k),
                ]
                for s, k in SYSTEMS
            ]
        )
    rows = []
    for (s, k), own in zip(SYSTEMS, np.swapaxes(found, 0, 1), strict=True):
        truth = 1 - math.prod(i / (i + law[1] / law[0]) for i in range(s, k + 1))
        errors = own - truth
        cells = [
            f"{1000 * e.mean():.1f} / {1000 * np.mean(e**2):.2f}" for e in errors.T[:3]
        ]
        cells += [
            f"{np.mean(errors[:, i] * errors[:, i + 1] <= 0):.1%}" for i in (3, 5)
        ]
        rows.append(
            f"| {law} | {s}, {k} | {truth:.3f} | {size} | {' | '.join(cells)} |"
        )
    return rows


def print_study(n_draws: int) -> None:
    print(
        "| α, β, λ | s, k | R | n | `mle` | `lindley` | `bayes` | Default | Credible |"
    )
    print("|---" * 9 + "|")
    jobs = (delayed(study)(*case, n_draws) for case in itertools.product(LAWS, SIZES))
    rows = np.reshape(Parallel(n_jobs=-1)(jobs), (len(LAWS), len(SIZES), len(SYSTEMS)))
    print("\n".join(rows.swapaxes(1, 2).ravel()))


def separate_hits(sizes: tuple[int, int], seed: int) -> list[bool]:
    """Under λ = 2 and η = 1, whether the default and bootstrap intervals hold R."""
    warnings.simplefilter("ignore")
    rng, model = (
        np.random.default_rng(seed),
        GompertzStressStrength(1, 3, common_scale=False),
    )
    laws = stats.gompertz(0.05 / 2, scale=1 / 2), stats.gompertz(0.5)
    x = laws[1].ppf((np.arange(10_000) + 0.5) / 10_000)
    truth = 1 - np.mean(laws[0].cdf(x) ** 3)
    model.fit_samples(
        *(
            law.rvs(size, random_state=rng)
            for law, size in zip(laws, sizes, strict=True)
        )
    )
    resampled = {"kind": "bootstrap", "n_resamples": 39, "random_state": rng}
    ends = model.reliability_interval(), model.reliability_interval(**resampled)
    return [low <= truth <= high for low, high in ends]


def print_separate(n_draws: int) -> None:
    for sizes in (30, 30), (80, 8):
        hits = Parallel(n_jobs=-1)(
            delayed(separate_hits)(sizes, s) for s in range(n_draws)
        )
        default, bootstrap = np.mean(hits, axis=0)
        print(f"Separate {sizes}: default {default:.1%}, bootstrap {bootstrap:.1%}")


def by_scipy(*samples: np.ndarray) -> list[tuple]:
    return [stats.gompertz.fit(sample, floc=0) for sample in samples]


def timed(job, *samples: np.ndarray) -> tuple[float, object]:
    start = time.perf_counter()
    result = job(*samples)
    return time.perf_counter() - start, result


def print_speed() -> None:
    print("\n| n | SciPy (ms) | Separate (ms) | Ratio | Common (ms) | Ratio | Gain |")
    print("|---" * 7 + "|")
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(0)
    separate, common = (GompertzStressStrength(common_scale=c) for c in (False, True))
    for size, repeats in TIMED.items():
        times, gains = [], []
        for repeat in range(repeats):
            samples = draw(LAWS[repeat % len(LAWS)], size, rng)
            seconds, theirs = timed(by_scipy, *samples)
            times.append(
                [
                    seconds,
                    *(timed(m.fit_samples, *samples)[0] for m in (separate, common)),
                ]
            )
            reached = sum(
                stats.gompertz.logpdf(x, *own).sum()
                for x, own in zip(samples, theirs, strict=True)
            )
            gains.append(separate.log_likelihood_ - reached)
        slow, *ours = 1000 * np.median(times, axis=0)
        cells = " | ".join(f"{own:.2f} | {slow / own:.0f}" for own in ours)
        print(f"| {size:,} | {slow:.1f} | {cells} | {min(gains):.0e} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=1000)
    if draws := parser.parse_args().draws:
        print_study(draws)
        print_separate(draws)
    print_speed()
