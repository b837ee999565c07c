"""From a case to each rank's part of its mesh."""

import logging

import numpy as np

from pcdg.base.arrays import Ints
from pcdg.case.case import Case
from pcdg.files.mesh_file import is_pcdg_file, read_part, stored_parts
from pcdg.mesh.agglomerate import agglomerate
from pcdg.mesh.geometry import cell_geometry
from pcdg.mesh.mesh import Mesh
from pcdg.parallel.part import Part
from pcdg.parallel.partition import distribute
from pcdg.parallel.team import Team
from pcdg.problem.coefficients import kappa_field
from pcdg.problem.regions import cell_degrees, cell_regions
from pcdg.run.capacity import check_generated_size
from pcdg.run.mesh_source import source_mesh
from pcdg.run.stopwatch import Stopwatch
from pcdg.space.monomials import dimension

_log = logging.getLogger("pcdg")


def whole_mesh(case: Case, given: Mesh | None = None) -> Mesh:
    """Read or generate the mesh, unless it is given, and agglomerate it. Not collective."""
    table = case.mesh
    if given is None and table.file is None:
        check_generated_size(Team.alone(), case, with_matrix=False)
    mesh = source_mesh(table, given)
    if table.agglomerate is None:
        return mesh
    with case.named_in_errors():
        regions = cell_regions(case, mesh, cell_geometry(mesh).centroids)
        conductivity = kappa_field(case, mesh, regions)
    return agglomerate(mesh, table.agglomerate, table.seed, regions, conductivity)


def block_sizes(case: Case, mesh: Mesh) -> Ints:
    """The number of unknowns of each cell of a whole mesh."""
    centroids = cell_geometry(mesh).centroids
    regions = cell_regions(case, mesh, centroids)
    degrees = cell_degrees(case, regions, centroids, np.arange(mesh.n_cells), mesh.n_cells)
    return dimension(degrees, mesh.dim)


def distributed_mesh(team: Team, case: Case, watch: Stopwatch, given: Mesh | None = None) -> Part:
    """This rank's part of the case's mesh, or of the one given on rank 0. Collective."""
    is_given = team.broadcast(given is not None)
    mesh = sizes = None
    with watch.stage("mesh"):
        if not is_given and case.mesh.file is None:
            check_generated_size(team, case, with_matrix=True)
        elif not is_given and not case.mesh.is_changed:
            part = _stored_part(team, case)
            if part is not None:
                return part
        with team.together():
            if team.rank == 0:
                mesh = whole_mesh(case, given)
                _log.info("mesh: %s cells in %dD", f"{mesh.n_cells:,}", mesh.dim)
                sizes = block_sizes(case, mesh) if team.size > 1 else None
    with watch.stage("partition"):
        return distribute(team, mesh, sizes)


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
