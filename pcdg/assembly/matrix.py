"""A sparse matrix with a dense block for each pair of coupled cells: AIJ rows, or half of them."""

from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from pcdg.base.arrays import Floats, Ints, large_zeros, offsets_of, row_numbers
from pcdg.kernels.jit import inline_kernel, inner_kernel
from pcdg.kernels.lanes import signed_view
from pcdg.parallel.halo import Halo


class Layout(Enum):
    """How a matrix is stored. The last two are what users know as "lean"."""

    AIJ = "all blocks, to which the solver adds an index for each entry"
    BLOCKS = "all blocks, by which the solver multiplies as they are"
    HALF = "the same for a symmetric matrix, without a rank's blocks above its diagonal"


class Blocks(NamedTuple):
    """Block b is the matrix in `values` whose row i begins at starts[b] + i * strides[b].

    A block with a negative stride is not stored, and nothing is to be added to it. It is the
    transpose of the block that has its start. `signed_view` reads both kinds.
    """

    offsets: Ints  # (rows + 1,) the blocks of each cell's row
    columns: Ints  # (blocks,) the position of the column's cell, ascending within a row
    starts: Ints
    strides: Ints
    values: Floats


class Csr(NamedTuple):
    """Compressed sparse rows."""

    offsets: NDArray[Any]
    columns: NDArray[Any]
    values: Floats


@dataclass(frozen=True, eq=False)
class BlockMatrix:
    """A rank's block rows.

    With all blocks stored, the values are exactly PETSc's two AIJ arrays, one after the other: the
    *inner* entries, in own columns, and the *outer* ones. So PETSc takes them over without a copy.
    """

    blocks: Blocks
    neighbours: Ints  # (blocks,) the column's cell: an own one, or one of the halo after those
    sizes: Ints  # (own and halo cells,) the number of unknowns
    halo: Halo  # of the cells in outer columns
    transpose: Blocks | None = None  # which the solver adds if it differs
    layout: Layout = Layout.AIJ

    @classmethod
    def zeros(
        cls,
        offsets: Ints,
        columns: Ints,
        neighbours: Ints,
        sizes: Ints,
        halo: Halo,
        layout: Layout = Layout.AIJ,
    ) -> "BlockMatrix":
        """The zero matrix with these blocks."""
        starts, strides = np.empty_like(columns), np.empty_like(columns)
        length = _lay_out(starts, strides, offsets, neighbours, sizes, layout is Layout.HALF)
        blocks = Blocks(offsets, columns, starts, strides, large_zeros(length))
        return cls(blocks, neighbours, sizes, halo, layout=layout)

    def resized(self, size: int) -> "BlockMatrix":
        """A zero AIJ matrix with the same blocks, all of this size."""
        sizes = np.full_like(self.sizes, size)
        return self.zeros(*self.blocks[:2], self.neighbours, sizes, self.halo)

    def zeros_like(self) -> "BlockMatrix":
        """A zero matrix with the same blocks."""
        return self.zeros(*self.blocks[:2], self.neighbours, self.sizes, self.halo, self.layout)

    def in_full(self) -> "BlockMatrix":
        """With all its blocks stored: a copy, if only half of them are."""
        if self.layout is not Layout.HALF:
            return self
        full = self.zeros(*self.blocks[:2], self.neighbours, self.sizes, self.halo)
        _copy_blocks(full.blocks, self.blocks, self.neighbours, self.sizes)
        return full

    def copy(self) -> "BlockMatrix":
        """With values of its own."""
        return replace(self, blocks=self.blocks._replace(values=self.blocks.values.copy()))

    def add_component(self, other: "BlockMatrix", row: int, column: int, count: int) -> None:
        """Add a scalar matrix where one of this one's `count` components meets another."""
        other = other.in_full()
        _add_component(self.blocks, other.blocks, other.neighbours, other.sizes, row, column, count)

    def scale_components(self, factors: Floats) -> None:
        """Multiply the entries where component i meets component j by factors[i, j]."""
        _scale_components(self.blocks, self.neighbours, self.sizes, factors)

    @property
    def n_cells(self) -> int:
        """The number of block rows."""
        return len(self.blocks.offsets) - 1

    @property
    def n_rows(self) -> int:
        """The number of own unknowns."""
        return int(self.sizes[: self.n_cells].sum())

    @cached_property
    def n_entries(self) -> int:
        """The number of entries in the own rows, stored or not."""
        if self.layout is not Layout.HALF:
            return self.blocks.values.size
        return int(self.sizes[row_numbers(self.blocks.offsets)] @ self.sizes[self.neighbours])

    @cached_property
    def own_blocks(self) -> Ints:
        """Each own cell's diagonal block."""
        return np.flatnonzero(self.neighbours == row_numbers(self.blocks.offsets))

    def diagonal(self) -> Floats:
        """The diagonal entries of the own rows."""
        entries = np.empty(self.n_rows)
        _list_diagonal(entries, self.blocks, self.own_blocks, self.sizes)
        return entries

    def csr(self, index_type: DTypeLike) -> tuple[Csr, Csr]:
        """The inner entries by local column and the outer ones by global column. Collective."""
        team, n_cells, stored = self.halo.team, self.n_cells, self.in_full().blocks.values
        firsts = offsets_of(self.sizes[:n_cells])[:-1]
        before = team.sum_before(self.n_rows)
        firsts = np.concatenate([firsts, self.halo.copies(firsts + before)])
        is_outer = self.neighbours >= n_cells
        outer_rows = row_numbers(self.blocks.offsets)[is_outer]
        n_outer = int(self.sizes[outer_rows] @ self.sizes[self.neighbours[is_outer]])
        parts = []
        for outer, values in enumerate(np.split(stored, [stored.size - n_outer])):
            part = Csr(
                np.zeros(self.n_rows + 1, index_type), np.empty(len(values), index_type), values
            )
            _list_columns(
                part, bool(outer), self.blocks.offsets, self.neighbours, self.sizes, firsts
            )
            parts.append(part)
        return parts[0], parts[1]


@inline_kernel
def find(blocks: Blocks, row: int, column: int) -> int:
    """The block in a cell's row whose column is the cell at this position. It must exist."""
    low, high = blocks.offsets[row], blocks.offsets[row + 1] - 1
    while low < high:
        middle = (low + high) >> 1
        if blocks.columns[middle] < column:
            low = middle + 1
        else:
            high = middle
    return int(low)


@inner_kernel
def _lay_out(
    starts: Ints, strides: Ints, offsets: Ints, neighbours: Ints, sizes: Ints, is_half: bool
) -> int:
    """Place the blocks, inner ones first, and return the number of values."""
    n_cells, length = len(offsets) - 1, 0
    for outer in (False, True):
        for row in range(n_cells):
            width, last = 0, row if is_half and not outer else len(sizes)
            for b in range(offsets[row], offsets[row + 1]):
                if (neighbours[b] >= n_cells) == outer and neighbours[b] <= last:
                    starts[b] = length + width
                    width += sizes[neighbours[b]]
            for b in range(offsets[row], offsets[row + 1]):
                if (neighbours[b] >= n_cells) == outer:
                    strides[b] = width
            length += width * sizes[row]
    for row in range(n_cells if is_half else 0):
        for b in range(offsets[row], offsets[row + 1]):
            if row < neighbours[b] < n_cells:
                stored = offsets[neighbours[b]]
                while neighbours[stored] != row:
                    stored += 1
                starts[b], strides[b] = starts[stored], -strides[stored]
    return length


@inner_kernel
def _copy_blocks(out: Blocks, given: Blocks, neighbours: Ints, sizes: Ints) -> None:
    for cell in range(len(given.offsets) - 1):
        for b in range(given.offsets[cell], given.offsets[cell + 1]):
            n, m = sizes[cell], sizes[neighbours[b]]
            block = signed_view(given.values, given.starts[b], n, m, given.strides[b])
            for i in range(block.shape[0]):
                for j in range(block.shape[1]):
                    out.values[out.starts[b] + i * out.strides[b] + j] = block[i, j]


@inner_kernel
def _list_columns(
    csr: Csr, outer: bool, offsets: Ints, neighbours: Ints, sizes: Ints, firsts: Ints
) -> None:
    """Fill the index arrays of the inner or outer entries; `firsts` is each cell's first column."""
    n_cells, row, end = len(offsets) - 1, 0, 0
    for cell in range(n_cells):
        start = end
        for b in range(offsets[cell], offsets[cell + 1]):
            if (neighbours[b] >= n_cells) == outer:
                for j in range(sizes[neighbours[b]]):
                    csr.columns[end] = firsts[neighbours[b]] + j
                    end += 1
        listed = csr.columns[start:end]
        for i in range(sizes[cell]):
            if i:
                repeated = csr.columns[end : end + len(listed)]
                for j in range(len(listed)):
                    repeated[j] = listed[j]
                end += len(listed)
            row += 1
            csr.offsets[row] = end


@inner_kernel
def _add_component(
    out: Blocks, given: Blocks, neighbours: Ints, sizes: Ints, row: int, column: int, count: int
) -> None:
    """`neighbours` and `sizes` are those of the given matrix, which may have fewer blocks."""
    for cell in range(len(given.offsets) - 1):
        for b in range(given.offsets[cell], given.offsets[cell + 1]):
            place = find(out, cell, given.columns[b])
            for i in range(sizes[cell] if out.strides[place] > 0 else 0):
                start = out.starts[place] + (i * count + row) * out.strides[place] + column
                for j in range(sizes[neighbours[b]]):
                    value = given.values[given.starts[b] + i * given.strides[b] + j]
                    out.values[start + j * count] += value


@inner_kernel
def _scale_components(blocks: Blocks, neighbours: Ints, sizes: Ints, factors: Floats) -> None:
    count = len(factors)
    for cell in range(len(blocks.offsets) - 1):
        for b in range(blocks.offsets[cell], blocks.offsets[cell + 1]):
            for i in range(sizes[cell]):
                start = blocks.starts[b] + i * blocks.strides[b]
                for j in range(0, sizes[neighbours[b]], count):
                    for k in range(count):
                        blocks.values[start + j + k] *= factors[i % count, k]


@inner_kernel
def _list_diagonal(out: Floats, blocks: Blocks, own: Ints, sizes: Ints) -> None:
    row = 0
    for cell in range(len(own)):
        for i in range(sizes[cell]):
            out[row] = blocks.values[blocks.starts[own[cell]] + i * (blocks.strides[own[cell]] + 1)]
            row += 1
