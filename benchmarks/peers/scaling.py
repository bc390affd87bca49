"""The defaults on a million sites and targets, and on a tenth as many."""

from .contenders import ours, race
from .problem import Problem
from .report import ACCURACY, Table, accuracy, accuracy_cells, speed_cells
from .simulated import simulate

SIZES = (10**5, 10**6)


def run(n_rounds: int) -> None:
    whole, truth = simulate(SIZES[-1], SIZES[-1])
    sizes = {
        ours(f"{size:,}", n_jobs=n_jobs): size for n_jobs in (2, None) for size in SIZES
    }
    entries = {
        contender: Problem(whole.X[:size], whole.y[:size], whole.targets[:size])
        for contender, size in sizes.items()
    }
    records = race("fit_and_predict", entries, n_rounds)
    headings = "Time (s)", "Over the smaller", "Peak (MiB)"
    table = Table("Sites and targets", "`n_jobs`", *headings, *ACCURACY)
    for contender, record in records.items():
        if sizes[contender] == SIZES[0]:
            smaller = record
        seconds, ratio, _, peak = speed_cells(record, smaller, None)
        scores = accuracy_cells(accuracy(truth[: sizes[contender]], record.answer))
        n_jobs = str(contender.settings["n_jobs"])
        table.add(contender.name, n_jobs, seconds, ratio, peak, *scores)
