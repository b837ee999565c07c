"""Selections fixed to the cells and facets of a mesh, so that they pass to their children.

`where` is tested at centroids, and tested again on a finer mesh it would pose another problem:
`abs(x - 0.5) < 1e-9` may match new facets inside a cell, and the centroid of an agglomerate may lie
outside its region. So it becomes a field or a tag, under a name that no mesh has. All is collective
that takes a team.
"""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from pcdg.base.arrays import Ints
from pcdg.case.case import Case
from pcdg.case.table_types import Boundary, Interface, MeshField, Selector
from pcdg.domain.selection import HIDDEN, select_cells, select_facets
from pcdg.formula.formula import Formula
from pcdg.mesh.mesh import Mesh, Tag
from pcdg.parallel.halo import halo_of
from pcdg.parallel.part import Part
from pcdg.parallel.team import Team

Entry = TypeVar("Entry", Boundary, Interface)


def needs_freezing(case: Case) -> bool:
    """Whether the cells that are solved on are not those that `where` is meant for."""
    if case.mesh.refine or case.adapt is not None:
        return True
    has_formula = any(r.active and isinstance(r.selector.where, Formula) for r in case.regions)
    # The estimate's blind spots need the fine cells' fields, which merging on the ranks keeps.
    return (has_formula or case.output.estimate) and case.mesh.agglomerate is not None


def frozen(team: Team, case: Case, part: Part) -> tuple[Case, Part]:
    """The case without formulas in `where`, and the part with what stands for them."""
    mesh, regions = part.mesh, list(case.regions)
    fields, tags = dict(mesh.fields), list(mesh.facet_tags)
    for k, region in enumerate(regions):
        if region.active and isinstance(region.selector.where, Formula):
            with team.together():
                matches = select_cells(mesh, part.geometry.centroids, [region.selector])[0]
            if team.any(matches.any()):  # otherwise it is refused later, in its own words
                name = HIDDEN + region.selector.label
                fields[name] = halo_of(team, part).extend(1.0 * matches[:, None])
                by_field = replace(region.selector, where=MeshField(name))
                regions[k] = replace(region, selector=by_field)

    def freeze(entry: Entry, facets: Ints, kind: str) -> Entry:
        selector = entry.selector
        if selector.where is None:
            return entry
        with team.together():
            members = facets[select_facets(mesh, part.box, facets, [selector], kind)[0]]
        if not team.any(len(members) > 0):
            return entry
        tags.append(Tag(HIDDEN + selector.label, None, members))
        on = (HIDDEN + selector.label,)
        return replace(entry, selector=Selector(selector.label, on, given_name=selector.name))

    inner = np.union1d(np.flatnonzero(part.facet_cells[:, 1] >= 0), part.seams[:, 1])
    boundaries = tuple(freeze(entry, part.boundary, "boundary") for entry in case.boundaries)
    interfaces = tuple(freeze(entry, inner, "facet") for entry in case.interfaces)
    case = replace(case, regions=tuple(regions), boundaries=boundaries, interfaces=interfaces)
    case = replace(case, equations=tuple(_with_selectors(each, case) for each in case.equations))
    return case, replace(part, mesh=replace(mesh, fields=fields, facet_tags=tuple(tags)))


def _with_selectors(member: Case, whole: Case) -> Case:
    """One of several equations, whose entries select as those of the whole case do."""
    lists = {}
    for key in ("regions", "boundaries", "interfaces"):
        selectors = {entry.selector.label: entry.selector for entry in getattr(whole, key)}
        lists[key] = tuple(
            replace(entry, selector=selectors[entry.selector.label])
            for entry in getattr(member, key)
        )
    return replace(member, **lists)  # type: ignore[arg-type]


def is_frozen(mesh: Mesh) -> bool:
    """Whether `frozen` has added something. Not collective."""
    names = [*mesh.fields, *(tag.name or "" for tag in mesh.facet_tags)]
    return any(name[:1] == HIDDEN for name in names)


def unfrozen(mesh: Mesh) -> Mesh:
    """The mesh without what `frozen` has added. Not collective."""
    fields = {name: values for name, values in mesh.fields.items() if name[:1] != HIDDEN}
    tags = tuple(tag for tag in mesh.facet_tags if (tag.name or "")[:1] != HIDDEN)
    return replace(mesh, fields=fields, facet_tags=tags)
