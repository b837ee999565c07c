"""What a case does to its mesh, whole or distributed: scaling, surfaces, arrays, inactive cells."""

from dataclasses import replace

import numpy as np

from pcdg.base.arrays import Bools, Floats, Ints
from pcdg.base.notes import note
from pcdg.case.case import Case
from pcdg.checks.input.staircases import facet_staircases, region_staircases
from pcdg.domain.regions import cell_degrees, cell_regions
from pcdg.errors import InputError
from pcdg.formats.images import is_image
from pcdg.mesh.mesh import Mesh, Tag
from pcdg.parallel.building import with_pieces
from pcdg.parallel.halo import halo_of
from pcdg.parallel.part import Part
from pcdg.parallel.partition import from_root
from pcdg.parallel.rebuilding import without_cells
from pcdg.parallel.team import Team
from pcdg.run.meshing.curving import shapes_of, with_surfaces
from pcdg.run.meshing.pores import without_closed_pores


def prepared(team: Team, case: Case, part: Part) -> Part:
    """The part scaled, with Python's arrays as fields, and less the inactive cells.

    It fills in the case's survey. Collective.
    """
    return with_regions(team, case, with_shape(team, case, part))


def with_shape(team: Team, case: Case, part: Part) -> Part:
    """The first half of `prepared`: the part scaled, on its surfaces, and with Python's arrays."""
    if (scale := case.mesh.scale) != 1:
        mesh = replace(part.mesh, points=scale * part.mesh.points)
        mesh = replace(mesh, curves=mesh.curves and mesh.curves.scaled(scale))
        part = replace(part, mesh=mesh, box=scale * part.box)
    if shapes := shapes_of(case.mesh, part.mesh.dim):  # only rank 0 loads such a mesh
        part = Part.whole(with_surfaces(case, part.mesh, shapes))
    if case.arrays:
        team.on_root(lambda: _check_arrays(case, part.n_total))
        arrays = {k: from_root(team, case.arrays[k], part.cell_numbers) for k in case.arrays}
        part = replace(part, mesh=replace(part.mesh, fields=part.mesh.fields | arrays))
    return part


def with_regions(team: Team, case: Case, part: Part) -> Part:
    """The second half, for a part that mesh.fit has cut already if it is to."""
    ragged = () if case.mesh.fit else case.members
    of_regions = [each for own in ragged for each in region_staircases(team, own, part)]
    if not all(region.active for region in case.regions):
        part = _without_inactive(team, case, part)
        if team.broadcast(is_image(case.mesh.file)):
            part = without_closed_pores(team, case, part)
    of_facets = [each for own in ragged for each in facet_staircases(team, own, part)]
    case.survey.staircases = tuple(dict.fromkeys([*of_regions, *of_facets]))
    return part


def _without_inactive(team: Team, case: Case, part: Part) -> Part:
    geometry = part.straight_geometry if case.mesh.fit else part.geometry  # a fit tests no centroid
    with team.together():
        regions = cell_regions(case, part.mesh, geometry.centroids, with_inactive=True)
    regions = halo_of(team, part).extend(regions)
    active = without_cells(team, part, *_kept_and_bared(team, case, part.mesh, regions))
    _note_shorter_periods(case.mesh.periodic, part.box, active.box)
    case.survey.n_pieces = None
    if team.any(active.pieces.any()):
        case.survey.n_pieces = int(team.max(with_pieces(team, part).pieces.max(initial=0))) + 1
    return active


def own_degrees(team: Team, case: Case, part: Part, numbers: Ints, n_total: int) -> Ints:
    """A list of degrees has `n_total` entries, and the own cells take `numbers`. Collective."""
    with team.together():
        regions = cell_regions(case, part.mesh, part.geometry.centroids)
        return cell_degrees(case, regions, part.geometry.centroids, numbers, n_total, part.mesh)


def _check_arrays(case: Case, n_cells: int) -> None:
    for name, values in case.arrays.items():
        if len(values) != n_cells:
            raise InputError(f"{name} has {len(values)} entries, but the mesh {n_cells} cells")


def _kept_and_bared(team: Team, case: Case, mesh: Mesh, regions: Ints) -> tuple[Bools, list[Tag]]:
    """The facets that an inactive region lays bare get its name as their tag."""
    is_active = np.array([True, *(region.active for region in case.regions)])
    has_cells = team.max(np.bincount(regions, minlength=len(is_active))) > 0
    if not (is_active & has_cells).any():
        raise InputError(
            "every cell is in a region with active = false. Check its `where`: a formula without a "
            "comparison, such as < or >, holds wherever it is not zero"
        )
    inner, tags = np.flatnonzero(mesh.facet_cells[:, 1] >= 0), []
    for k in np.flatnonzero(~is_active).tolist():
        selector = case.regions[k - 1].selector
        if not has_cells[k]:
            note("%s has no effect: no cell is left for it to take out", selector.label)
        if selector.given_name or len(selector.on) == 1:
            is_bared = (regions[mesh.facet_cells[inner]] == k).any(axis=1)
            tags.append(Tag(selector.name, None, inner[is_bared]))
    return is_active[regions], tags


def _note_shorter_periods(axes: tuple[int, ...], whole: Floats, active: Floats) -> None:
    """A void along a whole periodic side is no longer between the cell and its next copy."""
    before, after = np.diff(whole).ravel(), np.diff(active).ravel()
    for axis in axes:
        if axis < len(whole) and after[axis] < (1 - 1e-5) * before[axis]:
            note(
                "the inactive cells shorten the period in %s from %.6g to %.6g, and the sides of "
                "what is left are joined. If they are meant as a void, shift the periodic cell so "
                "that they lie inside it",
                "xyz"[axis],
                before[axis],
                after[axis],
            )
