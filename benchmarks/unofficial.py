"""What each unofficial speed-up saves: python -m benchmarks.unofficial

Every timing runs in a fresh process, since two of them change a process for good.
"""

import subprocess
import sys
import time
from contextlib import ExitStack
from functools import partial

import numpy as np
from joblib import parallel_config

from skspatial_models._numerics import blas, parallel

from .peers.problem import Problem
from .peers.report import Table
from .peers.sides import ours

N_ROUNDS = 3
JOBS = {
    "ctypes": ("BLAS through ctypes", "Simple kriging, 2,000 sites, 10,000 targets"),
    "glibc": ("glibc's trim threshold", "Variogram, 20,000 sites"),
    "sizeof": ("A job's size, for Dask", "A million targets from 300,000 sites"),
}


def problem(n_sites: int, n_targets: int) -> Problem:
    """Noise will do, as nothing is fitted. A simulation would itself use the tricks."""
    rng = np.random.default_rng(0)
    X = rng.uniform(size=(n_sites + n_targets, 2))
    return Problem(X[:n_sites], rng.normal(size=n_sites), X[n_sites:])


def switch_off(name: str) -> None:
    if name == "ctypes":
        blas._unlocked_dtrsm = lambda: None
    elif name == "glibc":
        parallel._keep_freed_memory = lambda: None
    else:
        del parallel._Job.__sizeof__


def seconds(name: str) -> float:
    """The better of two runs."""
    with ExitStack() as stack:
        if name == "ctypes":
            job = partial(ours.simple, problem(2000, 10_000), n_jobs=2)
        elif name == "glibc":
            job = partial(ours.variogram, problem(20_000, 0), n_jobs=2)
        else:
            from dask.distributed import Client

            data = problem(300_000, 10**6)
            model = ours._held(n_jobs=-1).fit(data.X, data.y)
            job = partial(model.predict, data.targets, True)
            local = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
            stack.enter_context(Client(**local, dashboard_address="127.0.0.1:0"))
            stack.enter_context(parallel_config("dask"))
        times = []
        for _ in range(2):
            start = time.perf_counter()
            job()
            times.append(time.perf_counter() - start)
    return min(times)


def main() -> None:
    table = Table("Speed-up", "Job", "With (s)", "Without (s)", "Saves")
    for name, titles in JOBS.items():
        command = [sys.executable, "-m", __spec__.name, name]
        rounds = [
            [float(subprocess.check_output([*command, s])) for s in ("on", "off")]
            for _ in range(N_ROUNDS)
        ]
        on, off = np.median(rounds, axis=0)
        table.add(*titles, f"{on:.2f}", f"{off:.2f}", f"{1 - on / off:.0%}")


if __name__ == "__main__":
    if len(sys.argv) == 1:
        main()
    else:
        if sys.argv[2] == "off":
            switch_off(sys.argv[1])
        print(seconds(sys.argv[1]))
