"""One rank's share of a mesh."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pcdg.base.arrays import Floats, Ints
from pcdg.mesh.geometry import CellGeometry, cell_boxes, cell_geometry
from pcdg.mesh.mesh import Mesh
from pcdg.mesh.simplices import Simplices, split


@dataclass(frozen=True, eq=False)
class Part:
    """A rank's own cells, then the halo: the cells across their facets that others own.

    The mesh has the facets of the own cells only, so a halo cell is open. It has every tag of
    the whole mesh, with the members that are here. A cell's *number* is its place in the input.
    Its *position* counts rank after rank, and orders the rows of the matrix; the halo is in
    ascending position.
    """

    mesh: Mesh
    n_own: int
    starts: Ints  # (ranks + 1,) the first position of each rank
    positions: Ints  # (cells,)
    cell_numbers: Ints  # (cells,)
    facet_numbers: Ints  # (facets,)
    point_numbers: Ints  # (points,)
    pieces: Ints  # (own cells,) the connected piece of the whole mesh that a cell belongs to
    box: Floats  # (dim, 2) the bounds of the whole mesh

    @property
    def n_total(self) -> int:
        """The number of cells in the whole mesh."""
        return int(self.starts[-1])

    @cached_property
    def geometry(self) -> CellGeometry:
        """Measures and centroids of the own cells."""
        return cell_geometry(self.mesh, self.n_own)

    @cached_property
    def boxes(self) -> Floats:
        """The bounds of the own cells, (cells, dim, 2)."""
        return cell_boxes(self.mesh, self.n_own)

    @cached_property
    def simplices(self) -> Simplices:
        """The facets and the own cells, cut into simplices."""
        return split(self.mesh, self.n_own)

    def owners(self, cells: Ints) -> Ints:
        """The ranks that own these local cells."""
        return np.searchsorted(self.starts, self.positions[cells], side="right") - 1
