"""The source term, (f, v)."""

import numpy as np

from pcdg.base.arrays import Floats
from pcdg.problem.problem import Problem
from pcdg.space.basis import add_moments


def moments(problem: Problem) -> Floats:
    """The term for each own basis function. A constant needs no quadrature."""
    space = problem.space
    result = np.zeros(space.n_unknowns)
    for region, coefficients, cells in problem.by_region():
        constant = None if coefficients.source is None else coefficients.source.constant
        if constant is None:
            for rule in problem.rules(region, "source"):
                add_moments(result, space.basis, rule, coefficients.source_at(rule))
        else:
            result[space.constants[cells]] = constant * space.root_measures[cells]
    return result
