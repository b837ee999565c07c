"""The mesh that [mesh] describes, before the rest of the case has a say."""

from pcdg.case.mesh_keys import MeshTable
from pcdg.formats import read_any_mesh
from pcdg.mesh import generate
from pcdg.mesh.mesh import Mesh


def source_mesh(table: MeshTable, given: Mesh | None = None) -> Mesh:
    """Read or generate the whole mesh, unless it is given. Not collective."""
    if given is not None:
        return given
    if table.file is not None:
        return read_any_mesh(table.file)
    if table.kind == "voronoi":
        return generate.voronoi(table.cells[0], table.box, table.seed, table.lloyd)
    make = generate.cartesian if table.kind == "cartesian" else generate.simplex
    return make(table.cells, table.box)
