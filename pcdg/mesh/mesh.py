"""The one mesh type, for polygons and polyhedra alike."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pcdg.base.arrays import Floats, Ints, offsets_of
from pcdg.errors import counted
from pcdg.mesh.curves.table import Curves

_NAMES_IN_REPR = 6  # of each kind; a mesh may have hundreds of tags


class Tag(NamedTuple):
    """A named or numbered group of cells or of facets. Groups may overlap."""

    name: str | None
    number: int | None
    members: Ints  # ascending


class CellFacets(NamedTuple):
    """The facets of each cell, as a ragged array, in ascending order."""

    offsets: Ints  # (cells + 1,)
    facets: Ints
    sides: Ints  # 0 where the facet's normal points out of the cell, 1 where it points in


@dataclass(frozen=True, eq=False)
class Mesh:
    """A mesh of polygons or polyhedra, as `load_mesh` and `make_mesh` return it. Do not change it.

    It consists of points, facets (edges in 2D, faces in 3D), and the two cells of each facet. A
    cell is what its facets enclose. `cell_tags` and `facet_tags` are named or numbered groups, and
    `fields` holds data for each cell by name.

    Facet f has the vertices `facet_vertices[facet_offsets[f]:facet_offsets[f + 1]]`. Its normal
    points out of cell `facet_cells[f, 0]` and into `facet_cells[f, 1]`, which is -1 on the
    boundary. In 2D the first cell lies to the left of the edge; in 3D the vertices run
    anticlockwise as seen from outside it. Two cells may share many facets, and a cell may have
    holes. All arrays are C-contiguous and writable, and hold float64 or int64.

    >>> mesh = pcdg.load_mesh(cells=[2, 1])
    >>> mesh
    <pcdg.Mesh: 2 cells, 7 facets and 6 points in 2D>
    >>> mesh.n_cells, mesh.points.shape
    (2, (6, 2))
    >>> print((mesh.facet_cells[:, 1] == -1).sum(), "facets are on the boundary")
    6 facets are on the boundary
    """

    points: Floats  # (points, dim)
    facet_offsets: Ints  # (facets + 1,)
    facet_vertices: Ints
    facet_cells: Ints  # (facets, 2)
    n_cells: int
    cell_tags: tuple[Tag, ...] = ()
    facet_tags: tuple[Tag, ...] = ()
    fields: dict[str, Floats] = field(default_factory=dict)  # each (cells, components)
    curves: Curves | None = None  # which bend some facets between their vertices

    def __repr__(self) -> str:
        sizes = f"{counted(self.n_cells, 'cell')}, {self.n_facets} facets and {len(self.points)}"
        parts = [f"{sizes} points in {self.dim}D" + ", curved" * (self.curves is not None)]
        groups = {
            "cell tags": [tag.name or str(tag.number) for tag in self.cell_tags],
            "facet tags": [tag.name or str(tag.number) for tag in self.facet_tags],
            "fields": list(self.fields),
        }
        for title, names in groups.items():
            if names:
                shown = names[:_NAMES_IN_REPR] + ["..."] * (len(names) > _NAMES_IN_REPR)
                parts.append(f"{title}: {', '.join(shown)}")
        return f"<pcdg.Mesh: {'; '.join(parts)}>"

    @property
    def dim(self) -> int:
        """The dimension of the space, which is 2 or 3.

        >>> pcdg.load_mesh(cells=[2, 1]).dim
        2
        """
        return int(self.points.shape[1])

    @property
    def n_facets(self) -> int:
        """The number of facets, which are edges in 2D and faces in 3D.

        >>> pcdg.load_mesh(cells=[2, 1]).n_facets
        7
        """
        return len(self.facet_cells)

    @cached_property
    def cell_facets(self) -> CellFacets:
        """The facets of each cell, as the three arrays `offsets`, `facets` and `sides`.

        Cell c has the facets `facets[offsets[c]:offsets[c + 1]]`. For each of those, `sides` is 0
        if the facet's normal points out of the cell, and 1 if it points in.

        >>> offsets, facets, sides = pcdg.load_mesh(cells=[2, 1]).cell_facets
        >>> len(facets[offsets[0] : offsets[1]])
        4
        """
        cells = self.facet_cells.ravel()
        entries = np.flatnonzero(cells >= 0)
        entries = entries[np.argsort(cells[entries], kind="stable")]
        counts = np.bincount(cells[entries], minlength=self.n_cells)
        return CellFacets(offsets_of(counts), entries // 2, entries % 2)
