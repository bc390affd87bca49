"""How far the joint predictor's exceedances are from the sum over all 2¹⁶ signs.

python benchmarks/copula_signs.py
"""

import itertools

import numpy as np
from scipy import special, stats
from scipy.spatial.distance import cdist

from skspatial_models import ChiSquareCopulaRegressor
from skspatial_models.covariance import Exponential, Gaussian, Matern
from skspatial_models.datasets import make_chi_square_field

N_ROWS, N_NEIGHBORS, N_TARGETS = 150, 16, 40
RANKS = np.arange(5, N_ROWS, 20)
SIGNS = np.array(list(itertools.product((1.0, -1.0), repeat=N_NEIGHBORS)))
LINKS = [
    Exponential(1, 0.1),
    Exponential(1, 0.4),
    Matern(1.5, variance=1, length_scale=0.2),
    Gaussian(1, 0.1),
]


def root_at(ranks, a):
    return np.sqrt(stats.ncx2.ppf(ranks / (N_ROWS + 1), 1, a**2))


def full_sum(X, y, target, link, nugget, a):
    near = np.argsort(cdist([target], X)[0])[:N_NEIGHBORS]
    sites = np.vstack([X[near], target])
    K = (1 - nugget) * link.covariance(cdist(sites, sites))
    np.fill_diagonal(K, 1.0)
    latent = SIGNS * root_at(stats.rankdata(y)[near], a) - a
    solved = latent @ np.linalg.inv(K[:-1, :-1])
    weights = special.softmax(-np.sum(solved * latent, axis=1) / 2)
    mean, weights = a + solved[weights > 1e-10] @ K[-1, :-1], weights[weights > 1e-10]
    std, roots = np.linalg.cholesky(K)[-1, -1], root_at(RANKS, a)[:, None]
    inside = special.ndtr((roots - mean) / std) - special.ndtr((-roots - mean) / std)
    return 1 - inside @ weights


def largest_error(link, nugget, a, n_targets=N_TARGETS):
    X, y = make_chi_square_field(
        N_ROWS, covariance=link, nugget=nugget, noncentrality=a, random_state=0
    )
    targets = np.random.default_rng(1).uniform(size=(n_targets, 2))
    model = ChiSquareCopulaRegressor(
        link, noncentrality=a, nugget=nugget, n_neighbors=N_NEIGHBORS
    ).fit(X, y)
    found = [model.predict_exceedance(targets, v) for v in np.sort(y)[RANKS - 1]]
    exact = [full_sum(X, y, target, link, nugget, a) for target in targets]
    return np.abs(np.transpose(found) - exact).max()


if __name__ == "__main__":
    for link, nugget in itertools.product(LINKS, (0.002, 0.1)):
        errors = [f"a={a} {largest_error(link, nugget, a):.4f}" for a in (0, 0.5, 1.5)]
        print(link, f"nugget={nugget}", *errors, flush=True)
