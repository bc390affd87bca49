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
from skspatial_models.reliability import system_reliability

PUBLISHED = [(3, 1.5), (2.5, 1.5), (2, 1.5), (1.5, 1.5), (1.5, 2), (1.5, 2.5), (1.5, 3)]
LAWS = [*((alpha, beta, 1) for alpha, beta in PUBLISHED), (0.05, 0.5, 2)]
SYSTEMS, SIZES = [(1, 3), (2, 4)], (10, 20, 30, 40)
METHODS = ("mle", "lindley", "bayes")
TIMED = {10: 300, 30: 300, 1000: 50, 100_000: 3}
TIMED_LAWS = [LAWS[i] for i in (0, 3, 6, 7)]
# Strength has α = 0.05 and λ = 2; stress has β = 0.1 and η = 2, or β = 0.5 and η = 1.
COMMON = stats.gompertz(0.025, scale=0.5), stats.gompertz(0.05, scale=0.5)
SEPARATE = COMMON[0], stats.gompertz(0.5)
SCHEMES = ("at a level", "at a count", "at random")
DESIGNS = [
    (False, (30, 30), "none"),
    (False, (80, 8), "none"),
    *itertools.product((True, False), [(30, 30)], SCHEMES),
]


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


def simulate(
    laws: tuple, sizes: tuple[int, int], censoring: str, rng: np.random.Generator
) -> list[np.ndarray]:
    """The arguments of `fit_samples`. Each scheme censors about a third."""
    values, events = [], []
    for law, size in zip(laws, sizes, strict=True):
        x = law.rvs(size, random_state=rng)
        limit = {
            "none": np.inf,
            "at a level": law.ppf(2 / 3),
            "at a count": np.sort(x)[2 * size // 3 - 1],
            "at random": law.ppf(np.sqrt(rng.random(size))),
        }[censoring]
        values.append(np.minimum(x, limit))
        events.append(x <= limit)
    return values + events


def hits(
    laws: tuple, truth: float, sizes: tuple[int, int], censoring: str, seed: int
) -> list[bool]:
    """Whether the intervals hold R, and whether the fit's checks give a false alarm."""
    rng, common = np.random.default_rng(seed), laws is COMMON
    model = GompertzStressStrength(1, 3, common_scale=common)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit_samples(*simulate(laws, sizes, censoring, rng))
        kinds = ["auto", "asymptotic"] + ["credible"] * common
        ends = [model.reliability_interval(kind=kind) for kind in kinds]
        resampled = {"n_resamples": 39, "random_state": rng}
        ends.insert(2, model.reliability_interval(kind="bootstrap", **resampled))
        rejects = model.goodness_of_fit(19, rng).stress.bootstrap_pvalue <= 0.05
    warns = any("does not fit" in str(each.message) for each in caught)
    return [rejects, warns, *(low <= truth <= high for low, high in ends)]


def coverage_row(
    common: bool, sizes: tuple[int, int], censoring: str, n_draws: int
) -> str:
    laws = COMMON if common else SEPARATE
    truth = system_reliability(*laws, s=1, k=3)
    found = [hits(laws, truth, sizes, censoring, seed) for seed in range(n_draws)]
    cells = " | ".join(f"{share:.1%}" for share in np.mean(found, axis=0))
    return f"| {'common' if common else 'separate'} | {sizes} | {censoring} | {cells} |"


def print_coverage(n_draws: int) -> None:
    print(
        "\n| Scales | Sizes | Censored | Test rejects | Fit warns | Default "
        "| Asymptotic | Bootstrap | Credible |"
    )
    print("|---" * 9 + "|")
    jobs = (delayed(coverage_row)(*design, n_draws) for design in DESIGNS)
    print("\n".join(Parallel(n_jobs=-1)(jobs)))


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
            samples = draw(TIMED_LAWS[repeat % len(TIMED_LAWS)], size, rng)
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
        print_coverage(draws)
    print_speed()
