"""A matrix times a vector, where no solver holds the matrix."""

import numpy as np

from pcdg.assembly.matrix import BlockMatrix, Blocks
from pcdg.base.arrays import Floats, Ints, offsets_of
from pcdg.kernels.jit import inner_kernel
from pcdg.kernels.lanes import WIDTH, load, multiply_add, scratch, spread, total, view


class Product:
    """For all matrices that have the blocks of this one."""

    def __init__(self, matrix: BlockMatrix) -> None:
        self._firsts = offsets_of(matrix.sizes)
        self._halo = matrix.halo.entries(self._firsts)
        most = np.diff(matrix.blocks.offsets).max(initial=0) * matrix.sizes.max(initial=0)
        self._work = np.zeros(most)

    def __call__(self, matrix: BlockMatrix, vector: Floats) -> Floats:
        """This rank's rows. Collective."""
        result, given = np.zeros_like(vector), self._halo.extend(vector)
        _multiply(result, matrix.blocks, matrix.neighbours, self._firsts, given, self._work)
        return result


@inner_kernel
def _multiply(
    out: Floats, blocks: Blocks, neighbours: Ints, firsts: Ints, vector: Floats, work: Floats
) -> None:
    """`firsts` is each own and halo cell's first entry of the vector.

    Blocks that lie side by side are taken as one, with their entries of the vector in `work`.
    """
    starts, strides = blocks.starts, blocks.strides
    for cell in range(len(blocks.offsets) - 1):
        n, end, width = firsts[cell + 1] - firsts[cell], blocks.offsets[cell + 1], 0
        for b in range(blocks.offsets[cell], end):
            start = starts[b] - width
            for j in range(firsts[neighbours[b]], firsts[neighbours[b] + 1]):
                work[width] = vector[j]
                width += 1
            if b + 1 < end and starts[b + 1] == start + width and strides[b + 1] == strides[b]:
                continue
            rows, given = view(blocks.values, start, n, width, strides[b]), scratch(work, 1, width)
            for i in range(n):
                sums = spread(0.0)
                for j in range(0, width, WIDTH):
                    sums = multiply_add(load(rows, i, j), load(given, 0, j), sums)
                out[firsts[cell] + i] += total(sums)
            width = 0
