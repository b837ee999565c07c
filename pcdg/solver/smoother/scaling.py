"""The change of unknowns x = S y that makes each diagonal block, or each pivot, the identity.

Each cell's S is upper triangular, so the linear polynomials are still its first unknowns.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pcdg.assembly.matrix import BlockMatrix, Blocks
from pcdg.base.arrays import Floats, Ints, offsets_of
from pcdg.kernels.algebra import product
from pcdg.kernels.jit import inline_kernel, inner_kernel
from pcdg.kernels.lanes import WIDTH, load, scratch, signed_view, store, view
from pcdg.kernels.symmetric import whiten


class IndefiniteError(Exception):
    """A cell's own block is not positive definite. All ranks raise it."""


class Scaling(NamedTuple):
    """S for the own cells and then the matrix's halo.

    Any S will do if it is used consistently, so it is rounded to float32 to halve its traffic.
    """

    offsets: Ints  # (cells + 1,) each cell's first unknown
    factor_offsets: Ints  # where each cell's S begins
    factors: NDArray[np.float32]


def block_scaling(matrix: BlockMatrix) -> Scaling:
    """The scaling of the diagonal blocks. Collective."""
    sizes, n_cells = matrix.sizes, matrix.n_cells
    factor_offsets = offsets_of(sizes**2)
    own = np.zeros(factor_offsets[n_cells], dtype=np.float32)
    work = np.zeros(int(sizes.max(initial=0)) ** 2)
    is_definite = _factor(own, matrix.blocks, matrix.neighbours, sizes, work)
    if matrix.halo.team.any(not is_definite):
        raise IndefiniteError
    return Scaling(
        offsets_of(sizes), factor_offsets, matrix.halo.entries(factor_offsets).extend(own)
    )


def scaled(matrix: BlockMatrix, scaling: Scaling, size: int) -> BlockMatrix:
    """S' A S with all blocks of one size, filled up with rows of the identity."""
    result = matrix.resized(size)
    _scale(result.blocks, size, matrix.blocks, matrix.neighbours, scaling, np.zeros((3, size**2)))
    return result


def apply_scaling(scaling: Scaling, vector: Floats, transposed: bool) -> Floats:
    """S or S' times a vector of the own unknowns."""
    result = np.zeros_like(vector)
    _apply(
        result,
        scaling,
        vector,
        transposed,
        np.zeros(int(np.diff(scaling.offsets).max(initial=0)) ** 2),
    )
    return result


@inline_kernel
def read_factor(out: Floats, scaling: Scaling, cell: int) -> None:
    """Copy the leading part of a cell's S."""
    n = scaling.offsets[cell + 1] - scaling.offsets[cell]
    convert(out, view(scaling.factors, scaling.factor_offsets[cell], len(out), len(out), n))


@inline_kernel
def convert(out: NDArray[Any], a: NDArray[Any]) -> None:
    """Copy a matrix from one precision to the other."""
    for j in range(0, a.shape[1], WIDTH):
        for i in range(a.shape[0]):
            store(out, i, j, load(a, i, j))


@inner_kernel
def _factor(
    factors: NDArray[np.float32], blocks: Blocks, neighbours: Ints, sizes: Ints, work: Floats
) -> bool:
    start = 0
    for cell in range(len(blocks.offsets) - 1):
        n = sizes[cell]
        for b in range(blocks.offsets[cell], blocks.offsets[cell + 1]):
            if neighbours[b] == cell:
                block = view(blocks.values, blocks.starts[b], n, n, blocks.strides[b])
                if not np.isfinite(whiten(scratch(work, n, n), block, 0.0)):
                    return False
                convert(view(factors, start, n, n, n), scratch(work, n, n))
        start += n * n
    return True


@inner_kernel
def _scale(
    out: Blocks, size: int, blocks: Blocks, neighbours: Ints, scaling: Scaling, work: Floats
) -> None:
    for cell in range(len(blocks.offsets) - 1):
        m = scaling.offsets[cell + 1] - scaling.offsets[cell]
        left = scratch(work[0], m, m)
        read_factor(left, scaling, cell)
        for b in range(blocks.offsets[cell], blocks.offsets[cell + 1]):
            other = neighbours[b]
            n = scaling.offsets[other + 1] - scaling.offsets[other]
            right, half = scratch(work[1], n, n), scratch(work[2], m, n)
            read_factor(right, scaling, other)
            block = signed_view(blocks.values, blocks.starts[b], m, n, blocks.strides[b])
            product(half, block, right, 0.0)
            product(view(out.values, out.starts[b], m, n, out.strides[b]), left.T, half, 0.0)
            if other == cell:
                for i in range(m, size):
                    out.values[out.starts[b] + i * out.strides[b] + i] = 1.0


@inner_kernel
def _apply(out: Floats, scaling: Scaling, vector: Floats, transposed: bool, work: Floats) -> None:
    for cell in range(len(scaling.offsets) - 1):
        first, n = scaling.offsets[cell], scaling.offsets[cell + 1] - scaling.offsets[cell]
        if first >= len(vector):
            break
        factor = scratch(work, n, n)
        read_factor(factor, scaling, cell)
        if transposed:
            product(view(out, first, 1, n, n), view(vector, first, 1, n, n), factor, 0.0)
        else:
            product(view(out, first, n, 1, 1), factor, view(vector, first, n, 1, 1), 0.0)
