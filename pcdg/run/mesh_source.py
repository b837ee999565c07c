"""The mesh that [mesh] describes, before the rest of the case has a say."""

from contextlib import nullcontext
from dataclasses import replace

from pcdg.case.mesh_keys import MeshTable
from pcdg.formats import read_any_mesh
from pcdg.mesh import generate
from pcdg.mesh.merge import merge
from pcdg.mesh.mesh import Mesh
from pcdg.mesh.periodic import match_sides
from pcdg.mesh.repair.overlaps import contacts_unchecked


def source_mesh(table: MeshTable, given: Mesh | None = None) -> Mesh:
    """The whole mesh, read, generated or given, with every change but agglomeration.

    Not collective.
    """
    with contacts_unchecked() if table.merge else nullcontext():
        mesh = _original(table) if given is None else given
    if table.merge:  # before scaling, which hides that coordinates were stored in single precision
        mesh = merge(mesh, None if table.merge is True else table.merge / table.scale)
    if table.scale != 1:
        mesh = replace(mesh, points=table.scale * mesh.points)
    return match_sides(mesh, table.periodic)


def _original(table: MeshTable) -> Mesh:
    if table.file is not None:
        return read_any_mesh(table.file, table.tags)
    if table.kind == "voronoi":
        return generate.voronoi(table.cells[0], table.box, table.seed, table.lloyd)
    make = generate.cartesian if table.kind == "cartesian" else generate.simplex
    return make(table.cells, table.box)
