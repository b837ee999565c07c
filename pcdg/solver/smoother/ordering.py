"""The order in which the smoother eliminates cells, over all ranks.

Within a rank it is the greedy order of least discarded fill (Persson and Peraire, 2008), which
follows strong couplings from their ends, and a flow along its direction. But where the order in
which cells are stored discards little, that is kept, since it makes a sweep twice as fast.

Across ranks there are a few `phases`.
"""

import math
from typing import NamedTuple

import numpy as np

from pcdg.assembly.matrix import BlockMatrix, Blocks
from pcdg.base.arrays import Bools, Floats, Ints, offsets_of, row_numbers
from pcdg.kernels.jit import inner_kernel, kernel
from pcdg.solver.smoother.phases import cell_phases, on_lines

# Buckets take the place of a heap. They tell fills apart to a factor of 2^(1/4), down to 2^-40.
# Within one, the cell that was touched last is next, which keeps a sweep within the cache.
_STEPS_PER_DOUBLING = 4
_N_BUCKETS = 40 * _STEPS_PER_DOUBLING
# Cells are reordered if more than a few would discard much fill in their stored order. Round cells
# with smooth coefficients seldom discard this much, in any order.
_MUCH_FILL, _FEW_CELLS = 0.035, 0.02


class Ordering(NamedTuple):
    """It serves every matrix with the same blocks."""

    cells: Ints  # (own cells,) in order
    phase_offsets: Ints  # (phases + 1,) into `cells`; all ranks have as many
    is_later: Bools  # (blocks,) whether the column's cell comes after the row's
    is_reordered: bool  # whether the stored order would not do
    components: int  # of the matrix's unknowns


def order_cells(matrix: BlockMatrix, components: int = 1) -> Ordering:
    """Collective."""
    blocks, neighbours, n_cells = matrix.blocks, matrix.neighbours, matrix.n_cells
    rows = row_numbers(blocks.offsets)
    squares = np.empty((len(rows), 2))  # into the row's cell, and out of it
    squares[:] = _squared_strengths(matrix, blocks, rows, components)[:, None]
    if matrix.transpose is not None:
        squares[:, 1] = _squared_strengths(matrix, matrix.transpose, rows, components)
    squares[matrix.own_blocks] = 0.0
    is_strong = on_lines(matrix, rows, squares[:, 0])
    n_filling = _count_filling(blocks.offsets, neighbours, squares)
    if matrix.halo.team.any((neighbours[is_strong] >= n_cells).any()):
        # Some segments of lines must then run against the stored order.
        n_filling += int((np.bincount(rows[is_strong]) > 1).sum())
    n_filling, total = matrix.halo.team.sum([n_filling, n_cells]).tolist()
    is_reordered = n_filling > _FEW_CELLS * total or matrix.transpose is not None
    phases = cell_phases(matrix, rows, is_strong & is_reordered)
    n_phases = int(matrix.halo.team.max(phases.max(initial=0))) + 1
    if is_reordered:
        cells = _least_fill(blocks.offsets, neighbours, squares, phases, n_phases)
    else:
        cells = np.argsort(phases[:n_cells], kind="stable")
    places = np.zeros_like(phases)
    places[cells] = np.arange(n_cells)
    times = phases * n_cells + places
    phase_offsets = offsets_of(np.bincount(phases[:n_cells], minlength=n_phases))
    return Ordering(cells, phase_offsets, times[neighbours] > times[rows], is_reordered, components)


def inverses(stack: Floats) -> Floats:
    """The inverses of small matrices. A singular one counts as the identity."""
    is_singular = np.linalg.slogdet(stack)[0] == 0
    return np.linalg.inv(np.where(is_singular[:, None, None], np.eye(stack.shape[1]), stack))


def _squared_strengths(matrix: BlockMatrix, blocks: Blocks, rows: Ints, count: int) -> Floats:
    """For each block, that of the coupling between the two cells' constants. Collective.

    With several components it is the largest on the diagonal of A_ii^-1 A_ij A_jj^-1 A_ij'. The
    inverses matter, since a fast reaction fills the diagonal but leaves a mixture to diffuse.
    """
    if count == 1:
        constants = blocks.values[blocks.starts]
        diagonal = matrix.halo.extend(np.abs(constants[matrix.own_blocks])) + np.finfo(float).tiny
        return np.asarray(constants / diagonal[rows] * (constants / diagonal[matrix.neighbours]))
    starts, strides = blocks.starts[:, None, None], blocks.strides[:, None, None]
    i, j = np.indices((count, count))
    constants = blocks.values[starts + np.where(strides > 0, i * strides + j, i - j * strides)]
    scales = matrix.halo.extend(inverses(constants[matrix.own_blocks]))
    products = scales[rows] @ constants @ scales[matrix.neighbours]
    return np.asarray(np.abs(np.einsum("bij,bij->bi", products, constants)).max(axis=1))


@kernel
def _least_fill(
    offsets: Ints, neighbours: Ints, squares: Floats, phases: Ints, n_phases: int
) -> Ints:
    """The own cells in order."""
    n_cells, count = len(offsets) - 1, 0
    cells, is_done = np.zeros(n_cells, np.int64), np.zeros(len(phases), np.bool_)
    # A stack for each bucket, as a linked list. An entry lapses when its cell moves to another.
    tops, buckets = np.full(_N_BUCKETS + 1, -1), np.full(n_cells, -1)
    entries = np.empty((len(neighbours) + n_cells, 2), np.int64)
    for phase in range(n_phases):
        is_done[n_cells:] = phases[n_cells:] < phase
        used = least = 0
        for cell in range(n_cells - 1, -1, -1):
            if phases[cell] == phase:
                buckets[cell] = bucket = _bucket(_fill(cell, offsets, neighbours, squares, is_done))
                entries[used, 0], entries[used, 1], tops[bucket] = cell, tops[bucket], used
                used += 1
        while least <= _N_BUCKETS:
            if tops[least] < 0:
                least += 1
                continue
            cell, tops[least] = entries[tops[least], 0], entries[tops[least], 1]
            if is_done[cell] or buckets[cell] != least:
                continue
            is_done[cell], cells[count] = True, cell
            count += 1
            for b in range(offsets[cell + 1] - 1, offsets[cell] - 1, -1):
                other = neighbours[b]
                if other < n_cells and not is_done[other] and phases[other] == phase:
                    buckets[other] = bucket = _bucket(
                        _fill(other, offsets, neighbours, squares, is_done)
                    )
                    entries[used, 0], entries[used, 1], tops[bucket] = other, tops[bucket], used
                    used, least = used + 1, min(least, bucket)
    return cells


@kernel
def _count_filling(offsets: Ints, neighbours: Ints, squares: Floats) -> int:
    """The number of cells that would discard much fill in the stored order."""
    n_cells, count = len(offsets) - 1, 0
    is_done = np.ones(max(n_cells, neighbours.max() + 1 if n_cells else 0), np.bool_)
    for cell in range(n_cells - 1, -1, -1):
        count += _fill(cell, offsets, neighbours, squares, is_done) > _MUCH_FILL
        is_done[cell] = False
    return count


@inner_kernel
def _fill(cell: int, offsets: Ints, neighbours: Ints, squares: Floats, is_done: Bools) -> float:
    """The fill that eliminating the cell now would make between its remaining neighbours."""
    into = out = fill = 0.0
    for b in range(offsets[cell], offsets[cell + 1]):
        if not is_done[neighbours[b]]:
            fill += (into * squares[b, 1] + out * squares[b, 0]) / 2
            into, out = into + squares[b, 0], out + squares[b, 1]
    return fill


@inner_kernel
def _bucket(fill: float) -> int:
    if not fill > 0.0:
        return 0
    return int(min(max(_N_BUCKETS + _STEPS_PER_DOUBLING * math.log2(fill), 0), _N_BUCKETS))
