"""Errors of the model, which the estimate cannot see, since the enriched solution has them too."""

import numpy as np

from pcdg.base.arrays import Floats, Ints, describe_point, offsets_of, take_rows
from pcdg.base.notes import note
from pcdg.base.spelling import percent
from pcdg.case.case import Case, MeshField
from pcdg.checks.input.staircases import changes_solution, is_large, note_staircase, own_staircases
from pcdg.checks.result.averages import averaging_errors
from pcdg.checks.result.curves import Surface, find_bends
from pcdg.domain.domain import Domain
from pcdg.domain.selection import HIDDEN
from pcdg.formula.formula import Formula
from pcdg.mesh.geometry import facet_area_vectors, facet_centroids
from pcdg.mesh.subset import with_facets
from pcdg.parallel.halo import halo_of

_NEGLIGIBLE = 1e-7  # rounding leaves this much in the square root of a variance
_NONE, _BOUNDARY = -1, 0  # kinds of facets; those of interfaces and between regions follow


def note_blind_spots(case: Case, domain: Domain, tolerance: float) -> None:
    """Note each such error that could exceed a relative tolerance. Collective.

    `domain` is that of the solution. The tolerance is adapt.tolerance, or else the estimate itself.
    """
    team, (measures, centroids) = domain.team, domain.part.geometry
    limit, volumes = max(tolerance, _NEGLIGIBLE), measures * _girths(case, centroids)
    name = "the estimated error" if case.adapt is None else f"adapt.tolerance = {tolerance:g}"
    remark = f"The estimate does not include that error, which could exceed {name}."
    for steps in own_staircases(team, case):
        if steps.misplaced > limit * steps.scale and not is_large(case, steps):
            note_staircase(case, steps, f" {remark}")
    for key, error in averaging_errors(case, domain, volumes):
        if error > limit:
            note(
                "%s is a field that is averaged over the agglomerates, so fluxes may be %s %s. %s "
                "Raise mesh.agglomerate, or leave it out",
                key,
                percent(error),
                "too high" if key == "kappa" else "off",
                remark,
            )
    _note_polygons(case, domain, limit, float(team.sum(volumes.sum())), remark)


def _note_polygons(case: Case, domain: Domain, limit: float, body: float, remark: str) -> None:
    team = domain.team
    own, numbers = _surface(case, domain)
    if not team.any((np.count_nonzero(own.areas, axis=1) > 1).any()):
        return  # all lie along the axes, as in a box or an image
    gathered = team.gather((own, numbers))

    def largest() -> tuple[float, Floats, float]:
        bends = find_bends(_joined(gathered))
        gaps = bends.gaps * _girths(case, bends.places)
        if not len(gaps):
            return 0.0, gaps, 0.0
        # The first of those that only rounding tells apart, as round a regular polygon.
        worst = int(np.argmax(gaps > 0.99 * gaps.max()))
        return float(gaps.sum()) / body, bends.places[worst], float(bends.angles[worst])

    share, place, angle = team.on_root(largest)
    if share > limit:
        note(
            "the facets near %s look like a %s that stands for a curve%s: they turn by %.2g "
            "degrees at a time. The gap to the curve is about %s of the body. %s Refining keeps "
            "the facets flat: if a curve is meant, give it in mesh.surfaces, or use a mesh of "
            "second order",
            describe_point(np.round(place, 12) + 0.0),
            *(("polygon", "") if len(place) == 2 else ("polyhedron", "d surface")),
            np.degrees(angle),
            percent(share),
            remark,
        )


def _girths(case: Case, points: Floats) -> Floats:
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
