"""The volume part of the matrix on wide cells, as the paper's Algorithm 2 has it for LDG.

V gives the moments of the change of volume, tr(G - sum average L), from the unknowns of a cell and
of the neighbours that its liftings see. The cell adds V' lambda V to the blocks of all their pairs.
"""

import numpy as np

from pcdg.assembly.matrix import BlockMatrix
from pcdg.assembly.rows import Rows, add_block, send_foreign_rows
from pcdg.assembly.stencil import halo_rows
from pcdg.base.arrays import Bools, Floats, Ints
from pcdg.kernels.algebra import combine, fill, product
from pcdg.kernels.jit import inner_kernel
from pcdg.kernels.lanes import scratch, view
from pcdg.physics.elasticity.local import Form, Work, enter_cell, enter_facet, lower_size
from pcdg.physics.elasticity.matrix import lift
from pcdg.space.space import Space


def add_wide_cells(matrix: BlockMatrix, space: Space, form: Form, sides: Bools, work: Work) -> None:
    """`sides` are the term's `wide_sides`. Collective."""
    foreign, most, n = halo_rows(space, sides), len(work.boundary.starts), len(form.basis.steps)
    rows, cells = Rows(matrix.blocks, foreign, space.part.positions), np.flatnonzero(form.is_wide)
    factors, seen = np.zeros((2, n, most * space.components * n)), np.zeros((2, most + 1), np.int64)
    _add_cells(rows, form, cells, factors, seen, work)
    if space.team.size > 1:
        send_foreign_rows(space, matrix, foreign)


@inner_kernel
def _add_cells(
    rows: Rows, form: Form, cells: Ints, factors: Floats, seen: Ints, work: Work
) -> None:
    """`factors` has room for V and lambda V, and `seen` for the cells and their first columns."""
    of_cell, law, (size, dim, _) = form.facets.of_cell, form.law, form.units.shape
    members, starts = seen[0], seen[1]
    for cell in cells:
        n, lower, first = (
            enter_cell(form, cell, work),
            lower_size(form, cell),
            of_cell.offsets[cell],
        )
        changes, pressures = factors[0, :lower], factors[1, :lower]
        fill(changes, 0.0)
        members[0], starts[1], count = cell, dim * n, len(members[:1])
        _add_traces(changes[:, : dim * n], 1.0, scratch(work.strain, size * n, dim * n), 0, form)
        for k in range(of_cell.offsets[cell + 1] - first):
            facet, side = of_cell.facets[first + k], of_cell.sides[first + k]
            average, other = form.average[facet, side], form.facets.cells[facet, 1 - side]
            if average == 0.0:
                continue
            width, columns = enter_facet(form, cell, k, work)
            lifting = scratch(work.lifting, size * n, dim * width)
            fill(lifting, 0.0)
            lift(lifting, form.facets.sizes[facet], columns, dim, size, work)
            _add_traces(changes[:, : dim * n], -average, lifting, 0, form)
            if other >= 0:
                j = 0
                while j < count and members[j] != other:
                    j += 1
                if j == count:
                    members[j], starts[j + 1], count = other, starts[j] + dim * (width - n), j + 1
                _add_traces(changes[:, starts[j] : starts[j + 1]], -average, lifting, n, form)
        if law.starts[cell] >= 0:
            product(
                pressures,
                view(law.blocks, law.starts[cell] + 2 * n * n, lower, lower, n),
                changes,
                0.0,
            )
        else:
            combine(pressures, law.lame[cell], changes, 0.0)
        for i in range(count):
            for j in range(count):
                left, right = (
                    changes[:, starts[i] : starts[i + 1]],
                    pressures[:, starts[j] : starts[j + 1]],
                )
                add_block(rows, members[i], members[j], left, right)


@inner_kernel
def _add_traces(out: Floats, factor: float, strains: Floats, first: int, form: Form) -> None:
    """Add a multiple of the strains' traces, for the functions from `first` of each component."""
    size, dim, _ = form.units.shape
    n, width = len(strains) // size, strains.shape[1] // dim
    for s in range(form.law.n_normal):
        for i in range(out.shape[0]):
            for j in range(out.shape[1]):
                out[i, j] += factor * strains[s * n + i, j % dim * width + first + j // dim]
