"""The closed pores of an image, which are left out since nothing determines u in them."""

import numpy as np

from pcdg.case.case import Case
from pcdg.case.table_types import Material
from pcdg.domain.selection import first_match, select_facets
from pcdg.parallel.halo import halo_of
from pcdg.parallel.part import Part
from pcdg.parallel.rebuilding import without_cells
from pcdg.parallel.team import Team


def without_closed_pores(team: Team, case: Case, part: Part) -> Part:
    """The part without the pieces that no condition and no periodic side reaches. Collective.

    They stay if anything acts inside them. The survey gets the share that is left out.
    """
    if any(map(_acts_inside, case.members)):
        return part
    mesh, boundary, entries = part.mesh, part.boundary, case.boundaries
    with team.together():
        matches = select_facets(mesh, part.box, boundary, [entry.selector for entry in entries])
    is_held = np.zeros(len(boundary), dtype=bool)
    for own in case.members:
        rows = [
            k for k, e in enumerate(entries) if e.selector in [b.selector for b in own.boundaries]
        ]
        acts = np.array([*(not entries[k].is_insulated for k in rows), False])
        is_held |= acts[first_match([matches[k] for k in rows], len(boundary))]
    sides = [f"{'xyz'[axis]}{end}" for axis in case.mesh.periodic for end in ("min", "max")]
    held = [boundary[is_held], *(tag.members for tag in mesh.facet_tags if tag.name in sides)]
    cells = mesh.facet_cells[np.concatenate(held), 0]
    count = int(team.max(part.pieces.max(initial=0))) + 1
    is_open = team.sum(np.bincount(part.pieces[cells[cells < part.n_own]], minlength=count)) > 0
    if is_open.all() or not is_open.any():
        return part
    measures, is_kept = part.straight_geometry.measures, is_open[part.pieces]
    closed, whole = team.sum([measures @ ~is_kept, measures.sum()])
    case.survey.left_out = float(closed / whole)
    return without_cells(team, part, halo_of(team, part).extend(is_kept), ())


def _acts_inside(case: Case) -> bool:
    """Whether u in a closed pore could be other than any constant."""

    def acts(material: Material) -> bool:
        given = {key for key, value in vars(material).items() if value is not None}
        solid = material.solid
        is_loaded = solid is not None and not (solid.force is None and solid.temperature is None)
        return is_loaded or not given <= {"kappa", "solid", "capacity", "initial"}

    has_power = any(region.power is not None for region in case.regions)
    has_sheets = any(entry.kind not in (None, "resistance") for entry in case.interfaces)
    is_driven = case.time is not None or bool(case.sources) or has_power or has_sheets
    return is_driven or any(map(acts, case.materials))
