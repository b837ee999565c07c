"""The form of elasticity applied to one displacement, without a matrix.

It gives the residual, the forces on facets, and the stress D (G u - sum average L u - thermal).
That stress is far more accurate than D G u if the material is nearly incompressible.
"""

from typing import NamedTuple

from pcdg.base.arrays import Floats, Ints
from pcdg.kernels.algebra import fill, product
from pcdg.kernels.jit import inner_kernel
from pcdg.kernels.lanes import scratch, view
from pcdg.physics.elasticity.local import Form, Work, apply_law, enter_cell, enter_facet, is_member


class Imposed(NamedTuple):
    """The strains and the displacements that a case prescribes. An empty array stands for zeros."""

    thermal: Floats  # (S, own scalar unknowns) the moments of the thermal strain
    starts: Ints  # (facets,) the first row of `values` for a facet's nodes, or -1
    values: Floats  # (nodes, dim)
    rises: Floats  # (facets, dim) how much larger u is in the second cell of a periodic facet


class Action(NamedTuple):
    """What is added to, for the cells that are given."""

    residual: Floats  # (own and halo unknowns,)
    forces: Floats  # (facets, dim) on the first cell
    stress: Floats  # (S, own scalar unknowns) its coefficients
    energies: Floats  # (own cells, 2) stress : strain, and the jumps' terms with chi


@inner_kernel
def apply_form(
    out: Action, u: Floats, imposed: Imposed, form: Form, cells: Ints, work: Work
) -> None:
    """Add the terms of these cells and of the facets that they lift. u covers the halo too."""
    of_cell, offsets, (size, dim, _) = form.facets.of_cell, form.basis.offsets, form.units.shape
    for cell in cells:
        n, first, start = enter_cell(form, cell, work), of_cell.offsets[cell], offsets[cell]
        strains, own = scratch(work.strain, size * n, dim * n), scratch(work.columns[0], dim * n, 1)
        strain, stress = (
            scratch(work.columns[1], size * n, 1),
            scratch(work.columns[2], size * n, 1),
        )
        lifting, field = (
            scratch(work.columns[3], size * n, 1),
            scratch(work.columns[4], size * n, 1),
        )
        for i in range(dim * n):
            own[i % dim * n + i // dim, 0] = u[dim * start + i]
        product(strain, strains, own, 0.0)
        for s in range(len(imposed.thermal)):
            for i in range(n):
                strain[s * n + i, 0] -= imposed.thermal[s, start + i]
        apply_law(stress, form, cell, strain, 1.0, 0.0 if form.is_wide[cell] else 1.0, work)
        count = of_cell.offsets[cell + 1] - first
        for k in range(count):
            facet = of_cell.facets[first + k]
            average = form.average[facet, of_cell.sides[first + k]]
            if average == 0.0 or form.leaders[facet] != facet:
                continue
            fill(lifting, 0.0)
            for j in range(count):
                if is_member(form, cell, k, j):
                    _add_lifting(scratch(work.columns[3], size, n), u, imposed, form, cell, j, work)
            shear, volume = average**2 * form.chi[cell, 0], average**2 * form.chi[cell, 1]
            apply_law(field, form, cell, lifting, shear, volume, work)
            for i in range(size * n):
                out.energies[cell, 1] += lifting[i, 0] * field[i, 0]
                strain[i, 0] -= average * lifting[i, 0]
                field[i, 0] = average * stress[i, 0] - field[i, 0]
            for j in range(count):
                if is_member(form, cell, k, j):
                    _add_traction(out, scratch(work.columns[4], size, n), form, cell, j, work)
        for k in range(count if form.is_wide[cell] else 0):
            average = form.average[of_cell.facets[first + k], of_cell.sides[first + k]]
            if average != 0.0:
                apply_law(field, form, cell, strain, 0.0, average, work)
                _add_traction(out, scratch(work.columns[4], size, n), form, cell, k, work)
        apply_law(stress, form, cell, strain, 1.0, 1.0, work)
        product(scratch(work.columns[0], 1, dim * n), stress.T, strains, 0.0)
        for i in range(dim * n):
            out.residual[dim * start + i] -= own[i % dim * n + i // dim, 0]
        for i in range(size * n):
            out.stress[i // n, start + i % n] = stress[i, 0]
            out.energies[cell, 0] += stress[i, 0] * strain[i, 0]


@inner_kernel
def _add_lifting(
    out: Floats, u: Floats, imposed: Imposed, form: Form, cell: int, k: int, work: Work
) -> None:
    """Add the lifting (S, n) of u's jump on the cell's facet k."""
    facets, offsets, (size, n), dim = (
        form.facets,
        form.basis.offsets,
        out.shape,
        form.units.shape[1],
    )
    entry, (width, count) = facets.of_cell.offsets[cell] + k, enter_facet(form, cell, k, work)
    facet, side = facets.of_cell.facets[entry], facets.of_cell.sides[entry]
    m, other = facets.sizes[facet], facets.cells[facet, 1 - side]
    jumps, weights = scratch(work.jumps, m, width), scratch(work.weights, size * dim, count)
    jump, tensors = scratch(work.columns[5], m, dim), scratch(work.columns[6], m, size)
    product(jump, jumps[:, :n], view(u, dim * offsets[cell], n, dim, dim), 0.0)
    if other >= 0:
        product(jump, jumps[:, n:], view(u, dim * offsets[other], width - n, dim, dim), 1.0)
    fill(tensors, 0.0)
    row = imposed.starts[facet] if len(imposed.starts) else -1
    for q in range(m):
        root = work.boundary.nodes.roots[0, work.boundary.starts[k] + q]
        for c in range(dim):
            value = jump[q, c]
            if row >= 0:
                value -= root * imposed.values[row + q, c]
            if len(imposed.rises):
                value += root * (1 - 2 * side) * imposed.rises[facet, c]
            for s in range(size):
                tensors[q, s] += weights[s * dim + c, min(q, count - 1)] * value
    product(out, tensors.T, jumps[:, :n], 1.0)


@inner_kernel
def _add_traction(out: Action, stress: Floats, form: Form, cell: int, k: int, work: Work) -> None:
    """Let a stress (S, n) pull on the cell's facet k, and the opposite way on its neighbour."""
    facets, offsets, (size, n), dim = (
        form.facets,
        form.basis.offsets,
        stress.shape,
        form.units.shape[1],
    )
    entry, (width, count) = facets.of_cell.offsets[cell] + k, enter_facet(form, cell, k, work)
    facet, side = facets.of_cell.facets[entry], facets.of_cell.sides[entry]
    m, other = facets.sizes[facet], facets.cells[facet, 1 - side]
    jumps, weights = scratch(work.jumps, m, width), scratch(work.weights, size * dim, count)
    traction, at_nodes = scratch(work.columns[5], m, dim), scratch(work.columns[6], m, size)
    turned = scratch(work.spare, n, size)
    for s in range(size):
        for i in range(n):
            turned[i, s] = stress[s, i]
    product(at_nodes, jumps[:, :n], turned, 0.0)
    for q in range(m):
        root = work.boundary.nodes.roots[0, work.boundary.starts[k] + q]
        for c in range(dim):
            value = 0.0
            for s in range(size):
                value += weights[s * dim + c, min(q, count - 1)] * at_nodes[q, s]
            traction[q, c] = value
            out.forces[facet, c] += (1 - 2 * side) * root * value
    product(view(out.residual, dim * offsets[cell], n, dim, dim), jumps[:, :n].T, traction, 1.0)
    if other >= 0:
        rows = view(out.residual, dim * offsets[other], width - n, dim, dim)
        product(rows, jumps[:, n:].T, traction, 1.0)
