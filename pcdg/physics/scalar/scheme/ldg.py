"""Algorithm 2 of the paper, for LDG, whose lifting couples a cell's neighbours to each other."""

from pcdg.assembly.rows import Rows, add_block
from pcdg.base.arrays import Ints
from pcdg.kernels.algebra import combine, fill
from pcdg.kernels.jit import inner_kernel
from pcdg.kernels.lanes import scratch
from pcdg.physics.scalar.scheme.compact import add_facet
from pcdg.physics.scalar.scheme.local import (
    Form,
    Kappa,
    Work,
    apply_kappa,
    differentiate,
    enter_cell,
    find_jumps,
    lift,
)


@inner_kernel
def algorithm_2(rows: Rows, form: Form, kappa: Kappa, cells: Ints, work: Work, loop: Ints) -> None:
    """Add B_ri' D B_rj for each of these cells r and all i, j in its loop, and the penalties.

    `loop` is room for two rows: the cells of a loop, and their first columns in B.
    """
    facets, scheme, dim = form.facets, form.scheme, len(kappa.layout)
    members, starts = loop[0], loop[1]
    for slot in range(len(cells)):
        cell = cells[slot]
        n = enter_cell(form, cell, work)
        differentiate(form, kappa, slot, cell, work)
        count = _list_loop(members, starts, form, cell)
        b = scratch(work.lifting, dim * n, starts[count])
        combine(b[:, :n], -1.0, scratch(work.gradient, dim * n, n), 0.0)
        fill(b[:, n:], 0.0)
        first = facets.of_cell.offsets[cell]
        for k in range(facets.of_cell.offsets[cell + 1] - first):
            facet, side = facets.of_cell.facets[first + k], facets.of_cell.sides[first + k]
            if scheme.average[facet, side] == 0.0:
                continue
            m, neighbour = facets.sizes[facet], facets.cells[facet, 1 - side]
            factors = scratch(work.jump, 3 * m, find_jumps(form, cell, k, work))
            jumps, scaled = factors[:m], factors[m : 2 * m]
            combine(scaled, scheme.average[facet, side], jumps, 0.0)
            lift(b[:, :n], k, scaled[:, :n], work, 1.0)
            if neighbour >= 0:
                j = _place(members, count, neighbour)
                lift(b[:, starts[j] : starts[j + 1]], k, scaled[:, n:], work, 1.0)
            if scheme.eta[facet, side] != 0.0:
                combine(scaled, scheme.eta[facet, side] / 2, jumps, 0.0)
                add_facet(rows, form.basis, cell, neighbour, factors, len(rows.positions))
        db = scratch(work.field, dim * n, starts[count])
        apply_kappa(db, kappa, slot, b)
        for i in range(count):
            left = b[:, starts[i] : starts[i + 1]]
            for j in range(count):
                add_block(rows, members[i], members[j], left, db[:, starts[j] : starts[j + 1]])


@inner_kernel
def _list_loop(members: Ints, starts: Ints, form: Form, cell: int) -> int:
    """List the cell and the distinct neighbours that its lifting sees."""
    of_cell, offsets = form.facets.of_cell, form.basis.offsets
    members[0], starts[1], count = cell, offsets[cell + 1] - offsets[cell], len(members[:1])
    for entry in range(of_cell.offsets[cell], of_cell.offsets[cell + 1]):
        facet, side = of_cell.facets[entry], of_cell.sides[entry]
        other = form.facets.cells[facet, 1 - side]
        is_seen = other >= 0 and form.scheme.average[facet, side] != 0.0
        if is_seen and _place(members, count, other) == count:
            members[count] = other
            starts[count + 1] = starts[count] + offsets[other + 1] - offsets[other]
            count += 1
    return count


@inner_kernel
def _place(members: Ints, count: int, cell: int) -> int:
    """Where the cell is among the first `count` members, or `count`."""
    for i in range(count):
        if members[i] == cell:
            return i
    return count
