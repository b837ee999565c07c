"""Cutting a whole mesh into the ranks' parts."""

import numpy as np

from pcdg.base.arrays import Ints, offsets_of, take_rows
from pcdg.mesh.geometry import bounding_box, cell_geometry
from pcdg.mesh.graph import cell_graph, coupling_graph, pair_graph, partition, pieces
from pcdg.mesh.mesh import Mesh, Tag
from pcdg.mesh.morton import morton_keys
from pcdg.mesh.periodic import partners
from pcdg.parallel.part import Part
from pcdg.parallel.team import Team


class Partition:
    """An assignment of cells to ranks that balances the matrix entries in their rows."""

    def __init__(
        self, mesh: Mesh, n_parts: int, unknowns: Ints | None = None, periodic: tuple[int, ...] = ()
    ) -> None:
        """`unknowns` is the size of each cell's block, where that varies."""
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
        ranks = partition(graph, n_parts, weights)
        self._cells = np.lexsort((morton_keys(geometry.centroids), ranks))
        self._positions = np.empty_like(self._cells)
        self._positions[self._cells] = np.arange(mesh.n_cells)
        self._starts = offsets_of(np.bincount(ranks, minlength=n_parts))
        self._pieces = pieces(graph)
        self._box = bounding_box(mesh)

    def part(self, rank: int) -> Part:
        """A rank's cells and one layer of halo, in time proportional to their number."""
        mesh = self._mesh
        first, end = self._starts[rank : rank + 2]
        own = self._cells[first:end]
        # Facets and points keep their order, so that a cell is cut into the same simplices,
        # and gets the same quadrature, whatever rank it is on.
        facets = np.unique(mesh.cell_facets.facets[take_rows(mesh.cell_facets.offsets, own)[1]])
        seams = self._seams[np.isin(self._seams[:, :2], facets).any(axis=1)]
        if len(seams):
            facets = np.union1d(facets, seams[:, :2])
            seams[:, :2] = np.searchsorted(facets, seams[:, :2])
        facet_offsets, entries = take_rows(mesh.facet_offsets, facets)
        points, facet_vertices = np.unique(mesh.facet_vertices[entries], return_inverse=True)

        inside = mesh.facet_cells[facets] >= 0
        sides = self._positions[mesh.facet_cells[facets]]
        remote = inside & ((sides < first) | (sides >= end))
        halo, in_halo = np.unique(sides[remote], return_inverse=True)
        facet_cells = np.where(inside, sides - first, -1)
        facet_cells[remote] = len(own) + in_halo
        positions = np.concatenate([np.arange(first, end), halo])
        cells = self._cells[positions]

        local = Mesh(
            mesh.points[points],
            facet_offsets,
            facet_vertices,
            facet_cells,
            len(cells),
            tuple(_restrict(tag, cells) for tag in mesh.cell_tags),
            tuple(_restrict(tag, facets) for tag in mesh.facet_tags),
            {name: values[cells] for name, values in mesh.fields.items()},
        )
        return Part(
            mesh=local,
            n_own=len(own),
            starts=self._starts,
            positions=positions,
            cell_numbers=cells,
            facet_numbers=facets,
            point_numbers=points,
            pieces=self._pieces[own],
            box=self._box,
            seams=seams,
            periodic=self._periodic,
        )


def distribute(
    team: Team, mesh: Mesh | None, unknowns: Ints | None = None, periodic: tuple[int, ...] = ()
) -> Part:
    """Partition the mesh that rank 0 holds, and give each rank its part. Collective."""
    with team.together():
        whole = (
            None if mesh is None or team.rank else Partition(mesh, team.size, unknowns, periodic)
        )
    return team.scatter(None if whole is None else whole.part)


def _restrict(tag: Tag, items: Ints) -> Tag:
    """The tag's members among `items`, by their place there."""
    if not len(tag.members):
        return tag
    nearest = np.minimum(np.searchsorted(tag.members, items), len(tag.members) - 1)
    return tag._replace(members=np.flatnonzero(tag.members[nearest] == items))
