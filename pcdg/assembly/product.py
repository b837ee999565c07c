"""A matrix times a vector, where no solver holds the matrix."""

import numpy as np

from pcdg.assembly.matrix import BlockMatrix, Blocks
from pcdg.base.arrays import Floats, Ints, offsets_of
from pcdg.kernels.jit import inner_kernel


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
        own = out[firsts[cell] : firsts[cell + 1]]
        for b in range(blocks.offsets[cell], blocks.offsets[cell + 1]):
            given = vector[firsts[neighbours[b]] : firsts[neighbours[b] + 1]]
            for i in range(len(own)):
                row, total = blocks.values[blocks.starts[b] + i * blocks.strides[b] :], 0.0
                for j in range(len(given)):
                    total += row[j] * given[j]
                own[i] += total
