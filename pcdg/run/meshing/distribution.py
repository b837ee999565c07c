"""From a case to each rank's part of its mesh."""

import numpy as np

from pcdg.base.arrays import Ints
from pcdg.base.notes import note, notice
from pcdg.case.case import Case
from pcdg.domain.frozen import unfrozen
from pcdg.domain.interfaces import facets_to_keep
from pcdg.domain.regions import cell_regions
from pcdg.files.mesh_layout import gathered_mesh
from pcdg.mesh.agglomerate import coarse_cells, merge_cells
from pcdg.mesh.curves.checks import pruned
from pcdg.mesh.curves.tiles import cells_of_tiles
from pcdg.mesh.fit.jobs import Ranks
from pcdg.mesh.geometry import bounding_box
from pcdg.mesh.mesh import Mesh
from pcdg.parallel.balancing import rebalanced
from pcdg.parallel.part import Part
from pcdg.parallel.partition import distribute, from_root
from pcdg.parallel.stopwatch import Stopwatch
from pcdg.parallel.team import Team
from pcdg.physics.scalar.data.coefficients import kappa_field
from pcdg.run.meshing.curving import ready_to_cut, refuse_cut_solids, with_periodic_sides
from pcdg.run.meshing.cutters import ranks_of, serving
from pcdg.run.meshing.preparation import own_degrees, prepared
from pcdg.run.meshing.refining import Refined, refined
from pcdg.run.meshing.refitting import Background, RefittedMesh
from pcdg.run.meshing.source import (
    can_load_in_parallel,
    check_source_size,
    source_mesh,
    source_part,
)
from pcdg.space.monomials import dimension


def whole_mesh(case: Case, given: Mesh | None = None, ranks: Ranks | None = None) -> Mesh:
    """The mesh to solve on, from the case's own or a given one. Not collective."""
    if not case.mesh.refine or case.mesh.fit:
        return _unrefined(case, given, ranks)
    mesh = fine_mesh(case, given)
    with case.named_in_errors():
        coarse = _agglomerates(case, mesh)
        team = Team.alone()
        part = refined(team, case, *_distribute_fine(team, case, mesh, coarse)).refinable.part
        return unfrozen(gathered_mesh(team, part))


def _unrefined(case: Case, given: Mesh | None, ranks: Ranks | None) -> Mesh:
    mesh = fine_mesh(case, given, ranks)
    with case.named_in_errors():
        coarse = _agglomerates(case, mesh)
        return mesh if coarse is None else _agglomerated(case, mesh, coarse)


def fine_mesh(case: Case, given: Mesh | None = None, ranks: Ranks | None = None) -> Mesh:
    """The whole mesh before agglomeration, and without mesh.fit also before refinement."""
    team, whole = Team.alone(), _source(case, given)
    with case.named_in_errors():
        if case.mesh.agglomerate is not None:
            refuse_cut_solids(whole.mesh, "mesh.agglomerate")
        if case.mesh.fit:
            return Background.of(case, whole, ranks or ranks_of(team, case)).mesh
        return ready_to_cut(case, with_periodic_sides(case, prepared(team, case, whole).mesh))


def _source(case: Case, given: Mesh | None) -> Part:
    if given is None:
        check_source_size(Team.alone(), case, with_matrix=False)
    return Part.whole(source_mesh(case.mesh, given))


def _agglomerates(case: Case, mesh: Mesh) -> Ints | None:
    """Each cell's. Regions, contrasts in kappa and the two sides of an interface are kept apart."""
    if case.mesh.agglomerate is None:
        return None
    centroids = Part.whole(mesh).geometry.centroids
    regions = [cell_regions(own, mesh, centroids) for own in case.members]
    # An interface may end inside a region, so the cells on one side of it stay as they are.
    labels = regions[0].copy()
    for own in regions[1:]:
        labels = labels * (own.max() + 1) + own
    kept = mesh.facet_cells[facets_to_keep(case, mesh, bounding_box(mesh)), 0]
    if mesh.dim == 3 and mesh.curves is not None and mesh.curves.tiles is not None:
        kept = np.append(kept, cells_of_tiles(mesh, mesh.curves.tiles))  # they must keep those
        kept = kept[kept >= 0]
    labels[kept] = -1 - kept
    fields = (kappa_field(own, mesh, k) for own, k in zip(case.members, regions, strict=True))
    conductivity = next((field for field in fields if field is not None), None)
    return coarse_cells(mesh, case.mesh.agglomerate, case.mesh.seed, labels, conductivity)


def _agglomerated(case: Case, mesh: Mesh, coarse: Ints) -> Mesh:
    regions = cell_regions(case, mesh, Part.whole(mesh).geometry.centroids)
    merged = pruned(merge_cells(mesh, coarse))
    merged_regions = cell_regions(case, merged, Part.whole(merged).geometry.centroids)
    strayed = np.unique(coarse[merged_regions[coarse] != regions])
    if len(strayed):
        note(
            "%s in another [[region]] than its cells were, since `where` is tested at the centroid "
            "of a bent shape. Raise mesh.agglomerate, or select regions by tags",
            "an agglomerate is" if len(strayed) == 1 else f"each of {len(strayed)} agglomerates is",
        )
    return merged


def block_sizes(case: Case, mesh: Mesh) -> Ints:
    """The number of unknowns of each cell of a whole mesh."""
    whole = Part.whole(mesh)
    degrees = own_degrees(Team.alone(), case, whole, whole.cell_numbers, whole.n_total)
    return dimension(degrees, mesh.dim)


def distributed_mesh(team: Team, case: Case, watch: Stopwatch, given: Mesh | None = None) -> Part:
    """This rank's part of the case's mesh, or of the one given on rank 0. Collective.

    It is not yet refined: `refinable_mesh` does that.
    """
    is_given = team.broadcast(given is not None)
    in_parallel = not is_given and can_load_in_parallel(team, case)
    if not is_given:
        check_source_size(team, case, with_matrix=True, in_parallel=in_parallel)
    if in_parallel:
        return load_in_parallel(team, case, watch)
    mesh = sizes = None
    with watch.stage("mesh"), serving(team, case) as ranks:
        if team.rank == 0:
            mesh = _unrefined(case, given, ranks)
            notice("mesh: %s cells in %dD", f"{mesh.n_cells:,}", mesh.dim)
            sizes = block_sizes(case, mesh) if team.size > 1 else None
    with watch.stage("partition"):
        return distribute(team, mesh, sizes, case.mesh.periodic)


def load_in_parallel(team: Team, case: Case, watch: Stopwatch) -> Part:
    """The same for a mesh that the ranks read or generate themselves. Collective."""
    with watch.stage("mesh"):
        part, origin = source_part(team, case.mesh)
        part = prepared(team, case, part)
        stored = f", in {team.size} parts" * (origin == "parts")
        notice("mesh: %s cells in %dD%s", f"{part.n_total:,}", part.mesh.dim, stored)
    with watch.stage("partition"):
        degrees = own_degrees(team, case, part, part.cell_numbers, part.n_total)
        return rebalanced(team, part, dimension(degrees, part.mesh.dim), origin == "guess")


def refinable_mesh(team: Team, case: Case, watch: Stopwatch, given: Mesh | None = None) -> Refined:
    """This rank's part of a mesh that mesh.refine cuts now, or [adapt] later. Collective."""
    if case.mesh.fit and case.adapt is not None and case.adapt.type != "p":
        return _refitted(team, case, watch, given)
    if case.mesh.agglomerate is None:
        part, coarse = distributed_mesh(team, case, watch, given), None
    else:
        mesh = coarse = None
        with watch.stage("mesh"), serving(team, case) as ranks:
            if team.rank == 0:
                mesh = fine_mesh(case, given, ranks)
                coarse = _agglomerates(case, mesh)
        with watch.stage("partition"):
            part, coarse = _distribute_fine(team, case, mesh, coarse)
    with watch.stage("mesh"):
        return refined(team, case, part, coarse)


def _refitted(team: Team, case: Case, watch: Stopwatch, given: Mesh | None) -> Refined:
    background = mesh = None
    with watch.stage("mesh"), serving(team, case) as ranks:
        if team.rank == 0:
            background = Background.of(case, _source(case, given), ranks)
            mesh = background.mesh
    with watch.stage("partition"):
        part = distribute(team, mesh, None, case.mesh.periodic)
        degrees = own_degrees(team, case, part, part.cell_numbers, part.n_total)
        return Refined(case, RefittedMesh.around(team, case, part, background), degrees)


def _distribute_fine(
    team: Team, case: Case, mesh: Mesh | None, agglomerates: Ints | None
) -> tuple[Part, Ints | None]:
    """Distribute rank 0's mesh, and with it the number of each cell's agglomerate."""
    part = distribute(team, mesh, None, case.mesh.periodic)
    if case.mesh.agglomerate is None:
        return part, None
    return part, from_root(team, agglomerates, part.cell_numbers[: part.n_own])
