"""The facets of each [[interface]], and the part as the schemes see it once fixed ones cut it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pcdg.base.arrays import Bools, Floats, Ints, describe_point
from pcdg.case.case import Case
from pcdg.case.table_types import Interface
from pcdg.domain.selection import first_match, named_cells, select_facets
from pcdg.errors import InputError
from pcdg.mesh.geometry import facet_area_vectors, facet_centroids
from pcdg.mesh.loops import Loops
from pcdg.mesh.mesh import Mesh
from pcdg.parallel.halo import halo_of
from pcdg.parallel.part import Part
from pcdg.parallel.team import Team

# A facet whose normal has less than this along an interface's main direction has no clear side.
_SIDEWAYS = 0.05


class Selected(NamedTuple):
    """An interface's facets on this part, with those on its border."""

    facets: Ints  # ascending
    signs: Floats | None  # 1 where a flux out of the first cell counts as positive, else -1


class Interfaces(NamedTuple):
    """All of a case's, on a part.

    A facet with a fixed value is a boundary facet of both its cells in `part`. It stays the first
    cell's, and the second cell's is its *twin*. Otherwise `part` is `whole`, with the same numbers.
    """

    whole: Part
    part: Part
    selected: list[Selected]
    twins: Ints  # (facets of `whole`,) or -1


def find_interfaces(team: Team, case: Case, part: Part, regions: Ints) -> Interfaces:
    """Select the facets. Refuse an entry with none, or a facet with two conditions. Collective."""
    twins = np.full(part.mesh.n_facets, -1)
    if not case.interfaces:
        return Interfaces(part, part, [], twins)
    regions = halo_of(team, part).extend(regions)
    selected, holders = [], np.full(part.mesh.n_facets, -1)
    for k, interface in enumerate(case.interfaces):
        with team.together():
            facets, signs = select_interface(case, interface, part, regions)
        if not team.any(len(facets) > 0):
            raise InputError(_nothing_matches(interface))
        sides = signs if interface.between else _signs(team, part, facets)
        selected.append(Selected(facets, sides))
        if interface.kind is not None:
            with team.together():
                for facet in facets[holders[facets] >= 0][:1]:
                    raise InputError(
                        f"{case.interfaces[holders[facet]].selector.label} and "
                        f"{interface.selector.label} both put a condition on the facet at "
                        f"{describe_point(facet_centroids(part.mesh)[facet])}. Keep one"
                    )
            holders[facets] = k
    is_fixed = np.array([entry.kind == "dirichlet" for entry in case.interfaces] + [False])[holders]
    parted = _cut(part, is_fixed, twins) if is_fixed.any() else part
    return Interfaces(part, parted, selected, twins)


def contacts(case: Case, interfaces: Interfaces) -> Ints:
    """The facets that have a resistance."""
    pairs = zip(case.interfaces, interfaces.selected, strict=True)
    facets = [selected.facets for entry, selected in pairs if entry.kind == "resistance"]
    return np.concatenate([interfaces.twins[:0], *facets])


def facets_to_keep(case: Case, mesh: Mesh, box: Floats) -> Ints:
    """Of a whole mesh, the facets of those interfaces that do not follow its regions or tags."""
    inner = np.flatnonzero(mesh.facet_cells[:, 1] >= 0)
    selectors = [entry.selector for entry in case.interfaces if not entry.between]
    matches = select_facets(mesh, box, inner, selectors, "facet")
    return inner[first_match(matches, len(inner)) >= 0]


def select_interface(
    case: Case, interface: Interface, part: Part, regions: Ints
) -> tuple[Ints, Floats]:
    """An entry's facets and their signs, given the regions of all local cells."""
    inner = np.flatnonzero(part.facet_cells[:, 1] >= 0)
    signs = np.zeros(part.mesh.n_facets)
    signs[inner] = 1.0
    if interface.between:
        label = f"{interface.selector.label}: between"
        first, *rest = (named_cells(n, case, part.mesh, regions, label) for n in interface.between)
        second, (a, b) = rest[0] if rest else ~first, part.facet_cells[inner].T
        signs[inner] = 1.0 * (first[a] & second[b]) - (first[b] & second[a])
    if not interface.selector.is_for_all:
        # A seam answers to the tags and the place of either partner.
        low, high = part.seams[signs[part.seams[:, 0]] != 0, :2].T
        tried, matches = np.append(np.flatnonzero(signs), high), np.zeros(len(signs), dtype=bool)
        matches[tried] = select_facets(part.mesh, part.box, tried, [interface.selector], "facet")[0]
        matches[low] |= matches[high]
        signs *= matches
    return np.flatnonzero(signs), signs[signs != 0]


def _nothing_matches(interface: Interface) -> str:
    selector = interface.selector
    if selector.where is not None:
        hint = "`where` is tested at their centroids, as in abs(x - 0.5) < 1e-9"
    elif selector.on:
        hint = "a condition on the outside takes a [[boundary]]"
    else:
        hint = "those cells share none. If they touch without sharing their points, set mesh.merge"
    return f"{selector.label} matches no facet inside the mesh: {hint}"


def _signs(team: Team, part: Part, facets: Ints) -> Floats | None:
    """By the normals' main direction, made to point along x, or else y. None if there is none."""
    areas = facet_area_vectors(part.mesh)[facets]
    sizes = np.maximum(np.linalg.norm(areas, axis=1), np.finfo(float).tiny)
    once = part.facet_cells[facets, 0] < part.n_own
    main = np.linalg.eigh(team.sum((areas[once].T / sizes[once]) @ areas[once]))[1][:, -1]
    main = team.broadcast(main * np.sign(main[np.abs(main) > 1e-3][0]))
    along = areas @ main / sizes
    return None if team.any((np.abs(along) < _SIDEWAYS).any()) else np.asarray(np.sign(along))


def _cut(part: Part, is_fixed: Bools, twins: Ints) -> Part:
    """The part with these facets on the boundary. Fills in the twins: of a seam, its partner."""
    mesh, is_parted = part.mesh, is_fixed[part.seams[:, 0]]
    fixed = np.flatnonzero(is_fixed & (mesh.facet_cells[:, 1] >= 0))
    twins[fixed] = mesh.n_facets + np.arange(len(fixed))
    twins[part.seams[is_parted, 0]] = part.seams[is_parted, 1]
    loops = Loops(mesh.facet_offsets, mesh.facet_vertices)
    turned = loops.take(fixed).turned(np.ones(len(fixed), dtype=bool))
    cells = np.vstack([mesh.facet_cells, mesh.facet_cells[fixed, ::-1]])
    cells[fixed, 1] = cells[mesh.n_facets :, 1] = -1
    offsets, vertices = Loops.joined([loops, turned])
    mesh = replace(mesh, facet_offsets=offsets, facet_vertices=vertices, facet_cells=cells)
    numbers = np.append(part.facet_numbers, part.facet_numbers[fixed])
    return replace(part, mesh=mesh, facet_numbers=numbers, seams=part.seams[~is_parted])
