"""The matrix of the linear polynomials, the first k unknowns of each cell.

There are dim + 1 of them for each component.
A *basis* is (cells, k, k): its columns are other linear functions, in terms of a cell's own.
"""

import numpy as np

from pcdg.assembly.matrix import BlockMatrix, Blocks
from pcdg.base.arrays import Floats, Ints
from pcdg.kernels.jit import inner_kernel
from pcdg.kernels.lanes import Size, signed_view, view
from pcdg.kernels.symmetric import inlined_whiten
from pcdg.solver.smoother.scaling import IndefiniteError, Scaling
from pcdg.solver.transpose import with_transpose


def linear_size(k: int) -> Size:
    """Kernels are compiled for the k of one component, and once for that of all systems."""
    return (0,) * k if k <= 4 else ()


def orthonormal_basis(matrix: BlockMatrix, k: int, components: int = 1) -> Floats:
    """Upper triangular, and orthonormal in the symmetric part of each own block. Collective.

    Reactions that are not symmetric may make that part indefinite. So in a matrix that is not
    symmetric, each component has a basis of its own.
    """
    basis = np.zeros((matrix.n_cells, k, k))
    work, apart = np.zeros((k, k)), 1 if matrix.transpose is None else components
    mask = np.kron(np.ones((k // apart, k // apart)), np.eye(apart))
    arguments = matrix.blocks, matrix.own_blocks, linear_size(k), mask, work.reshape(-1)
    is_definite = _whiten(basis.reshape(-1), *arguments)
    if matrix.halo.team.any(not is_definite):
        raise IndefiniteError
    return basis


def in_basis(matrix: BlockMatrix, basis: Floats) -> BlockMatrix:
    """The matrix of these functions. Collective."""
    k = basis.shape[1]
    result, bases = matrix.resized(k), np.ascontiguousarray(matrix.halo.extend(basis))
    _transform(
        result.blocks, matrix.blocks, matrix.neighbours, bases, linear_size(k), np.zeros((k, k))
    )
    return result if matrix.transpose is None else with_transpose(result)


def after_scaling(basis: Floats, scaling: Scaling) -> Floats:
    """The same functions in terms of the scaled unknowns: S^-1 times the basis."""
    result = np.array(basis, order="C")
    _unscale(result, scaling, linear_size(basis.shape[1]))
    return result


@inner_kernel
def _whiten(out: Floats, blocks: Blocks, own: Ints, size: Size, mask: Floats, work: Floats) -> bool:
    k = len(size) or len(mask)
    symmetric = view(work, 0, k, k, k)
    for cell in range(len(own)):
        block = view(blocks.values, blocks.starts[own[cell]], k, k, blocks.strides[own[cell]])
        for i in range(k):
            for j in range(i + 1):
                symmetric[i, j] = mask[i, j] * (block[i, j] + block[j, i]) / 2
        if not np.isfinite(inlined_whiten(view(out, cell * k * k, k, k, k), symmetric, 0.0)):
            return False
    return True


@inner_kernel
def _transform(
    out: Blocks, blocks: Blocks, neighbours: Ints, bases: Floats, size: Size, half: Floats
) -> None:
    k = len(size) or len(half)
    for cell in range(len(blocks.offsets) - 1):
        for b in range(blocks.offsets[cell], blocks.offsets[cell + 1]):
            given = signed_view(blocks.values, blocks.starts[b], k, k, blocks.strides[b])
            result = view(out.values, out.starts[b], k, k, out.strides[b])
            left = bases[cell]
            right = bases[neighbours[b]]
            for i in range(k):
                for j in range(k):
                    value = 0.0
                    for m in range(k):
                        value += given[i, m] * right[m, j]
                    half[i, j] = value
            for i in range(k):
                for j in range(k):
                    value = 0.0
                    for m in range(k):
                        value += left[m, i] * half[m, j]
                    result[i, j] = value


@inner_kernel
def _unscale(basis: Floats, scaling: Scaling, size: Size) -> None:
    k = len(size) or basis.shape[1]
    for cell in range(len(basis)):
        n = scaling.offsets[cell + 1] - scaling.offsets[cell]
        scale = view(scaling.factors, scaling.factor_offsets[cell], k, k, n)
        for i in range(k - 1, -1, -1):
            for column in range(k):
                value = basis[cell, i, column]
                for j in range(i + 1, k):
                    value -= scale[i, j] * basis[cell, j, column]
                basis[cell, i, column] = value / scale[i, i]
