"""One Python contender's turn, in a process of its own so that its memory is too.

Arguments: the folder of the problem, the job, the side, and its settings as JSON.
"""

import importlib
import json
import math
import re
import resource
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np

from .problem import Problem

MEMORY_GIB = 16
OUT_OF_MEMORY = 3
# A first run pays for fresh memory, which would swamp a job as short as this.
_SHORT_SECONDS, _WARM_RUNS = 2.5, 3


def peak_mib() -> float:
    """Unlike `ru_maxrss`, this does not start from the parent's peak."""
    status = Path("/proc/self/status")
    found = status.exists() and re.search(r"VmHWM:\s*(\d+)", status.read_text())
    return int(found[1]) / 1024 if found else math.nan


def main(folder: str, job: str, side: str, settings: str) -> None:
    function = getattr(importlib.import_module(f".sides.{side}", __package__), job)
    data = Problem.load(Path(folder))
    if sys.platform == "linux":
        resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_GIB * 2**30,) * 2)

    job_itself = partial(function, data, **json.loads(settings))
    if job.startswith("prepare_"):  # It returns the part that is to be timed.
        job_itself = job_itself()

    def timed():
        start = time.perf_counter()
        answer = job_itself()
        return time.perf_counter() - start, answer

    try:
        seconds, answer = timed()
    except MemoryError:
        sys.exit(OUT_OF_MEMORY)
    if seconds < _SHORT_SECONDS:
        seconds = np.median([timed()[0] for _ in range(_WARM_RUNS)])
    np.append([seconds, peak_mib()], answer).tofile(Path(folder) / "result.bin")


if __name__ == "__main__":
    main(*sys.argv[1:])
