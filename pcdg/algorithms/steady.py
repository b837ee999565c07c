"""Solving residual(u) = 0 so that the fluxes are right too, whatever u's size and the contrasts.

A solver's tolerance is relative to the vector, and a constant in the data or a good conductor can
make the vector far larger than any flux. So only the correction to the start's offset is solved
for, and it is refined until what the cells' own balances lack, all together, is a small fraction
of the flow. All is collective.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pcdg.algorithms.balance import Balance, balance
from pcdg.algorithms.newton import (
    AnySolver,
    DivergenceError,
    Iterate,
    Newton,
    Problem,
    linear_solver,
)
from pcdg.algorithms.sizes import larger, worst
from pcdg.assembly.operator import Operator, Sizes
from pcdg.base.arrays import Floats
from pcdg.base.notes import silence
from pcdg.base.rounding import ROUNDING, SOLUTION_ROUNDING
from pcdg.case.table_types import Solver
from pcdg.errors import SolverError
from pcdg.solver.outcome import Outcome
from pcdg.space.function import Function

_MOST_ITERATIONS = 200  # of Newton's method; the hardest problems that it solves take about 100
# Near the limit of double precision a refinement gains little, and only now and then.
_MOST_REFINEMENTS, _MOST_IDLE = 40, 3
_TIGHTEST = 1e-10  # reduction that a solver can be asked for under contrasts


class Solved(NamedTuple):
    """u at a time, its flows, and what the solvers did for it."""

    u: Function
    balance: Balance
    outcome: Outcome  # of the last linear solve, with the iterations of all
    time: float = 0.0
    nonlinear_iterations: int = 0
    flux_error: float = 0.0  # bounds that of any flux of a steady solution, relative to the flow
    flux_tolerance: float = 0.0


def solve_steady(
    operator: Operator, start: Function, settings: Solver, time: float = 0.0
) -> Solved:
    """A linear problem takes one matrix and, as a rule, one solve."""
    if not operator.is_linear:
        return _solve_nonlinear(operator, start, settings, time)
    if operator.scales is not None:
        operator.survey(*operator.bounds(start))
    with linear_solver(operator, operator.jacobian(start, time), settings) as solver:
        vector = operator.residual(start.with_correction(np.zeros_like(start.correction)), time)
        has_guess = start.space.team.any(start.correction.any())
        outcome = solver.solve(vector, start.correction if has_guess else None)
        u = start.with_correction(outcome.unknowns)
        return _refined(operator, solver, u, outcome.residuals, outcome, time)


def _solve_nonlinear(operator: Operator, start: Function, settings: Solver, time: float) -> Solved:
    """To the solver's tolerance of the range of u."""
    space, first = start.space, np.abs(operator.bounds(start)).max(axis=0)

    def evaluate(u: Function) -> Iterate:
        u = operator.normalised(u).recentred()
        return Iterate(u, time, 0.0, operator.residual(u, time), operator.lagged(u, time))

    def goal(state: Iterate) -> Sizes:
        low, high = operator.bounds(state.u)
        operator.survey(low, high)
        # If the solution is zero, only the start gives a scale.
        return settings.rtol * (high - low) + SOLUTION_ROUNDING * larger(larger(high, -low), first)

    operator.assemble(start, time)
    operator.survey(*operator.bounds(start))
    with Newton(operator, settings) as newton:
        try:
            state = newton.solve(Problem(evaluate, goal), evaluate(start), _MOST_ITERATIONS)
        except DivergenceError as error:
            key = "the initial of each equation" if len(operator.names) > 1 else "problem.initial"
            raise SolverError(
                f"the nonlinear iteration found no solution: {error}. There may be none, as when "
                "a source that grows with u outruns the cooling. If "
                f"there is one, give a guess of it as {key}"
            ) from None
        assert newton.outcome is not None
        # The residual is reported beside the Jacobian's product with all of u but its mean.
        varying = state.u.shifted(-space.piece_means(space.integrals(state.u.unknowns())))
        data = newton.solver(state).multiply(varying.unknowns())
        left, whole = (np.sqrt(space.team.sum(operator.sums(v**2))) for v in (state.residual, data))
        outcome = replace(newton.outcome, residual=worst(left, np.where(whole > 0, whole, 1.0)))
        with silence():
            solved = _refined(
                operator, newton.solver(state), state.u, state.residual, outcome, time
            )
    return solved._replace(nonlinear_iterations=newton.iterations)


def _refined(
    operator: Operator,
    solver: AnySolver,
    u: Function,
    residual: Floats,
    outcome: Outcome,
    time: float,
) -> Solved:
    """The best of u and its iterative refinements."""
    # The sum bounds the error of any flux, and is usually a thousand times that error.
    space, tolerance = u.space, math.sqrt(solver.rtol)
    best, idle = None, 0
    for _ in range(_MOST_REFINEMENTS):
        flows = balance(operator, u, time)
        leaks = space.piece_sums(np.abs(space.totals(residual)))
        errors = np.maximum(leaks / flows.flows, flows.imbalances)
        error = float(errors.max())
        idle = 0 if best is None or error < 0.9 * best.flux_error else idle + 1
        if best is None or error < best.flux_error:
            best = Solved(u, flows, outcome, time, flux_error=error, flux_tolerance=tolerance)
        if error <= tolerance or idle > _MOST_IDLE:
            break
        reduction = 0.1 * tolerance / error
        # The flow that rounding in the matrix may make of the correction's cell means.
        noise = space.totals(np.abs(solver.diagonal() * u.correction))
        if (ROUNDING * space.piece_sums(noise) > tolerance * flows.flows).any():
            # The next residual is then much smaller than this one's energy suggests.
            u, reduction = u.recentred(), min(reduction, 100 * _TIGHTEST)
            residual = operator.residual(u, time)
        # The noise of a piece that is done could drown another piece.
        is_open = space.on_unknowns(errors[space.pieces] > tolerance)
        try:
            step = solver.solve(residual * is_open, None, max(reduction, _TIGHTEST))
        except SolverError:
            break
        u = u.plus(step.unknowns)
        residual, count = operator.residual(u, time), outcome.iterations + step.iterations
        outcome = replace(step, iterations=count, residual=outcome.residual)
    assert best is not None
    return best._replace(u=operator.normalised(best.u), outcome=outcome)
