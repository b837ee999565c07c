"""The sizes of a facet's one-sided liftings, for the rules of CDG2 and IPDG.

The jumps on a facet are spanned by the traces of K_F's n functions, since it has the higher
degree. A squared norm of jumps is then an n x n matrix, and a ratio of norms an eigenvalue.
"""

from typing import NamedTuple

import numpy as np

from pcdg.base.arrays import Bools, Floats, Ints, offsets_of, row_numbers, take_rows
from pcdg.kernels.algebra import combine, product
from pcdg.kernels.jit import inner_kernel
from pcdg.kernels.lanes import scratch, view
from pcdg.kernels.symmetric import largest_eigenvalue, whiten
from pcdg.mesh.geometry import cell_diameters
from pcdg.parallel.messages import make_messages, send_messages
from pcdg.physics.scalar.scheme.local import (
    DiffusionForm,
    Form,
    Kappa,
    Work,
    apply_kappa,
    enter_cell,
    find_jumps,
    lift,
    make_work,
)

# Many of K_F's polynomials vanish on the facet, or nearly so if it is tiny. A jump whose squared
# norm is below this share of the total is left out.
_NEGLIGIBLE = 1e-10
# Beside a much smaller cell those jumps do count, and K_F's lifting hardly sees them. That shows in
# rho, against the ratio of the two norms' traces; or in (diameter of K_F / the other's)^2p.
_WORST_RATIO, _WORST_GROWTH = 1e4, 1e8


class _Norms(NamedTuple):
    """Matrix k of facet f is row 3 f + k of a ragged array: the two liftings, then the jump."""

    sizes: Ints  # (facets,)
    offsets: Ints
    values: Floats


def trace_constants(diffusion: DiffusionForm, sides: Ints, lifts: Bools) -> Floats:
    """(facets, 2): the most that |sqrt(kappa) L(j)|^2 / |j|^2 can be, on own sides that lift."""
    wanted = lifts & (diffusion.space.facets.cells < diffusion.space.part.n_own)
    norms = _squared_norms(diffusion, sides, np.column_stack([wanted, wanted.any(axis=1)]))
    facets, chosen = np.nonzero(wanted)
    constants = np.zeros(wanted.shape)
    constants[wanted] = _largest_ratios(norms, facets, chosen, np.full_like(chosen, 2))
    return constants


def lifting_ratios(diffusion: DiffusionForm, sides: Ints) -> Floats:
    """rho: the largest ratio of the squared liftings, other side over K_F. Collective.

    It is infinite where it is too large to be found.
    """
    space, part, cells = diffusion.space, diffusion.space.part, diffusion.space.facets.cells
    facets = np.flatnonzero(cells[:, 1] >= 0)
    norms = _squared_norms(diffusion, sides, np.outer(cells[:, 1] >= 0, [True, True, False]))
    outbox, inbox = make_messages(part, np.ones(cells.shape, dtype=bool), norms.sizes**2)
    own, remote = (3 * np.arange(len(sides)) + f(cells, axis=1) for f in (np.argmin, np.argmax))
    outbox.values[:] = norms.values[take_rows(norms.offsets, own[outbox.facets])[1]]
    send_messages(space.team, outbox, inbox)
    norms.values[take_rows(norms.offsets, remote[inbox.facets])[1]] = inbox.values
    chosen, other = sides[facets], 1 - sides[facets]
    found = _largest_ratios(norms, facets, other, chosen)
    diameters = space.halo.extend(cell_diameters(part.mesh, part.n_own))
    large, small = cells[facets, chosen], cells[facets, other]
    is_blind = diameters[large] > diameters[small] * _WORST_GROWTH ** (
        0.5 / space.basis.degrees[small]
    )
    is_blind |= found * _traces(norms, facets, chosen) > _WORST_RATIO * _traces(
        norms, facets, other
    )
    ratios = np.zeros(len(sides))
    ratios[facets] = np.where(is_blind, np.inf, found)
    return ratios


def _traces(norms: _Norms, facets: Ints, kinds: Ints) -> Floats:
    sizes = norms.sizes[facets]
    rows = row_numbers(offsets := offsets_of(sizes))
    steps = (np.arange(len(rows)) - offsets[rows]) * (sizes[rows] + 1)
    diagonals = norms.values[norms.offsets[3 * facets + kinds][rows] + steps]
    return np.asarray(np.bincount(rows, diagonals, len(sizes)), dtype=float)


def _squared_norms(diffusion: DiffusionForm, sides: Ints, wanted: Bools) -> _Norms:
    """Room for the matrices with `wanted[facet, k]`, filled in as far as own cells can."""
    space = diffusion.space
    sizes = np.diff(space.basis.offsets)[np.choose(sides, space.facets.cells.T)]
    offsets = offsets_of((wanted * sizes[:, None] ** 2).ravel())
    norms = _Norms(sizes, offsets, np.zeros(offsets[-1]))
    form = diffusion.arrays
    work = make_work(form)
    among = np.zeros(space.part.mesh.n_cells, dtype=bool)
    among[space.facets.cells[wanted[:, :2]]] = True
    for kappa, cells in diffusion.chunks(among):
        _fill(norms, sides, form, kappa, cells, work)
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
            lifting = scratch(work.lifting, dim * n, size)
            field = scratch(work.field, dim * n, size)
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
        matrix = scratch(work[0], n, n)
        change = scratch(work[1], n, n)
        spare = scratch(work[2], n, n)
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
