"""A polygon or polyhedron that stands for a curve, and a note of the gap between the two."""

import numpy as np

from pcdg.base.arrays import Floats, Ints, describe_point, offsets_of, take_rows
from pcdg.base.notes import note
from pcdg.base.spelling import percent
from pcdg.case.case import Case
from pcdg.case.table_types import MeshField
from pcdg.checks.input.bends import Surface, find_bends
from pcdg.checks.input.staircases import changes_solution
from pcdg.domain.domain import Domain
from pcdg.domain.selection import HIDDEN
from pcdg.formula.formula import Formula
from pcdg.mesh.geometry import facet_area_vectors, facet_centroids
from pcdg.mesh.subset import with_facets
from pcdg.parallel.halo import halo_of

_NONE, _BOUNDARY = -1, 0  # kinds of facets; those of interfaces and between regions follow
# Of the body: the gap of a disc with 36 sides. A plain run notes no less, as its cells err as much.
_LARGE = 0.005


def note_coarse_polygons(case: Case, domain: Domain) -> None:
    """Note a gap that matters whatever the accuracy that is asked for. Collective."""
    if _is_checked_at_once(case):
        remark = "The estimate does not include that error." * case.output.estimate
        _note(case, domain, (_LARGE, np.inf), remark or "The results may be off by as much.", True)


def note_polygons(case: Case, domain: Domain, limit: float, remark: str) -> None:
    """Note a gap above this share of the body, unless it has been noted already. Collective."""
    most = _LARGE if _is_checked_at_once(case) else np.inf
    if limit < most:
        _note(case, domain, (limit, most), remark)


def _is_checked_at_once(case: Case) -> bool:
    """[adapt] has its own tolerance, and mesh.curved = false says that flat facets are meant."""
    return case.adapt is None and case.mesh.curved


def _note(
    case: Case, domain: Domain, limits: tuple[float, float], remark: str, can_be_meant: bool = False
) -> None:
    team, (measures, centroids) = domain.team, domain.part.geometry
    own, numbers = _surface(case, domain)
    if not team.any((np.count_nonzero(own.areas, axis=1) > 1).any()):
        return  # all lie along the axes, as in a box or an image
    gathered, body = (
        team.gather((own, numbers)),
        float(team.sum(measures @ girths(case, centroids))),
    )

    def largest() -> tuple[float, Floats, float]:
        bends = find_bends(_joined(gathered))
        gaps = bends.gaps * girths(case, bends.places)
        if not len(gaps):
            return 0.0, gaps, 0.0
        # The first of those that only rounding tells apart, as round a regular polygon.
        worst = int(np.argmax(gaps > 0.99 * gaps.max()))
        return float(gaps.sum()) / body, bends.places[worst], float(bends.angles[worst])

    share, place, angle = team.on_root(largest)
    if limits[0] < share <= limits[1]:
        note(
            "the facets near %s look like a %s that stands for a curve%s: they turn by %.2g "
            "degrees at a time. The gap to the curve is about %s of the body. %s Refining keeps "
            "the facets flat: if a curve is meant, give it in mesh.surfaces, or use a mesh of "
            "second order%s",
            describe_point(np.round(place, 12) + 0.0),
            *(("polygon", "") if len(place) == 2 else ("polyhedron", "d surface")),
            np.degrees(angle),
            percent(share),
            remark,
            ". If they are meant to be flat, set mesh.curved = false" * can_be_meant,
        )


def girths(case: Case, points: Floats) -> Floats:
    """What weighs a measure at each point: the radius in a body of revolution, or else 1."""
    return points[:, 0] if case.axisymmetric else np.ones(len(points))


def _surface(case: Case, domain: Domain) -> tuple[Surface, Ints]:
    """The facets whose place the solution depends on, each on one rank; and their numbers."""
    part, kinds = domain.part, _kinds(case, domain)
    is_kept = (kinds != _NONE) & (part.mesh.facet_cells[:, 0] < part.n_own)
    mesh, points = with_facets(part.mesh, is_kept)
    corners = part.point_numbers[points][mesh.facet_vertices], mesh.points[mesh.facet_vertices]
    geometry = facet_area_vectors(mesh), facet_centroids(mesh), np.diff(mesh.facet_offsets)
    return Surface(kinds[is_kept], *geometry, *corners), part.facet_numbers[is_kept]


def _kinds(case: Case, domain: Domain) -> Ints:
    """For each facet, a number for the surface that it lies in."""
    part, count = domain.part, len(case.regions) + 1
    kinds, (first, second) = np.full(part.mesh.n_facets, _NONE), part.mesh.facet_cells.T
    if case.regions:
        # Regions that change nothing count as none, and the edge of a formula is a staircase.
        numbers = [k * changes_solution(case, r) for k, r in enumerate(case.regions, 1)]
        is_formula = np.array([False, *(_is_formula(r.selector.where) for r in case.regions)])
        regions = halo_of(domain.team, part).extend(np.array([0, *numbers])[domain.regions])
        between = np.flatnonzero((second >= 0) & (regions[first] != regions[second]))
        low, high = np.sort(regions[part.mesh.facet_cells[between]], axis=1).T
        is_drawn = ~is_formula[np.where(low > 0, low, high)]
        kinds[between[is_drawn]] = (low * count + high)[is_drawn]
    for k, entry in enumerate(case.interfaces):
        if entry.kind is not None and entry.value != "exact":
            kinds[domain.interfaces.selected[k].facets] = count**2 + k
    # Data from an exact solution are right on any boundary.
    has_exact = any(material.exact is not None for material in case.materials)
    is_exact = np.array([*(entry.value == "exact" for entry in case.boundaries), has_exact])
    kinds[part.boundary[~is_exact[domain.boundaries]]] = _BOUNDARY
    kinds[np.flatnonzero(part.simplices.bends.facet_bulges)] = _NONE  # they follow their curves
    return kinds


def _is_formula(where: Formula | MeshField | None) -> bool:
    return isinstance(where, Formula) or (where is not None and where.name.startswith(HIDDEN))


def _joined(gathered: list[tuple[Surface, Ints]]) -> Surface:
    """The ranks' facets in the order of their numbers, which does not depend on the ranks."""
    whole = Surface(*map(np.concatenate, zip(*(own for own, _ in gathered), strict=True)))
    order = np.argsort(np.concatenate([numbers for _, numbers in gathered]))
    corners = take_rows(offsets_of(whole.counts), order)[1]
    of_facets = whole.kinds[order], whole.areas[order], whole.centroids[order], whole.counts[order]
    return Surface(*of_facets, whole.vertices[corners], whole.points[corners])
