"""The solution of a steady case: on its mesh or an adapted one. All is collective."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from pcdg.adapt.estimate import (
    estimate,
    first_guess,
    lack_of_room,
    solve_enriched,
    solve_enriched_roughly,
    solve_roughly,
    totals,
)
from pcdg.adapt.loop import Adapted, adapt
from pcdg.adapt.marking import RefinementHistory
from pcdg.adapt.poles import note_fading, poles_of
from pcdg.adapt.trials import Trial
from pcdg.algorithms.balance import Balance, balance
from pcdg.algorithms.steady import Solved, solve_steady
from pcdg.base.arrays import Ints
from pcdg.base.notes import about, note, notice, silence, taking_notes, without_repeats
from pcdg.checks.result.blind_spots import note_blind_spots
from pcdg.errors import InputError, PcdgError
from pcdg.parallel.part import Part
from pcdg.parallel.stopwatch import Stopwatch
from pcdg.physics.equation import Equation
from pcdg.run.discretisation import Discretisation
from pcdg.run.error_bars import elastic_bars, error_bars
from pcdg.run.kinds import link_enriched, result_checks
from pcdg.run.report import Reached, Solutions, measured
from pcdg.run.setup import set_up
from pcdg.solution.result import Result
from pcdg.space.function import Function
from pcdg.space.polynomials import Components


class _Better(NamedTuple):
    """An equation with one degree more, and its solution."""

    equation: Equation
    u: Function
    flows: Balance | None = None  # if the solve has left them


class _Enriched:
    """The solutions with one degree more. Those of several equations are all found at once."""

    def __init__(self, whole: Discretisation, solved: Mapping[str, Solved]) -> None:
        self._whole, self._solved = whole, solved
        self._found: dict[str, _Better] = {}

    def of(self, made: Discretisation) -> _Better:
        """That of one equation."""
        whole, name = self._whole, made.case.name
        if not whole.several:
            equation, solved = solve_enriched(made.case, made.equation, self._solved[name].u)
            return _Better(equation, solved.u, solved.balance)
        if not self._found:
            team, part = made.equation.space.team, made.equation.domain.part
            guesses = {key: solved.u.polynomials for key, solved in self._solved.items()}
            with silence(), about(""):
                degrees = guesses[name][0].degrees + 1
                finer = set_up(team, whole.case, part, Stopwatch(team), degrees, False, guesses)
            for group in finer.groups:
                assert group.solved is not None
                for member, u in zip(group.members, group.split(group.solved.u), strict=True):
                    self._found[member.case.name] = _Better(member.equation, u)
        link_enriched(self._found[name].equation, made.equation, self._solved[name].u, 0.0)
        return self._found[name]


def steady_solution(whole: Discretisation, guess: Components | None = None) -> Solutions:
    """With its estimate and error bars, if the case asks for them."""
    solved = _solved(whole, guess)
    enriched, members = _Enriched(whole, solved), []
    for made in whole.members:
        own = solved[made.case.name]
        members.append(Reached(made, own, result_checks(made.case, made.equation)))
        if made.case.output.estimate:
            members[-1] = members[-1]._replace(
                complete=partial(_with_estimate, made, own.u, enriched)
            )
    return Solutions(whole, members)


def _solved(whole: Discretisation, guess: Components | None) -> dict[str, Solved]:
    """That of each equation by its name. Several have been solved as they were set up."""
    if not whole.several:
        notice("solving")
        with whole.watch.stage("solve"):
            start = first_guess(whole.equation, whole.operator, guess)
            return {"": solve_steady(whole.operator, start, whole.case.solver)}
    found = {}
    for group in whole.groups:
        assert group.solved is not None
        for made, u in zip(group.members, group.split(group.solved.u), strict=True):
            flows = balance(made.operator, u, 0.0) if made.case.group else group.solved.balance
            found[made.case.name] = group.solved._replace(u=u, balance=flows)
    return found


def adapted_solution(first: Discretisation) -> Solutions:
    """The best step of the adaptive loop, solved in full."""
    last, guess, finish = adapted_mesh(first, _trials)
    return steady_solution(last, guess)._replace(complete=finish)


def adapted_mesh(
    first: Discretisation, trials: Callable[[Discretisation, Components | None], list[Trial]]
) -> tuple[Discretisation, Components | None, Callable[[Result], Result]]:
    """The loop's best step, its rough solution, and what adds the steps to a result."""
    assert first.refined is not None and first.case.adapt is not None
    case, watch, (_, refinable, degrees) = first.case, first.watch, first.refined
    team = refinable.team
    if lack := lack_of_room(team, case, refinable.part, degrees, first.widening):
        note("adapt.tolerance is not met, since no error can be estimated: %s", lack)
        return first, None, lambda result: result

    def solve(part: Part, degrees: Ints, effort: float, start: Components | None) -> list[Trial]:
        made, passing = first, case.changed(method=replace(case.method, effort=effort))
        if start is not None:
            made = set_up(team, passing, part, watch, degrees, False, _by_name(first, start))
        return trials(made, start)

    with without_repeats():
        best = adapt(case, degrees, refinable, solve, watch)
    last = first
    if best.record is not best.records[0]:
        with silence(), taking_notes() as notes:
            guesses = _by_name(first, best.u)
            last = set_up(team, case, best.part, watch, best.u[0].degrees, True, guesses)
        for text in (text for text in notes if text not in first.notes):
            note("%s", text)
    for made in last.members:
        with about(made.case.name):
            note_blind_spots(made.case, made.equation.domain, first.case.adapt.tolerance)
            note_fading(best.part, poles_of(made.case), best.poles)
    return last, best.u, partial(_with_steps, last, best)


def _trials(whole: Discretisation, start: Components | None) -> list[Trial]:
    """A step of the adaptive loop. One equation is solved only as well as its estimate needs."""
    if not whole.several:
        with whole.watch.stage("solve"):
            u, count = solve_roughly(whole.equation, whole.operator, whole.case.solver, start)
        with whole.watch.stage("estimate"):
            better = solve_enriched_roughly(whole.case, whole.equation, u)
        return [Trial("", whole.equation, u, *better, count, poles_of(whole.case))]
    solved, trials = _solved(whole, None), []
    enriched = _Enriched(whole, solved)
    for group in whole.groups:
        for k, made in enumerate(group.members):
            with whole.watch.stage("estimate"):
                name, better = made.case.name, enriched.of(made)[:2]
            count = 0 if k else solved[name].outcome.iterations
            trials.append(
                Trial(name, made.equation, solved[name].u, *better, count, poles_of(made.case))
            )
    return trials


def _by_name(whole: Discretisation, components: Components) -> dict[str, Components]:
    """The components of all equations in turn, as those of each."""
    rest = iter(components)
    return {m.case.name: tuple(islice(rest, m.equation.space.components)) for m in whole.members}


def _with_steps(last: Discretisation, best: Adapted, result: Result) -> Result:
    """With the loop's steps in its summary, and the degrees on its mesh."""
    summary, record = result.summary, dict(best.record)
    records = [record if each is best.record else each for each in best.records]
    record.update({"errors": summary["errors"]} if "errors" in summary else {})
    record["iterations"] += summary["iterations"]
    record["seconds"] += last.watch.read()["total"] - sum(r["seconds"] for r in best.records)
    summary.update(estimate=summary.get("estimate", {}) | record["estimate"], adapt=records)
    degrees = 1.0 * last.equation.space.basis.degrees[:, None]
    mesh = replace(result.part.mesh, fields=result.part.mesh.fields | {"degree": degrees})
    part = replace(result.part, mesh=mesh)

    def adapted(own: Result) -> Result:
        if own.name:
            found = record["equations"][own.name]["estimate"]
            own.summary["estimate"] = own.summary.get("estimate", {}) | found
        return replace(own, part=part, estimates=best.errors[own.name])

    return result.with_members(adapted)


def _with_estimate(made: Discretisation, u: Function, finer: _Enriched, result: Result) -> Result:
    """The result with its estimate; or as it is, with a note, if that cannot be had."""
    case, equation, degrees = made.case, made.equation, result.polynomials.degrees
    poles = poles_of(case)
    with made.watch.stage("estimate"):
        try:
            if lack := lack_of_room(result.team, case, result.part, degrees, made.widening):
                raise InputError(lack)
            better = finer.of(made)
            found = estimate(better.equation, better.u, u, poles)
        except PcdgError as error:
            note("the error is not estimated, which takes one more degree: %s", error)
            return result
        errors = RefinementHistory.none(degrees, result.part.mesh.dim).corrected(found, degrees)
        energy = None if poles or result.stress or case.name else result.summary["energy"]
        whole = totals(equation, u, errors, found.weights, energy)
        with silence():
            bars = _bars(made, result, u, better, whole["relative"])
        result.summary["estimate"] = whole | bars
    if case.adapt is None:
        note_blind_spots(case, equation.domain, result.summary["estimate"]["relative"])
        note_fading(result.part, poles)
    return replace(result, estimates=errors)


def _bars(
    made: Discretisation, result: Result, u: Function, found: _Better, relative: float
) -> dict[str, Any]:
    enriched, better, flows = found
    flows = flows or balance(enriched.operator(), better, 0.0)
    if result.stress:
        finer = measured(made, enriched, better, 0.0, flows)
        return elastic_bars(result, finer, enriched.space, made.probes, relative)
    shown = made.equation.limited(u, 0.0), enriched.limited(better, 0.0)
    return error_bars(result.summary, enriched.measure(better, 0.0, flows), *shown, made.probes)
