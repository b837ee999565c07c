"""Algorithm 1 of the paper, for the schemes that couple only neighbours.

A facet's four blocks are J' Z + Z' J. J holds the jumps of both cells' functions at its nodes,
and Z = (chi D B^av / 2 + average D B^grad) . n + eta J / 2 their fluxes. These two thin factors
are all that the rank on the other side of a facet needs to fill its own rows.

`plain.py` has the same algorithm as the paper writes it.
"""

from pcdg.assembly.rows import Rows, add_block
from pcdg.base.arrays import Floats, Ints
from pcdg.kernels.algebra import combine, product
from pcdg.kernels.jit import inline_kernel, inner_kernel
from pcdg.kernels.lanes import scratch, view
from pcdg.parallel.messages import HaloMessages
from pcdg.physics.scalar.scheme.local import (
    Form,
    Kappa,
    Work,
    apply_kappa,
    differentiate,
    enter_cell,
    find_jumps,
    group_of,
    lift,
    normal_trace,
)
from pcdg.space.basis import Basis


@inner_kernel
def algorithm_1(
    rows: Rows, outbox: HaloMessages, form: Form, kappa: Kappa, cells: Ints, work: Work
) -> None:
    """Add the terms of these cells and their outgoing facets to the rows of own cells."""
    facets, scheme, dim = form.facets, form.scheme, len(kappa.layout)
    n_own = len(rows.own.offsets) - 1
    for slot in range(len(cells)):
        cell = cells[slot]
        n = enter_cell(form, cell, work)
        differentiate(form, kappa, slot, cell, work)
        gradient = scratch(work.gradient, dim * n, n)
        diffusive_flux = scratch(work.diffusive_flux, dim * n, n)
        add_block(rows, cell, cell, gradient, diffusive_flux)
        first = facets.of_cell.offsets[cell]
        for k in range(facets.of_cell.offsets[cell + 1] - first):
            facet, side = facets.of_cell.facets[first + k], facets.of_cell.sides[first + k]
            average, chi = scheme.average[facet, side], scheme.chi[facet, side]
            if average == 0.0:
                continue  # not one of the out facets
            if group_of(form, cell, k) >= 0:
                _add_group(rows, outbox, form, kappa, slot, cell, k, work)
                continue
            m, neighbour = facets.sizes[facet], facets.cells[facet, 1 - side]
            factors = scratch(work.jump, 3 * m, find_jumps(form, cell, k, work))
            jumps, fluxes = factors[:m], factors[m : 2 * m]
            if facets.flat[facet] and kappa.size == 0:
                lifted = scratch(work.lifting, n, jumps.shape[1])
                product(lifted, jumps[:, :n].T, jumps, 0.0)
                _flat_field(lifted, kappa.tensors[slot], k, average, chi, work)
                field = scratch(work.field, n, jumps.shape[1])
                if n < m and scheme.eta[facet, side] == 0.0:
                    # A polygon has more nodes than the cell has functions. With the traces T and
                    # Z = T field, the factors T' J and the field give the same blocks for less.
                    factors = factors[: 3 * n]
                    jumps, fluxes = factors[:n], factors[n : 2 * n]
                    combine(jumps, 1.0, lifted, 0.0)
                    combine(fluxes, 1.0, field, 0.0)
                else:
                    product(fluxes, jumps[:, :n], field, 0.0)
            else:
                lifting = scratch(work.lifting, dim * n, jumps.shape[1])
                field = scratch(work.field, dim * n, jumps.shape[1])
                lift(lifting, k, jumps, work, 0.0)
                apply_kappa(field, kappa, slot, lifting)
                combine(field, chi / 2, field, 0.0)
                combine(field[:, :n], -average, diffusive_flux, 1.0)
                normal_trace(fluxes, k, field, work)
            if scheme.eta[facet, side] != 0.0:
                combine(fluxes, scheme.eta[facet, side] / 2, jumps, 1.0)
            add_facet(rows, form.basis, cell, neighbour, factors, n_own)
            if neighbour >= n_own:
                _post(outbox, facet, m, jumps, fluxes)


@inner_kernel
def _add_group(
    rows: Rows,
    outbox: HaloMessages,
    form: Form,
    kappa: Kappa,
    slot: int,
    cell: int,
    k: int,
    work: Work,
) -> None:
    """Add the terms of the facets that share a lifting, if the cell's facet k is their first.

    With the sum L of their liftings and the field F whose traces are their Z, the blocks of all
    of them are L' F + F' L. Only another rank needs them facet by facet.
    """
    if group_of(form, cell, k) != k:
        return
    facets, offsets, n_own = form.facets, form.basis.offsets, len(rows.own.offsets) - 1
    first, n = facets.of_cell.offsets[cell], offsets[cell + 1] - offsets[cell]
    facet, side = facets.of_cell.facets[first + k], facets.of_cell.sides[first + k]
    neighbour, height = facets.cells[facet, 1 - side], len(kappa.layout) * n
    width = n + (offsets[neighbour + 1] - offsets[neighbour] if neighbour >= 0 else 0)
    factors = scratch(work.joined, 3 * height, width)
    lifting, field = factors[:height], factors[height : 2 * height]
    for is_posting in range(2 if neighbour >= n_own else 1):
        for j in range(k, facets.of_cell.offsets[cell + 1] - first):
            if group_of(form, cell, j) == k:
                member = facets.of_cell.facets[first + j]
                m = facets.sizes[member]
                thin = scratch(work.jump, 2 * m, find_jumps(form, cell, j, work))
                if is_posting:
                    normal_trace(thin[m:], j, field, work)
                    _post(outbox, member, m, thin[:m], thin[m:])
                else:
                    lift(lifting, j, thin[:m], work, 1.0 if j > k else 0.0)
        if not is_posting:
            apply_kappa(field, kappa, slot, lifting)
            combine(field, form.scheme.chi[facet, side] / 2, field, 0.0)
            flux = scratch(work.diffusive_flux, height, n)
            combine(field[:, :n], -form.scheme.average[facet, side], flux, 1.0)
    add_facet(rows, form.basis, cell, neighbour, factors, n_own)


@inline_kernel
def _post(outbox: HaloMessages, facet: int, m: int, jumps: Floats, fluxes: Floats) -> None:
    """Put a halo facet's two factors, of at most m rows each, in its message."""
    width = jumps.shape[1]
    message = view(outbox.values, outbox.starts[facet], 2 * m, width, width)
    combine(message[: len(jumps)], 1.0, jumps, 0.0)
    combine(message[m : m + len(jumps)], 1.0, fluxes, 0.0)


@inner_kernel
def add_messages(rows: Rows, inbox: HaloMessages, form: Form, work: Work) -> None:
    """Add to own rows what the other ranks' sides of halo facets contribute."""
    offsets, n_own = form.basis.offsets, len(rows.own.offsets) - 1
    for facet in inbox.facets:
        first, second = form.facets.cells[facet, 0], form.facets.cells[facet, 1]
        remote, own, m = max(first, second), min(first, second), form.facets.sizes[facet]
        width = offsets[own + 1] - offsets[own] + offsets[remote + 1] - offsets[remote]
        factors = scratch(work.jump, 3 * m, width)
        combine(
            factors[: 2 * m], 1.0, view(inbox.values, inbox.starts[facet], 2 * m, width, width), 0.0
        )
        add_facet(rows, form.basis, remote, own, factors, n_own)


@inline_kernel
def add_facet(
    rows: Rows, basis: Basis, cell: int, neighbour: int, factors: Floats, n_rows: int
) -> None:
    """Add J' Z + Z' J to the rows of the first `n_rows` cells.

    `factors` holds J, Z and room for J again, so that [J; Z] and [Z; J] are both slices of it.
    """
    m, n = len(factors) // 3, basis.offsets[cell + 1] - basis.offsets[cell]
    jumps, jumps_again = factors[:m], factors[2 * m :]
    combine(jumps_again, 1.0, jumps, 0.0)
    left, right = factors[: 2 * m], factors[m:]
    if cell < n_rows:
        add_block(rows, cell, cell, left[:, :n], right[:, :n])
        if neighbour >= 0:
            add_block(rows, cell, neighbour, left[:, :n], right[:, n:])
    if 0 <= neighbour < n_rows:
        add_block(rows, neighbour, cell, left[:, n:], right[:, :n])
        add_block(rows, neighbour, neighbour, left[:, n:], right[:, n:])


@inline_kernel
def _flat_field(
    lifted: Floats, kappa: Floats, k: int, average: float, chi: float, work: Work
) -> None:
    """The field whose trace is Z without eta, if the normal and the tensor are constant.

    One component is then enough, and `lifted` is that of the jumps' liftings.
    """
    dim = len(kappa)
    n = len(lifted)
    normal = work.boundary.nodes.normals[:, work.boundary.starts[k]]
    across = 0.0
    for a in range(dim):
        for b in range(dim):
            across += normal[a] * kappa[a, b] * normal[b]
    field = scratch(work.field, n, lifted.shape[1])
    combine(field, chi / 2 * across, lifted, 0.0)
    for a in range(dim):
        combine(
            field[:, :n], -average * normal[a], view(work.diffusive_flux, a * n * n, n, n, n), 1.0
        )
