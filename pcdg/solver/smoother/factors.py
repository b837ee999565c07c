"""The smoother's incomplete factors, of which only the diagonal blocks differ from the matrix's.

This is block DILU. The pivots are E_i = A_ii - relaxation * sum over earlier j of A_ij E_j^-1 A_ji.
With S_i' E_i S_i = I, the scaled matrix S' A S is D + L + L', and the smoother is (I + L)(I + L').
With a relaxation of 1 that is exact along a line of cells. With 0 it is symmetric Gauss-Seidel.
`two_sided` has the same for a matrix that is not symmetric.
"""

import itertools
from dataclasses import replace

import numpy as np

from pcdg.assembly.matrix import BlockMatrix
from pcdg.base.arrays import Floats, Ints, offsets_of
from pcdg.kernels.algebra import combine, inlined_product, product
from pcdg.kernels.jit import inline_kernel, inner_kernel
from pcdg.kernels.lanes import prefetch, scratch, signed_view, view
from pcdg.kernels.symmetric import inlined_whiten
from pcdg.solver.smoother.layout import Factors, Pattern, append, lay_out, size_of
from pcdg.solver.smoother.ordering import Ordering
from pcdg.solver.smoother.scaling import IndefiniteError, Scaling, convert
from pcdg.solver.smoother.two_sided import eliminate_both


def factorise(
    matrix: BlockMatrix, ordering: Ordering, relaxation: float
) -> tuple[Factors, tuple[Scaling, Scaling]]:
    """The factors, and their S and R by cell. Collective."""
    factors, pattern = lay_out(matrix, ordering)
    sizes, n_cells, any_size = matrix.sizes, matrix.n_cells, factors._replace(size=())
    places = np.arange(len(sizes))  # of each cell's S among the factors'
    places[ordering.cells] = np.arange(n_cells)
    squares, n_own = factors.square_offsets, factors.square_offsets[n_cells]
    right = Scaling(offsets_of(sizes), squares[places], factors.scales)
    left = right if matrix.transpose is None else right._replace(factors=factors.left_scales)
    halo = replace(matrix.halo, shared=places[matrix.halo.shared]).entries(squares)
    most = int(sizes.max(initial=0)) ** 2
    work = np.zeros((6, most * int(np.diff(matrix.blocks.offsets).max(initial=0))))
    is_definite = True
    for start, end in itertools.pairwise(ordering.phase_offsets.tolist()):
        if left is right:
            is_definite &= _eliminate(factors, right, pattern, start, end, relaxation, work)
        else:
            arguments = start, end, relaxation, ordering.components, work
            eliminate_both(any_size, (right, left), pattern, *arguments)
            left.factors[n_own:] = halo.copies(left.factors[:n_own])
        right.factors[n_own:] = halo.copies(right.factors[:n_own])
    if halo.team.any(not is_definite):
        raise IndefiniteError
    outer = np.flatnonzero(ordering.is_later & (matrix.neighbours >= matrix.n_cells))
    rows = np.searchsorted(matrix.blocks.offsets, outer, side="right") - 1
    _add_halo_rows(any_size, (right, left), pattern, rows, outer, work)
    return factors, (right, left)


@inner_kernel
def _eliminate(
    out: Factors,
    scaling: Scaling,
    pattern: Pattern,
    start: int,
    end: int,
    relaxation: float,
    work: Floats,
) -> bool:
    """Find the pivots of the cells at these places, and their rows of L in own columns."""
    blocks = pattern.blocks
    for place in range(start, end):
        cell = out.cells[place]
        n, first, last = size_of(out, cell), blocks.offsets[cell], blocks.offsets[cell + 1]
        # `earlier` has A_ij S_j for one earlier neighbour after another. work[3] is its transpose
        # times minus the relaxation.
        earlier = view(work[0], 0, n, work.shape[1] // n, work.shape[1] // n)
        scale, spare, width = scratch(work[1], n, n), scratch(work[2], n, n), 0
        own = scale
        for b in range(first, last):
            other = pattern.neighbours[b]
            m = size_of(out, other)
            if other == cell:
                own = view(blocks.values, blocks.starts[b], n, n, blocks.strides[b])
            elif not pattern.is_later[b]:
                right = scratch(work[1], m, m)
                columns = view(work[0], width, n, m, earlier.shape[1])
                convert(right, view(scaling.factors, scaling.factor_offsets[other], m, m, m))
                block = signed_view(blocks.values, blocks.starts[b], n, m, blocks.strides[b])
                inlined_product(columns, block, right, 0.0)
                for k in range(m):
                    for i in range(n):
                        work[3, (width + k) * n + i] = -relaxation * columns[i, k]
                width += m
        _fetch(out, pattern, out.cells[min(place + 2, end - 1)])
        if not _pivot(scale, own, earlier[:, :width], scratch(work[3], width, n), spare):
            return False
        rounded = view(out.scales, out.square_offsets[place], n, n, n)
        defect = scratch(work[3], n, n)
        convert(rounded, scale)
        convert(scale, rounded)
        inlined_product(spare, own, scale, 0.0)
        inlined_product(defect, scale.T, spare, 0.0)
        for k in range(n):
            defect[k, k] -= 1.0
        combine(view(out.defects, out.square_offsets[place], n, n, n), -1.0, defect, 0.0)
        width = 0
        for b in range(first, last):
            other = pattern.neighbours[b]
            if other != cell and not pattern.is_later[b]:
                m = size_of(out, other)
                if other < len(out.cells):
                    block = view(out.lower, append(out, pattern, other, cell, n * m), n, m, m)
                    inlined_product(
                        block, scale.T, view(work[0], width, n, m, earlier.shape[1]), 0.0
                    )
                width += m
    return True


@inline_kernel
def _fetch(factors: Factors, pattern: Pattern, cell: int) -> None:
    """Start to fetch the blocks that a cell needs. The order of cells is not that of memory."""
    blocks, n = pattern.blocks, size_of(factors, cell)
    for b in range(blocks.offsets[cell], blocks.offsets[cell + 1]):
        if not pattern.is_later[b]:
            block = view(blocks.values, blocks.starts[b], n, n, abs(blocks.strides[b]))
            for i in range(n):
                for j in range(0, n + 7, 8):
                    prefetch(block, i, min(j, n - 1))


@inline_kernel
def _pivot(scale: Floats, own: Floats, left: Floats, right: Floats, spare: Floats) -> bool:
    """S of the pivot own + left right; or, where that is not positive definite, of `own`."""
    for is_fallback in (False, True):
        combine(spare, 1.0, own, 0.0)
        if not is_fallback:
            inlined_product(spare, left, right, 1.0)
        if np.isfinite(inlined_whiten(scale, spare, 0.0)):
            return True
    return False


@inner_kernel
def _add_halo_rows(
    out: Factors,
    scalings: tuple[Scaling, Scaling],
    pattern: Pattern,
    rows: Ints,
    chosen: Ints,
    work: Floats,
) -> None:
    """Add to L and U' these blocks' rows of later cells, which belong to other ranks."""
    for k in range(len(chosen)):
        cell, b, other = rows[k], chosen[k], pattern.neighbours[chosen[k]]
        n, m = out.sizes[cell], out.sizes[other]
        right, left, half = scratch(work[0], n, n), scratch(work[1], m, m), scratch(work[2], m, n)
        at = append(out, pattern, cell, other, m * n)
        for side in range(2):
            blocks = (pattern.transpose, pattern.blocks)[side]
            own = scalings[side]
            across = scalings[1 - side]
            convert(right, view(own.factors, own.factor_offsets[cell], n, n, n))
            convert(left, view(across.factors, across.factor_offsets[other], m, m, m))
            product(
                half, view(blocks.values, blocks.starts[b], n, m, blocks.strides[b]).T, right, 0.0
            )
            product(view((out.lower, out.upper)[side], at, m, n, n), left.T, half, 0.0)
