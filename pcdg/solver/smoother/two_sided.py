"""The elimination of `factors` for a matrix that is not symmetric.

Each pivot then has two upper triangular factors, with R' E S = I, and R' A S is D + L + U. Every
step for S and L has its counterpart for R and U', in the transposed matrix.
"""

import math

from pcdg.base.arrays import Floats
from pcdg.kernels.algebra import combine, fill, product
from pcdg.kernels.jit import inner_kernel
from pcdg.kernels.lanes import scratch, view
from pcdg.solver.smoother.layout import Factors, Pattern, append
from pcdg.solver.smoother.scaling import Scaling, convert

# There is no pivoting, which would mix the degrees. A pivot that has cancelled to this fraction is
# replaced, since the factors have only seven digits.
_SMALLEST_PIVOT = 1e-3
# In a system, a fast reaction rightly cancels all but the diffusion. The factors' rounding enters
# such a pivot squared.
_SMALLEST_IN_SYSTEMS = 1e-12


@inner_kernel
def eliminate_both(
    out: Factors,
    scalings: tuple[Scaling, Scaling],
    pattern: Pattern,
    start: int,
    end: int,
    relaxation: float,
    components: int,
    work: Floats,
) -> None:
    """Find S and R of the cells at these places, and their blocks of L and U in own columns."""
    blocks, sides, stride = pattern.blocks, (pattern.blocks, pattern.transpose), work.shape[1]
    smallest = _SMALLEST_PIVOT if components == 1 else _SMALLEST_IN_SYSTEMS
    for place in range(start, end):
        cell = out.cells[place]
        n, first, last = out.sizes[cell], blocks.offsets[cell], blocks.offsets[cell + 1]
        # work[0] has A_ij S_j for one earlier neighbour after another, and work[1] A_ji' R_j.
        own, width = scratch(work[2], n, n), 0
        for b in range(first, last):
            other = pattern.neighbours[b]
            m = out.sizes[other]
            if other == cell:
                own = view(blocks.values, blocks.starts[b], n, n, blocks.strides[b])
            elif not pattern.is_later[b]:
                for side in range(2):
                    scaling, scale = scalings[side], scratch(work[2], m, m)
                    convert(scale, view(scaling.factors, scaling.factor_offsets[other], m, m, m))
                    block = view(sides[side].values, blocks.starts[b], n, m, blocks.strides[b])
                    product(view(work[side], width, n, m, stride // n), block, scale, 0.0)
                width += m
        transposed, pivot = scratch(work[2], width, n), scratch(work[3], n, n)
        for k in range(width):
            for i in range(n):
                transposed[k, i] = -relaxation * work[1, i * (stride // n) + k]
        combine(pivot, 1.0, own, 0.0)
        product(pivot, view(work[0], 0, n, width, stride // n), transposed, 1.0)
        scales = scratch(work[4], n, n), scratch(work[5], n, n)
        _invert(scales[0], scales[1], pivot, own, smallest)
        for side in range(2):
            rounded = view(scalings[side].factors, scalings[side].factor_offsets[cell], n, n, n)
            convert(rounded, scales[side])
            convert(scales[side], rounded)
        half, defect = scratch(work[2], n, n), scratch(work[3], n, n)
        product(half, own.T, scales[1], 0.0)
        combine(half, -1.0, half, 0.0)
        product(defect, scales[0].T, half, 0.0)
        for k in range(n):
            defect[k, k] += 1.0
        convert(view(out.defects, out.square_offsets[place], n, n, n), defect)
        width = 0
        for b in range(first, last):
            other = pattern.neighbours[b]
            if other != cell and not pattern.is_later[b]:
                m = out.sizes[other]
                if other < len(out.cells):
                    at = append(out, pattern, other, cell, n * m)
                    product(
                        view(out.lower, at, n, m, m),
                        scales[1].T,
                        view(work[0], width, n, m, stride // n),
                        0.0,
                    )
                    product(
                        view(out.upper, at, n, m, m),
                        scales[0].T,
                        view(work[1], width, n, m, stride // n),
                        0.0,
                    )
                width += m


@inner_kernel
def _invert(right: Floats, left: Floats, pivot: Floats, own: Floats, smallest: float) -> None:
    """Find the upper triangular matrices with left' pivot right = I. The pivot is overwritten."""
    n = len(pivot)
    fill(right, 0.0)
    fill(left, 0.0)
    for k in range(n):
        right[k, k] = left[k, k] = 1.0
    for k in range(n):
        size = 0.0
        for j in range(n):
            size += abs(own[k, j] * own[j, k]) / n
        value = pivot[k, k]
        if not abs(value) > smallest * min(math.sqrt(size), abs(own[k, k])):
            value = math.sqrt(size)
        for j in range(k + 1, n):
            row, column = pivot[k, j] / value, pivot[j, k] / value
            for i in range(k + 1):
                right[i, j] -= right[i, k] * row
                left[i, j] -= left[i, k] * column
            for i in range(k + 1, n):
                pivot[j, i] -= column * pivot[k, i]
        for i in range(k + 1):
            right[i, k] /= math.sqrt(abs(value))
            left[i, k] /= math.copysign(math.sqrt(abs(value)), value)
