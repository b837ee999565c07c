"""Corners at which the stress is infinite, and rollers on a polygon. All is collective.

The angles are those of Williams's wedges (1952), and a roller acts as a mirror. So no stress has to
be judged: the facets that meet at a vertex tell whether the stress there is finite.
"""

from typing import Any, NamedTuple

import numpy as np

from pcdg.base.arrays import Bools, Floats, Ints, describe_point, row_numbers, take_rows
from pcdg.base.notes import note
from pcdg.base.spelling import listed
from pcdg.case.table_types import MeshField
from pcdg.domain.fields import find_field
from pcdg.formula.formula import Formula
from pcdg.mesh.refine.shapes import cell_vertices
from pcdg.parallel.points import Located, find_points
from pcdg.physics.elasticity.equation import ElasticEquation
from pcdg.physics.elasticity.local import ROLLER
from pcdg.space.rules import boundary_rule

_FREE, _MIRROR, _CLAMPED, _INTERFACE = range(4)
# In degrees. A curved facet's normal is known only near the vertex, at its closest node.
_TOLERANCE, _TOLERANCE_IF_CURVED = 1.0, 20.0
_CLAMPED_WEDGE = 55.0  # a wedge with a clamped and a free side is singular above about this angle
_SLIGHT = 40.0  # flat facets that turn by less are likely to stand for a curve
_FEWEST_BENDS = 3  # of a polygon that does
_JUMP = 0.05  # of a field's largest value: a smaller step between two cells counts as smooth
_MOST_NAMED = 3
_CAUSES = (
    "at a sharp inner corner",
    "at a corner of flat facets that may stand for a curve (see mesh.surfaces)",
    "where a support ends",
    "where materials meet at an edge or a corner",
)


class _Sides(NamedTuple):
    """A row for each facet at each of some vertices, in the order of the vertices' numbers."""

    vertices: Ints
    facets: Ints  # their numbers in the whole mesh
    points: Floats
    kinds: Ints
    normals: Floats  # outward, near the vertex
    arms: Floats  # of unit length, from the vertex into the facet
    is_flat: Bools
    values: Floats  # the displacement that is imposed, if it is constant; else NaN

    def take(self, rows: Ints | Bools) -> "_Sides":
        """Some of the rows."""
        columns: list[Any] = [column[rows] for column in self]
        return _Sides(*columns)


def note_singular_peaks(equation: ElasticEquation, summary: dict[str, Any]) -> bool:
    """Note the largest stresses that lie in a cell with such a corner. Returns whether any does."""
    team, part = equation.space.team, equation.space.part
    peaks = [("", summary["von_mises"]), *((r["name"], r["von_mises"]) for r in summary["regions"])]
    peaks = [(name, peak) for name, peak in peaks if peak["maximum_at"]]
    cells = find_points(team, part, np.array([peak["maximum_at"] for _, peak in peaks])).cells
    found = {}
    for (name, peak), near in zip(peaks, _sides_of_cells(equation, cells), strict=True):
        causes = _causes(near)
        if (causes >= 0).any():
            distances = np.linalg.norm(near.points - peak["maximum_at"], axis=1)
            row = np.lexsort((-causes, np.where(causes >= 0, distances, np.inf)))[0]
            found[name] = f"{describe_point(near.points[row])}, {_CAUSES[causes[row]]}"
    if not found:
        return False
    (first, place), others = next(iter(found.items())), list(found)[1:]
    note(
        "the largest stress%s is at or beside %s. The true stress is infinite there, so that "
        "number does not converge, but grows as the mesh is refined%s. Round the corner, or use "
        "probes and means; output.von_mises = false leaves the largest stresses out",
        f" of {first}" * bool(first),
        place,
        f". The same holds for that of {_some(others)}" if others else "",
    )
    return True


def note_singular_probes(equation: ElasticEquation, probes: Located) -> None:
    """Note the probes that are nearer to such a corner, or edge, than their cell resolves."""
    space, cells = equation.solids.space, probes.cells
    part, degrees = space.part, space.basis.degrees[: space.part.n_own]
    # Near the end of an interval, polynomials resolve about 1 / (p + 1)^2 of it.
    reaches = part.geometry.measures ** (1 / part.mesh.dim) / (degrees + 1) ** 2
    reaches = space.team.sum(np.append(reaches, 0.0)[cells])
    causes = map(_cause_near, _sides_of_cells(equation, cells), probes.points, reaches)
    found = [(k, cause) for k, cause in enumerate(causes) if cause >= 0]
    if not found:
        return
    (first, cause), others = found[0], [f"probe {k + 1}" for k, _ in found[1:]]
    note(
        "probe %d at %s is at or beside a point where the true stress is infinite, %s. Its stress "
        "is not resolved, and the error bar of that means nothing%s. The displacement does "
        "converge. Move the probe, or round the corner",
        first + 1,
        describe_point(probes.points[first]),
        _CAUSES[cause],
        f". The same holds for {_some(others)}" if others else "",
    )


def note_faceted_rollers(equation: ElasticEquation) -> None:
    """A roller on a polygon holds each vertex in all directions, as if the body were clamped."""
    supports, team = equation.supports, equation.space.team
    for condition, facets in (entry for entry in supports.entries if entry[0].kind == "roller"):
        kinds = np.full(len(supports.held), -1)
        kinds[facets[equation.space.facets.flat[facets]]] = _MIRROR
        sides = _sides(equation, kinds)
        firsts = np.searchsorted(sides.vertices, sides.vertices)
        turns = _degrees(np.einsum("ra,ra->r", sides.normals, sides.normals[firsts]))
        bent = np.flatnonzero((turns > _TOLERANCE) & (turns < _SLIGHT))
        if team.any(len(np.unique(sides.vertices[bent])) >= _FEWEST_BENDS):
            note(
                "%s is a roller on flat facets that seem to stand for a curve, as at %s. Their "
                "corners keep the body from sliding. Give the curve in mesh.surfaces, or use a "
                "mesh of second order",
                condition.selector.label,
                describe_point(sides.points[bent[0]]),
            )


def _some(names: list[str]) -> str:
    more = len(names) - _MOST_NAMED
    return listed(names[:_MOST_NAMED] + [f"{more} more"] * (more > 0), "and")


def _sides_of_cells(equation: ElasticEquation, cells: Ints) -> list[_Sides]:
    """For each entry, those at the vertices of the cell that one rank has there."""
    team, part = equation.space.team, equation.space.part
    offsets, vertices = cell_vertices(part.mesh, cells[cells >= 0])
    own = np.flatnonzero(cells >= 0)[row_numbers(offsets)], part.point_numbers[vertices]
    owners, numbers = map(np.concatenate, zip(*team.all_gather(own), strict=True))
    sides = _sides(equation, _kinds(equation), numbers)
    return [sides.take(np.isin(sides.vertices, numbers[owners == k])) for k in range(len(cells))]


def _cause_near(sides: _Sides, point: Floats, reach: float) -> int:
    """The place in `_CAUSES` for a singular vertex or edge within reach of the point, or -1."""
    if not len(sides.vertices):
        return -1
    causes = _causes(sides)
    is_near = np.linalg.norm(sides.points - point, axis=1) <= reach
    cause = int(causes[is_near].max(initial=-1))
    # An edge is singular if the facets that have both of its ends are so by themselves.
    singular = sides.take(np.isin(sides.vertices, sides.vertices[causes >= 0]))
    for a, b in zip(
        *np.nonzero(np.triu(singular.facets[:, None] == singular.facets, 1)), strict=True
    ):
        along, arm = singular.points[[b, a]] - [singular.points[a], point]
        share = np.clip(-(arm @ along) / max(along @ along, np.finfo(float).tiny), 0.0, 1.0)
        if np.linalg.norm(arm + share * along) <= reach:
            is_shared = np.isin(
                singular.facets, singular.facets[singular.vertices == singular.vertices[b]]
            )
            edge = singular.take(is_shared & (singular.vertices == singular.vertices[a]))
            cause = max(cause, int(_causes(edge).max()))
    return cause


def _kinds(equation: ElasticEquation) -> Ints:
    """For each facet whose first cell is an own one, what kind of side it is; else -1."""
    space, held, part = equation.space, equation.supports.held, equation.space.part
    kinds, (first, second) = np.full(len(held), -1), part.facet_cells.T
    kinds[part.boundary] = _FREE
    kinds[(held > 0) | (held == ROLLER)] = kinds[equation.supports.axis] = _MIRROR
    kinds[held == 2**space.components - 1] = _CLAMPED
    materials = space.halo.extend(material_numbers(equation))
    differs = are_different(materials[first], materials[second])
    kinds[differs & (second >= 0) & (first < part.n_own)] = _INTERFACE
    return kinds


def are_different(first: Floats, second: Floats) -> Bools:
    """Whether rows of `material_numbers` are those of two materials."""
    return np.asarray((np.abs(first - second) > _JUMP).any(axis=-1))


def material_numbers(equation: ElasticEquation) -> Floats:
    """For each own cell, numbers that jump where its stiffness or its thermal strain does."""
    part, team = equation.space.part, equation.space.team
    columns, known = [np.zeros((part.n_own, 1))], []
    for group in equation.solids.groups:
        solid = group.solid
        given: list[object] = [solid.young, solid.poisson, solid.stiffness, solid.orientation]
        given += [solid.temperature, *(solid.expansion or ())] if solid.temperature else []
        known.append([value.node if isinstance(value, Formula) else value for value in given])
        columns[0][group.cells] = known.index(known[-1])
        for field in (value for value in given if isinstance(value, MeshField)):
            values = find_field(field, "", part.mesh)[group.cells]
            columns.append(np.zeros((part.n_own, values.shape[1])))
            columns[-1][group.cells] = values / (team.max(np.abs(values).max(initial=0.0)) or 1.0)
    return np.hstack(columns)


def _sides(equation: ElasticEquation, kinds: Ints, wanted: Ints | None = None) -> _Sides:
    """On all ranks, those of the facets that have a kind, at all vertices or the wanted ones."""
    space, mesh, facets = equation.space, equation.space.part.mesh, np.flatnonzero(kinds >= 0)
    offsets, entries = take_rows(mesh.facet_offsets, facets)
    facets, corners = facets[row_numbers(offsets)], mesh.facet_vertices[entries]
    numbers = space.part.point_numbers[corners]
    if wanted is not None:
        facets, corners, numbers = (a[np.isin(numbers, wanted)] for a in (facets, corners, numbers))
    rule, normals = boundary_rule(space.facets, space.basis.frames, facets)
    rows, points = row_numbers(rule.offsets), mesh.points[corners]
    steps = rule.x.T - points[rows]
    nearest = np.lexsort((np.linalg.norm(steps, axis=1), rows))[rule.offsets[:-1]]
    arms = np.add.reduceat(steps * rule.weights[:, None], rule.offsets[:-1])
    arms /= np.maximum(np.linalg.norm(arms, axis=1, keepdims=True), np.finfo(float).tiny)
    imposed = np.full((1 + len(equation.supports.entries), mesh.dim), np.nan)
    for row, (condition, _) in zip(imposed[1:], equation.supports.entries, strict=True):
        if condition.kind == "displacement" and condition.vector:
            row[:] = np.array([f and f.constant for f in condition.vector], dtype=float)
    own = (numbers, space.part.facet_numbers[facets], points, kinds[facets], normals.T[nearest])
    gathered = space.team.all_gather_large(
        (*own, arms, space.facets.flat[facets], imposed[equation.supports.kinds[facets]])
    )
    sides = _Sides(*map(np.concatenate, zip(*gathered, strict=True)))
    return sides.take(np.lexsort((sides.facets, sides.vertices)))


def _causes(sides: _Sides) -> Ints:
    """For each row, the place in `_CAUSES` of why its vertex is singular, or -1."""
    first, second = np.nonzero(sides.vertices[:, None] == sides.vertices)
    a, b = sides.take(first), sides.take(second)
    turns = _degrees(np.einsum("ra,ra->r", a.normals, b.normals))
    is_inner = (
        np.einsum("ra,ra->r", a.normals, b.arms) + np.einsum("ra,ra->r", b.normals, a.arms) > -1e-9
    )
    angles = 180 + np.where(is_inner, turns, -turns)
    are_flat = a.is_flat & b.is_flat
    tolerance = np.where(are_flat, _TOLERANCE, _TOLERANCE_IF_CURVED)
    low, high = np.minimum(a.kinds, b.kinds), np.maximum(a.kinds, b.kinds)
    is_outer, is_bent = high != _INTERFACE, turns > tolerance
    is_obtuse = angles > 90 + tolerance

    is_notch = is_outer & (angles > 180 + tolerance)
    ends = is_outer & (low != high) & np.where(high - low == 2, angles > _CLAMPED_WEDGE, is_obtuse)
    ends |= (low == high) & (low == _MIRROR) & is_obtuse & is_bent
    ends |= is_outer & (np.abs(a.values - b.values) > 0).any(axis=1)
    is_junction = np.select(
        [low == _INTERFACE, low == _MIRROR],
        [is_bent & (turns < 180 - tolerance), np.abs(turns - 90) > tolerance],
        True,
    )
    is_junction &= ~is_outer
    is_slight = are_flat & (low == high) & (np.minimum(turns, 180 - turns) < _SLIGHT)
    is_slight &= (is_notch & (turns < _SLIGHT)) | is_junction
    causes = np.full(len(sides.vertices), -1)
    np.maximum.at(
        causes, first, np.select([is_slight, is_junction, ends, is_notch], [1, 3, 2, 0], -1)
    )
    return causes


def _degrees(cosines: Floats) -> Floats:
    return np.asarray(np.degrees(np.arccos(cosines.clip(-1.0, 1.0))))
