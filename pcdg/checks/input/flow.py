"""Checks of the velocity: its divergence, where it enters, and the times it is known at.

All is collective.
"""

import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from pcdg.base.arrays import Bools, Floats, describe_point
from pcdg.base.notes import note, silence
from pcdg.case.case import Case
from pcdg.case.read import read_case
from pcdg.errors import InputError
from pcdg.formula.expression import TIME, Node, U, call, number
from pcdg.formula.formula import Formula
from pcdg.formula.lenient import values_or_nan
from pcdg.formula.program import Program
from pcdg.formula.signals import find_switches, gentle_ends, signals_of
from pcdg.physics.scalar.coupling.live_flow import LiveFlow
from pcdg.physics.scalar.data.boundary import Patch
from pcdg.physics.scalar.data.derived import Derived
from pcdg.physics.scalar.data.flow import NO_FLOW, Flow, leaks
from pcdg.physics.scalar.data.materials import Materials
from pcdg.physics.scalar.data.timeline import Timeline
from pcdg.physics.scalar.data.walls import has_field
from pcdg.physics.scalar.equation import ScalarEquation
from pcdg.physics.scalar.results.darcy import StoredFlow
from pcdg.physics.scalar.terms.transport import Transport
from pcdg.space.space import Space

_OPEN_INFLOW = 1e-2  # of all that crosses the boundary; less is a flow that grazes a wall
_AT_REST = 1e-3  # of the most that ever crosses it; the direction of less is the solver's error
# The fraction of the flow that may arise or vanish, and by which a uniform u so changes. At 300 K
# the first is 0.3 K. Quadrature leaves up to the second of a formula with a kink, on 100 cells.
_DIVERGENCE, _DIVERGENCE_BY_QUADRATURE = 1e-3, 2e-2
_EXPLAINED = 0.1  # of a cell's leak: a formula whose own divergence is so large is its cause
_LARGE_CHANGE = 0.2  # in the L2 norm. The values at the centres of 16 x 16 cells change by 0.06
_MISSED = 0.03  # of a flow, between its saved times: what ten of them leave of a sine's period
# The same of the fluid's sources, if the case's own follow them exactly. The two then disagree, and
# u at a well is wrong by several times as much.
_MISSED_INFLOW = 2e-3
_SAMPLES = 4  # on each piece of time on which the data are smooth


@dataclass
class _Seen:
    """What the checks keep of one run."""

    noted: set[str] = field(default_factory=set)  # each subject draws one note
    most_crossing: float = 0.0  # the boundary


_runs: WeakKeyDictionary[Transport, _Seen] = WeakKeyDictionary()


def check_flow(case: Case, equation: ScalarEquation, time: float) -> None:
    """For the start, and after each step. A flow that does not change is checked only once."""
    transport = equation.transport
    is_first = transport not in _runs
    if not transport.is_present or (transport.has_constant_jacobian and not is_first):
        return
    seen, (flow, materials) = _runs.setdefault(transport, _Seen()), transport.flow(time)
    when = "" if transport.has_constant_jacobian else f" at t = {time:.6g}"
    faults: dict[str, str | None] = {}
    if (stored := transport.stored) is not None and is_first:
        seen.most_crossing = stored.most_crossing
        faults |= {"times": _too_few_times(case, stored), "storage": _unknown_storage(stored)}
    if "inflow" not in seen.noted:
        if isinstance(transport.computed, LiveFlow):
            least = _AT_REST * transport.computed.least_drive(time)
            seen.most_crossing = max(seen.most_crossing, least)
        faults["inflow"] = _open_inflow(flow, equation.conditions.patches(time), seen, when)
    if transport.computed is None and "divergence" not in seen.noted:
        if case.project:
            faults["divergence"] = _large_change(flow, materials, when)
        elif case.project is None:
            faults["divergence"] = _divergence(flow, materials, transport.divergence(time), when)
    for subject, fault in faults.items():
        if fault is not None:
            seen.noted.add(subject)
            note("%s", fault)


def _open_inflow(flow: Flow, patches: Sequence[Patch], seen: _Seen, when: str) -> str | None:
    """A flow that enters where nothing says what it brings."""
    space, outer = flow.space, flow.space.part.boundary
    open_inflow = flow.totals[:, 1].copy()
    for patch in patches:
        if patch.is_dirichlet:
            open_inflow[patch.facets] = 0.0
        elif patch.coefficient is not None:
            open_inflow[patch.facets] -= 2 * patch.rule.integrals(patch.coefficient)
        elif patch.law is not None and patch.law.inflow.uses(U):
            open_inflow[patch.facets] = 0.0
    open_inflow, cells = np.maximum(open_inflow[outer], 0.0), flow.facets.cells[outer, 0]
    sums = [open_inflow.sum(), flow.totals[outer].sum(), flow.throughputs[cells].sum()]
    found, whole, nearby = space.team.sum(sums)
    seen.most_crossing = max(seen.most_crossing, whole)
    if found <= max(_OPEN_INFLOW * whole, NO_FLOW * nearby, _AT_REST * seen.most_crossing):
        return None
    place = _place_of_largest(
        space, np.bincount(cells, open_inflow, space.part.n_own).astype(float)
    )
    return (
        f"the flow enters through boundary that has no Dirichlet condition, as near {place}{when}. "
        "It brings the value of u that it finds there, which only diffusion against the flow "
        "determines: u may be very sensitive. Give dirichlet where the flow enters; or, for a "
        "drift against a closed wall, a neumann of velocity . n times u"
    )


def _divergence(flow: Flow, materials: Materials, moments: Floats, when: str) -> str | None:
    """Fluid that arises or vanishes, unless a source that is derived from `exact` allows for it."""
    space, team = flow.space, flow.space.team
    is_derived = np.array([isinstance(each.source, Derived) for each in materials.coefficients])
    lost = leaks(space, moments) * ~is_derived[materials.regions]
    total, whole = float(team.sum(lost.sum())), _flow_rate(flow)
    if total <= _DIVERGENCE * whole:
        return None
    is_coupled = bool(materials.dependence("velocity").names)
    causes = {
        "is a formula of unknowns, and so not conservative as { flux = NAME } is. It has a "
        "divergence": np.full(len(lost), is_coupled),
        "is a field with one value on each cell, so it has a divergence or a jump in its normal "
        "part between cells": has_field(materials),
        "has a divergence": _formula_divergences(flow, materials) > _EXPLAINED * lost,
        "has a jump in its normal part between regions, which acts as a divergence": (
            _borders_on_another(materials)
        ),
    }
    cause, among = "has a jump, a kink or a pole inside cells, which acts as a divergence", lost > 0
    for text, cells in causes.items():
        if team.sum(lost[cells].sum()) > _DIVERGENCE * whole:
            cause, among = text, cells
            break
    else:
        if total <= _DIVERGENCE_BY_QUADRATURE * whole:
            return None
    amount = f"{100 * total / whole:.2g}% of" if total < 0.99 * whole else "all of"
    return (
        f"the velocity {cause}, most of all near {_place_of_largest(space, lost * among)}{when}. "
        f"Up to {amount} the flow arises or vanishes in the cells, so even a uniform u does not "
        "stay uniform. Set problem.project = true to remove the divergence; if it is meant, "
        "problem.project = false ends this note"
    )


def _flow_rate(flow: Flow) -> float:
    """What passes through the mesh, or about what circulates in it if that is more."""
    space = flow.space
    # About the integral of the speed over each cell.
    sizes = flow.throughputs * space.part.geometry.measures ** (1 / space.part.mesh.dim) / 2
    crossing, integral = space.team.sum([flow.totals[space.part.boundary].sum(), sizes.sum()])
    return float(max(crossing / 2, integral / np.linalg.norm(np.diff(space.part.box))))


def _formula_divergences(flow: Flow, materials: Materials) -> Floats:
    """For each own cell, the integral of |div w| by the formulas' exact derivatives."""
    space, integrals = flow.space, np.zeros(flow.space.part.n_own)
    for coefficients, cells in materials.chunks(space.orders):
        given = [(a, c) for a, c in enumerate(coefficients.velocity) if isinstance(c, Formula)]
        terms = [component.derivative(axis) for axis, component in given]
        if space.is_axisymmetric:
            terms += [component * Formula.of("1/x") for axis, component in given if axis == 0]
        if terms:
            rule = space.rule(cells, space.orders)
            values = values_or_nan(terms, rule.x).sum(axis=0)
            integrals[cells] = rule.integrals(np.nan_to_num(np.abs(values)))
    return integrals


def _borders_on_another(materials: Materials) -> Bools:
    """For each own cell, whether a neighbour's region has another velocity."""
    space = materials.space
    keys = [[getattr(c, "node", None) for c in each.velocity] for each in materials.formulas]
    kinds = np.array([keys.index(key) for key in keys])[space.halo.extend(materials.regions)]
    pairs = space.facets.cells[space.facets.cells[:, 1] >= 0]
    return np.isin(np.arange(space.part.n_own), pairs[kinds[pairs[:, 0]] != kinds[pairs[:, 1]]])


def _large_change(flow: Flow, materials: Materials, when: str) -> str | None:
    """A projection that has removed more than the error of a field."""
    if flow.changes is None:
        return None
    space, given, squares = flow.space, replace(flow, computed=()), 0.0
    for coefficients, cells in materials.chunks(flow.orders):
        rule, velocity = given.inside(coefficients, cells)
        squares += float((velocity**2).sum(axis=0) @ rule.weights)
    change, whole = np.sqrt(space.team.sum([flow.changes.sum(), squares]))
    if change <= _LARGE_CHANGE * whole:
        return None
    place = _place_of_largest(space, flow.changes / space.part.geometry.measures)
    return (
        f"problem.project changes the velocity by {change / whole:.0%}, most of all near "
        f"{place}{when}. The velocity has a real divergence, runs into cells that have none, or "
        "is given on cells that are too coarse for it. Check it, or set problem.project = false"
    )


def _too_few_times(case: Case, stored: StoredFlow) -> str | None:
    timeline, of_flow = stored.timeline, _case_of(stored.case_text)
    # Data that change and change back between two saved times leave no trace in the flow.
    found = [timeline.errors, *_missed_data([f.node for f in of_flow.formulas], timeline)]
    errors, limit, what = max(found, key=np.sum), _MISSED, "its flow"
    if errors.sum() <= limit and any(source.uses(TIME) for source in _sources(case)):
        inflows = [call("max", source.node, number(0.0)) for source in _sources(of_flow)]
        errors = max([0 * errors, *_missed_data(inflows, timeline)], key=np.sum)
        limit, what = _MISSED_INFLOW, "its sources as closely as those of this case need"
    if errors.sum() <= limit:
        return None
    start, end = timeline.times[timeline.used[int(errors.argmax())] :][:2]
    return (
        f"{stored.name} has too few saved times to follow {what}, above all from t = {start:.6g} "
        f"to {end:.6g}. Solve the flow again with more of them in time.save, and with one at each "
        "jump of its data"
    )


def _case_of(text: str) -> Case:
    """The case that a flow was solved for; or an empty one, if that cannot be read any more."""
    try:
        with silence():
            return read_case(_without_python(tomllib.loads(text))) if text else Case()
    except InputError:  # it calls a Python function, which a file does not hold
        return Case()


def _sources(case: Case) -> list[Formula]:
    """All that produce u inside the mesh, in any of its equations."""
    if case.equations:
        return [source for member in case.equations for source in _sources(member)]
    given = [
        *(source.rate for source in case.sources),
        *(material.source for material in case.materials),
        *(region.power for region in case.regions),
        *(entry.value for entry in case.interfaces if entry.kind == "source"),
    ]
    return [each for each in given if isinstance(each, Formula)]


def _missed_data(nodes: Sequence[Node], timeline: Timeline) -> list[Floats]:
    """For each function of t in these expressions: each interval's error, over its variation."""
    ends = timeline.times[timeline.used.start : timeline.used.stop + 1]
    signals = signals_of(nodes, TIME)
    cuts = np.concatenate([ends, *find_switches(signals, ends[0], ends[-1])])
    cuts = gentle_ends(signals, np.unique(cuts.clip(ends[0], ends[-1])), _MISSED)
    weights = np.diff(cuts).repeat(_SAMPLES) / _SAMPLES
    times = ends[0] + np.cumsum(weights) - weights / 2
    first, second, fractions = timeline.weights(times)
    intervals, found = (ends.searchsorted(times) - 1).clip(0, len(ends) - 2), []
    for signal in signals:
        program = Program([signal], 1)
        values, saved = (np.nan_to_num(program(t[None])[0]) for t in (times, timeline.data_times))
        missed = np.abs(saved[first] + fractions * (saved[second] - saved[first]) - values)
        variation = np.abs(values - np.average(values, weights=weights)) + NO_FLOW * np.abs(values)
        whole = max(variation @ weights, np.finfo(float).tiny)
        found.append(np.bincount(intervals, np.minimum(missed * weights, whole)) / whole)
    return found


def _without_python(value: Any) -> Any:
    """Stored tables, with a number wherever they only describe an array or a function."""
    if isinstance(value, dict):
        return {key: _without_python(item) for key, item in value.items() if key != "output"}
    if isinstance(value, list):
        return list(map(_without_python, value))
    return 1 if isinstance(value, str) and value.startswith("<") else value


def _unknown_storage(stored: StoredFlow) -> str | None:
    if stored.knows_storage:
        return None
    return (
        f"{stored.name} is from an earlier version of pcdg, and does not tell the flow's sources "
        "from what it releases from storage. Both arrive with u = 0, which dilutes u. Solve the "
        "flow again"
    )


def _place_of_largest(space: Space, values: Floats) -> str:
    """The centroid of the cell with the largest value. Of equal ones, the first in the input."""
    largest = space.team.max(values.max(initial=0.0))
    cells = np.flatnonzero(values >= (1 - NO_FLOW) * largest)
    numbers, centroids = space.part.cell_numbers[cells], space.part.geometry.centroids[cells]
    own = [(numbers[k], centroids[k].tolist()) for k in np.argsort(numbers)[:1]]
    return describe_point(min(each for rank in space.team.all_gather(own) for each in rank)[1])
