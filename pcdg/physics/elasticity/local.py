"""The local matrices of elasticity on one cell, which its matrix and its residual share.

A field of symmetric tensors is a column of S * n numbers: component after component, in Mandel's
notation. A strain is given by its moments against the cell's n orthonormal functions, with the
weight 2 pi x in a body of revolution. The law D makes of those the coefficients of a stress.
The lifting L u of a facet is the strain whose moments are those of sym([u] n') on that facet.
A matrix that acts on displacements has its columns component after component too.
"""

import math
from typing import NamedTuple

import numpy as np

from pcdg.base.arrays import Bools, Floats, Ints
from pcdg.kernels.algebra import combine, fill, product, scale_rows
from pcdg.kernels.jit import inline_kernel, inner_kernel
from pcdg.kernels.lanes import scratch, view
from pcdg.physics.elasticity.tensors import ACROSS
from pcdg.space.basis import Basis, traces
from pcdg.space.facets import (
    CellBoundary,
    Facets,
    find_boundary_nodes,
    localise,
    make_cell_boundary,
)

ROLLER = -1  # in `Form.held`: the normal component


class Law(NamedTuple):
    """D on the own cells. It has a shear part, and a volume part that is of one degree less."""

    tensors: Floats  # (cells, S, S) the shear part: 2 mu I, if the material is isotropic
    lame: Floats  # (cells,) the factor of the volume part
    n_normal: int  # the first so many components add up to the change of volume
    # A cell whose material or weight varies has three matrices (n, n) from blocks[starts[cell]].
    # They are the mass matrix with the weight, and factors of the shear and of the volume part.
    starts: Ints  # (cells,) or -1
    blocks: Floats


class Form(NamedTuple):
    """The discrete form. With G the strain, each group of facets that a cell lifts adds

    - average ((D G u, L v) + (D L u, G v)) + average^2 chi (D L u, L v).

    On a wide cell D is only the shear part there. The volume part adds (D E u, E v), as LDG does,
    where E = G - sum average L. That couples the cell's neighbours to each other.
    """

    basis: Basis
    facets: Facets
    law: Law
    units: Floats  # (S, dim, dim) component s of sym(a b') is a' units[s] b
    couples: Bools  # (S, dim) whether a component of the strain depends on one of the displacement
    is_axisymmetric: bool
    average: Floats  # (facets, 2) zero on a side that does not lift
    leaders: Ints  # (facets,) the one that stands for all that share its lifting
    chi: Floats  # (own cells, 2) for the shear part and the volume part
    is_wide: Bools  # (own cells,)
    held: Ints  # (facets,) a bit for each component whose jump is lifted, or ROLLER


class Work(NamedTuple):
    """Work arrays, flat, for the matrices that they are named after."""

    boundary: CellBoundary
    traces: Floats
    gradient: Floats
    strain: Floats
    stress: Floats
    jumps: Floats
    weights: Floats
    lifted: Floats
    lifting: Floats
    field: Floats
    half: Floats
    spare: Floats
    columns: Floats  # rows, each with room for one field or for the values at a facet's nodes


def make_work(form: Form) -> Work:
    """Work arrays that are large enough for any cell."""
    boundary, size = make_cell_boundary(form.facets), len(form.units)
    (dim, nodes), n = boundary.xi.shape, len(form.basis.steps)
    m, fields = int(form.facets.sizes.max(initial=1)), size * n * 2 * dim * n
    return Work(
        boundary=boundary,
        traces=np.zeros(nodes * n),
        gradient=np.zeros(dim * n * n),
        strain=np.zeros(fields),
        stress=np.zeros(fields),
        jumps=np.zeros(m * 2 * n),
        weights=np.zeros(size * dim * m),
        lifted=np.zeros(n * 2 * n),
        lifting=np.zeros(fields),
        field=np.zeros(fields),
        half=np.zeros((2 * dim * n) ** 2),
        spare=np.zeros(max(nodes * n, fields)),
        columns=np.zeros((7, size * max(m, n))),
    )


@inline_kernel
def lower_size(form: Form, cell: int) -> int:
    """The number of the cell's functions that are not of its highest degree."""
    n, degree = form.basis.offsets[cell + 1] - form.basis.offsets[cell], form.basis.degrees[cell]
    return int(n * degree // (degree + form.units.shape[1]))


@inner_kernel
def enter_cell(form: Form, cell: int, work: Work) -> int:
    """Compute the traces of the cell's functions and their strains G, and return their number.

    If phi_i has a lower degree than phi_j, then (phi_i, grad phi_j) = <phi_i n, phi_j>, and
    otherwise it is zero. So the strains need no quadrature in the cell.
    """
    basis, boundary, law, (size, dim, _) = form.basis, work.boundary, form.law, form.units.shape
    n, lower = basis.offsets[cell + 1] - basis.offsets[cell], lower_size(form, cell)
    m = find_boundary_nodes(boundary, form.facets, basis.frames, cell)
    values, scaled = scratch(work.traces, m, n), scratch(work.spare, m, lower)
    traces(values, basis, cell, boundary.xi[:, :m], boundary.nodes.roots[:, :m], work.spare)
    strain, gradient = scratch(work.strain, size * n, dim * n), scratch(work.gradient, n, n)
    fill(strain, 0.0)
    for a in range(dim):
        scale_rows(scaled, boundary.nodes.normals[a : a + 1, :m], values[:, :lower], 0.0)
        product(gradient[:lower], scaled.T, values, 0.0)
        end = n
        for degree in range(basis.degrees[cell], -1, -1):
            start = end * degree // (degree + dim)
            fill(gradient[start:end, :end], 0.0)
            end = start
        moments = gradient
        if form.is_axisymmetric:
            moments = view(work.gradient, n * n, n, n, n)
            product(moments, view(law.blocks, law.starts[cell], n, n, n), gradient, 0.0)
        for s in range(size):
            for c in range(dim):
                if form.units[s, c, a] != 0.0:
                    block = strain[s * n : (s + 1) * n, c * n : (c + 1) * n]
                    combine(block, form.units[s, c, a], moments, 1.0)
    for i in range(n if form.is_axisymmetric else 0):
        strain[ACROSS * n + i, i] = math.tau  # the hoop strain u_x / x, times the weight
    return int(n)


@inner_kernel
def apply_law(
    out: Floats, form: Form, cell: int, strains: Floats, shear: float, volume: float, work: Work
) -> None:
    """out = D strains, with the two parts of D times these factors."""
    law, size, width = form.law, len(form.units), strains.shape[1]
    n, lower, start = len(strains) // size, lower_size(form, cell), law.starts[cell]
    given = strains
    if start >= 0:
        given, block = (
            scratch(work.spare, size * n, width),
            view(law.blocks, start + n * n, n, n, n),
        )
        for s in range(size):
            product(given[s * n : (s + 1) * n], block, strains[s * n : (s + 1) * n], 0.0)
    for s in range(size):
        keep = 0.0
        for t in range(size):
            if law.tensors[cell, s, t] != 0.0:
                factor = shear * law.tensors[cell, s, t]
                combine(out[s * n : (s + 1) * n], factor, given[t * n : (t + 1) * n], keep)
                keep = 1.0
    change, factor = scratch(work.spare, lower, width), volume * law.lame[cell]
    for s in range(law.n_normal):
        combine(change, 1.0, strains[s * n : s * n + lower], 1.0 if s else 0.0)
    if start >= 0:
        pressure = view(work.spare, lower * width, lower, width, width)
        product(pressure, view(law.blocks, start + 2 * n * n, lower, lower, n), change, 0.0)
        change, factor = pressure, volume
    for s in range(law.n_normal):
        combine(out[s * n : s * n + lower], factor, change, 1.0)


@inline_kernel
def is_member(form: Form, cell: int, k: int, j: int) -> bool:
    """Whether the cell's facet j shares the lifting that its facet k stands for."""
    of_cell = form.facets.of_cell
    leader, facet = (
        of_cell.facets[of_cell.offsets[cell] + k],
        of_cell.facets[of_cell.offsets[cell] + j],
    )
    # A cell that is its own neighbour across a periodic side has that facet twice.
    return bool(j == k or (facet != leader and form.leaders[facet] == leader))


@inner_kernel
def enter_facet(form: Form, cell: int, k: int, work: Work) -> tuple[int, int]:
    """Compute the jumps and the weights on facet k of the cell just entered; return their widths.

    The jumps are the cell's functions at the nodes, and then minus the neighbour's. Row s * dim + c
    of the weights is what component c of a jump gives to component s of its lifting. They have a
    column for each node, or a single one if all would be the same.
    """
    basis, facets, boundary, (size, dim, _) = (
        form.basis,
        form.facets,
        work.boundary,
        form.units.shape,
    )
    entry, nodes = facets.of_cell.offsets[cell] + k, boundary.nodes
    facet, far_side = facets.of_cell.facets[entry], 1 - facets.of_cell.sides[entry]
    other, first, m = facets.cells[facet, far_side], boundary.starts[k], facets.sizes[facet]
    n = basis.offsets[cell + 1] - basis.offsets[cell]
    width = n + (basis.offsets[other + 1] - basis.offsets[other] if other >= 0 else 0)
    jumps = scratch(work.jumps, m, width)
    combine(jumps[:, :n], 1.0, view(work.traces, first * n, m, n, n), 0.0)
    if other >= 0:
        xi = boundary.xi[:, first : first + m]
        localise(xi, basis.frames, facets, facet, far_side, nodes.places[:, first : first + m])
        traces(jumps[:, n:], basis, other, xi, nodes.roots[:, first : first + m], work.spare)
        combine(jumps[:, n:], -1.0, jumps[:, n:], 0.0)

    count = min(m, 1) if facets.flat[facet] and not form.is_axisymmetric else m
    weights, held = scratch(work.weights, size * dim, count), form.held[facet]
    origin = facets.points[facets.simplices[facets.offsets[facet], 0], 0]
    for q in range(count):
        girth = 1.0
        if form.is_axisymmetric:
            girth = math.tau * max(origin + nodes.places[0, first + q], 0.0)
        for s in range(size):
            along_normal = 0.0
            for c in range(dim):
                weight = 0.0
                for a in range(dim):
                    weight += girth * form.units[s, c, a] * nodes.normals[a, first + q]
                weights[s * dim + c, q] = weight * ((held >> c) & 1)
                along_normal += weight * nodes.normals[c, first + q]
            for c in range(dim if held == ROLLER else 0):
                weights[s * dim + c, q] = along_normal * nodes.normals[c, first + q]
    return int(width), int(count)
