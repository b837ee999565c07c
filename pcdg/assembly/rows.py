"""Adding blocks to a matrix's rows: the own ones, and those of halo cells, which are sent on."""

from typing import NamedTuple

import numpy as np

from pcdg.assembly.matrix import BlockMatrix, Blocks, find
from pcdg.assembly.stencil import by_owner
from pcdg.base.arrays import Floats, Ints
from pcdg.kernels.algebra import combine, product
from pcdg.kernels.jit import inline_kernel, inner_kernel
from pcdg.kernels.lanes import view
from pcdg.space.space import Space


class Rows(NamedTuple):
    """The matrix being filled, by local cell."""

    own: Blocks
    foreign: Blocks  # rows of halo cells, which only a term with `wide_sides` has
    positions: Ints  # (cells,)


@inline_kernel
def add_block(rows: Rows, row: int, column: int, left: Floats, right: Floats) -> None:
    """Add left' right to the block of two local cells, if that is stored."""
    blocks = rows.own if row < len(rows.own.offsets) - 1 else rows.foreign
    b = find(blocks, row, rows.positions[column])
    block = view(blocks.values, blocks.starts[b], left.shape[1], right.shape[1], blocks.strides[b])
    if blocks.strides[b] > 0:
        product(block, left.T, right, 1.0)


def send_foreign_rows(space: Space, matrix: BlockMatrix, foreign: Blocks) -> None:
    """Add what has been put in the rows of halo cells to their owners' rows. Collective."""
    team = space.team
    outgoing = {
        rank: (pairs, foreign.values[place])
        for rank, (pairs, place) in by_owner(space, foreign).items()
    }
    for pairs, values in team.deliver(outgoing).values():
        local = pairs - np.array([[space.part.starts[team.rank]], [0]])
        _add_received(matrix.blocks, matrix.sizes, matrix.neighbours, local, np.array(values))


@inner_kernel
def _add_received(own: Blocks, sizes: Ints, neighbours: Ints, pairs: Ints, values: Floats) -> None:
    """Add another rank's blocks, given by local row and column position in `pairs` (2, blocks)."""
    start = 0
    for k in range(pairs.shape[1]):
        b = find(own, pairs[0, k], pairs[1, k])
        m, n = sizes[pairs[0, k]], sizes[neighbours[b]]
        block = view(own.values, own.starts[b], m, n, own.strides[b])
        if own.strides[b] > 0:
            combine(block, 1.0, view(values, start, m, n, n), 1.0)
        start += m * n
