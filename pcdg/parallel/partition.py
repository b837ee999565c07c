"""Cutting a whole mesh into the ranks' parts."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pcdg.base.arrays import Ints, distinct, offsets_of, take_rows
from pcdg.mesh.curves.table import curves_among
from pcdg.mesh.geometry import bounding_box, cell_geometry
from pcdg.mesh.graph import cell_graph, coupling_graph, pair_graph, pieces
from pcdg.mesh.lines import partition_along_lines
from pcdg.mesh.loops import Loops
from pcdg.mesh.mesh import Mesh
from pcdg.mesh.morton import morton_keys
from pcdg.mesh.periodic import partners
from pcdg.mesh.tags import inherited
from pcdg.parallel.building import Facets, bare_part
from pcdg.parallel.part import Part
from pcdg.parallel.team import Team


class Partition:
    """An assignment of cells to ranks that balances the matrix entries in their rows."""

    def __init__(
        self,
        mesh: Mesh,
        n_parts: int,
        unknowns: Ints | None = None,
        periodic: tuple[int, ...] = (),
        ranks: Ints | None = None,
    ) -> None:
        """`unknowns` is the size of each cell's block, where that varies. `ranks` may be given."""
        self._mesh, self._periodic, self._seams = mesh, periodic, partners(mesh, periodic)
        geometry = cell_geometry(mesh)
        graph = coupling_graph(mesh, geometry.measures) if n_parts > 1 else cell_graph(mesh)
        if periodic:
            graph = graph.maximum(pair_graph(mesh.facet_cells[self._seams[:, :2], 0], mesh.n_cells))
        if unknowns is None:
            unknowns = np.ones(mesh.n_cells, dtype=np.int64)
        work = unknowns * (unknowns + (graph != 0) @ unknowns)
        # METIS adds weights up in integers that may have 32 bits.
        weights = np.ceil(work * (16 / work.mean())).astype(np.int64)
        ranks = partition_along_lines(graph, n_parts, weights) if ranks is None else ranks
        self._cells = np.lexsort((morton_keys(geometry.centroids), ranks))
        self._positions = np.empty_like(self._cells)
        self._positions[self._cells] = np.arange(mesh.n_cells)
        self._starts = offsets_of(np.bincount(ranks, minlength=n_parts))
        self._pieces = pieces(graph)
        self._box = bounding_box(mesh)

    def part(self, rank: int) -> Part:
        """A rank's cells and one layer of halo, in time proportional to their number."""
        mesh = self._mesh
        own = self._cells[self._starts[rank] : self._starts[rank + 1]]
        facets = distinct(mesh.cell_facets.facets[take_rows(mesh.cell_facets.offsets, own)[1]])[0]
        seams = self._seams[np.isin(self._seams[:, :2], facets).any(axis=1)]
        if len(seams):
            facets = np.union1d(facets, seams[:, :2])
            seams[:, :2] = np.searchsorted(facets, seams[:, :2])
        loops = Loops(mesh.facet_offsets, mesh.facet_vertices).take(facets)
        sides = mesh.facet_cells.take(facets, axis=0)
        held, points = Facets(facets, loops, sides, self._positions[sides]), mesh.points
        part = bare_part(held, self._starts, rank, self._box, lambda rows: points.take(rows, 0))
        cells = part.cell_numbers
        local = replace(
            part.mesh,
            cell_tags=inherited(mesh.cell_tags, cells),
            facet_tags=inherited(mesh.facet_tags, facets),
            fields={name: values[cells] for name, values in mesh.fields.items()},
            curves=curves_among(mesh.curves, part.mesh.points),
        )
        own_pieces = self._pieces[own]
        return replace(part, mesh=local, pieces=own_pieces, seams=seams, periodic=self._periodic)


def distribute(
    team: Team, mesh: Mesh | None, unknowns: Ints | None = None, periodic: tuple[int, ...] = ()
) -> Part:
    """Partition the mesh that rank 0 holds, and give each rank its part. Collective."""
    with team.together():
        make_part = None
        if mesh is not None and team.rank == 0:
            make_part = Partition(mesh, team.size, unknowns, periodic).part
    return team.scatter(make_part)


def from_root(team: Team, values: NDArray[Any] | None, rows: Ints) -> NDArray[Any]:
    """These rows of rank 0's array. Collective."""
    wanted = team.gather(rows)
    return team.scatter(lambda rank: np.asarray(values)[wanted[rank]])
