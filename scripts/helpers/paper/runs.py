"""One run of pcdg with the paper's settings, and its errors as the paper measures them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, onenormest

import pcdg
from pcdg.base.arrays import Floats
from pcdg.case.read import read_case
from pcdg.parallel.team import Team
from pcdg.run.discretisation import Discretisation
from pcdg.run.driver import solve_case
from pcdg.run.setup import discretise
from pcdg.solution.result import Result
from pcdg.solver.direct import factor
from pcdg.space.basis import add_moments
from pcdg.space.function import Function
from pcdg.space.polynomials import evaluate
from pcdg.space.rules import Rule

SMOOTH = "sin(2*pi*x)*cos(2*pi*y)"
METHODS = {"cdg": "CDG", "br2": "BR2", "ldgw": "LDGw", "ldgf": "LDGf"}
DIRECT = {"type": "direct"}
_METHOD = {"name": "cdg", "chi": "count", "gamma": 0.9, "switch": [1, 0]}


@dataclass(frozen=True)
class Run:
    """An assembled problem, which is solved when its result is first asked for."""

    discretisation: Discretisation

    @cached_property
    def system(self) -> pcdg.System:
        """The matrix, with its diagnostics."""
        return pcdg.System(self.discretisation)

    @cached_property
    def result(self) -> Result:
        """u_h and its summary."""
        return solve_case(self.discretisation)

    def errors(self) -> dict[str, float]:
        """Norms of u - u_h and, as "projected", of Pi u - u_h, where Pi is the L2 projection."""
        true, difference = self.result.summary["errors"], self._projected_error()
        return {
            "l2": true["l2"],
            "gradient": true["h1"],
            "energy": true["dg"],
            "projected_l2": float(np.linalg.norm(difference)),
            "projected_energy": self._energy_norm(difference),
        }

    def cell_errors(self) -> Floats:
        """The L2 norm of u - u_h on each cell, in the mesh's order."""
        part = self.result.part
        squares = np.zeros(part.n_own)
        for rule, error in self._pointwise_errors():
            cells = part.cell_numbers[rule.cells]
            squares[cells] = np.add.reduceat(rule.weights * error**2, rule.offsets[:-1])
        return np.sqrt(squares)

    def condition_numbers(self) -> dict[str, float]:
        """In the paper's basis: in the 2-norm, and Hager's estimate of that in the 1-norm."""
        in_two_norm = self.system.condition_number("paper")
        matrix: Any = self.system.matrix("paper")
        solve = factor(matrix)[0].solve
        inverse = LinearOperator(matrix.shape, solve, solve, dtype=float)
        in_one_norm = float(abs(matrix).sum(axis=0).max() * onenormest(inverse, t=1))
        return {"condition_2": in_two_norm, "condition_1": in_one_norm}

    def _pointwise_errors(self) -> Iterator[tuple[Rule, Floats]]:
        materials = self.discretisation.scalar.materials
        orders = materials.space.orders + 1
        for coefficients, cells in materials.chunks(orders):
            rule = materials.space.rule(cells, orders)
            yield rule, coefficients.exact_at(rule)[0] - evaluate(self.result.polynomials, rule)[0]

    def _projected_error(self) -> Floats:
        """The coefficients of Pi (u - u_h): its moments, since the basis is orthonormal."""
        space = self.discretisation.equation.space
        moments = np.zeros(space.n_unknowns)
        for rule, error in self._pointwise_errors():
            add_moments(moments, space.basis, rule, error)
        return moments

    def _energy_norm(self, unknowns: Floats) -> float:
        """The scheme's norm of a discrete function, whose jump on the boundary is its trace."""
        equation = self.discretisation.scalar
        form, u = equation.diffusion.first, Function.of(equation.space, unknowns)
        zero = form.dirichlet._replace(values=np.zeros_like(form.dirichlet.values))
        squared = equation.diffusion.jump_energies(replace(form, dirichlet=zero), u).sum()
        squared += equation.energies(u, u.polynomials).sum()
        return float(np.sqrt(squared))


def assemble(
    mesh: pcdg.Mesh,
    *,
    exact: str = SMOOTH,
    solver: dict[str, Any] = DIRECT,
    inverted: bool = False,
    **method: Any,
) -> Run:
    """Poisson's problem with Dirichlet data, on one rank. The other keywords are [method]'s.

    `inverted` lets the cell of lower degree lift, which no case file can ask for.
    """
    case = read_case({"problem": {"exact": exact}, "method": _METHOD | method, "solver": solver})
    case = replace(case, method=replace(case.method, lower_degree_lifts=inverted))
    return Run(discretise(Team.alone(), case, mesh))
