"""The adaptive loop: solve, estimate, mark, and cut or raise the degree. All is collective."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pcdg.adapt.estimate import (
    Estimate,
    lack_of_room,
)
from pcdg.adapt.marking import (
    Marks,
    RefinementHistory,
    choose,
    make_marks,
    mark,
    second_marks,
    softer_sides_raised,
)
from pcdg.adapt.poles import find_poles, is_nearing_a_hole
from pcdg.adapt.trials import Trial, combined
from pcdg.base.arrays import Floats, Ints, describe_point
from pcdg.base.notes import note, notice, silence
from pcdg.base.spelling import span
from pcdg.case.case import Case
from pcdg.case.table_types import MAX_DEGREE, Adapt, Source
from pcdg.checks.input.size import widening_of
from pcdg.errors import SolverError
from pcdg.parallel.balancing import cell_work, imbalance
from pcdg.parallel.part import Part
from pcdg.parallel.refinable import RefinableMesh
from pcdg.parallel.stopwatch import Stopwatch
from pcdg.space.monomials import dimension
from pcdg.space.polynomials import Components
from pcdg.space.projection import moved, of_cells

_UNEVEN = 1.1  # the busiest rank's work over the mean, above which cells are moved
_LEAST_GROWTH = 0.03  # room for fewer unknowns below max_dofs is not worth a step
# Full quadrature of rough data would take most of a step's time, and refining the mesh resolves
# them anyway. So they get this fraction of the points, and none below this relative error.
_EFFORT, _RESOLVED = 0.1, 0.03
# The loop gives up once the estimate has hardly fallen in so many steps; sooner near rounding.
_PATIENCE, _PATIENCE_IF_TINY, _TINY = 10, 4, 1e-9
_STEPS_TO_A_HOLE = 40  # enough to reach one of a millionth of its first cell


class _Stop(Exception):
    """The loop cannot go on. It is raised on all ranks, and says why."""


class _State(NamedTuple):
    """A mesh and its degrees, and what the steps before have learnt of the own cells."""

    refinable: RefinableMesh
    degrees: Ints
    history: RefinementHistory
    start: Components | None = None
    poles: tuple[Source, ...] = ()


class _Step(NamedTuple):
    """A state, solved and judged."""

    state: _State
    u: Components
    estimate: Estimate
    errors: Floats  # (own cells,) corrected by what the last steps show
    stiffness: Floats  # (own cells,) its trace
    record: dict[str, Any]  # for the summary
    effort: float  # on rough data, in the next step
    own_errors: dict[str, Floats]  # each equation's part of them, in its own units
    widening: float  # of the matrix, which the next step is taken to have too

    @property
    def relative(self) -> float:
        return float(self.record["estimate"]["relative"])


class Adapted(NamedTuple):
    """The step with the least estimate, which is solved only roughly."""

    part: Part
    u: Components
    errors: dict[str, Floats]  # of each equation, on the own cells
    poles: tuple[Source, ...]  # where the estimate fades out
    record: dict[str, Any]
    records: list[dict[str, Any]]  # of all steps


# Takes a part, its own cells' degrees, the effort on rough data, and after the first step a start.
Solve: TypeAlias = Callable[[Part, Ints, float, Components | None], list[Trial]]


def adapt(
    case: Case, degrees: Ints, refinable: RefinableMesh, solve: Solve, watch: Stopwatch
) -> Adapted:
    """Refine from these degrees on the own cells."""
    assert case.adapt is not None
    settings, team, part = case.adapt, refinable.team, refinable.part
    records: list[dict[str, Any]] = []
    state = _State(refinable, degrees, RefinementHistory.none(degrees, part.mesh.dim))
    step = best = _solve_step(solve, state, 1.0, records, watch)
    try:
        while step.relative > settings.tolerance:
            poles = step.state.poles + _new_poles(step, records)
            with watch.stage("mesh"):
                state = _next_state(settings, step)._replace(poles=poles)
            part, degrees = state.refinable.part, state.degrees
            if lack := lack_of_room(team, case, part, degrees, step.widening):
                raise _Stop(f"another step would not fit: {lack}")
            step = _solve_step(solve, state, step.effort, records, watch)
            best = step if step.relative < best.relative else best
    except (_Stop, SolverError) as reason:
        note(
            "adapt.tolerance = %g is not met: the estimate is %.1e, and %s",
            settings.tolerance,
            best.relative,
            reason,
        )
    part = best.state.refinable.part
    return Adapted(part, best.u, best.own_errors, best.state.poles, best.record, records)


def _solve_step(
    solve: Solve, state: _State, effort: float, records: list[dict[str, Any]], watch: Stopwatch
) -> _Step:
    """Solve and estimate, and add the step to the records."""
    team, part, degrees = state.refinable.team, state.refinable.part, state.degrees
    with silence():
        trials = solve(part, degrees, effort, state.start)
        with watch.stage("estimate"):
            estimates = [trial.estimate(state.poles) for trial in trials]
            found = combined(trials, estimates)
            history = state.history.with_rates(found, degrees, part.geometry.measures)
            errors = history.corrected(found, degrees)
            factors = errors / np.where(found.errors > 0, found.errors, np.inf)
            own = {t.name: factors * e.errors for t, e in zip(trials, estimates, strict=True)}
            own = own if len(own) > 1 else dict.fromkeys(own, errors)
        with watch.stage("measure"):
            each = {
                t.name: _findings(t, own[t.name], e) for t, e in zip(trials, estimates, strict=True)
            }
    relative = math.hypot(*(entry["estimate"]["relative"] for entry in each.values()))
    total = {"energy": math.sqrt(team.sum(errors @ errors)), "relative": relative}
    record = {
        "cells": part.n_total,
        "dofs": int(team.sum(sum(trial.u.space.n_unknowns for trial in trials))),
        "estimate": total,
        "iterations": sum(trial.iterations for trial in trials),
        "seconds": round(watch.read()["total"] - sum(r["seconds"] for r in records), 6),
        **each.get("", {"equations": each}),
    }
    records.append(record)
    notice(
        "step %d: %s cells of degree %s, %s unknowns, estimate %.2e",
        len(records),
        f"{record['cells']:,}",
        span(*trials[0].u.space.degree_range()),
        f"{record['dofs']:,}",
        relative,
    )
    stiffness = np.einsum("caa->c", trials[0].equation.stiffness(trials[0].u))
    # Once the usual rules do, smaller cells and higher degrees need no others.
    is_rough = any([trial.equation.has_rough_data() for trial in trials]) or relative > _RESOLVED
    state, effort = state._replace(history=history, start=None), _EFFORT * is_rough
    u = tuple(each for trial in trials for each in trial.u.polynomials)
    widening = widening_of(*(trial.equation for trial in trials))
    return _Step(state, u, found, errors, stiffness, record, effort, own, widening)


def _findings(trial: Trial, errors: Floats, found: Estimate) -> dict[str, Any]:
    """What a step's record has of one equation: its estimate, and its true errors if known."""
    true = trial.equation.norms(trial.u, 0.0) if trial.equation.has_exact else {}
    return {
        "estimate": trial.totals(errors, found),
        **{k: true[k] for k in true.keys() & {"errors"}},
    }


def _new_poles(step: _Step, records: list[dict[str, Any]]) -> tuple[Source, ...]:
    """None while the estimate falls. Then the places that hold it up, or else the loop stops."""
    is_tiny, refinable = step.relative < _TINY, step.state.refinable
    patience = _PATIENCE_IF_TINY if is_tiny else _PATIENCE
    recent = [record["estimate"]["energy"] for record in records[-1 - patience :]]
    if len(recent) <= patience or recent[-1] <= (0.5 if is_tiny else 0.97) * max(recent[:-1]):
        return ()
    if is_tiny:
        raise _Stop("it has stopped falling, which is the limit of double precision")
    if len(records) < _STEPS_TO_A_HOLE and is_nearing_a_hole(
        refinable.team, refinable.part, step.errors
    ):
        return ()
    if poles := find_poles(refinable.team, refinable.part, step.errors):
        return poles
    raise _Stop(f"it has stopped falling. It is largest at {_worst_place(step)}")


def _worst_place(step: _Step) -> str:
    team, centroids = step.state.refinable.team, step.state.refinable.part.geometry.centroids
    own = [(step.errors[k], centroids[k].tolist()) for k in np.argsort(step.errors)[-1:]]
    return describe_point(max(worst for rank in team.all_gather(own) for worst in rank)[1])


def _next_state(settings: Adapt, step: _Step) -> _State:
    """Within max_dofs. Cuts may add more than was foreseen, and then fewer cells are marked."""
    room = settings.max_dofs - step.record["dofs"]
    while room > _LEAST_GROWTH * step.record["dofs"]:
        state = _refined(settings, step, _marks(settings, step, room))
        team, dim = state.refinable.team, state.refinable.part.mesh.dim
        if len(step.u) * team.sum(dimension(state.degrees, dim).sum()) <= settings.max_dofs:
            return state
        room = room * 2 // 3
    raise _too_many(settings)


def _too_many(settings: Adapt) -> _Stop:
    return _Stop(f"another step would pass adapt.max_dofs = {settings.max_dofs:,}")


def _marks(settings: Adapt, step: _Step, room: int) -> Marks:
    (refinable, degrees, history, *_), errors = step.state, step.errors
    team, part = refinable.team, refinable.part
    choices = choose(settings.type, part, history, step.estimate, errors, degrees)
    total = step.record["estimate"]["energy"]
    goal, stuck = total * settings.tolerance / step.relative, errors[choices.gains[0] == 0]
    if math.sqrt(team.sum(stuck @ stuck)) > max(goal, 0.9 * total):
        highest = f"of the highest degree, {MAX_DEGREE[part.mesh.dim]}"
        small = "too small to be cut"
        limits = {"p": highest, "h": small, "hp": f"{highest}, and {small}"}
        raise _Stop(f"the worst cells, as at {_worst_place(step)}, are {limits[settings.type]}")
    marked = mark(team, choices, errors, goal, room // len(step.u))
    if not team.any(marked.any()):
        raise _too_many(settings)
    return make_marks(part, choices, marked, history, step.estimate, degrees)


def _refined(settings: Adapt, step: _Step, marks: Marks) -> _State:
    """Make the changes, and move cells if the ranks' work is then uneven."""
    refinable, parents = step.state.refinable.cut(marks.is_cut, marks.prescribed)
    ancestors = parents
    if refinable.team.any(marks.is_cut_twice.any()):
        marks = second_marks(refinable.part, marks, parents)
        refinable, parents = refinable.cut(marks.is_cut, marks.prescribed)
        ancestors = ancestors[parents]
    team, part, degrees = refinable.team, refinable.part, marks.degrees[parents]
    history = marks.history.mapped(lambda rows: rows[parents])
    start = tuple(of_cells(each, ancestors) for each in step.estimate.enriched)
    if settings.type != "h":
        degrees = softer_sides_raised(team, part, degrees, step.stiffness[ancestors])
    if team.size > 1:
        work = cell_work(team, part, dimension(degrees, part.mesh.dim))
        if imbalance(team, work) > _UNEVEN:
            refinable, move = refinable.balanced(work)
            degrees = move.carry(degrees)
            history = history.mapped(move.carry)
            start = tuple(moved(each, move) for each in start)
    return _State(refinable, degrees, history, start)
