"""The comparison with other libraries notices what it should. Nothing is timed."""

from dataclasses import replace

import numpy as np
import pytest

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


def test_mirrored_clouds():
    clear = np.ones((4, 3), dtype=bool)
    clear[0, 0] = False
    X = np.argwhere(clear)
    hidden = [X[mask].tolist() for mask in satellite.mirrored_clouds(X)]
    assert hidden == [[[3, 0]], [[0, 2]], [[3, 2]]]
