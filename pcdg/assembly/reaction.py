"""The reaction term, (c u, v). A constant c needs no quadrature: the basis is orthonormal."""

import numpy as np

from pcdg.assembly.mass import add_identity, add_mass
from pcdg.assembly.matrix import BlockMatrix
from pcdg.base.arrays import Floats
from pcdg.problem.problem import Problem
from pcdg.space.basis import add_moments
from pcdg.space.space import Space


def add_matrix(matrix: BlockMatrix, problem: Problem) -> None:
    """Add the term to the cells' own blocks."""
    space = problem.space
    for region, coefficients, cells in problem.by_region():
        constant = coefficients.reaction.constant
        if constant is None:
            for rule in problem.rules(region, "reaction"):
                add_mass(matrix, space.basis, rule, coefficients.reaction(rule.x))
        elif constant != 0:
            add_identity(matrix, space.basis, cells, constant)


def moments(problem: Problem) -> tuple[Floats, bool]:
    """(c, v) for each own basis function, and whether c is negative somewhere."""
    space = problem.space
    result, least = np.zeros(space.n_unknowns), 0.0
    for region, coefficients, cells in problem.by_region():
        constant = coefficients.reaction.constant
        if constant is None:
            for rule in problem.rules(region, "reaction"):
                values = coefficients.reaction(rule.x)
                add_moments(result, space.basis, rule, values)
                least = min(least, values.min())
        elif constant != 0:
            result[space.constants[cells]] = constant * space.root_measures[cells]
            least = min(least, constant)
    return result, bool(least < 0)


def add_vector(vector: Floats, space: Space, moments: Floats, levels: Floats) -> None:
    """Subtract the term of the levels."""
    if moments.any():
        vector -= moments * np.repeat(levels, np.diff(space.basis.offsets[: len(levels) + 1]))
