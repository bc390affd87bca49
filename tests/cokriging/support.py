"""Co-kriging written out in full, sharing no code with the package."""

import numpy as np
from scipy.spatial.distance import cdist

from skspatial_models import CoKrigingRegressor
from skspatial_models.covariance import Exponential

SCALES = 0.1, 0.4
STRUCTURES = Exponential(length_scale=SCALES[0]) + Exponential(length_scale=SCALES[1])
SILLS = np.array(
    [
        [[0.5, -0.4, 0.1], [-0.4, 0.9, 0.0], [0.1, 0.0, 0.3]],
        [[0.6, -0.5, 0.9], [-0.5, 0.8, -0.6], [0.9, -0.6, 3.0]],
    ]
)
NUGGET = np.array([[0.1, -0.05, 0.03], [-0.05, 0.1, 0.0], [0.03, 0.0, 0.2]])


def given(**params):
    return CoKrigingRegressor(STRUCTURES, sills=SILLS, nugget=NUGGET).set_params(
        **params
    )


def covariance(sites, sills=SILLS, nugget=NUGGET, scales=SCALES):
    """Of every variable at every site, the variable varying fastest."""
    distance = cdist(sites, sites)
    terms = (
        np.kron(np.exp(-distance / s), B) for s, B in zip(scales, sills, strict=True)
    )
    return sum(terms) + np.kron(np.eye(len(sites)), nugget)


def simulate(n_rows, seed=0, missing=0.3, **model):
    """Sites, and a table of the variables with gaps."""
    rng = np.random.default_rng(seed)
    sites = rng.uniform(size=(n_rows, 2))
    factor = np.linalg.cholesky(covariance(sites, **model))
    table = (factor @ rng.standard_normal(len(factor))).reshape(n_rows, -1)
    table[rng.uniform(size=table.shape) < missing] = np.nan
    return sites, table


def as_X_y(sites, table):
    return np.hstack([sites, table[:, 1:]]), table[:, 0]


def solve(sites, table, kind="ordinary", terms=None):
    """Predict the primary of the last row from every value in the table.

    Returns the weights as a table, the multipliers, and the variance.
    """
    terms = np.ones((len(sites), 1)) if terms is None else terms
    means = {
        "ordinary": np.eye(3),
        "equal_means": np.ones((3, 1)),
        "simple": np.ones((3, 0)),
    }
    design = np.einsum("rt,vm->rvmt", terms, means[kind]).reshape(table.size, -1)
    K, seen, target = covariance(sites), ~np.isnan(table.ravel()), table.size - 3
    F, size = design[seen], design.shape[1]
    matrix = np.block([[K[seen][:, seen], F], [F.T, np.zeros((size, size))]])
    right = np.append(K[seen, target], design[target])
    solution = np.linalg.solve(matrix, right)
    weights = np.zeros(table.size)
    weights[seen] = solution[: len(F)]
    return (
        weights.reshape(table.shape),
        solution[len(F) :],
        K[target, target] - solution @ right,
    )


def with_target(sites, table, row):
    return np.vstack([sites, row[:2]]), np.vstack([table, [np.nan, *row[2:4]]])


def predict(sites, table, row, **options):
    """The mean and the deviation at a row of X."""
    sites, table = with_target(sites, table, row)
    weights, _, variance = solve(sites, table, **options)
    return np.nansum(weights * table), np.sqrt(variance)
