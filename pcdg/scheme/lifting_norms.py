"""The sizes of a facet's liftings into its two cells, for the rules of CDG2 and IPDG."""

from typing import NamedTuple

import numpy as np

from pcdg.arrays import Floats, Ints
from pcdg.dense.algebra import combine, fill, largest_eigenvalue, product, scale_rows, whiten
from pcdg.dense.lanes import scratch
from pcdg.jit import inner_kernel
from pcdg.problem.kappa import KappaBounds
from pcdg.problem.problem import Problem
from pcdg.space.basis import Basis, traces
from pcdg.space.facets import Facets, Skin, facet_nodes, localise, make_skin

# The space of jumps on a facet is found from a cell's polynomials, many of which vanish there.
# Jumps whose squared norm is below this share of the largest are left out.
_NEGLIGIBLE = 1e-10


class _Inputs(NamedTuple):
    basis: Basis
    facets: Facets
    roots: Floats  # (cells, dim, dim) R, with R R' the mean of kappa
    sides: Ints  # (facets,) the side of higher degree


def trace_constants(problem: Problem, sides: Ints) -> Floats:
    """(facets, 2) bounds on |sqrt(kappa) L_F(j)|^2 / |j|^2 for one-sided liftings. Collective."""
    constants, kappa = _measure(problem, sides, False)
    result: Floats = constants * kappa.high[problem.space.facets.cells]
    return result


def lifting_ratios(problem: Problem, sides: Ints) -> Floats:
    """rho: a bound on the squared norm of a lifting into the other side over K_F. Collective."""
    ratios, kappa = _measure(problem, sides, True)
    facets, cells = np.arange(len(sides)), problem.space.facets.cells
    spread = kappa.high[cells[facets, 1 - sides]] / kappa.low[cells[facets, sides]]
    result: Floats = ratios[facets, 1 - sides] * spread
    return result


def _measure(problem: Problem, sides: Ints, relative: bool) -> tuple[Floats, KappaBounds]:
    space = problem.space
    kappa = KappaBounds(*(space.halo.extend(values) for values in problem.kappa))
    inputs = _Inputs(space.basis, space.facets, np.linalg.cholesky(kappa.mean), sides)
    n, m = len(space.basis.steps), int(space.facets.sizes.max(initial=0))
    out = np.zeros((len(sides), 2))
    _largest_ratios(out, inputs, relative, make_skin(space.facets), np.zeros((7, n * max(n, m))))
    return out, kappa


@inner_kernel
def _largest_ratios(out: Floats, inputs: _Inputs, relative: bool, skin: Skin, work: Floats) -> None:
    """out[facet, side]: the most that a jump's lifting into that side can be, squared.

    It is measured against the jump's norm, or if `relative`, against its lifting into K_F.
    """
    basis, facets = inputs.basis, inputs.facets
    for facet in range(len(out)):
        own, m = inputs.sides[facet], facets.sizes[facet]
        cell = facets.cells[facet, own]
        n = basis.offsets[cell + 1] - basis.offsets[cell]
        nodes, xi = skin.nodes[:, :m], skin.xi[:, :m]
        facet_nodes(nodes, facets, facet, own, skin.maps)
        localise(xi, basis.frames, cell, facets, facet, nodes, skin.maps)
        jumps, norm = scratch(work[0], m, n), scratch(work[1], n, n)
        traces(jumps, basis, cell, xi, nodes[len(nodes) - 1 :], work[2])
        if relative:
            _lifting_norm(norm, inputs, facet, own, jumps, skin, work)
        else:
            product(norm, jumps.T, jumps, 0.0)
        floor = 0.0
        for i in range(n):
            floor += _NEGLIGIBLE * norm[i, i]
        for i in range(n):
            norm[i, i] += floor
        change, spare = scratch(work[5], n, n), scratch(work[6], n, n)
        if not np.isfinite(whiten(change, norm, 0.0)):
            continue  # a facet of no measure
        for side in range(2):
            if facets.cells[facet, side] >= 0 and not (relative and side == own):
                _lifting_norm(norm, inputs, facet, side, jumps, skin, work)
                product(spare, norm, change, 0.0)
                product(norm, change.T, spare, 0.0)
                out[facet, side] = largest_eigenvalue(norm, spare)


@inner_kernel
def _lifting_norm(
    out: Floats, inputs: _Inputs, facet: int, side: int, jumps: Floats, skin: Skin, work: Floats
) -> None:
    """out[i, j] = (kappa L_F(jump i), L_F(jump j)) on a side, by the mean. Uses work[2:5]."""
    basis, cell = inputs.basis, inputs.facets.cells[facet, side]
    m, dim = len(jumps), len(skin.xi)
    n = basis.offsets[cell + 1] - basis.offsets[cell]
    nodes, xi, trace = skin.nodes[:, :m], skin.xi[:, :m], scratch(work[2], m, n)
    localise(xi, basis.frames, cell, inputs.facets, facet, nodes, skin.maps)
    traces(trace, basis, cell, xi, nodes[2 * dim + 1 :], work[3])
    fill(out, 0.0)
    for b in range(dim):
        component, scaled = scratch(work[4], 1, m), scratch(work[3], m, n)
        for a in range(dim):
            normal = nodes[dim + 1 + a : dim + 2 + a]
            combine(component, inputs.roots[cell, a, b], normal, 1.0 if a else 0.0)
        scale_rows(scaled, component, trace, 0.0)
        lifting = scratch(work[4], n, jumps.shape[1])
        product(lifting, scaled.T, jumps, 0.0)
        product(out, lifting.T, lifting, 1.0)
