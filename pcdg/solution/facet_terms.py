"""The jumps' share of the energy norm, and the numerical fluxes through Dirichlet facets."""

import numpy as np

from pcdg.base.arrays import Bools, Floats, Ints
from pcdg.kernels.algebra import combine, fill, product
from pcdg.kernels.jit import inner_kernel
from pcdg.kernels.lanes import scratch, view
from pcdg.problem.problem import Problem
from pcdg.scheme.local import (
    Form,
    Kappa,
    Work,
    apply_kappa,
    differentiate,
    enter_cell,
    find_jumps,
    level_jump,
    lift,
    make_form,
    make_kappa,
    make_work,
    normal_trace,
)
from pcdg.scheme.weights import Scheme
from pcdg.space.levels import Levelled


def facet_terms(
    problem: Problem, scheme: Scheme, u: Levelled, among: Bools | None = None
) -> tuple[float, Floats]:
    """The jumps' energy, and each Dirichlet facet's outward flux, of some own cells. Collective."""
    space = problem.space
    u = Levelled(
        space.halo.extend(u.levels), space.halo.entries(space.basis.offsets).extend(u.rest)
    )
    form = make_form(problem, scheme)
    work, energy, fluxes = make_work(form), 0.0, np.zeros(space.part.mesh.n_facets)
    for coefficients, cells in problem.chunks(space.orders, among):
        kappa = make_kappa(problem, coefficients, cells)
        energy += _facet_terms(fluxes, u, form, kappa, cells, work)
    return energy, fluxes


@inner_kernel
def _facet_terms(
    fluxes: Floats, u: Levelled, form: Form, kappa: Kappa, cells: Ints, work: Work
) -> float:
    """Sum chi (kappa L u, L u) + eta ([u], [u]), and fill in the Dirichlet facets' fluxes.

    The flux is the integral of (kappa (M u + chi L u - grad u)) . n + eta [u], with M zero but
    for LDG: what the scheme's equation for v = 1 has, so the fluxes balance the source.
    """
    facets, scheme, offsets, dim = form.facets, form.scheme, form.basis.offsets, len(kappa.layout)
    energy = 0.0
    for slot in range(len(cells)):
        cell = cells[slot]
        n = enter_cell(form, cell, work)
        own = view(u.rest, offsets[cell], n, 1, 1)
        lifting, field = scratch(work.lifting, dim * n, 1), scratch(work.field, dim * n, 1)
        common = scratch(work.columns[0], dim * n, 1)
        fill(common, 0.0)
        first, is_dirichlet = facets.of_cell.offsets[cell], False
        count = facets.of_cell.offsets[cell + 1] - first
        for k in range(count):
            facet, side = facets.of_cell.facets[first + k], facets.of_cell.sides[first + k]
            if scheme.average[facet, side] == 0.0:
                continue
            m, other = facets.sizes[facet], facets.cells[facet, 1 - side]
            jumps = scratch(work.jump, m, find_jumps(form, cell, k, work))
            jump = scratch(work.columns[1], m, 1)
            level_jump(jump, u.levels, form, cell, k, work)
            product(jump, jumps[:, :n], own, 1.0)
            if other >= 0:
                across = view(u.rest, offsets[other], jumps.shape[1] - n, 1, 1)
                product(jump, jumps[:, n:], across, 1.0)
            lift(lifting, k, jump, work, 0.0)
            apply_kappa(field, kappa, slot, lifting)
            chi, eta = scheme.chi[facet, side], scheme.eta[facet, side]
            energy += chi * _dot(lifting, field) + eta * _dot(jump, jump)
            if scheme.is_ldg:
                combine(common, scheme.average[facet, side], field, 1.0)
            if other < 0:
                is_dirichlet = True
                fluxes[facet] = chi * _outflow(k, field, work) + eta * _integral(k, jump, work)
        if is_dirichlet:
            differentiate(form, kappa, slot, cell, work)
            product(field, scratch(work.stress, dim * n, n), own, 0.0)
            combine(common, -1.0, field, 1.0)
            for k in range(count):
                facet = facets.of_cell.facets[first + k]
                if form.dirichlet.starts[facet] >= 0:
                    fluxes[facet] += _outflow(k, common, work)
    return energy


@inner_kernel
def _outflow(k: int, field: Floats, work: Work) -> float:
    """The integral of a field's outward component over the cell's facet k."""
    values = scratch(work.columns[2], work.skin.starts[k + 1] - work.skin.starts[k], 1)
    normal_trace(values, k, field, work)
    return _integral(k, values, work)


@inner_kernel
def _integral(k: int, values: Floats, work: Work) -> float:
    """The integral of a function (a column) over the cell's facet k."""
    first = work.skin.starts[k]
    return _dot(work.skin.nodes.roots[:, first : first + len(values)].T, values)


@inner_kernel
def _dot(a: Floats, b: Floats) -> float:
    """The product of two columns."""
    result = 0.0
    for i in range(len(a)):
        result += a[i, 0] * b[i, 0]
    return result
