"""The modes of a case with [modes]: on its mesh or an adapted one. All is collective.

A mode decays as exp(-lambda t), so it is reported as a solution that stores -lambda M u.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pcdg.adapt.estimate import lack_of_room
from pcdg.adapt.modes import enrich, mode_energies
from pcdg.adapt.trials import Trial, combined
from pcdg.algorithms.balance import balance
from pcdg.algorithms.modes import Modes, find_modes
from pcdg.algorithms.pencil import Pencil
from pcdg.algorithms.steady import Solved
from pcdg.base.arrays import Floats
from pcdg.base.notes import note, notice
from pcdg.case.case import Case
from pcdg.case.table_types import Solver
from pcdg.checks.result.blind_spots import note_blind_spots
from pcdg.checks.result.modes import (
    ModeChecks,
    may_be_coarse,
    may_hide_modes,
    note_coarse_mesh,
    note_limits,
    phases,
)
from pcdg.errors import InputError, PcdgError
from pcdg.run.discretisation import Discretisation
from pcdg.run.report import Reached, Solutions
from pcdg.run.steady import adapted_mesh
from pcdg.solution.result import Result
from pcdg.space.function import Function
from pcdg.space.polynomials import Components

_SAFETY = 2.0  # the better eigenvalue has an error too: at a singularity about half of ours
_BELOW_TOLERANCE = 0.03  # what the eigensolver may leave of the error that [adapt] allows


class _Errors(NamedTuple):
    """What one degree more shows."""

    bars: Floats  # of the eigenvalues
    totals: list[dict[str, float]]  # for each mode, of its shape
    cells: Floats  # (own cells,) of all shapes together


def mode_solutions(first: Discretisation) -> Iterator[Solutions]:
    """One for each mode, in ascending order."""
    case = first.case
    made, _, finish = adapted_mesh(first, _trials) if case.adapt else (first, None, _unchanged)
    notice("solving")
    with made.watch.stage("solve"):
        pencil = Pencil(made.operator)
        modes = _find(case, pencil, _settings(case))
    with made.watch.stage("estimate"):
        errors = _judged(made, pencil, modes)
    note_limits(case, made.equation, modes)
    checks = ModeChecks(made.case, made.equation)
    for k, (value, vector) in enumerate(zip(modes.values, modes.vectors, strict=True)):
        with made.watch.stage("measure"):
            u = Function.of(pencil.space, vector)
            flows = balance(made.operator, u, 0.0, -value * pencil.mass(vector))
        complete = partial(_with_modes, case, modes.values, errors, k)
        reached = Reached(made, Solved(u, flows, modes.outcome), checks, complete)
        yield Solutions(made, [reached], finish)


def _unchanged(result: Result) -> Result:
    return result


def _find(case: Case, pencil: Pencil, settings: Solver) -> Modes:
    assert case.modes is not None
    return find_modes(pencil, case.modes.count, case.modes.near, settings)


def _settings(case: Case) -> Solver:
    """The error of an eigenvalue is the square of its mode's, which [adapt] has a tolerance for."""
    needed = (_BELOW_TOLERANCE * case.adapt.tolerance) ** 2 if case.adapt else 1.0
    return replace(case.solver, rtol=min(case.solver.rtol, needed))


def _trials(made: Discretisation, _: Components | None) -> list[Trial]:
    """A step of the adaptive loop. It starts afresh, since another mode may now be among them."""
    with made.watch.stage("solve"):
        pencil = Pencil(made.operator)
        modes = _find(made.case, pencil, _settings(made.case))
    with made.watch.stage("estimate"):
        energies = mode_energies(made.equation, pencil, modes)
        enriched = enrich(made.equation, modes, energies, made.case.solver)
    return [enriched.as_one(modes.outcome.iterations)]


def _judged(made: Discretisation, pencil: Pencil, modes: Modes) -> _Errors | None:
    """Note a mesh that is too coarse, and give the errors if the case asks for them."""
    case, equation, space = made.case, made.equation, made.equation.space
    assert case.modes is not None
    energies = mode_energies(equation, pencil, modes)
    angles = phases(equation, pencil, modes.values[-1])
    if not (case.output.estimate or may_be_coarse(equation, modes, angles, energies)):
        return None
    try:
        degrees = space.basis.degrees[: space.part.n_own]
        if lack := lack_of_room(space.team, case, equation.domain.part, degrees, made.widening):
            raise InputError(lack)
        enriched = enrich(equation, modes, energies, case.solver)
        better = enriched.eigenvalues()
        if modes.are_lowest and may_hide_modes(equation, angles):
            better = np.minimum(better, enriched.lowest_eigenvalues(case.solver))
    except PcdgError as error:
        fault = (
            "the error is not estimated" if case.output.estimate else "the mesh may be too coarse"
        )
        note("%s, and one degree more cannot be tried: %s", fault, error)
        return None
    note_coarse_mesh(modes, better, energies)
    if not case.output.estimate:
        return None
    estimates = [trial.estimate(()) for trial in enriched.trials]
    totals = [t.totals(e.errors, e) for t, e in zip(enriched.trials, estimates, strict=True)]
    # The change in an eigenvalue has parts of both signs, which may cancel by chance.
    bars = np.maximum(np.abs(modes.values - better), [each["energy"] ** 2 for each in totals])
    if case.adapt is None:
        note_blind_spots(case, equation.domain, max(each["relative"] for each in totals))
    cells = combined(enriched.trials, estimates).errors
    return _Errors(_SAFETY * bars + modes.uncertainties, totals, cells)


def _with_modes(
    case: Case, values: Floats, errors: _Errors | None, k: int, result: Result
) -> Result:
    """The result of the k-th mode, with the entries of all."""
    summary: dict[str, Any] = result.summary
    summary.update(mode=k + 1, eigenvalues=values.tolist())
    del summary["imbalance"]  # a mode's flows balance only as well as its residual says
    if case.elasticity is not None:
        summary["frequencies"] = _frequencies(values).tolist()
    if errors is None:
        return result
    summary["estimate"] = {**errors.totals[k], "eigenvalues": errors.bars.tolist()}
    if case.elasticity is not None:
        changes = [
            np.abs(_frequencies(values + s * errors.bars) - _frequencies(values)) for s in (-1, 1)
        ]
        summary["estimate"]["frequencies"] = np.maximum(*changes).tolist()
    return replace(result, estimates=errors.cells)


def _frequencies(values: Floats) -> Floats:
    return np.asarray(np.sqrt(np.maximum(values, 0.0)) / math.tau)
