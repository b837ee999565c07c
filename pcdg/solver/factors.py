"""The smoother's incomplete factors, of which only the diagonal blocks differ from the matrix's.

In the cells' order, the pivots are E_i = A_ii - share * sum over earlier j of A_ij E_j^-1 A_ji.
With S_i' E_i S_i = I, the scaled matrix S' A S is D + L + L', and the smoother is (I + L)(I + L').
With a share of 1 that is exact along a line of cells. With 0 it is symmetric Gauss-Seidel.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pcdg.assembly.matrix import BlockMatrix, Blocks
from pcdg.base.arrays import Bools, Floats, Ints, large_zeros, offsets_of
from pcdg.kernels.algebra import combine, product, whiten
from pcdg.kernels.jit import inline_kernel, inner_kernel
from pcdg.kernels.lanes import scratch, view
from pcdg.solver.ordering import Ordering
from pcdg.solver.scaling import IndefiniteError, Scaling, convert, read_factor


class Factors(NamedTuple):
    """All that the sweeps read, in single precision and in the order of the cells.

    A cell's columns of L have a row for each unknown of its later neighbours. The rows of their
    linear polynomials come first.
    """

    firsts: Ints  # (cells,) the cell's first unknown
    sizes: Ints  # (cells,)
    cells: Ints
    square_offsets: Ints  # (cells + 1,) into the next two
    scales: NDArray[np.float32]  # S
    defects: NDArray[np.float32]  # I - D
    offsets: Ints  # (cells + 1,) into `unknowns`
    unknowns: NDArray[np.uint32]  # the unknown of each row, own or in the halo
    linear_offsets: Ints  # (cells + 1,) into `linear`
    linear: NDArray[np.uint32]  # the unknown of the linear level, for each of the first rows
    value_offsets: Ints  # (cells + 1,)
    values: NDArray[np.float32]


class _Pattern(NamedTuple):
    blocks: Blocks
    neighbours: Ints
    is_later: Bools
    places: Ints  # (own cells,) in the order
    filled: Ints  # (own cells, 2) the next free row of L's columns: a linear one, and another
    n_linear: int


def factorise(
    matrix: BlockMatrix, ordering: Ordering, n_linear: int, share: float
) -> tuple[Factors, Scaling]:
    """The factors, and their S by cell. Collective."""
    factors, pattern = _lay_out(matrix, ordering, n_linear)
    sizes, squares = matrix.sizes, offsets_of(matrix.sizes**2)
    scaling = Scaling(offsets_of(sizes), squares, large_zeros(squares[-1], np.float32))
    halo, n_own = matrix.halo.entries(squares), squares[matrix.n_cells]
    most = int(sizes.max(initial=0)) ** 2
    work = np.zeros((4, most * int(np.diff(matrix.blocks.offsets).max(initial=0))))
    is_definite = True
    for start, end in zip(ordering.phase_offsets[:-1], ordering.phase_offsets[1:], strict=True):
        is_definite &= _eliminate(factors, scaling, pattern, start, end, share, work)
        scaling.factors[n_own:] = halo.copies(scaling.factors[:n_own])
    if halo.team.any(not is_definite):
        raise IndefiniteError
    _add_halo_rows(factors, scaling, pattern, work)
    return factors, scaling


def _lay_out(matrix: BlockMatrix, ordering: Ordering, n_linear: int) -> tuple[Factors, _Pattern]:
    cells, is_later, ends = ordering.cells, ordering.is_later, matrix.blocks.offsets
    sizes = matrix.sizes[cells]
    counts = np.diff(offsets_of(matrix.sizes[matrix.neighbours] * is_later)[ends])[cells]
    linear_counts = n_linear * np.diff(offsets_of(is_later)[ends])
    offsets, linear_offsets = offsets_of(counts), offsets_of(linear_counts[cells])
    square_offsets, value_offsets = offsets_of(sizes**2), offsets_of(counts * sizes)
    factors = Factors(
        firsts=offsets_of(matrix.sizes)[cells],
        sizes=sizes,
        cells=cells,
        square_offsets=square_offsets,
        scales=np.empty(square_offsets[-1], dtype=np.float32),
        defects=np.empty(square_offsets[-1], dtype=np.float32),
        offsets=offsets,
        unknowns=np.empty(offsets[-1], dtype=np.uint32),
        linear_offsets=linear_offsets,
        linear=np.empty(linear_offsets[-1], dtype=np.uint32),
        value_offsets=value_offsets,
        values=np.empty(value_offsets[-1], dtype=np.float32),
    )
    places = np.empty_like(cells)
    places[cells] = np.arange(len(cells))
    filled = np.column_stack([np.zeros_like(cells), linear_counts])
    return factors, _Pattern(matrix.blocks, matrix.neighbours, is_later, places, filled, n_linear)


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
    blocks, firsts = pattern.blocks, scaling.offsets
    for place in range(start, end):
        cell, n = out.cells[place], out.sizes[place]
        own, width = scratch(work[1], n, n), 0
        # `earlier` has A_ij S_j for one earlier neighbour after another, side by side.
        earlier = view(work[0], 0, n, len(work[0]) // n, len(work[0]) // n)
        for b in range(blocks.offsets[cell], blocks.offsets[cell + 1]):
            other = pattern.neighbours[b]
            m = firsts[other + 1] - firsts[other]
            block = view(blocks.values, blocks.starts[b], n, m, blocks.strides[b])
            if other == cell:
                own = block
            elif not pattern.is_later[b]:
                read_factor(scratch(work[1], m, m), scaling, other)
                product(earlier[:, width : width + m], block, scratch(work[1], m, m), 0.0)
                width += m
        scale, spare = scratch(work[1], n, n), scratch(work[2], n, n)
        turned = scratch(work[3], width, n)
        for k in range(width):
            for i in range(n):
                turned[k, i] = earlier[i, k]
        if not _pivot(scale, own, turned, share, spare):
            return False
        convert(view(scaling.factors, scaling.factor_offsets[cell], n, n, n), scale)
        read_factor(scale, scaling, cell)
        convert(view(out.scales, out.square_offsets[place], n, n, n), scale)
        defect = scratch(work[3], n, n)
        product(spare, own, scale, 0.0)
        product(defect, scale.T, spare, 0.0)
        combine(defect, -1.0, defect, 0.0)
        for k in range(n):
            defect[k, k] += 1.0
        convert(view(out.defects, out.square_offsets[place], n, n, n), defect)
        width = 0
        for b in range(blocks.offsets[cell], blocks.offsets[cell + 1]):
            other = pattern.neighbours[b]
            if other != cell and not pattern.is_later[b]:
                m = firsts[other + 1] - firsts[other]
                if other < len(out.cells):
                    product(scratch(work[3], n, m), scale.T, earlier[:, width : width + m], 0.0)
                    _append(out, pattern, other, cell, firsts[cell], scratch(work[3], n, m))
                width += m
    return True


@inner_kernel
def _pivot(scale: Floats, own: Floats, earlier: Floats, share: float, spare: Floats) -> bool:
    """S of the pivot. Where that is not positive definite, it takes less from earlier cells."""
    while True:
        product(spare, earlier.T, earlier, 0.0)
        combine(spare, -share, spare, 0.0)
        combine(spare, 1.0, own, 1.0)
        if np.isfinite(whiten(scale, spare, 0.0)):
            return True
        if share == 0.0:
            return False
        share = share / 2 if share > 0.1 else 0.0


@inner_kernel
def _add_halo_rows(out: Factors, scaling: Scaling, pattern: _Pattern, work: Floats) -> None:
    """Add the rows of later cells on other ranks to the own cells' columns of L."""
    blocks, firsts, n_cells = pattern.blocks, scaling.offsets, len(out.cells)
    for cell in range(n_cells):
        for b in range(blocks.offsets[cell], blocks.offsets[cell + 1]):
            other = pattern.neighbours[b]
            if other >= n_cells and pattern.is_later[b]:
                n, m = firsts[cell + 1] - firsts[cell], firsts[other + 1] - firsts[other]
                right, left = scratch(work[0], n, n), scratch(work[1], m, m)
                read_factor(right, scaling, cell)
                read_factor(left, scaling, other)
                block = view(blocks.values, blocks.starts[b], n, m, blocks.strides[b])
                product(scratch(work[2], m, n), block.T, right, 0.0)
                product(scratch(work[3], m, n), left.T, scratch(work[2], m, n), 0.0)
                _append(out, pattern, cell, other, firsts[other], scratch(work[3], m, n))


@inline_kernel
def _append(
    out: Factors, pattern: _Pattern, cell: int, later: int, first: int, block: Floats
) -> None:
    """Put the block of L for a later cell, whose unknowns start at `first`, in a cell's columns."""
    place, n_linear, (m, n) = pattern.places[cell], pattern.n_linear, block.shape
    low, high = pattern.filled[cell, 0], pattern.filled[cell, 1]
    rows = view(out.values, out.value_offsets[place], high + m - n_linear, n, n)
    convert(rows[low : low + n_linear], block[:n_linear])
    convert(rows[high:], block[n_linear:])
    for k in range(n_linear):
        out.unknowns[out.offsets[place] + low + k] = first + k
        out.linear[out.linear_offsets[place] + low + k] = later * n_linear + k
    for k in range(m - n_linear):
        out.unknowns[out.offsets[place] + high + k] = first + n_linear + k
    pattern.filled[cell, 0], pattern.filled[cell, 1] = low + n_linear, high + m - n_linear
