"""The error of u_h on each cell, from the solution with every degree one higher.

All is collective.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pcdg.adapt.poles import fading
from pcdg.algorithms.newton import linear_solver
from pcdg.algorithms.steady import Solved, solve_steady
from pcdg.assembly.operator import Operator
from pcdg.base.arrays import Bools, Floats, Ints
from pcdg.base.notes import silence
from pcdg.base.rounding import SOLUTION_ROUNDING
from pcdg.case.case import Case
from pcdg.case.table_types import Solver, Source
from pcdg.checks.input.size import check_size, share_of
from pcdg.errors import InputError
from pcdg.parallel.part import Part
from pcdg.parallel.team import Team
from pcdg.physics.equation import Equation
from pcdg.solver.smoother.local import smoothed
from pcdg.solver.solver import can_be_lean
from pcdg.space.function import Function
from pcdg.space.monomials import dimension
from pcdg.space.polynomials import Components, Polynomials

# Of the start's error. With few unknowns each mark counts, and must not depend on the ranks.
_REDUCTION, _REDUCTION_IF_FEW, _FEW = 3e-2, 1e-5, 30_000
_MOST_ANISOTROPY = 30.0  # for the smoother alone; at 100 it may miss a fifth of the error
_ISOTROPIC = {2: 3.3, 3: 4.0}  # a squared norm, at a trace of dim, that allows ratios up to 10
_SPARE_MEMORY = 1.2  # on the blocks' sizes, since the solution so far must not be lost


class Estimate(NamedTuple):
    """For each own cell."""

    errors: Floats
    decays: Floats  # about the fraction of the error that one more degree leaves
    weights: Floats  # of the norm: 1, but near a point source
    at_poles: Bools  # where no degree helps
    enriched: Components
    change: Components  # that less u_h


def solve_enriched(case: Case, equation: Equation, u: Function) -> tuple[Equation, Solved]:
    """The equation with one degree more, and its solution.

    Fluxes and integrals are far more accurate than the energy, so their errors need it in full.
    """
    with silence():
        enriched, operator = _enrich(case, equation, u)
        start = first_guess(enriched, operator, u.polynomials)
        return enriched, solve_steady(operator, start, case.solver)


def solve_enriched_roughly(
    case: Case, equation: Equation, u: Function
) -> tuple[Equation, Function]:
    """The same, only as well as the error in energy needs."""
    with silence():
        enriched, operator = _enrich(case, equation, u)
        better, _ = solve_roughly(enriched, operator, case.solver, u.polynomials, is_local=True)
        return enriched, better


def _enrich(case: Case, equation: Equation, u: Function) -> tuple[Equation, Operator]:
    enriched, is_lean = equation.enriched(u), case.solver.matrix != "aij"
    return enriched, enriched.operator(is_lean=is_lean and can_be_lean(case.solver))


def difference(better: Function, u: Function) -> Components:
    """A function less one of lower degrees on the same cells."""
    return tuple(map(_difference, better.polynomials, u.polynomials))


def _difference(better: Polynomials, own: Polynomials) -> Polynomials:
    # Both have the same frames, and the monomials are ordered by degree.
    change = better._replace(coefficients=better.coefficients.copy())
    shifts = np.repeat(change.offsets[:-1] - own.offsets[:-1], np.diff(own.offsets))
    change.coefficients[np.arange(len(shifts)) + shifts] -= own.coefficients
    return change


def estimate(
    enriched: Equation, better: Function, u: Function, poles: Sequence[Source]
) -> Estimate:
    """From the enriched equation's solution. It fades out at the poles."""
    change, polynomials = difference(better, u), better.polynomials
    weights, at_poles = fading(u.space.part, poles)
    errors = np.sqrt(np.abs(enriched.error_energies(better, change))) * weights
    decays = _decays(polynomials[0], (better.unknowns() ** 2).reshape(-1, len(change)).sum(axis=1))
    return Estimate(errors, decays, weights, at_poles, polynomials, change)


def first_guess(equation: Equation, operator: Operator, guess: Components | None) -> Function:
    """The equation's own, or else a polynomial for each own cell."""
    if guess is None:
        return equation.start()
    start = equation.from_guess(guess)
    return start.with_offset(equation.start().offset) if operator.is_linear else start


def solve_roughly(
    equation: Equation,
    operator: Operator,
    settings: Solver,
    guess: Components | None,
    is_local: bool = False,
) -> tuple[Function, int]:
    """A solution whose algebraic error is small beside the method's, and the iterations for it.

    `is_local` says that the guess solves the same problem with one degree less.
    """
    space, start = equation.space, first_guess(equation, operator, guess)
    if not operator.is_linear:
        solved = solve_steady(operator, start, settings)
        return solved.u, solved.outcome.iterations
    matrix, reduction = operator.jacobian(start, 0.0), None
    if guess is not None:
        # Anisotropy locks a low degree, and a small residual then hides a large and global error.
        # So does the bending of a slender solid, which no tensor shows.
        is_large = space.team.sum(space.n_unknowns) >= _FEW and space.components == 1
        ratio = _anisotropy(start, equation.stiffness(start)) if is_large else math.inf
        reduction = min(max(ratio**-0.5, _REDUCTION_IF_FEW), _REDUCTION)
        is_definite = operator.is_symmetric and operator.indefinite_cause is None
        if is_local and is_definite and ratio < _MOST_ANISOTROPY:
            vector = operator.residual(start.with_correction(np.zeros(space.n_unknowns)), 0.0)
            found = smoothed(matrix, vector, start.correction, space.part.mesh.dim)
            if found is not None:
                return start.with_correction(found), 0
    with linear_solver(operator, matrix, settings) as solver:
        outcome = solver.solve(operator.residual(start, 0.0), None, reduction)
    return start.plus(outcome.unknowns), outcome.iterations


def lack_of_room(team: Team, case: Case, part: Part, degrees: Ints, widening: float) -> str | None:
    """Why the estimate for these degrees would not fit in memory or in PETSc's indices, if so."""
    counts = case.components(part.mesh.dim) * dimension(degrees + 1, part.mesh.dim)
    sizes = np.ceil(_SPARE_MEMORY * counts).astype(np.int64)
    try:
        check_size(team, case, part.mesh.dim, share_of(part.facet_cells, sizes).widened(widening))
    except InputError as error:
        return str(error).replace("this run has", "the estimate has about")
    return None


def totals(
    equation: Equation, u: Function, errors: Floats, weights: Floats, energy: float | None = None
) -> dict[str, float]:
    """The summary's `estimate`. `energy` is that of u_h, if it is known and needs no weights."""
    space = u.space
    if energy is None:
        energy = float(space.team.sum(equation.energies(u, u.polynomials) @ weights**2))
    noise = (
        (SOLUTION_ROUNDING * u.means()) ** 2
        * space.volumes
        @ space.wave_energies(equation.stiffness(u)).repeat(space.components)
    )
    square, noise = space.team.sum([errors @ errors, noise]).tolist()
    # A constant has no energy for its error to be a fraction of.
    is_constant = max(square, energy) <= noise
    relative = 0.0 if is_constant else math.sqrt(square / max(energy, 1e-30 * square))
    return {"energy": math.sqrt(square), "relative": relative}


def _anisotropy(u: Function, stiffness: Floats) -> float:
    """The largest ratio of the stiffness's eigenvalues in a cell's frame; 1 below 10."""
    axes, dim = u.space.basis.frames.axes[: len(stiffness)], u.space.part.mesh.dim
    tensors = axes.transpose(0, 2, 1) @ stiffness @ axes
    tensors /= np.einsum("caa->c", tensors)[:, None, None] / dim
    # Few cells are far from isotropic, and only those are worth their eigenvalues.
    values = np.linalg.eigvalsh(
        tensors[np.einsum("cab,cab->c", tensors, tensors) > _ISOTROPIC[dim]]
    )
    ratios = values[:, -1] / np.maximum(values[:, 0], 1e-16)
    return float(u.space.team.max(ratios.max(initial=1.0)))


def _decays(enriched: Polynomials, squares: Floats) -> Floats:
    """The size of the terms of the highest degree, over that of the one below, in energy.

    `squares` has the sum of the squared coefficients of each basis function.
    """
    dim, top = enriched.frames.centres.shape[1], enriched.degrees
    bounds = enriched.offsets[:-1, None] + dimension(top[:, None] - np.array([2, 1, 0]), dim)
    lower, upper = np.add.reduceat(np.append(squares, 0.0), bounds.ravel()).reshape(-1, 3).T[:2]
    ratios = upper / np.maximum(lower, 1e-30 * upper + np.finfo(float).tiny)
    return np.asarray(np.sqrt(ratios * (top / (top - 1)) ** 3))
