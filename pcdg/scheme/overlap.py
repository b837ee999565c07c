"""nu: the constant in |sum_F L_F|^2 <= nu sum_F |L_F|^2 on a cell, in the kappa-weighted norm.

The paper takes the number of facets. The best constant is the largest eigenvalue of the sum of
the orthogonal projectors onto the ranges of the liftings L_F.
"""

import itertools

import numpy as np

from pcdg.base.arrays import Bools, Floats
from pcdg.problem.problem import Problem


def count(problem: Problem, lifts: Bools) -> Floats:
    """For each own cell, the number of its facets with `lifts[facet, side]`."""
    part = problem.space.part
    cells = part.mesh.facet_cells[lifts]
    return np.bincount(cells, minlength=part.n_own)[: part.n_own].astype(float)


def sharp(problem: Problem, lifts: Bools, normals: Floats) -> Floats:
    """An upper bound of the best constant that is never above the count.

    On a flat facet L_F points along the normal n, so its projector is at most the pointwise one
    onto n, which is n n' kappa / (n' kappa n). On a warped facet it is at most the identity.
    Where kappa varies, its norm is within known factors of the mean's.
    """
    part, kappa = problem.space.part, problem.kappa
    facets, sides = np.nonzero(lifts & (part.mesh.facet_cells < part.n_own))
    cells, is_flat = part.mesh.facet_cells[facets, sides], part.simplices.flat[facets]
    warped = np.bincount(cells[~is_flat], minlength=part.n_own)
    cells, facets = cells[is_flat], facets[is_flat]
    directions = np.einsum("fab,fa->fb", np.linalg.cholesky(kappa.mean)[cells], normals[facets])
    directions /= np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-300)
    projectors = np.zeros_like(kappa.mean)
    for a, b in itertools.combinations_with_replacement(range(part.mesh.dim), 2):
        projectors[:, b, a] = np.bincount(cells, directions[:, a] * directions[:, b], part.n_own)
    bound = (np.linalg.eigvalsh(projectors)[:, -1] + warped) * kappa.high / kappa.low
    return np.minimum(bound, count(problem, lifts))
