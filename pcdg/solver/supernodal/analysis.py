"""The order of elimination, and where the factors have entries. It needs only the cells' graph.

The cells are ordered by nested dissection. Successive cells whose rows of the factor have the same
columns form a supernode, and their rows are stored together as one dense panel. The terms are
those of Davis, Direct Methods for Sparse Linear Systems.
"""

from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pymetis
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order

from pcdg.assembly.matrix import BlockMatrix
from pcdg.base.arrays import Ints, offsets_of, row_numbers, take_rows
from pcdg.kernels.jit import inner_kernel
from pcdg.parallel.halo import Halo

# About the most rows of a panel. With more, the zeros of its triangle would slow each solve, and
# with fewer, factorising would spend its time on moving entries.
_PANEL_ROWS = 32


class Panels(NamedTuple):
    """Unknowns are numbered in the order of elimination. A panel's first columns are its rows."""

    firsts: Ints  # (panels + 1,) each one's first row
    offsets: Ints  # (panels + 1,) into `columns`
    columns: NDArray[np.int32]  # ascending within a panel
    starts: Ints  # (panels + 1,) of each one's values, which are stored row by row
    owners: Ints  # (unknowns,) the panel of each row
    unknowns: Ints  # (unknowns,) the number that each has in the matrix


class Analysis:
    """For all matrices that have the blocks of this one, which must be on a single rank."""

    def __init__(self, matrix: BlockMatrix) -> None:
        self._neighbours = matrix.neighbours
        n, rows = matrix.n_cells, row_numbers(matrix.blocks.offsets)
        is_edge = rows != matrix.neighbours
        edges = np.ones(is_edge.sum(), dtype=bool), (rows[is_edge], matrix.neighbours[is_edge])
        graph = sparse.csr_matrix(edges, (n, n))
        order = _dissection(graph)
        parents, counts, _ = _eliminate(graph[order][:, order])
        # In a postorder of the elimination tree, the cells of a supernode follow each other.
        tree = sparse.csr_matrix((np.ones(n), (parents, np.arange(n))), (n + 1, n + 1))
        after = depth_first_order(tree, n, return_predecessors=False)[:0:-1]
        self._cells, self._counts = order[after], counts[after]
        self._graph, self._sizes = graph[self._cells][:, self._cells], matrix.sizes
        size = matrix.n_rows / n
        # Of one triangular factor, if all cells have the mean size.
        self.entries = float(self._counts.sum() * size**2)
        self.operations = float((self._counts**2).sum() * size**3)

    def is_for(self, matrix: BlockMatrix) -> bool:
        """Whether the matrix shares its blocks and sizes with the one that was analysed."""
        return matrix.neighbours is self._neighbours and matrix.sizes is self._sizes

    @cached_property
    def panels(self) -> Panels:
        """The layout of one triangular factor."""
        counts, sizes = self._counts, self._sizes[self._cells]
        parents, _, cells = _eliminate(self._graph, counts)
        n, firsts = len(sizes), offsets_of(sizes)
        goes_on = (parents[:-1] == np.arange(1, n)) & (counts[:-1] == counts[1:] + 1)
        begins = np.append(True, ~goes_on)
        depths = firsts[:-1] - np.maximum.accumulate(firsts[:-1] * begins)
        begins[1:] |= np.diff(depths // _PANEL_ROWS) != 0
        leaders = np.flatnonzero(begins)
        cell_offsets, taken = take_rows(offsets_of(counts), leaders)
        offsets, columns = take_rows(firsts, cells[taken])
        offsets, rows = offsets[cell_offsets], firsts[np.append(leaders, n)]
        starts = offsets_of(np.diff(rows) * np.diff(offsets))
        unknowns = take_rows(offsets_of(self._sizes), self._cells)[1]
        return Panels(rows, offsets, columns.astype(np.int32), starts, row_numbers(rows), unknowns)


# The Jacobians of one operator share their halo, so an analysis is kept for as long as that lives.
_kept: WeakKeyDictionary[Halo, Analysis] = WeakKeyDictionary()


def analyse(matrix: BlockMatrix) -> Analysis:
    """Give the analysis of a matrix's blocks, which is made only once for the same blocks."""
    known = _kept.get(matrix.halo)
    if known is None or not known.is_for(matrix):
        known = _kept[matrix.halo] = Analysis(matrix)
    return known


def _dissection(graph: sparse.csr_matrix) -> Ints:
    """The cells in METIS's order."""
    if not graph.nnz:
        return np.arange(graph.shape[0])
    index = pymetis.zero_copy_dtype()
    adjacency = pymetis.CSRAdjacency(graph.indptr.astype(index), graph.indices.astype(index))
    return np.asarray(pymetis.nested_dissection(adjacency)[0], dtype=np.int64)


def _eliminate(graph: sparse.csr_matrix, counts: Ints | None = None) -> tuple[Ints, Ints, Ints]:
    """Each cell's parent in the elimination tree, and the number of blocks in its row.

    Given those numbers, it also lists the columns of the blocks, row after row.
    """
    n = graph.shape[0]
    starts = np.zeros(n + 1, dtype=np.int64) if counts is None else offsets_of(counts)
    parents, ends, columns = np.full(n, n), starts[:-1].copy(), np.empty(starts[-1], np.int64)
    offsets, neighbours = graph.indptr.astype(np.int64), graph.indices.astype(np.int64)
    _walk_subtrees(parents, ends, columns, offsets, neighbours, np.full(n, -1))
    return parents, ends - starts[:-1], columns


@inner_kernel
def _walk_subtrees(
    parents: Ints, ends: Ints, columns: Ints, offsets: Ints, neighbours: Ints, seen: Ints
) -> None:
    """A column has blocks in the rows on the tree's paths from its earlier neighbours to itself."""
    for column in range(len(parents)):
        for k in range(offsets[column] - 1, offsets[column + 1]):
            row = column if k < offsets[column] else neighbours[k]
            while row <= column and seen[row] != column:
                seen[row] = column
                if len(columns):
                    columns[ends[row]] = column
                ends[row] += 1
                if row < column:
                    parents[row] = min(parents[row], column)
                row = parents[row]
