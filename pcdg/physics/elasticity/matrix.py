"""The matrix of elasticity: the paper's Algorithm 1, with symmetric tensors as the liftings.

A group of facets adds H + H' to the blocks of its two cells, with H = L' F and the field
F = average^2 chi D L / 2 - average D G. Where the other cell is on another rank, H is sent there.
"""

from pcdg.assembly.matrix import Blocks, find
from pcdg.base.arrays import Floats, Ints
from pcdg.kernels.algebra import combine, fill, product, scale_rows
from pcdg.kernels.jit import inner_kernel
from pcdg.kernels.lanes import scratch, view
from pcdg.parallel.messages import HaloMessages
from pcdg.physics.elasticity.local import (
    ROLLER,
    Form,
    Work,
    apply_law,
    enter_cell,
    enter_facet,
    is_member,
    lower_size,
)


@inner_kernel
def add_cells(
    blocks: Blocks, positions: Ints, outbox: HaloMessages, form: Form, cells: Ints, work: Work
) -> None:
    """Add the terms of these cells, and of the facets that they lift, to the own rows."""
    facets, (size, dim, _), n_own = form.facets, form.units.shape, len(blocks.offsets) - 1
    for cell in cells:
        n, first = enter_cell(form, cell, work), facets.of_cell.offsets[cell]
        strain = scratch(work.strain, size * n, dim * n)
        stress, half = scratch(work.stress, size * n, dim * n), scratch(work.half, dim * n, dim * n)
        apply_law(stress, form, cell, strain, 1.0, 0.0 if form.is_wide[cell] else 1.0, work)
        depth = n if form.is_axisymmetric else lower_size(form, cell)
        _contract(half, form, strain, stress, depth, False)
        combine(half, 0.5, half, 0.0)
        _add_pair(blocks, positions, form, cell, -1, half)
        for k in range(facets.of_cell.offsets[cell + 1] - first):
            facet, side = facets.of_cell.facets[first + k], facets.of_cell.sides[first + k]
            if form.average[facet, side] == 0.0 or form.leaders[facet] != facet:
                continue
            other, order = facets.cells[facet, 1 - side], _group_half(form, cell, k, work)
            half = scratch(work.half, order, order)
            _add_pair(blocks, positions, form, cell, other, half)
            if other >= n_own:
                combine(
                    view(outbox.values, outbox.starts[facet], order, order, order), 1.0, half, 0.0
                )


@inner_kernel
def add_messages(blocks: Blocks, positions: Ints, inbox: HaloMessages, form: Form) -> None:
    """Add to the own rows what other ranks' cells have lifted."""
    offsets, cells, dim = form.basis.offsets, form.facets.cells, form.units.shape[1]
    for facet in inbox.facets:
        remote, own = max(cells[facet, 0], cells[facet, 1]), min(cells[facet, 0], cells[facet, 1])
        order = dim * (offsets[own + 1] - offsets[own] + offsets[remote + 1] - offsets[remote])
        half = view(inbox.values, inbox.starts[facet], order, order, order)
        _add_pair(blocks, positions, form, remote, own, half)


@inner_kernel
def _group_half(form: Form, cell: int, k: int, work: Work) -> int:
    """Put H in the work array, for the group that the cell's facet k leads. Returns its order."""
    of_cell, (size, dim, _) = form.facets.of_cell, form.units.shape
    n, first = form.basis.offsets[cell + 1] - form.basis.offsets[cell], of_cell.offsets[cell]
    facet, members, width, count = of_cell.facets[first + k], 0, 0, 0
    for j in range(of_cell.offsets[cell + 1] - first):
        if is_member(form, cell, k, j):
            width, count = enter_facet(form, cell, j, work)
            lifting = scratch(work.lifting, size * n, dim * width)
            if members == 0:
                fill(lifting, 0.0)
            lift(lifting, form.facets.sizes[of_cell.facets[first + j]], count, dim, size, work)
            members += 1

    average, order = form.average[facet, of_cell.sides[first + k]], dim * width
    lifting, field = scratch(work.lifting, size * n, order), scratch(work.field, size * n, order)
    stress, half = scratch(work.stress, size * n, dim * n), scratch(work.half, order, order)
    shear, volume = average**2 / 2 * form.chi[cell, 0], average**2 / 2 * form.chi[cell, 1]
    apply_law(field, form, cell, lifting, shear, volume, work)
    for c in range(dim):
        combine(field[:, c * width : c * width + n], -average, stress[:, c * n : (c + 1) * n], 1.0)
    if members > 1 or count != 1:
        _contract(half, form, lifting, field, n, form.held[facet] == ROLLER)
        return int(order)
    # On one flat facet all blocks of L are multiples of one matrix, so F is contracted first.
    traction = scratch(work.spare, n, order)
    for c in range(dim):
        fill(traction, 0.0)
        for s in range(size):
            if work.weights[s * dim + c] != 0.0:
                combine(traction, work.weights[s * dim + c], field[s * n : (s + 1) * n], 1.0)
        product(half[c * width : (c + 1) * width], scratch(work.lifted, n, width).T, traction, 0.0)
    return int(order)


@inner_kernel
def lift(lifting: Floats, m: int, count: int, dim: int, size: int, work: Work) -> None:
    """Add the liftings of the jumps on the facet just entered, which has m nodes."""
    n, width = len(lifting) // size, lifting.shape[1] // dim
    jumps, weights = scratch(work.jumps, m, width), scratch(work.weights, size * dim, count)
    lifted, scaled = scratch(work.lifted, n, width), scratch(work.spare, m, n)
    if count == 1:
        product(lifted, jumps[:, :n].T, jumps, 0.0)
    for row in range(size * dim):
        s, c, is_used = row // dim, row % dim, False
        for q in range(count):
            is_used |= weights[row, q] != 0.0
        block = lifting[s * n : (s + 1) * n, c * width : (c + 1) * width]
        if is_used and count == 1:
            combine(block, weights[row, 0], lifted, 1.0)
        elif is_used:
            scale_rows(scaled, weights[row : row + 1], jumps[:, :n], 0.0)
            product(block, scaled.T, jumps, 1.0)


@inner_kernel
def _contract(
    out: Floats, form: Form, strains: Floats, stresses: Floats, depth: int, is_full: bool
) -> None:
    """out = strains' stresses, if only the first `depth` moments of each component are not zero.

    Unless the strains are full, only their blocks that `form.couples` marks are used.
    """
    size, dim = form.couples.shape
    n, width = len(strains) // size, len(out) // dim
    fill(out, 0.0)
    for s in range(size):
        for c in range(dim):
            if is_full or form.couples[s, c]:
                block = strains[s * n : s * n + depth, c * width : (c + 1) * width]
                product(
                    out[c * width : (c + 1) * width], block.T, stresses[s * n : s * n + depth], 1.0
                )


@inner_kernel
def _add_pair(
    blocks: Blocks, positions: Ints, form: Form, cell: int, other: int, half: Floats
) -> None:
    """Add H + H' to the stored blocks in own rows of a cell and another, if that is not -1."""
    offsets, dim = form.basis.offsets, form.units.shape[1]
    width, pair = len(half) // dim, (cell, other)
    bounds = 0, offsets[cell + 1] - offsets[cell], width
    for left in range(2):
        for right in range(2):
            if pair[right] < 0 or not 0 <= pair[left] < len(blocks.offsets) - 1:
                continue
            b = find(blocks, pair[left], positions[pair[right]])
            height, length = bounds[left + 1] - bounds[left], bounds[right + 1] - bounds[right]
            block = view(
                blocks.values, blocks.starts[b], dim * height, dim * length, blocks.strides[b]
            )
            for c in range(dim if blocks.strides[b] > 0 else 0):
                for e in range(dim):
                    rows, columns = c * width + bounds[left], e * width + bounds[right]
                    straight = half[rows : rows + height, columns : columns + length]
                    turned = half[columns : columns + length, rows : rows + height]
                    target = block[c::dim, e::dim]
                    for i in range(straight.shape[0]):
                        for j in range(straight.shape[1]):
                            target[i, j] += straight[i, j] + turned[j, i]
