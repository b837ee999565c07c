"""The diffusion term of one function, without a matrix: its residual, fluxes and jumps' energy.

For u = 0 the residual is the part of the paper's vector b that comes from the Dirichlet data.

Unlike in `local`, a function is a row, and a vector field has a row for each component.
"""

from typing import NamedTuple

from pcdg.base.arrays import Bools, Floats, Ints
from pcdg.kernels.algebra import combine, fill, product, product_by_rows, scale_columns
from pcdg.kernels.jit import inline_kernel, inner_kernel
from pcdg.kernels.lanes import WIDTH, load, multiply_add, scratch, spread, store, total, view
from pcdg.physics.scalar.scheme.local import (
    Form,
    Kappa,
    Work,
    apply_kappa,
    differentiate,
    enter_cell,
    find_jumps,
    group_of,
    offset_jump,
)
from pcdg.space.function import WithHalo


class Action(NamedTuple):
    """What is added to."""

    residual: Floats  # (own and halo unknowns,) or empty if it is not wanted
    energies: Floats  # (own cells,) chi (kappa L u, L u) + eta ([u], [u]), if no flux is wanted
    fluxes: Floats  # (facets, 1 + dim) as for `Term.add_fluxes`
    wanted: Bools  # (facets,) those whose flux is


@inner_kernel
def apply_form(out: Action, u: WithHalo, form: Form, kappa: Kappa, cells: Ints, work: Work) -> None:
    """Add the terms of these cells and of the facets that they lift.

    With M u the sum of average * L u, a side's flux is
    (kappa (chi L u - average grad u)) . n + eta [u], and for LDG grad u - M u stands for grad u.
    """
    facets, scheme, offsets, dim = form.facets, form.scheme, form.basis.offsets, len(kappa.layout)
    has_residual, starts = len(out.residual) > 0, work.boundary.starts
    for slot in range(len(cells)):
        cell = cells[slot]
        n, first = enter_cell(form, cell, work), facets.of_cell.offsets[cell]
        count, has_flux = facets.of_cell.offsets[cell + 1] - first, has_residual
        for k in range(count):
            has_flux |= out.wanted[facets.of_cell.facets[first + k]]
        lifting, field = scratch(work.lifting, dim, n), scratch(work.field, dim, n)
        # The cell's flux -kappa grad u, and kappa M u.
        flux, lifted = scratch(work.columns[0], dim, n), scratch(work.columns[3], dim, n)
        own, flat_flux = view(u.correction, offsets[cell], 1, n, n), scratch(flux, 1, dim * n)
        fill(lifted, 0.0)
        if has_flux:
            differentiate(form, kappa, slot, cell, work)
            product_by_rows(flat_flux, own, scratch(work.diffusive_flux, dim * n, n), 0.0)
            combine(flat_flux, -1.0, flat_flux, 0.0)
        # LDG needs M u on every facet, and joined facets their sum of L u: a first sweep adds up.
        for sweep in range(0 if (has_flux and scheme.is_ldg) or len(scheme.joined) else 1, 2):
            for k in range(count):
                facet, side = facets.of_cell.facets[first + k], facets.of_cell.sides[first + k]
                average, chi = scheme.average[facet, side], scheme.chi[facet, side]
                group = group_of(form, cell, k)
                if average == 0.0 or (sweep == 0 and group < 0 and not scheme.is_ldg):
                    continue
                if sweep == 1 and has_flux and not (has_residual or out.wanted[facet]):
                    continue
                m, other = facets.sizes[facet], facets.cells[facet, 1 - side]
                jumps = scratch(work.jump, m, find_jumps(form, cell, k, work))
                jump, outflow = scratch(work.columns[1], 1, m), scratch(work.columns[2], 1, m)
                width, eta = jumps.shape[1] - n, scheme.eta[facet, side]
                offset_jump(jump.T, u.offset, form, cell, k, work)
                product_by_rows(jump, own, jumps[:, :n], 1.0)
                if other >= 0:
                    across = view(u.correction, offsets[other], 1, width, width)
                    product_by_rows(jump, across, jumps[:, n:], 1.0)
                normals = work.boundary.nodes.normals[:, starts[k] : starts[k + 1]]
                at_nodes = scratch(work.spare, dim, m)
                scale_columns(at_nodes, normals, jump)
                product(lifting, at_nodes, jumps[:, :n], 0.0)
                _apply_kappa(field, kappa, slot, lifting)
                shared = view(work.joined, max(group, 0) * dim * n, dim, n, n)
                if sweep == 0:
                    if group >= 0:
                        combine(shared, 1.0, field, 1.0 if k > group else 0.0)
                    else:
                        combine(flux, average, field, 1.0)
                    continue
                combine(lifted, 0.0 if scheme.is_ldg else average, field, 1.0)
                if group >= 0:
                    combine(field, 1.0, shared, 0.0)
                out.energies[cell] += chi * _dot(lifting, field) + eta * _dot(jump, jump)
                if not has_flux:
                    continue
                combine(field, chi, field, 0.0)
                combine(field, average, flux, 1.0)
                product_by_rows(at_nodes, field, jumps[:, :n], 0.0)
                _outflow(outflow, eta, jump, at_nodes, normals)
                if out.wanted[facet]:
                    _add_integrals(out.fluxes[facet], 1.0 - 2 * side, k, outflow, work)
                if has_residual:
                    combine(outflow, -1.0, outflow, 0.0)
                    product(view(out.residual, offsets[cell], 1, n, n), outflow, jumps[:, :n], 1.0)
                    if other >= 0:
                        rows = view(out.residual, offsets[other], 1, width, width)
                        product(rows, outflow, jumps[:, n:], 1.0)
        if has_residual:
            combine(flux, 1.0, lifted, 1.0)
            rows = view(out.residual, offsets[cell], 1, n, n)
            product(rows, flat_flux, scratch(work.gradient, dim * n, n), 1.0)


@inline_kernel
def _apply_kappa(out: Floats, kappa: Kappa, slot: int, field: Floats) -> None:
    """A tensor combines the rows as they are, but the blocks of D multiply a column."""
    rows, columns = (field.size, 1) if kappa.size else field.shape
    apply_kappa(scratch(out, rows, columns), kappa, slot, scratch(field, rows, columns))


@inline_kernel
def _outflow(out: Floats, eta: float, jump: Floats, field: Floats, normals: Floats) -> None:
    """out = eta jump + field . normals, at each node."""
    for q in range(0, out.shape[1], WIDTH):
        value = multiply_add(eta, load(jump, 0, q), spread(0.0))
        for a in range(len(field)):
            value = multiply_add(load(field, a, q), load(normals, a, q), value)
        store(out, 0, q, value)


@inline_kernel
def _add_integrals(sums: Floats, factor: float, k: int, values: Floats, work: Work) -> None:
    """Add a multiple of the integral and moments of a row of values on the cell's facet k."""
    first, nodes = work.boundary.starts[k], work.boundary.nodes
    for q in range(values.shape[1]):
        term = factor * nodes.roots[0, first + q] * values[0, q]
        sums[0] += term
        for a in range(len(nodes.places)):
            sums[1 + a] += term * nodes.places[a, first + q]


@inner_kernel
def _dot(a: Floats, b: Floats) -> float:
    """The sum of the products of all entries."""
    sums = spread(0.0)
    for j in range(0, a.shape[1], WIDTH):
        for i in range(len(a)):
            sums = multiply_add(load(a, i, j), load(b, i, j), sums)
    return float(total(sums))
