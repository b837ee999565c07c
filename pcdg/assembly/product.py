"""A matrix times a vector, where no solver holds the matrix."""

import numpy as np

from pcdg.assembly.matrix import BlockMatrix, Blocks
from pcdg.base.arrays import Floats, Ints, offsets_of
from pcdg.kernels.algebra import product
from pcdg.kernels.jit import inner_kernel
from pcdg.kernels.lanes import view


class Product:
    """For all matrices that have the blocks of this one."""

    def __init__(self, matrix: BlockMatrix) -> None:
        self._firsts = offsets_of(matrix.sizes)
        self._halo = matrix.halo.entries(self._firsts)

    def __call__(self, matrix: BlockMatrix, vector: Floats) -> Floats:
        """This rank's rows. Collective."""
        result = np.zeros_like(vector)
        _multiply(result, matrix.blocks, matrix.neighbours, self._firsts, self._halo.extend(vector))
        return result


@inner_kernel
def _multiply(out: Floats, blocks: Blocks, neighbours: Ints, firsts: Ints, vector: Floats) -> None:
    """`firsts` is each own and halo cell's first entry of the vector."""
    for cell in range(len(blocks.offsets) - 1):
        m = firsts[cell + 1] - firsts[cell]
        own = view(out, firsts[cell], m, 1, 1)
        for b in range(blocks.offsets[cell], blocks.offsets[cell + 1]):
            first, n = firsts[neighbours[b]], firsts[neighbours[b] + 1] - firsts[neighbours[b]]
            block = view(blocks.values, blocks.starts[b], m, n, blocks.strides[b])
            product(own, block, view(vector, first, n, 1, 1), 1.0)
