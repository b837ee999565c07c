"""The smoother's incomplete factors, of which only the diagonal blocks differ from the matrix's.

In the cells' order, the pivots are E_i = A_ii - share * sum over earlier j of A_ij E_j^-1 A_ji.
With S_i' E_i S_i = I, the scaled matrix S' A S is D + L + L', and the smoother is (I + L)(I + L').
With a share of 1 that is exact along a line of cells. With 0 it is symmetric Gauss-Seidel.
"""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pcdg.assembly.matrix import BlockMatrix, Blocks
from pcdg.base.arrays import Bools, Floats, Ints, large_zeros, offsets_of
from pcdg.kernels.algebra import combine, inlined_product, inlined_whiten
from pcdg.kernels.jit import inline_kernel, inner_kernel
from pcdg.kernels.lanes import Size, prefetch, scratch, view
from pcdg.solver.ordering import Ordering
from pcdg.solver.scaling import IndefiniteError, Scaling, convert

# Kernels are compiled anew for meshes whose cells all have one of these numbers of unknowns.
# Unrolled, they are up to four times as fast; larger blocks gain little.
_COMPILED_SIZES = (3, 4, 6, 10, 15)


class Factors(NamedTuple):
    """All that the sweeps read, in single precision and in the order of the cells.

    With each cell go its columns of L: a block for each later neighbour, with that one's rows.
    """

    size: Size  # of every cell; or empty
    sizes: Ints  # (own and halo cells,)
    cells: Ints  # (own cells,) in order
    square_offsets: Ints  # (own cells + 1,) into the next two
    scales: NDArray[np.float32]  # S
    defects: NDArray[np.float32]  # I - D
    offsets: Ints  # (own cells + 1,) into `later`
    later: NDArray[np.uint32]  # (blocks,) the cell of each
    value_offsets: Ints  # (own cells + 1,)
    values: NDArray[np.float32]


class _Pattern(NamedTuple):
    blocks: Blocks
    neighbours: Ints
    is_later: Bools
    free: Ints  # (own cells, 2) where a cell's next block goes, in `later` and in `values`


def factorise(matrix: BlockMatrix, ordering: Ordering, share: float) -> tuple[Factors, Scaling]:
    """The factors, and their S by cell. Collective."""
    factors, pattern = _lay_out(matrix, ordering)
    sizes, squares = matrix.sizes, offsets_of(matrix.sizes**2)
    scaling = Scaling(offsets_of(sizes), squares, large_zeros(squares[-1], np.float32))
    halo, n_own = matrix.halo.entries(squares), squares[matrix.n_cells]
    most = int(sizes.max(initial=0)) ** 2
    work = np.zeros((4, most * int(np.diff(matrix.blocks.offsets).max(initial=0))))
    is_definite = True
    for start, end in itertools.pairwise(ordering.phase_offsets.tolist()):
        is_definite &= _eliminate(factors, scaling, pattern, start, end, share, work)
        scaling.factors[n_own:] = halo.copies(scaling.factors[:n_own])
    if halo.team.any(not is_definite):
        raise IndefiniteError
    outer = np.flatnonzero(ordering.is_later & (matrix.neighbours >= matrix.n_cells))
    rows = np.searchsorted(matrix.blocks.offsets, outer, side="right") - 1
    _add_halo_rows(factors._replace(size=()), scaling, pattern, rows, outer, work)
    return factors, scaling


def _lay_out(matrix: BlockMatrix, ordering: Ordering) -> tuple[Factors, _Pattern]:
    cells, is_later, ends = ordering.cells, ordering.is_later, matrix.blocks.offsets
    sizes, team = matrix.sizes[cells], matrix.halo.team
    highest = int(team.max(sizes.max(initial=0)))
    heights = np.diff(offsets_of(matrix.sizes[matrix.neighbours] * is_later)[ends])[cells]
    offsets = offsets_of(np.diff(offsets_of(is_later)[ends])[cells])
    square_offsets, value_offsets = offsets_of(sizes**2), offsets_of(heights * sizes)
    is_compiled = highest in _COMPILED_SIZES and not team.any((sizes < highest).any())
    factors = Factors(
        size=(0,) * highest * bool(is_compiled),
        sizes=matrix.sizes,
        cells=cells,
        square_offsets=square_offsets,
        scales=np.empty(square_offsets[-1], dtype=np.float32),
        defects=np.empty(square_offsets[-1], dtype=np.float32),
        offsets=offsets,
        later=np.empty(offsets[-1], dtype=np.uint32),
        value_offsets=value_offsets,
        values=np.empty(value_offsets[-1], dtype=np.float32),
    )
    free = np.empty((len(cells), 2), dtype=np.int64)
    free[cells, 0], free[cells, 1] = offsets[:-1], value_offsets[:-1]
    return factors, _Pattern(matrix.blocks, matrix.neighbours, is_later, free)


@inline_kernel
def size_of(factors: Factors, cell: int) -> int:
    """A cell's number of unknowns, as a constant if it can be."""
    return len(factors.size) if len(factors.size) else int(factors.sizes[cell])


@inner_kernel
def _eliminate(
    out: Factors,
    scaling: Scaling,
    pattern: _Pattern,
    start: int,
    end: int,
    share: float,
    work: Floats,
) -> bool:
    """Find the pivots of the cells at these places, and their rows of L in own columns."""
    blocks = pattern.blocks
    for place in range(start, end):
        cell = out.cells[place]
        n, first, last = size_of(out, cell), blocks.offsets[cell], blocks.offsets[cell + 1]
        # `earlier` has A_ij S_j for one earlier neighbour after another; work[3] is its transpose.
        earlier = view(work[0], 0, n, work.shape[1] // n, work.shape[1] // n)
        scale, spare, width = scratch(work[1], n, n), scratch(work[2], n, n), 0
        own = scale
        for b in range(first, last):
            other = pattern.neighbours[b]
            m = size_of(out, other)
            block = view(blocks.values, blocks.starts[b], n, m, blocks.strides[b])
            if other == cell:
                own = block
            elif not pattern.is_later[b]:
                right, columns = (
                    scratch(work[1], m, m),
                    view(work[0], width, n, m, earlier.shape[1]),
                )
                convert(right, view(scaling.factors, scaling.factor_offsets[other], m, m, m))
                inlined_product(columns, block, right, 0.0)
                for k in range(m):
                    for i in range(n):
                        work[3, (width + k) * n + i] = columns[i, k]
                width += m
        _fetch(out, pattern, out.cells[min(place + 2, end - 1)])
        if not _pivot(scale, own, scratch(work[3], width, n), share, spare):
            return False
        rounded, defect = (
            view(scaling.factors, scaling.factor_offsets[cell], n, n, n),
            scratch(work[3], n, n),
        )
        convert(rounded, scale)
        convert(scale, rounded)
        convert(view(out.scales, out.square_offsets[place], n, n, n), scale)
        inlined_product(spare, own, scale, 0.0)
        combine(spare, -1.0, spare, 0.0)
        inlined_product(defect, scale.T, spare, 0.0)
        for k in range(n):
            defect[k, k] += 1.0
        convert(view(out.defects, out.square_offsets[place], n, n, n), defect)
        width = 0
        for b in range(first, last):
            other = pattern.neighbours[b]
            if other != cell and not pattern.is_later[b]:
                m = size_of(out, other)
                if other < len(out.cells):
                    _append(
                        out,
                        pattern,
                        other,
                        cell,
                        scale,
                        view(work[0], width, n, m, earlier.shape[1]),
                    )
                width += m
    return True


@inline_kernel
def _fetch(factors: Factors, pattern: _Pattern, cell: int) -> None:
    """Start to fetch the blocks that a cell needs. The order of cells is not that of memory."""
    blocks, n = pattern.blocks, size_of(factors, cell)
    for b in range(blocks.offsets[cell], blocks.offsets[cell + 1]):
        if not pattern.is_later[b]:
            block = view(blocks.values, blocks.starts[b], n, n, blocks.strides[b])
            for i in range(n):
                for j in range(0, n + 7, 8):
                    prefetch(block, i, min(j, n - 1))


@inline_kernel
def _pivot(scale: Floats, own: Floats, turned: Floats, share: float, spare: Floats) -> bool:
    """S of the pivot. Where that is not positive definite, it takes less from earlier cells."""
    while True:
        inlined_product(spare, turned.T, turned, 0.0)
        combine(spare, -share, spare, 0.0)
        combine(spare, 1.0, own, 1.0)
        if np.isfinite(inlined_whiten(scale, spare, 0.0)):
            return True
        if share == 0.0:
            return False
        share = share / 2 if share > 0.1 else 0.0


@inner_kernel
def _add_halo_rows(
    out: Factors, scaling: Scaling, pattern: _Pattern, rows: Ints, chosen: Ints, work: Floats
) -> None:
    """Add to L the transposes of these blocks, whose columns are later cells of other ranks."""
    blocks = pattern.blocks
    for k in range(len(chosen)):
        cell, b, other = rows[k], chosen[k], pattern.neighbours[chosen[k]]
        n, m = out.sizes[cell], out.sizes[other]
        right, left, half = scratch(work[0], n, n), scratch(work[1], m, m), scratch(work[2], m, n)
        convert(right, view(scaling.factors, scaling.factor_offsets[cell], n, n, n))
        convert(left, view(scaling.factors, scaling.factor_offsets[other], m, m, m))
        inlined_product(
            half, view(blocks.values, blocks.starts[b], n, m, blocks.strides[b]).T, right, 0.0
        )
        _append(out, pattern, cell, other, left, half)


@inline_kernel
def _append(
    out: Factors, pattern: _Pattern, cell: int, later: int, scale: Floats, half: Floats
) -> None:
    """Put scale' half, the block of L for a later cell, in a cell's columns."""
    m, n = half.shape
    out.later[pattern.free[cell, 0]] = later
    inlined_product(view(out.values, pattern.free[cell, 1], m, n, n), scale.T, half, 0.0)
    pattern.free[cell, 0] += 1
    pattern.free[cell, 1] += m * n
