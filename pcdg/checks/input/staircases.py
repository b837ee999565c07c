"""A `where` that the mesh does not follow. It takes whole cells or facets, by their centroids.

The difference from the formula is measured once, on the mesh on which `where` is tested, since
cutting and merging cells do not change it. A fault of the case is not refused here, but later and
in its own words. All is collective that takes a team.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pcdg.base.arrays import Bools, Floats, Ints, row_numbers, take_rows
from pcdg.base.notes import note
from pcdg.base.spelling import percent
from pcdg.case.case import Case
from pcdg.case.survey import Staircase
from pcdg.case.table_types import Boundary, Interface, Region
from pcdg.checks.input.sampling import cell_tiles, facet_tiles, held_shares, may_differ, sample
from pcdg.checks.input.thin_regions import note_thin_region
from pcdg.domain.interfaces import select_interface
from pcdg.domain.regions import cell_regions
from pcdg.domain.selection import first_match, select_cells, select_facets
from pcdg.errors import InputError
from pcdg.formula.formula import Formula
from pcdg.formula.lenient import values_or_nan
from pcdg.mesh.geometry import facet_area_vectors, facet_centroids
from pcdg.mesh.mesh import Mesh
from pcdg.mesh.subset import with_facets
from pcdg.parallel.halo import halo_of
from pcdg.parallel.part import Part
from pcdg.parallel.team import Team

_NET_ERROR = 0.05  # data are seldom known better than this, so a plain run notes no less
_STALLS_REFINING = 1e-3  # of the measure misplaced: less is below the error of most refined meshes
_SOME_GAPS = 0.01  # a region with less of its measure misplaced is not scattered
# An inclusion without sources that is shorter than this share of the mesh along every axis bars
# nothing. Its error then counts only if it is more than the second share of the body.
_SHORT, _OF_THE_BODY = 0.5, 0.01
_PARALLEL = np.cos(np.radians(45))  # facets whose normals are further apart meet at a corner
_ON_SIDE = 1e-5  # of the box; mesh files round their coordinates


def region_staircases(team: Team, case: Case, part: Part) -> list[Staircase]:
    """Those of the regions, on a part that still has its inactive cells.

    A region that is thinner than the cells gets its own note at once, and is left out.
    """
    wanted = [
        (k, region, where)
        for k, region in enumerate(case.regions, 1)
        if isinstance(where := region.selector.where, Formula) and changes_solution(case, region)
    ]
    found: list[Staircase] = []
    if not wanted:
        return found
    mesh, (measures, centroids) = part.mesh, part.geometry
    measures = _weighted(case, measures, centroids)
    with suppress(InputError):
        with team.together():
            regions = cell_regions(case, mesh, centroids, with_inactive=True)
        is_active = np.array([True, *(region.active for region in case.regions)])
        body = float(team.sum(measures @ is_active[regions]))
        for k, region, where in wanted:
            is_taken = regions == k
            is_free = select_cells(mesh, centroids, [replace(region.selector, where=None)])[0]
            is_free &= (regions == 0) | (regions >= k)
            with team.together():
                suspects = np.flatnonzero(is_free & may_differ(where, part.boxes, is_taken))
            cells, weight = sample(team, suspects, part.cell_numbers)
            if not team.any(len(cells) > 0):
                continue
            shares = held_shares(team, where, cell_tiles(mesh, cells), case.axisymmetric)
            errors = weight * measures[cells] * (shares - is_taken[cells])
            steps = _staircase(team, region.selector.label, "cells", measures @ is_taken, errors)
            if not steps.taken:
                continue  # it has no effect, which is noted or refused
            if steps.misplaced > _SOME_GAPS * steps.scale and note_thin_region(team, region, part):
                continue
            if not region.active and body:
                steps = steps._replace(scale=min(steps.scale, body))
            elif _is_passive(region) and abs(steps.taken - steps.wanted) < _OF_THE_BODY * body:
                steps = steps._replace(is_minor=_is_short(team, part, cells))
            found.append(steps)
    return found


def facet_staircases(team: Team, case: Case, part: Part) -> list[Staircase]:
    """Those of the boundaries and the interfaces, on a part without inactive cells."""
    found: list[Staircase] = []
    with suppress(InputError):
        found += _of_boundaries(team, case, part)
        for entry in case.interfaces:
            where = entry.selector.where
            if isinstance(where, Formula) and entry.kind is not None and entry.value != "exact":
                found.append(_of_interface(team, case, part, entry, where))
    return [steps for steps in found if steps.taken]


def note_staircases(team: Team, case: Case) -> None:
    """Note those that matter whatever the accuracy that is asked for."""
    for steps in own_staircases(team, case):
        if is_large(case, steps):
            has_estimate = case.adapt is not None or case.output.estimate
            note_staircase(case, steps, " The estimate does not include that error." * has_estimate)


def own_staircases(team: Team, case: Case) -> list[Staircase]:
    """Those of the entries that one equation has. Collective."""
    entries: list[Region | Boundary | Interface] = [
        *case.regions,
        *case.boundaries,
        *case.interfaces,
    ]
    labels = {entry.selector.label for entry in entries}
    return [steps for steps in team.broadcast(case.survey.staircases) if steps.label in labels]


def is_large(case: Case, steps: Staircase) -> bool:
    """Whether `note_staircases` notes it."""
    if case.mesh.refine and case.adapt is None and steps.misplaced > _STALLS_REFINING * steps.scale:
        return True
    return not steps.is_minor and abs(steps.taken - steps.wanted) > _NET_ERROR * steps.scale


def note_staircase(case: Case, steps: Staircase, remark: str) -> None:
    """The one note of plain, refined and adaptive runs."""
    action = f"takes whole {steps.items}, since `where` is tested at their centroids"
    remedy = "Set mesh.fit = true, or use a mesh that follows its edge"
    if case.mesh.refine or case.adapt is not None:
        action = f"keeps the {steps.items} that `where` chose before they were cut"
        remedy = "It is not refined away: set mesh.fit = true, or start from a mesh that follows it"
    excess = steps.taken - steps.wanted
    if abs(excess) > _NET_ERROR * steps.scale:
        size = f"They measure {steps.taken:.3g}, and the formula {steps.wanted:.3g}"
        if abs(excess) < steps.wanted == steps.scale:
            size += f": {abs(excess) / steps.scale:.0%} too {'much' if excess > 0 else 'little'}"
    else:
        size = f"They differ from the formula by {percent(steps.misplaced / steps.scale)}"
        size += " of the measure"
    note("%s %s. %s.%s %s", steps.label, action, size, remark, remedy)


def changes_solution(case: Case, region: Region) -> bool:
    """Whether a region does more than name a degree, or ask for a report."""
    unused = () if case.time or case.modes else ("capacity", "stored", "latent_heat", "initial")
    given = [value for key, value in vars(region.material).items() if key not in unused]
    sides = {str(name).casefold() for e in case.interfaces if e.kind for name in e.between}
    is_side = region.selector.given_name.casefold() in sides
    return is_side or not region.active or any(v is not None for v in (region.power, *given))


def _is_passive(region: Region) -> bool:
    """Whether it only conducts and stores."""
    given = {key for key, value in vars(region.material).items() if value is not None}
    return region.active and region.power is None and given <= {"kappa", "capacity"}


def _is_short(team: Team, part: Part, cells: Ints) -> bool:
    centroids = part.geometry.centroids[cells]
    ends = [(sign * centroids).max(axis=0, initial=-np.inf) for sign in (1, -1)]
    return bool((team.max(ends).sum(axis=0) < _SHORT * np.diff(part.box).ravel()).all())


def _weighted(case: Case, measures: Floats, centroids: Floats) -> Floats:
    return 2 * np.pi * centroids[:, 0] * measures if case.axisymmetric else measures


def _staircase(team: Team, label: str, items: str, taken: float, errors: Floats) -> Staircase:
    """`errors` has what the formula adds to each item that is cut."""
    taken, added, misplaced = team.sum([taken, errors.sum(), np.abs(errors).sum()]).tolist()
    wanted = max(taken + added, 0.0)
    # Where the formula holds on a mere line through the centroids, all that is taken is wrong.
    scale = wanted if wanted > _NET_ERROR * taken else taken
    return Staircase(label, items, taken, wanted, misplaced, scale)


def _of_boundaries(team: Team, case: Case, part: Part) -> list[Staircase]:
    wanted = [
        (k, entry.selector, where)
        for k, entry in enumerate(case.boundaries)
        if isinstance(where := entry.selector.where, Formula) and _changes_condition(case, k)
    ]
    if not wanted:
        return []
    outer = _with_only(part, part.facet_cells[:, 1] < 0)
    mesh, facets, found = outer.mesh, np.arange(outer.mesh.n_facets), []
    with team.together():
        matches = select_facets(mesh, part.box, facets, [e.selector for e in case.boundaries])
    entries, boxes = first_match(matches, len(facets)), _facet_boxes(mesh)
    is_outer = np.ones(len(facets), dtype=bool)
    for axis in (axis for axis in case.mesh.periodic if axis < mesh.dim):
        for side in part.box[axis]:
            is_outer &= np.abs(boxes[:, axis] - side).max(axis=1) > _ON_SIDE * np.ptp(
                part.box[axis]
            )
    for k, selector, where in wanted:
        is_free = select_facets(mesh, part.box, facets, [replace(selector, where=None)])[0]
        is_free &= is_outer & ((entries < 0) | (entries >= k))
        is_taken = is_outer & (entries == k)
        found.append(_on_facets(team, case, outer, selector.label, where, is_free, is_taken, True))
    return found


def _changes_condition(case: Case, k: int) -> bool:
    """Whether the edge of the k-th [[boundary]] parts conditions with different solutions."""
    entries, has_exact = case.boundaries[k:], any(m.exact is not None for m in case.materials)
    if has_exact:
        return any(entry.value != "exact" for entry in entries)
    return not all(entry.is_insulated for entry in entries)


def _of_interface(
    team: Team, case: Case, part: Part, entry: Interface, where: Formula
) -> Staircase:
    mesh, regions = part.mesh, np.zeros(0, dtype=np.int64)
    if entry.between:
        with team.together():
            regions = cell_regions(case, mesh, part.geometry.centroids)
        regions = halo_of(team, part).extend(regions)
    at_points, is_near = (
        np.abs(values_or_nan([where], np.ascontiguousarray(x.T))[0]) > 0
        for x in (mesh.points, facet_centroids(mesh))
    )
    corners = np.flatnonzero(at_points[mesh.facet_vertices])
    is_near[np.searchsorted(mesh.facet_offsets, corners, side="right") - 1] = True
    near = _with_only(part, is_near & (mesh.facet_cells[:, 1] >= 0))
    anywhere = replace(entry, selector=replace(entry.selector, where=None))
    is_free, is_taken = np.zeros((2, near.mesh.n_facets), dtype=bool)
    with team.together():
        is_free[select_interface(case, anywhere, near, regions)[0]] = True
        is_taken[select_interface(case, entry, near, regions)[0]] = True
    return _on_facets(team, case, near, entry.selector.label, where, is_free, is_taken, False)


def _with_only(part: Part, is_kept: Bools) -> Part:
    """The part with only these facets, each on the rank of its first cell."""
    is_kept = is_kept & (part.mesh.facet_cells[:, 0] < part.n_own)
    mesh, points = with_facets(part.mesh, is_kept)
    facets, points = part.facet_numbers[is_kept], part.point_numbers[points]
    return replace(
        part, mesh=mesh, facet_numbers=facets, point_numbers=points, seams=part.seams[:0]
    )


def _facet_boxes(mesh: Mesh) -> Floats:
    corners, starts = mesh.points[mesh.facet_vertices], mesh.facet_offsets[:-1]
    return np.stack([pick.reduceat(corners, starts) for pick in (np.minimum, np.maximum)], axis=2)


def _on_facets(
    team: Team,
    case: Case,
    part: Part,
    label: str,
    where: Formula,
    is_free: Bools,
    is_taken: Bools,
    is_boundary: bool,
) -> Staircase:
    """`is_free` tells the facets that the entry would take without its `where`.

    A formula such as x < 0.01 means a surface, and its width is only a tolerance. So a facet that
    is not taken counts if it continues a taken one, and not if it meets them only at a corner.
    A piece of the boundary that meets none has been missed altogether, and counts too.
    """
    mesh, areas = part.mesh, facet_area_vectors(part.mesh)
    sizes = np.maximum(np.linalg.norm(areas, axis=1), np.finfo(float).tiny)
    with team.together():
        suspects = np.flatnonzero(is_free & may_differ(where, _facet_boxes(mesh), is_taken))
    facets, weight = sample(team, suspects, part.facet_numbers)
    cosines = _alignments(team, part, areas / sizes[:, None], facets, np.flatnonzero(is_taken))
    facets = facets[is_taken[facets] | (cosines > _PARALLEL) | (is_boundary & (cosines < 0))]
    shares = held_shares(team, where, facet_tiles(mesh, facets), case.axisymmetric)
    measures = _weighted(case, sizes, facet_centroids(mesh))
    errors = weight * measures[facets] * (shares - is_taken[facets])
    return _staircase(team, label, "facets", float(measures @ is_taken), errors)


def _alignments(team: Team, part: Part, normals: Floats, few: Ints, others: Ints) -> Floats:
    """For each of a few facets, the largest |cosine| to the others that it touches, or -1."""

    def corners(facets: Ints) -> tuple[Ints, Ints]:
        offsets, entries = take_rows(part.mesh.facet_offsets, facets)
        return part.point_numbers[part.mesh.facet_vertices[entries]], row_numbers(offsets)

    (asked, askers), (points, holders) = corners(few), corners(others)
    is_asked = np.isin(points, np.concatenate(team.all_gather(asked)))
    answers = team.all_gather((points[is_asked], normals[others[holders[is_asked]]]))
    points, directions = (np.concatenate(arrays) for arrays in zip(*answers, strict=True))
    order = np.argsort(points)
    ends = np.column_stack([np.searchsorted(points[order], asked, s) for s in ("left", "right")])
    offsets, rows = take_rows(ends.ravel(), 2 * np.arange(len(asked)))
    askers, found = askers[row_numbers(offsets)], np.full(len(few), -1.0)
    cosines = np.einsum("na,na->n", normals[few[askers]], directions[order[rows]])
    np.maximum.at(found, askers, np.abs(cosines))
    return found
