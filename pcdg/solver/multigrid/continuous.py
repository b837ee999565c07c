"""The level of the continuous piecewise linear (P1) functions, on a mesh of simplices.

Its matrix is the Galerkin product, summed straight from the blocks of the whole matrix.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pcdg.assembly.matrix import BlockMatrix, Blocks, Csr
from pcdg.base.arrays import Floats, Ints, offsets_of, row_numbers
from pcdg.kernels.jit import inner_kernel
from pcdg.kernels.lanes import Size, signed_view
from pcdg.parallel.halo import Halo, own_then_ghosts
from pcdg.parallel.team import Team
from pcdg.solver.multigrid.linear_level import linear_size
from pcdg.space.linear import P1Basis

# Jumps cancel in the P1 matrix, and leave entries below this fraction of its diagonal. They would
# double the work of algebraic multigrid.
_CANCELLED = 1e-11


class P1Level(NamedTuple):
    """Its matrices are SciPy's."""

    matrix: Any  # the own vertices' rows, with columns that are numbered over all ranks
    interpolation: Any  # to the own cells' corners, from the own vertices and then copies
    halo: Halo  # of those copies


class _Corners(NamedTuple):
    """Corner i of a cell has the number k * cell + i."""

    vertices: Ints  # (own and halo cells, k) an own vertex, or a copy
    bases: Floats  # (own and halo cells, k, k) as in `P1Basis`
    offsets: Ints  # (vertices + 1,) into the next
    at_vertices: Ints  # the own cells' corners, by vertex


def p1_level(matrix: BlockMatrix, p1: P1Basis) -> P1Level:
    """Collective."""
    team, k, size = matrix.halo.team, p1.vertices.shape[1], p1.vertices.size
    starts = offsets_of(team.all_gather(p1.n_own))
    local, ghosts = own_then_ghosts(matrix.halo.extend(p1.vertices).ravel(), starts, team.rank)
    numbers = np.append(np.arange(*starts[team.rank : team.rank + 2]), ghosts)
    count, most = len(numbers), k * k * len(matrix.neighbours)
    spread = sparse.csr_matrix((np.ones(size), local[:size], np.arange(size + 1)), (size, count))
    gather, bases = spread.tocsc(), np.ascontiguousarray(matrix.halo.extend(p1.coefficients))
    by_vertex = gather.indptr.astype(np.int64), gather.indices.astype(np.int64)
    corners = _Corners(local.reshape(-1, k), bases, *by_vertex)
    # What is never touched of these takes no memory.
    terms = Csr(np.zeros(count + 1, np.int64), np.empty(most, np.int64), np.empty(most))
    work = np.full(count, -1), np.zeros(k)
    used = _add_terms(terms, matrix.blocks, matrix.neighbours, corners, linear_size(k), *work)
    arrays = terms.values[:used], numbers[terms.columns[:used]], terms.offsets
    halo = Halo.of(team, starts, ghosts)
    summed = _at_owners(sparse.csr_matrix(arrays, (count, starts[-1])), halo, p1.n_own)
    return P1Level(_without_cancelled(summed, team, starts), spread, halo)


def _at_owners(terms: Any, halo: Halo, n_own: int) -> Any:
    """The own rows, with what other ranks have in the rows of their copies."""
    if halo.team.size == 1:
        return terms
    own, copies = terms[:n_own], terms[n_own:]
    lengths = np.empty(len(halo.shared), np.int64)
    sent = np.diff(copies.indptr).astype(np.int64)
    halo.team.swap(sent, halo.copy_offsets, lengths, halo.shared_offsets)
    to, source = offsets_of(sent)[halo.copy_offsets], offsets_of(lengths)[halo.shared_offsets]
    columns, values = np.empty(source[-1], np.int64), np.empty(source[-1])
    halo.team.swap(copies.indices.astype(np.int64), to, columns, source)
    halo.team.swap(copies.data, to, values, source)
    return own + sparse.csr_matrix((values, (halo.shared.repeat(lengths), columns)), own.shape)


def _without_cancelled(matrix: Any, team: Team, starts: Ints) -> Any:
    columns, ghosts = own_then_ghosts(matrix.indices.astype(np.int64), starts, team.rank)
    roots = np.sqrt(np.abs(matrix.diagonal(int(starts[team.rank]))))
    scales = (
        roots[row_numbers(matrix.indptr)] * Halo.of(team, starts, ghosts).extend(roots)[columns]
    )
    matrix.data[np.abs(matrix.data) <= _CANCELLED * scales] = 0.0
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix


@inner_kernel
def _add_terms(
    out: Csr,
    blocks: Blocks,
    neighbours: Ints,
    corners: _Corners,
    size: Size,
    places: Ints,
    half: Floats,
) -> int:
    """Fill a row for each vertex with the own cells' terms, and return the number of entries.

    `places` has each column's latest entry, and starts from -1.
    """
    k, bases, used = len(size), corners.bases, 0
    for vertex in range(len(places)):
        for corner in corners.at_vertices[corners.offsets[vertex] : corners.offsets[vertex + 1]]:
            cell, i = corner // k, corner % k
            for b in range(blocks.offsets[cell], blocks.offsets[cell + 1]):
                block = signed_view(blocks.values, blocks.starts[b], k, k, blocks.strides[b])
                for j in range(k):
                    value = 0.0
                    for m in range(k):
                        value += bases[cell, m, i] * block[m, j]
                    half[j] = value
                for j in range(k):
                    value, column = 0.0, corners.vertices[neighbours[b], j]
                    for m in range(k):
                        value += half[m] * bases[neighbours[b], m, j]
                    if places[column] < out.offsets[vertex]:
                        places[column], out.columns[used], out.values[used] = used, column, 0.0
                        used += 1
                    out.values[places[column]] += value
        out.offsets[vertex + 1] = used
    return used
