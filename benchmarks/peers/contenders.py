"""Who takes part, and how their turns are run."""

import importlib.metadata
import json
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np

from . import worker
from .problem import N_CORES, Problem

_HERE = Path(__file__).parent


@dataclass(frozen=True, eq=False)
class Contender:
    name: str
    side: str
    """Its file in `sides`."""
    package: str
    settings: dict = field(default_factory=dict)

    def command(self, folder: Path, job: str) -> list:
        if self.side == "gstat":
            return ["Rscript", _HERE / "sides" / "gstat.R", folder, job]
        arguments = [folder, job, self.side, json.dumps(self.settings)]
        return [sys.executable, "-m", worker.__name__, *arguments]


def ours(name: str, **settings) -> Contender:
    return Contender(name, "ours", "skspatial-models", {"n_jobs": N_CORES} | settings)


OURS = ours("ours")
ONE_WORKER = ours("ours, `n_jobs=None`", n_jobs=None)
GSTAT = Contender("gstat", "gstat", "gstat")
SKLEARN = Contender("scikit-learn", "sklearn", "scikit-learn")
PYKRIGE = Contender("PyKrige", "pykrige", "pykrige")
GSTOOLS = Contender("GSTools", "gstools", "gstools")
GPBOOST = Contender("GPBoost", "gpboost", "gpboost")


@cache
def version(package: str) -> str | None:
    """None if it is not installed."""
    if package == "gstat":
        ask = ["Rscript", "-e", 'cat(format(packageVersion("gstat")))']
        found = shutil.which("Rscript") and subprocess.run(ask, capture_output=True)
        return found.stdout.decode() if found and not found.returncode else None
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return None


@dataclass(frozen=True)
class Record:
    """A contender's time in each round, its peak memory and its answer."""

    seconds: np.ndarray
    peak_mib: float
    answer: np.ndarray


def race(
    job: str, entries: dict[Contender, Problem], n_rounds: int
) -> dict[Contender, Record | None]:
    """Turns alternate, so that a slow spell of the machine falls on all alike.

    A contender that is not installed is left out; one that ran out of memory has None.
    """
    turns = {}
    for contender in entries:
        if version(contender.package):
            turns[contender] = []
        else:
            print(f"Skipping {contender.name}: it is not installed.", file=sys.stderr)
    for _ in range(n_rounds):
        for contender, results in turns.items():
            if _is_settled(results, next(iter(turns.values()))):
                results.append(results[0])
            else:
                results.append(_take_turn(contender, job, entries[contender]))
    return {contender: _record(results) for contender, results in turns.items()}


def _is_settled(results: list, first_contenders: list) -> bool:
    """Whether a turn was so slow, and so far behind, that it is not worth another."""
    if not results:
        return False
    return results[0] is None or results[0][0] > max(20, 30 * first_contenders[0][0])


def _take_turn(contender: Contender, job: str, problem: Problem) -> np.ndarray | None:
    with tempfile.TemporaryDirectory() as name:
        problem.save(folder := Path(name))
        command = contender.command(folder, job)
        # Whatever a library prints would break the tables.
        done = subprocess.run(command, cwd=_HERE.parents[1], stdout=subprocess.DEVNULL)
        if done.returncode == worker.OUT_OF_MEMORY:
            return None
        done.check_returncode()
        return np.fromfile(folder / "result.bin")


def _record(results: list) -> Record | None:
    if any(result is None for result in results):
        return None
    table = np.array(results)
    return Record(table[:, 0], table[:, 1].max(), table[0, 2:])
