"""From a case to each rank's part of its mesh."""

import logging
from dataclasses import replace

import numpy as np

from pcdg.base.arrays import Ints
from pcdg.case.case import Case
from pcdg.errors import InputError
from pcdg.files.mesh_file import is_pcdg_file, read_part, stored_parts
from pcdg.mesh.agglomerate import coarse_cells, merge_cells
from pcdg.mesh.geometry import bounding_box, cell_geometry
from pcdg.mesh.mesh import Mesh, Tag
from pcdg.mesh.periodic import match_sides
from pcdg.mesh.subset import with_cells
from pcdg.parallel.part import Part
from pcdg.parallel.partition import distribute
from pcdg.parallel.team import Team
from pcdg.problem.coefficients import kappa_field
from pcdg.problem.interfaces import facets_to_keep
from pcdg.problem.regions import cell_degrees, cell_regions
from pcdg.problem.thin_regions import note_thin_regions
from pcdg.run.capacity import check_generated_size
from pcdg.run.mesh_source import source_mesh
from pcdg.run.refining import Refined, distribute_fine, refined, refined_alone
from pcdg.run.stopwatch import Stopwatch
from pcdg.space.monomials import dimension

_log = logging.getLogger("pcdg")


def whole_mesh(case: Case, given: Mesh | None = None) -> Mesh:
    """The mesh to solve on, from the case's own or a given one. Not collective."""
    if given is None and case.mesh.file is None:
        check_generated_size(Team.alone(), case, with_matrix=False)
    mesh = fine_mesh(case, given)
    with case.named_in_errors():
        coarse = None if case.mesh.agglomerate is None else agglomerates(case, mesh)
        if case.mesh.refine:
            return refined_alone(case, mesh, coarse)
        return mesh if coarse is None else _agglomerated(case, mesh, coarse)


def fine_mesh(case: Case, given: Mesh | None = None) -> Mesh:
    """The same before agglomeration: with Python's arrays as fields, less the inactive cells."""
    mesh = source_mesh(replace(case.mesh, periodic=()), given)
    with case.named_in_errors():
        for name, values in case.arrays.items():
            if len(values) != mesh.n_cells:
                raise InputError(
                    f"{name} has {len(values)} entries, but the mesh {mesh.n_cells} cells"
                )
        if case.arrays:
            mesh = replace(mesh, fields=mesh.fields | case.arrays)
        note_thin_regions(case, mesh)
        if not all(region.active for region in case.regions):
            mesh = _active_part(case, mesh)
        return match_sides(mesh, case.mesh.periodic)


def _active_part(case: Case, mesh: Mesh) -> Mesh:
    """The facets that an inactive region lays bare get its name as their tag."""
    regions = cell_regions(case, mesh, cell_geometry(mesh).centroids, with_inactive=True)
    is_active = np.array([True, *(region.active for region in case.regions)])
    if not is_active[regions].any():
        raise InputError("every cell is in a region with active = false")
    inner, tags = np.flatnonzero(mesh.facet_cells[:, 1] >= 0), []
    for k in np.flatnonzero(~is_active).tolist():
        selector = case.regions[k - 1].selector
        if not (regions == k).any():
            _log.warning("%s has no effect: no cell is left for it to take out", selector.label)
        if selector.given_name or len(selector.on) == 1:
            tags.append(
                Tag(selector.name, None, inner[(regions[mesh.facet_cells[inner]] == k).any(axis=1)])
            )
    active = with_cells(mesh, is_active[regions], tags)
    _note_shorter_periods(case.mesh.periodic, mesh, active)
    return active


def _note_shorter_periods(axes: tuple[int, ...], whole: Mesh, active: Mesh) -> None:
    """A void along a whole periodic side is no longer between the cell and its next copy."""
    before, after = (np.diff(bounding_box(mesh)).ravel() for mesh in (whole, active))
    for axis in axes:
        if axis < whole.dim and after[axis] < (1 - 1e-5) * before[axis]:
            _log.warning(
                "the inactive cells shorten the period in %s from %.6g to %.6g, and the sides of "
                "what is left are joined. If they are meant as a void, shift the periodic cell so "
                "that they lie inside it",
                "xyz"[axis],
                before[axis],
                after[axis],
            )


def agglomerates(case: Case, mesh: Mesh) -> Ints:
    """Each cell's. Regions, contrasts in kappa and the two sides of an interface are kept apart."""
    assert case.mesh.agglomerate is not None
    regions = cell_regions(case, mesh, cell_geometry(mesh).centroids)
    # An interface may end inside a region, so the cells on one side of it stay as they are.
    labels, kept = (
        regions.copy(),
        mesh.facet_cells[facets_to_keep(case, mesh, bounding_box(mesh)), 0],
    )
    labels[kept] = -1 - kept
    conductivity = kappa_field(case, mesh, regions)
    return coarse_cells(mesh, case.mesh.agglomerate, case.mesh.seed, labels, conductivity)


def _agglomerated(case: Case, mesh: Mesh, coarse: Ints) -> Mesh:
    regions = cell_regions(case, mesh, cell_geometry(mesh).centroids)
    merged = merge_cells(mesh, coarse)
    strayed = np.unique(
        coarse[cell_regions(case, merged, cell_geometry(merged).centroids)[coarse] != regions]
    )
    if len(strayed):
        _log.warning(
            "%s in another [[region]] than its cells were, since `where` is tested at the centroid "
            "of a bent shape. Raise mesh.agglomerate, or select regions by tags",
            "an agglomerate is" if len(strayed) == 1 else f"each of {len(strayed)} agglomerates is",
        )
    return merged


def block_sizes(case: Case, mesh: Mesh) -> Ints:
    """The number of unknowns of each cell of a whole mesh."""
    centroids = cell_geometry(mesh).centroids
    regions = cell_regions(case, mesh, centroids)
    degrees = cell_degrees(case, regions, centroids, np.arange(mesh.n_cells), mesh.n_cells, mesh)
    return dimension(degrees, mesh.dim)


def distributed_mesh(team: Team, case: Case, watch: Stopwatch, given: Mesh | None = None) -> Part:
    """This rank's part of the case's mesh, or of the one given on rank 0. Collective."""
    is_given = team.broadcast(given is not None)
    mesh = sizes = None
    with watch.stage("mesh"):
        if not is_given and case.mesh.file is None:
            check_generated_size(team, case, with_matrix=True)
        elif not is_given and not case.changes_mesh:
            part = _stored_part(team, case)
            if part is not None:
                return part
        with team.together():
            if team.rank == 0:
                mesh = whole_mesh(case, given)
                _log.info("mesh: %s cells in %dD", f"{mesh.n_cells:,}", mesh.dim)
                sizes = block_sizes(case, mesh) if team.size > 1 else None
    with watch.stage("partition"):
        return distribute(team, mesh, sizes, case.mesh.periodic)


def refinable_mesh(team: Team, case: Case, watch: Stopwatch, given: Mesh | None = None) -> Refined:
    """The same for a mesh that mesh.refine cuts now, or [adapt] later. Collective."""
    if case.mesh.agglomerate is None:
        unrefined = replace(case, mesh=replace(case.mesh, refine=0))
        part, coarse = distributed_mesh(team, unrefined, watch, given), None
    else:
        mesh = coarse = None
        with watch.stage("mesh"), team.together():
            if team.rank == 0:
                if given is None and case.mesh.file is None:
                    check_generated_size(Team.alone(), case, with_matrix=False)
                mesh = fine_mesh(case, given)
                coarse = agglomerates(case, mesh)
        with watch.stage("partition"):
            part, coarse = distribute_fine(team, case, mesh, coarse)
    with watch.stage("mesh"):
        return refined(team, case, part, coarse)


def _stored_part(team: Team, case: Case) -> Part | None:
    """The rank's own part, if the mesh file is partitioned for this number of ranks."""
    path = case.mesh.file
    assert path is not None
    n_parts = team.on_root(lambda: stored_parts(path) if is_pcdg_file(path) else None)
    if n_parts != team.size:
        if n_parts is not None:
            _log.warning(
                "%s has %d parts, so rank 0 reads it whole and partitions it anew", path, n_parts
            )
        return None
    with team.together():
        part = read_part(path, team.rank)
    _log.info("mesh: %s cells in %dD, in %d parts", f"{part.n_total:,}", part.mesh.dim, n_parts)
    return part
