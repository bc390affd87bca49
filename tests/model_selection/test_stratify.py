"""Folds that keep the classes, checked by counting them."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from sklearn.model_selection import StratifiedGroupKFold, cross_val_score
from sklearn.neighbors import KNeighborsClassifier

from skspatial_models.datasets import load_jura
from skspatial_models.exceptions import DegenerateDataWarning
from skspatial_models.model_selection import DistanceMatchedKFold, SpatialBlockKFold

SITES = np.indices((20, 20)).reshape(2, -1).T
BLOCKS = SITES // 4 @ [5, 1]
EACH = pytest.mark.parametrize(
    "make",
    [
        lambda **options: SpatialBlockKFold(block_size=4, **options),
        lambda **options: DistanceMatchedKFold(SITES + np.array([9, 0]), **options),
    ],
    ids=["blocks", "matched"],
)


def patches(seed):
    """Two rare classes, each in five blocks, among a common one."""
    chosen = np.random.default_rng(seed).permutation(25)
    rare = [np.isin(BLOCKS, chosen[:5]), np.isin(BLOCKS, chosen[5:10])]
    return np.select([r & (SITES[:, 0] % 2 == 0) for r in rare], ["a", "b"], "common")


def table(cv, X, y, **groups):
    tests = [test for _, test in cv.split(X, y, **groups)]
    assert sorted(np.concatenate(tests)) == list(range(len(y)))
    return np.array([[sum(y[test] == c) for c in np.unique(y)] for test in tests])


@EACH
@pytest.mark.parametrize("seed", range(3))
def test_every_fold_gets_the_classes_that_it_would_otherwise_lack(make, seed):
    y = patches(seed)
    assert not table(make(), SITES, y).all()
    counts = table(make(stratify=True), SITES, y)
    assert counts.all()
    assert 40 <= counts.sum(axis=1).min() <= counts.sum(axis=1).max() <= 120


def test_blocks_stay_whole_and_buffered():
    cv = SpatialBlockKFold(block_size=4, buffer=1.5, stratify=True)
    for train, test in cv.split(SITES, patches(0)):
        assert np.isin(BLOCKS, BLOCKS[test]).sum() == len(test)
        assert cdist(SITES[train], SITES[test]).min() > 1.5


def test_matched_folds_are_still_further_apart_for_further_targets():
    def gap(targets):
        splits = DistanceMatchedKFold(targets, stratify=True).split(SITES, patches(0))
        return np.mean([cdist(SITES[a], SITES[b]).min(0).mean() for a, b in splits])

    assert gap(SITES + np.array([9, 0])) > 1.2 * gap(SITES + 0.5)


def test_rock_types_are_spread_as_evenly_as_by_scikit_learn():
    data = load_jura(secondaries=(), covariates="Rock").data
    data = data[data[:, 2] != "Portlandian"]
    X, y = data[:, :2].astype(float), data[:, 2]

    def unevenness(size):
        cells = np.floor((X - X.min(axis=0)) / size + 1e-6) @ [100, 1]
        tables = (
            table(SpatialBlockKFold(block_size=size), X, y),
            table(SpatialBlockKFold(block_size=size, stratify=True), X, y),
            table(StratifiedGroupKFold(), X, y, groups=cells),
        )
        return [(counts / counts.sum(axis=0)).std() for counts in tables]

    plain, ours, theirs = np.mean([unevenness(s / 10) for s in range(4, 11)], axis=0)
    assert ours < min(0.6 * plain, 1.2 * theirs)


@EACH
def test_the_folds_depend_neither_on_the_order_nor_on_the_container(make):
    y, order = patches(1), np.random.default_rng(0).permutation(400)
    cv = make(stratify=True)
    shuffled = cv.split(SITES[order], pd.Series(y[order], dtype="category"))
    for (_, test), (_, other) in zip(cv.split(SITES, y), shuffled, strict=True):
        assert sorted(order[other]) == test.tolist()


@EACH
def test_log_loss_is_defined_in_every_fold(make):
    options = {"cv": make(stratify=True), "scoring": "neg_log_loss"}
    scores = cross_val_score(KNeighborsClassifier(), SITES, patches(2), **options)
    assert np.isfinite(scores).all()
    assert "stratify=True" in repr(options["cv"])


@EACH
def test_a_class_that_cannot_reach_every_fold_is_named_and_still_spread(make):
    y = patches(0)
    y[[1, 210, 399]] = "rare"
    with pytest.warns(DegenerateDataWarning, match=r"\['rare'\]") as caught:
        counts = table(make(stratify=True), SITES, y)
    assert len(caught) == 1
    assert counts[:, -1].max() == 1


@EACH
def test_bad_input(make):
    for y in (None, np.linspace(0, 1, 400)):
        with pytest.raises(ValueError, match="needs a class for each row"):
            next(make(stratify=True).split(SITES, y))
    with pytest.raises(ValueError, match="stratify must be True or False"):
        make(stratify=patches(0))
