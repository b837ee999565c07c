"""The solution of a steady case: on its mesh or an adapted one. All is collective."""

from dataclasses import replace
from functools import partial
from typing import Any

from pcdg.adapt.estimate import estimate, first_guess, lack_of_room, solve_enriched, totals
from pcdg.adapt.loop import Adapted, adapt
from pcdg.adapt.marking import RefinementHistory
from pcdg.adapt.poles import note_fading
from pcdg.algorithms.balance import balance
from pcdg.algorithms.steady import solve_steady
from pcdg.assembly.operator import Operator
from pcdg.base.arrays import Ints
from pcdg.base.notes import note, notice, silence, taking_notes, without_repeats
from pcdg.checks.result.blind_spots import note_blind_spots
from pcdg.errors import InputError, PcdgError
from pcdg.parallel.part import Part
from pcdg.physics.equation import Equation
from pcdg.run.discretisation import Discretisation, discretise_part
from pcdg.run.error_bars import elastic_bars, error_bars
from pcdg.run.kinds import result_checks
from pcdg.run.report import Reached, measured
from pcdg.solution.result import Result
from pcdg.space.function import Function
from pcdg.space.polynomials import Components


def steady_solution(discretisation: Discretisation, guess: Components | None = None) -> Reached:
    """With its estimate and error bars, if the case asks for them."""
    case, equation, operator = discretisation.case, discretisation.equation, discretisation.operator
    notice("solving")
    with discretisation.watch.stage("solve"):
        solved = solve_steady(operator, first_guess(equation, operator, guess), case.solver)
    reached = Reached(discretisation, solved, result_checks(case, equation))
    if not case.output.estimate:
        return reached
    return reached._replace(complete=partial(_with_estimate, discretisation, solved.u))


def adapted_solution(first: Discretisation) -> Reached:
    """The best step of the adaptive loop, solved in full."""
    assert first.refined is not None and first.case.adapt is not None
    case, watch, (_, refinable, degrees) = first.case, first.watch, first.refined
    team = refinable.team
    if lack := lack_of_room(team, case, refinable.part, degrees):
        note("adapt.tolerance is not met, since no error can be estimated: %s", lack)
        return steady_solution(first)

    def discretise(part: Part, degrees: Ints, effort: float) -> tuple[Equation, Operator]:
        passing = replace(case, method=replace(case.method, effort=effort))
        with silence():
            made = discretise_part(team, passing, part, watch, degrees, with_checks=False)
        return made.equation, made.operator

    with without_repeats():
        best = adapt(case, (first.equation, first.operator), refinable, discretise, watch)
    last = first
    if best.record is not best.records[0]:
        with silence(), taking_notes() as notes:
            last = discretise_part(team, case, best.part, watch, best.u[0].degrees)
        for text in (text for text in notes if text not in first.notes):
            note("%s", text)
    note_blind_spots(case, last.equation.domain, first.case.adapt.tolerance)
    note_fading(best.part, case.sources, best.poles)
    reached = steady_solution(last, best.u)
    return reached._replace(
        complete=lambda result: _with_steps(last, best, reached.complete(result))
    )


def _with_steps(last: Discretisation, best: Adapted, result: Result) -> Result:
    """With the loop's steps in its summary, and the degrees on its mesh."""
    summary, record = result.summary, best.record
    record.update({"errors": summary["errors"]} if "errors" in summary else {})
    record["iterations"] += summary["iterations"]
    record["seconds"] += last.watch.read()["total"] - sum(r["seconds"] for r in best.records)
    summary.update(estimate=summary.get("estimate", {}) | record["estimate"], adapt=best.records)
    degrees = 1.0 * last.equation.space.basis.degrees[:, None]
    mesh = replace(result.part.mesh, fields=result.part.mesh.fields | {"degree": degrees})
    return replace(result, part=replace(result.part, mesh=mesh), estimates=best.errors)


def _with_estimate(discretisation: Discretisation, u: Function, result: Result) -> Result:
    """The result with its estimate; or as it is, with a note, if that cannot be had."""
    case = discretisation.case
    equation = discretisation.equation
    degrees = result.polynomials.degrees
    with discretisation.watch.stage("estimate"):
        try:
            if lack := lack_of_room(result.team, case, result.part, degrees):
                raise InputError(lack)
            enriched, better = solve_enriched(case, equation, u, in_full=True)
            found = estimate(enriched, better, u, case.sources)
        except PcdgError as error:
            note("the error is not estimated, which takes one more degree: %s", error)
            return result
        errors = RefinementHistory.none(degrees, result.part.mesh.dim).corrected(found, degrees)
        energy = None if case.sources or result.stress else result.summary["energy"]
        with silence():
            bars = _bars(discretisation, result, u, enriched, better)
        result.summary["estimate"] = totals(equation, u, errors, found.weights, energy) | bars
    if case.adapt is None:
        note_blind_spots(case, equation.domain, result.summary["estimate"]["relative"])
        note_fading(result.part, case.sources)
    return replace(result, estimates=errors)


def _bars(
    made: Discretisation, result: Result, u: Function, enriched: Equation, better: Function
) -> dict[str, Any]:
    flows = balance(enriched.operator(), better, 0.0)
    if result.stress:
        finer = measured(made, enriched, better, 0.0, flows)
        return elastic_bars(result, finer, enriched.space, made.probes)
    shown = made.equation.limited(u, 0.0), enriched.limited(better, 0.0)
    return error_bars(result.summary, enriched.measure(better, 0.0, flows), *shown, made.probes)
