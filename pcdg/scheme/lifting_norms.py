"""The sizes of a facet's one-sided liftings, for the rules of CDG2 and IPDG.

The jumps on a facet are spanned by the traces of K_F's n functions, since it has the higher
degree. A squared norm of jumps is then an n x n matrix, and a ratio of norms an eigenvalue.
"""

from typing import NamedTuple

import numpy as np

from pcdg.base.arrays import Bools, Floats, Ints, offsets_of, take_rows
from pcdg.kernels.algebra import combine, largest_eigenvalue, product, whiten
from pcdg.kernels.jit import inner_kernel
from pcdg.kernels.lanes import scratch, view
from pcdg.parallel.parcels import make_parcels, send_parcels
from pcdg.problem.problem import Problem
from pcdg.scheme.local import (
    Form,
    Kappa,
    Work,
    apply_kappa,
    enter_cell,
    find_jumps,
    lift,
    make_form,
    make_kappa,
    make_work,
)
from pcdg.scheme.weights import Scheme

# Many of K_F's polynomials vanish on the facet, or nearly so if it is tiny. A jump whose squared
# norm is below this share of the total is left out.
_NEGLIGIBLE = 1e-10


class _Norms(NamedTuple):
    """Matrix k of facet f is row 3 f + k of a ragged array: the two liftings, then the jump."""

    sizes: Ints  # (facets,)
    offsets: Ints
    values: Floats


def trace_constants(problem: Problem, sides: Ints, lifts: Bools) -> Floats:
    """(facets, 2): the most that |sqrt(kappa) L(j)|^2 / |j|^2 can be, on own sides that lift."""
    wanted = lifts & (problem.space.facets.cells < problem.space.part.n_own)
    norms = _squared_norms(problem, sides, np.column_stack([wanted, wanted.any(axis=1)]))
    facets, chosen = np.nonzero(wanted)
    constants = np.zeros(wanted.shape)
    constants[wanted] = _largest_ratios(norms, facets, chosen, np.full_like(chosen, 2))
    return constants


def lifting_ratios(problem: Problem, sides: Ints) -> Floats:
    """rho: the largest ratio of the squared liftings, other side over an own K_F. Collective."""
    space, part = problem.space, problem.space.part
    interior = space.facets.cells[:, 1] >= 0
    norms = _squared_norms(problem, sides, np.outer(interior, [True, True, False]))
    outbox, inbox = make_parcels(part, sides[:, None] != [0, 1], norms.sizes**2)
    others = 3 * np.arange(len(sides)) + 1 - sides
    outbox.values[:] = norms.values[take_rows(norms.offsets, others[outbox.facets])[1]]
    send_parcels(space.team, outbox, inbox)
    norms.values[take_rows(norms.offsets, others[inbox.facets])[1]] = inbox.values
    facets = np.flatnonzero(interior & (np.choose(sides, space.facets.cells.T) < part.n_own))
    ratios = np.zeros(len(sides))
    ratios[facets] = _largest_ratios(norms, facets, 1 - sides[facets], sides[facets])
    return ratios


def _squared_norms(problem: Problem, sides: Ints, wanted: Bools) -> _Norms:
    """Room for the matrices with `wanted[facet, k]`, filled in as far as own cells can."""
    space, none = problem.space, np.zeros((0, 2))
    sizes = np.diff(space.basis.offsets)[np.choose(sides, space.facets.cells.T)]
    offsets = offsets_of((wanted * sizes[:, None] ** 2).ravel())
    norms = _Norms(sizes, offsets, np.zeros(offsets[-1]))
    form = make_form(problem, Scheme(none, none, none, False))
    work = make_work(form)
    among = np.zeros(space.part.mesh.n_cells, dtype=bool)
    among[space.facets.cells[wanted[:, :2]]] = True
    for coefficients, cells in problem.chunks(space.orders, among):
        _fill(norms, sides, form, make_kappa(problem, coefficients, cells), cells, work)
    return norms


def _largest_ratios(norms: _Norms, facets: Ints, above: Ints, below: Ints) -> Floats:
    """For each facet, a tight upper bound on its norm `above` over its norm `below`."""
    ratios, work = np.zeros(len(facets)), np.zeros((3, int(norms.sizes.max(initial=0)) ** 2))
    _solve_pencils(ratios, norms, 3 * facets + above, 3 * facets + below, work)
    return ratios


@inner_kernel
def _fill(norms: _Norms, sides: Ints, form: Form, kappa: Kappa, cells: Ints, work: Work) -> None:
    of_cell, dim = form.facets.of_cell, len(kappa.layout)
    for slot in range(len(cells)):
        cell = cells[slot]
        n, first = enter_cell(form, cell, work), of_cell.offsets[cell]
        for k in range(of_cell.offsets[cell + 1] - first):
            facet, side = of_cell.facets[first + k], of_cell.sides[first + k]
            row, size = 3 * facet + side, norms.sizes[facet]
            if norms.offsets[row + 1] == norms.offsets[row]:
                continue
            both = scratch(work.jump, form.facets.sizes[facet], find_jumps(form, cell, k, work))
            jumps = both[:, :n] if side == sides[facet] else both[:, n:]
            lifting, field = (
                scratch(work.lifting, dim * n, size),
                scratch(work.field, dim * n, size),
            )
            lift(lifting, k, jumps, work, 0.0)
            apply_kappa(field, kappa, slot, lifting)
            product(view(norms.values, norms.offsets[row], size, size, size), lifting.T, field, 0.0)
            start = norms.offsets[3 * facet + 2]
            if norms.offsets[3 * facet + 3] > start:
                product(view(norms.values, start, size, size, size), jumps.T, jumps, 0.0)


@inner_kernel
def _solve_pencils(ratios: Floats, norms: _Norms, above: Ints, below: Ints, work: Floats) -> None:
    for k in range(len(ratios)):
        n = norms.sizes[above[k] // 3]
        matrix, change, spare = (
            scratch(work[0], n, n),
            scratch(work[1], n, n),
            scratch(work[2], n, n),
        )
        combine(matrix, 1.0, view(norms.values, norms.offsets[below[k]], n, n, n), 0.0)
        floor = 0.0
        for i in range(n):
            floor += _NEGLIGIBLE * matrix[i, i]
        for i in range(n):
            matrix[i, i] += floor
        if np.isfinite(whiten(change, matrix, 0.0)):  # or else the facet has no measure
            product(spare, view(norms.values, norms.offsets[above[k]], n, n, n), change, 0.0)
            product(matrix, change.T, spare, 0.0)
            ratios[k] = largest_eigenvalue(matrix, spare)
