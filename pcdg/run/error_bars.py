"""The estimated error of each reported number, from the same number of a more accurate solution."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from pcdg.adapt.estimate import difference
from pcdg.base.arrays import Floats
from pcdg.base.rounding import SOLUTION_ROUNDING
from pcdg.parallel.points import Located, find_points
from pcdg.solution.points import values_at
from pcdg.solution.result import Result
from pcdg.space.function import Function
from pcdg.space.polynomials import Components
from pcdg.space.projection import project
from pcdg.space.space import Space

# The better solution has an error too. At a singularity it has about half of ours.
_SAFETY = 2.0
# At one point, both may be equally wrong by chance. So a value's error is taken to be at least this
# fraction of the root mean square difference on its cell.
_OF_CELL = 0.25
_DETERMINATE = 1e-7  # of the largest force: the solver and quadrature change one by less
_TOTALS = (
    "integral",
    "fluxes",
    "flux_elsewhere",
    "mean_flux",
    "net_source",
    "stored",
    "inflow",
    "melted",
)
_VALUES = ("minimum", "maximum")


def error_bars(
    ours: Mapping[str, Any], better: Mapping[str, Any], u: Function, v: Function, probes: Located
) -> dict[str, Any]:
    """From the summaries of u and of a better v, whose degrees are higher. Collective."""
    space, team = u.space, u.space.team
    change = project(v.space, difference(v, u)[0])
    differences = np.sqrt(v.space.cell_sums(change.unknowns() ** 2)) / space.root_measures
    better = {**better, "probes": values_at(team, v.polynomials[0], probes)[:, 0]}
    entries = [ours, *ours["regions"]]
    places = [e[f"{key}_at"] or ours["maximum_at"] for e in entries for key in _VALUES]
    cells = np.append(probes.cells, find_points(team, space.part, np.array(places)).cells)
    on_cells = _OF_CELL * team.sum(np.append(differences, 0.0)[cells])
    at_probes, at_extremes = np.split(on_cells, [len(probes.cells)])

    def extremes(k: int, own: Mapping[str, Any], other: Mapping[str, Any]) -> dict[str, Any]:
        pairs = zip(_VALUES, at_extremes[2 * k :], strict=False)
        return {key: _bar(own[key], other[key], least) for key, least in pairs}

    bars = {key: _bar(ours[key], better[key]) for key in _TOTALS if key in ours}
    bars |= {
        "probes": _bar(ours["probes"], better["probes"], at_probes),
        **extremes(0, ours, better),
    }
    bars["regions"] = [
        {"mean": _bar(own["mean"], other["mean"]), **extremes(k, own, other)}
        for k, (own, other) in enumerate(zip(ours["regions"], better["regions"], strict=True), 1)
    ]
    pairs = zip(ours["interfaces"], better["interfaces"], strict=True)
    bars["interfaces"] = [{"flux": _bar(own["flux"], other["flux"])} for own, other in pairs]
    if "wells" in ours:
        pairs = zip(ours["wells"], better["wells"], strict=True)
        bars["wells"] = [{"rate": _bar(own["rate"], other["rate"])} for own, other in pairs]
    if "over_time" in ours:
        own, other = ours["over_time"], better["over_time"]
        bars["over_time"] = {
            key: _bar(own[key], other[key])
            for key in (*_VALUES, "fluxes", "sources", "wells")
            if key in own
        }
    return bars


def elastic_bars(
    ours: Result, better: Result, space: Space, probes: Located, relative: float
) -> dict[str, Any]:
    """The same for a displacement, from a better result on this space. Collective.

    Most solids have corners, where one degree more removes only about 1 / (p + 1) of the error.
    And there the jumps make a body too soft while the polynomials make it too stiff, so that two
    degrees may agree by chance. The `relative` error in the energy norm cannot cancel like that. By
    duality, a number's error is at most that norm times the like one of its influence function. So
    no bar is less than the square of `relative`, times the size of such numbers.
    """
    own, other, team, scalar = ours.summary, better.summary, ours.team, space.with_components(1)
    safety = 1 + float(team.sum(ours.polynomials.degrees.sum())) / space.part.n_total
    bar, pollution = partial(_bar, safety=safety), _SAFETY * min(relative, 1.0) ** 2

    def on_cells(rough: Components, fine: Components) -> Floats:
        """The least error on each own cell, and then a zero for the other ranks' cells."""
        pairs = zip(rough, fine, strict=True)
        changes = [project(scalar, f).unknowns() - project(scalar, r).unknowns() for r, f in pairs]
        sizes = np.sqrt(sum(scalar.cell_sums(change**2) for change in changes))
        return np.append(_OF_CELL * safety * sizes / scalar.root_measures, 0.0)

    def at_probes(key: str, least: Floats, sizes: list[float]) -> list[Any]:
        floors = np.maximum(team.sum(least[probes.cells]), pollution * np.array(sizes))
        return list(map(bar, own[key], other[key], floors))

    def total(first: Any, second: Any) -> Any:
        """What balance alone decides is the same at every degree, and has no such error."""
        if first is None or second is None:
            return None
        size = np.abs(first).max(initial=0.0)
        has_changed = np.abs(np.subtract(first, second)) > _DETERMINATE * size
        return bar(first, second, pollution * size * has_changed)

    def peak(first: Mapping[str, Any], second: Mapping[str, Any], least: Floats) -> dict[str, Any]:
        if first["maximum_at"] is None:
            return {"maximum": None}
        cell = find_points(team, space.part, np.array([first["maximum_at"]])).cells[0]
        floor = max(team.sum(least[cell]), pollution * first["maximum"])
        return {"maximum": bar(first["maximum"], second["maximum"], floor)}

    def of_stress(first: Mapping[str, Any], second: Mapping[str, Any]) -> dict[str, Any]:
        found = {"mean_stress": total(first["mean_stress"], second["mean_stress"])}
        if "von_mises" in first:
            found["von_mises"] = peak(first["von_mises"], second["von_mises"], stresses)
        return found

    moves = on_cells(ours.components, better.components)
    stresses = on_cells(ours.stress, better.stress)
    return {
        "probes": at_probes("probes", moves, [own["displacement"]["maximum"]] * len(probes.cells)),
        "stresses": at_probes("stresses", stresses, [np.abs(s).max() for s in own["stresses"]]),
        "displacement": peak(own["displacement"], other["displacement"], moves),
        **{key: total(own[key], other[key]) for key in ("forces", "force_elsewhere", "body_force")},
        **of_stress(own, other),
        "regions": list(map(of_stress, own["regions"], other["regions"])),
    }


def _bar(own: Any, other: Any, least: Any = 0.0, safety: float = _SAFETY) -> Any:
    """Of a number or a list of them; None for what is not known."""
    if own is None or other is None:
        return None
    own, other = np.asarray(own, dtype=float), np.asarray(other, dtype=float)
    return np.maximum(
        safety * np.abs(own - other), least + SOLUTION_ROUNDING * np.abs(own)
    ).tolist()
