"""The discrete equation at any u. What does not depend on u is assembled once."""

from dataclasses import dataclass, replace

from pcdg.assembly import law
from pcdg.assembly.matrix import BlockMatrix
from pcdg.assembly.product import Product
from pcdg.assembly.system import Moments, assemble_matrix, assemble_vector
from pcdg.base.arrays import Floats
from pcdg.case.case import Method
from pcdg.problem.problem import Problem
from pcdg.run.linear import LinearSystem
from pcdg.scheme.scheme import make_scheme
from pcdg.scheme.weights import Scheme
from pcdg.space.levels import Levelled


@dataclass(frozen=True, eq=False)
class State:
    """A u, and the linear problem that has the coefficients at that u."""

    u: Levelled
    problem: Problem
    scheme: Scheme
    moments: Moments
    matrix: BlockMatrix
    residual: Floats  # b - A u

    def jacobian(self) -> BlockMatrix:
        """The derivative of A u - b, but for that of kappa. Collective."""
        blocks = self.matrix.blocks
        matrix = replace(self.matrix, blocks=blocks._replace(values=blocks.values.copy()))
        with self.problem.space.team.together():
            law.add_matrix(matrix, self.problem)
        return matrix


class Equation:
    """Gives the states of a system's problem."""

    def __init__(self, system: LinearSystem, method: Method) -> None:
        self._method, self._multiply = method, Product(system.matrix)
        self._problem, self._scheme = system.problem, system.scheme
        self._matrix, self._moments = system.matrix, system.moments

    def at(self, u: Levelled) -> State:
        """Collective. A formula that has no value at this u raises an InputError."""
        problem, scheme, matrix = self._problem.at(u), self._scheme, self._matrix
        moments = self._moments
        if problem.kappa is not self._problem.kappa:
            scheme = make_scheme(self._method, problem)
            matrix = assemble_matrix(problem, scheme)
        if problem.has_cell_law:
            with problem.space.team.together():
                moments = moments._replace(source=moments.source + law.moments(problem))
        vector = assemble_vector(problem, scheme, moments, u.levels)
        return State(u, problem, scheme, moments, matrix, vector - self._multiply(matrix, u.rest))
