"""Making the basis: a frame in which the cell is round, and orthonormal polynomials in it."""

import numpy as np

from pcdg.base.arrays import Floats, Ints, large_zeros, offsets_of
from pcdg.kernels.algebra import combine, fill, product, product_by_rows, scale_columns
from pcdg.kernels.jit import inline_kernel, inner_kernel
from pcdg.kernels.lanes import WIDTH, load, multiply_add, scratch, spread, store, view
from pcdg.kernels.symmetric import whiten_anyway
from pcdg.mesh.simplices import Simplices
from pcdg.space.basis import Basis, mass_matrices
from pcdg.space.facets import (
    CellBoundary,
    Facets,
    Frames,
    find_boundary_nodes,
    make_cell_boundary,
    to_facet,
)
from pcdg.space.monomials import dimension, raise_powers, recurrence
from pcdg.space.rules import cell_chunks, cell_rule

# Rounding errors magnified by this much still leave a basis orthonormal to about 1e-11.
_HARMLESS_GROWTH = 1e5
_MOST_PASSES = 8


def round_frames(simplices: Simplices, centroids: Floats) -> Frames:
    """Frames in which each cell's inertia is the identity, however thin and slanted it is."""
    n_cells, dim = centroids.shape
    frames = Frames(centroids, np.tile(np.eye(dim), (n_cells, 1, 1)))
    _round_frames(frames.axes.reshape(-1), centroids, simplices, np.zeros((4, 16)))
    return frames


def orthonormal_basis(
    facets: Facets, simplices: Simplices, frames: Frames, degrees: Ints
) -> tuple[Basis, Ints]:
    """The basis of the first len(degrees) cells, and those for which rounding leaves none."""
    dim = facets.points.shape[1]
    sizes = dimension(degrees, dim)
    matrix_offsets = offsets_of(sizes**2)
    steps = recurrence(int(degrees.max(initial=1)), dim)
    matrices = large_zeros(matrix_offsets[-1])
    basis = Basis(degrees, offsets_of(sizes), frames, matrix_offsets, matrices, steps)
    boundary = make_cell_boundary(facets)
    work = np.zeros((3, len(steps) * max(len(steps), boundary.xi.shape[1])))
    growth = np.zeros(len(degrees))
    _orthonormalise(basis, growth, facets, boundary, work)

    # Where the monomials are too nearly dependent, repeat with the values of the basis so far.
    rough = np.flatnonzero(growth > _HARMLESS_GROWTH)
    orders = degrees + 1
    for _ in range(_MOST_PASSES):
        for cells in cell_chunks(simplices, rough, orders):
            rule = cell_rule(simplices, frames, cells, orders)
            grams = mass_matrices(basis, rule, np.ones((1, len(rule.weights))))
            _correct(basis, growth, cells, grams.reshape(-1), grams.shape[-1], work)
        rough = rough[growth[rough] > _HARMLESS_GROWTH]
    return basis, rough


@inner_kernel
def _round_frames(axes: Floats, centres: Floats, simplices: Simplices, work: Floats) -> None:
    """Improve `axes` (cells, dim, dim, flat) until the inertia in them is well conditioned."""
    dim = centres.shape[1]
    corners, inertia = scratch(work[0], dim + 2, dim), scratch(work[1], dim, dim)
    xi, step = scratch(work[2], dim + 2, dim), scratch(work[3], dim, dim)
    for cell in range(len(centres)):
        frame = view(axes, cell * dim * dim, dim, dim, dim)
        for _ in range(3):
            fill(inertia, 0.0)
            measure = 0.0
            for s in range(simplices.cell_offsets[cell], simplices.cell_offsets[cell + 1]):
                # A simplex's second moments come from its corners and their sum.
                for a in range(dim):
                    corners[dim + 1, a] = 0.0
                    for k in range(dim + 1):
                        vertex = simplices.cell_vertices[s, k]
                        corners[k, a] = simplices.points[vertex, a] - centres[cell, a]
                        corners[dim + 1, a] += corners[k, a]
                product(xi, corners, frame, 0.0)
                weight = abs(_determinant(xi))
                measure += weight
                combine(corners, weight, xi, 0.0)
                product(inertia, xi.T, corners, 1.0)
            combine(inertia, 1.0 / (measure * (dim + 1) * (dim + 2)), inertia, 0.0)
            growth = whiten_anyway(step, inertia)
            product(inertia, frame, step, 0.0)
            combine(frame, 1.0, inertia, 0.0)
            if growth < 1e12:
                break


@inner_kernel
def _determinant(corners: Floats) -> float:
    """The determinant of the edges from corner 0 to the next `dim` corners (rows)."""
    ax, ay = corners[1, 0] - corners[0, 0], corners[1, 1] - corners[0, 1]
    bx, by = corners[2, 0] - corners[0, 0], corners[2, 1] - corners[0, 1]
    if corners.shape[1] == 2:
        return float(ax * by - ay * bx)
    cx, cy = corners[3, 0] - corners[0, 0], corners[3, 1] - corners[0, 1]
    az, bz = corners[1, 2] - corners[0, 2], corners[2, 2] - corners[0, 2]
    cz = corners[3, 2] - corners[0, 2]
    return float(cz * (ax * by - ay * bx) + cx * (ay * bz - az * by) + cy * (az * bx - ax * bz))


@inner_kernel
def _orthonormalise(
    basis: Basis, growth: Floats, facets: Facets, boundary: CellBoundary, work: Floats
) -> None:
    """Fill in the basis from the monomials' Gram matrix, found without quadrature on the cell.

    By Euler's theorem, a polynomial g that is homogeneous of degree q about the centre c has
    (dim + q) integral_K g = integral_dK g (x - c) . n, on a cell of any shape.
    """
    dim, frames = facets.points.shape[1], basis.frames
    for cell in range(len(growth)):
        n = basis.offsets[cell + 1] - basis.offsets[cell]
        m = find_boundary_nodes(boundary, facets, frames, cell)
        powers, weighted = scratch(work[0], n, m), scratch(work[1], n, m)
        combine(powers[:1], 1.0, boundary.nodes.roots[:, :m], 0.0)
        raise_powers(powers, basis.steps, boundary.xi[:, :m])
        heights = scratch(work[2], 1, m)
        _find_heights(heights, facets, frames, cell, boundary)
        scale_columns(weighted, powers, heights)
        gram = scratch(work[2], n, n)
        for start in range(0, n, WIDTH):  # the lower triangle
            end = min(start + WIDTH, n)
            product_by_rows(gram[start:, start:end], weighted[start:], powers[start:end], 0.0)
        for i in range(n):
            for j in range(i + 1):
                gram[i, j] /= dim + basis.steps[i, 2] + basis.steps[j, 2]
        change = view(basis.matrices, basis.matrix_offsets[cell], n, n, n)
        growth[cell] = whiten_anyway(change, gram)


@inline_kernel
def _find_heights(
    out: Floats, facets: Facets, frames: Frames, cell: int, boundary: CellBoundary
) -> None:
    """(x - c) . n at the nodes of the cell's boundary, as one row."""
    first, nodes = facets.of_cell.offsets[cell], boundary.nodes
    for k in range(facets.of_cell.offsets[cell + 1] - first):
        facet, side = facets.of_cell.facets[first + k], facets.of_cell.sides[first + k]
        steps = to_facet(frames, facets, facet, side)
        # What spills over into the next facet's nodes is overwritten in its turn.
        for q in range(boundary.starts[k], boundary.starts[k + 1], WIDTH):
            height = spread(0.0)
            for a in range(len(nodes.places)):
                offset = multiply_add(1.0, load(nodes.places, a, q), spread(steps[a]))
                height = multiply_add(offset, load(nodes.normals, a, q), height)
            store(out, 0, q, height)


@inner_kernel
def _correct(
    basis: Basis, growth: Floats, cells: Ints, grams: Floats, size: int, work: Floats
) -> None:
    """Orthonormalise again, given the Gram matrices (cells, size, size, flat) of the basis."""
    for k in range(len(cells)):
        cell = cells[k]
        n = basis.offsets[cell + 1] - basis.offsets[cell]
        step, corrected = scratch(work[0], n, n), scratch(work[1], n, n)
        growth[cell] = whiten_anyway(step, view(grams, k * size * size, n, n, size))
        change = view(basis.matrices, basis.matrix_offsets[cell], n, n, n)
        product(corrected, change, step, 0.0)
        combine(change, 1.0, corrected, 0.0)
