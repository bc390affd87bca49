"""The comparison with other libraries notices what it should. Nothing is timed."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.league import paired_change
from benchmarks.peers import contenders, same_answers, satellite


@pytest.mark.parametrize(
    ("peer", "agrees"),
    [(contenders.SKLEARN, True), (contenders.ours("local", n_neighbors=3), False)],
    ids=["agreeing", "disagreeing"],
)
@pytest.mark.long
def test_answers_are_compared_and_a_missing_peer_is_skipped(
    monkeypatch, capsys, peer, agrees
):
    # A checkout has no metadata of its own until it is installed.
    installed = contenders.version
    monkeypatch.setattr(
        contenders,
        "version",
        lambda package: package == contenders.OURS.package or installed(package),
    )
    missing = replace(contenders.GPBOOST, package="no-such-package")
    job = same_answers.Job("Small", 40, 10, (peer, missing))
    monkeypatch.setitem(same_answers.JOBS, "simple", job)
    monkeypatch.setattr(same_answers, "ONE_WORKER", contenders.OURS)
    assert same_answers.run(["simple"], 1) == agrees
    printed = capsys.readouterr()
    assert ("disagrees" in printed.out) != agrees
    assert "Skipping GPBoost" in printed.err


def test_the_error_of_a_paired_change_is_its_spread_over_surveys():
    rng, blocks, found = np.random.default_rng(0), np.arange(1000) // 25, []
    for _ in range(300):
        before = rng.gamma(2, size=(2, 1000))
        shared_in_block = rng.lognormal(0.1, 0.2, (2, 40))[:, blocks]
        found.append(paired_change(before * shared_in_block, before, blocks))
    changes, errors = np.swapaxes(found, 0, 1)
    assert changes.mean(axis=0) == pytest.approx([0.06, 0.12], abs=0.006)
    assert errors.mean(axis=0) == pytest.approx(changes.std(axis=0), rel=0.12)


def test_mirrored_clouds():
    clear = np.ones((4, 3), dtype=bool)
    clear[0, 0] = False
    X = np.argwhere(clear)
    hidden = [X[mask].tolist() for mask in satellite.mirrored_clouds(X)]
    assert hidden == [[[3, 0]], [[0, 2]], [[3, 2]]]
