"""Finding the cells that their curves turn inside out, and mending them where that can be done."""

import itertools
from dataclasses import replace

import numpy as np
from scipy.special import eval_legendre

from pcdg.base.arrays import Bools, Floats, Ints, row_numbers, take_rows
from pcdg.mesh.curves.bending import bent_with_folds
from pcdg.mesh.curves.bezier import (
    DEGREE,
    applied,
    basis,
    jacobians,
    lattice,
    mapped,
    powers,
    product_rule,
)
from pcdg.mesh.curves.keys import places_of, point_keys
from pcdg.mesh.curves.table import Curves, Patches, joined_curves
from pcdg.mesh.geometry import cell_geometry
from pcdg.mesh.loops import Loops
from pcdg.mesh.mesh import Mesh
from pcdg.mesh.simplices import Simplices, split

# A cell is sound if polynomials of the highest degree, which an estimate may need, have a positive
# mass matrix on it. The rule for that has as many nodes along each axis as curved cells get.
_TESTS = {2: (13, 22), 3: (7, 11)}
_POLYHEDRON_TEST = 4, 6  # since it has dozens of simplices. A degree that fails is refused later
_PLAINLY_FOLDED = 0.05  # a simplex with this share inside out is spared that test
_HARMLESS_FOLD = 1e-3  # of a cell: so much may be inside out, as beside a hole that is far smaller
_WANTED_JACOBIAN = 0.3  # what mending aims at everywhere, as a share of the straight simplex's
_STIFFNESS = 1e-3  # the cost of bending an edge by its length, beside that of a Jacobian of 0
_ROUNDS, _MOST_STEPS = 3, 300  # each round frees one more layer of edges


def folded_cells(mesh: Mesh, cells: Ints) -> Ints:
    """Those of these ascending cells that are inside out, wholly or in part.

    A negative Jacobian is only a suspicion, since the simplices of a sound cell may overlap.
    """
    some = _only(mesh, cells)
    simplices, folds = bent_with_folds(some, split(some))
    is_folded = cell_geometry(some).measures <= 0
    is_folded |= (folds > _PLAINLY_FOLDED) & (np.diff(simplices.cell_offsets) == 1)
    for cell in np.flatnonzero((folds > 0) & ~is_folded):
        is_folded[cell] = not _has_positive_mass(simplices, cell)
    return np.asarray(cells[is_folded])


def overhanging_cells(mesh: Mesh, cells: Ints, is_new: Bools | bool = False) -> Ints:
    """Those of these ascending cells whose simplices fold, and so may reach out of the cell.

    A new cell must also keep a measure without its curves, since later cuts are planned on that.
    """
    if not len(cells):
        return cells
    some = _only(mesh, cells)
    folds = bent_with_folds(some, split(some))[1]
    return np.asarray(
        cells[(folds > _HARMLESS_FOLD) | (is_new & (cell_geometry(some).measures <= 0))]
    )


def _only(mesh: Mesh, cells: Ints) -> Mesh:
    numbers = np.full(mesh.n_cells + 1, -1)
    numbers[cells] = np.arange(len(cells))
    sides = numbers[mesh.facet_cells]
    facets = np.flatnonzero((sides >= 0).any(axis=1))
    loops = Loops(mesh.facet_offsets, mesh.facet_vertices).take(facets)
    used, vertices = np.unique(loops.vertices, return_inverse=True)
    some = Mesh(mesh.points[used], loops.offsets, vertices, sides[facets], len(cells))
    return replace(some, curves=mesh.curves)


def _has_positive_mass(simplices: Simplices, cell: int) -> bool:
    rows, bends = slice(*simplices.cell_offsets[cell : cell + 2]), simplices.bends
    corners, dim = simplices.points[simplices.cell_vertices[rows]], simplices.points.shape[1]
    degree, n_nodes = _POLYHEDRON_TEST if dim == 3 and len(corners) > 1 else _TESTS[dim]
    places, unit = product_rule(dim + 1, n_nodes)
    x, tangents = mapped(corners, bends.cell_controls[bends.cell_rows[rows]], places)
    x = (x + (corners[:, 0] - corners[0, 0]).T[:, :, None]).reshape(dim, -1).T
    weights = (jacobians(tangents) * unit).ravel()
    if (weights >= 0).all() or not np.isfinite(weights).all():
        return bool((weights >= 0).all())
    x = np.linalg.svd(x - x.mean(axis=0), full_matrices=False)[0]
    values = np.sqrt(np.abs(weights))[:, None]
    for axis, exponents in zip(x.T, powers(dim + 1, degree).T, strict=False):
        lines = eval_legendre(np.arange(exponents.max() + 1), axis[:, None] / np.abs(axis).max())
        values = values * lines[:, exponents]
    # In a basis that is orthonormal for the weights without their signs, it is I - 2 N' N.
    negative = np.linalg.qr(values)[0][weights < 0]
    return bool(np.linalg.eigvalsh(negative.T @ negative)[-1] < 0.5)


def cells_at(mesh: Mesh, points: Floats) -> Ints:
    """The cells that have any of these points."""
    is_met = np.isin(point_keys(mesh.points), point_keys(points))[mesh.facet_vertices]
    cells = np.unique(mesh.facet_cells[row_numbers(mesh.facet_offsets)[is_met]])
    return np.asarray(cells[cells >= 0])


def walls_of(mesh: Mesh) -> Ints:
    """The facets whose place matters: on the boundary, with a tag, or at the end of a cell tag."""
    is_wall = mesh.facet_cells[:, 1] < 0
    for tag in mesh.facet_tags:
        is_wall[tag.members] = True
    labels = np.zeros(mesh.n_cells, dtype=np.int64)
    for k, tag in enumerate(mesh.cell_tags, 1):
        labels[tag.members] = labels[tag.members] * (len(mesh.cell_tags) + 1) + k
    return np.flatnonzero(
        is_wall | (labels[mesh.facet_cells[:, 0]] != labels[mesh.facet_cells[:, 1]])
    )


def mended(mesh: Mesh, cells: Ints) -> tuple[Mesh, Ints]:
    """The mesh with inner edges bent out of the way, and which of the cells are still folded.

    Meshers bend only the edges on a surface, and a flat triangle or tetrahedron beside it then
    folds. Only edges that lie between simplices alone are bent, and the body keeps its shape.
    """
    if not len(folded := folded_cells(mesh, cells)):
        return mesh, folded
    loops, keys = Loops(mesh.facet_offsets, mesh.facet_vertices), point_keys(mesh.points)
    offsets, facets, _ = mesh.cell_facets
    is_simplex = np.diff(offsets) == mesh.dim + 1
    is_simplex[row_numbers(offsets)[loops.sizes[facets] > mesh.dim]] = False
    others = np.flatnonzero(~np.append(is_simplex, True)[mesh.facet_cells].all(axis=1))
    fixed = keys[loops.take(np.union1d(walls_of(mesh), others)).edges()].sum(axis=1)
    simplices, near = np.flatnonzero(is_simplex), folded
    vertices = loops.take(facets[take_rows(offsets, simplices)[1]]).vertices
    corners = np.sort(vertices.reshape(len(simplices), mesh.dim * (mesh.dim + 1)), axis=1)[
        :, :: mesh.dim
    ]
    pairs = corners[:, list(itertools.combinations(range(mesh.dim + 1), 2))]
    edges, best = keys[pairs].sum(axis=2), (mesh, folded)
    for _ in range(_ROUNDS):
        if not len(free := np.setdiff1d(edges[np.isin(simplices, near)], fixed)):
            break
        rows = np.flatnonzero(np.isin(edges, free).any(axis=1))
        bent = _bent_away(mesh, corners[rows], places_of(edges[rows], free), pairs[rows])
        near = simplices[rows]
        left = folded_cells(bent, np.union1d(folded, near))
        best = min(best, (bent, left), key=lambda result: len(result[1]))
        if not len(left):
            break
    return best


def _bent_away(mesh: Mesh, vertices: Ints, numbers: Ints, pairs: Ints) -> Mesh:
    """Add a parabola to each free edge, so that the Jacobians of these simplices are not small.

    `numbers` (simplices, edges) counts the free edges, and is -1 for the others.
    """
    from scipy.optimize import minimize

    assert mesh.curves is not None
    dim, corners, degree = mesh.dim, mesh.points[vertices], DEGREE[mesh.dim]
    places, n_free = lattice(dim + 1, 4), int(numbers.max()) + 1
    ends = np.zeros((n_free + 1, 2, dim))
    ends[numbers] = mesh.points[pairs]
    ends, lengths = ends[:-1], np.linalg.norm(ends[:-1, 1] - ends[:-1, 0], axis=1)[:, None]
    given = mapped(corners, mesh.curves.controls(corners), places)[1].transpose(2, 3, 0, 1)
    straight = np.linalg.det(corners[:, 1:] - corners[:, :1])[:, None]
    first, second = np.array(list(itertools.combinations(range(dim + 1), 2))).T
    along = np.eye(dim + 1)[1:] - np.eye(dim + 1)[0]
    slopes = 4 * (
        along[:, first] * places[:, None, second] + along[:, second] * places[:, None, first]
    )
    slopes = slopes.reshape(-1, len(first))

    def cost(unknowns: Floats) -> tuple[float, Floats]:
        sags = np.vstack([unknowns.reshape(n_free, dim) * lengths, np.zeros(dim)])
        tangents = given + (slopes @ sags[numbers]).reshape(given.shape)
        if dim == 2:
            cofactors = tangents[..., ::-1, ::-1] * [[1, -1], [-1, 1]]
        else:
            cofactors = np.cross(np.roll(tangents, -1, axis=2), np.roll(tangents, -2, axis=2))
        ratios = (cofactors[:, :, 0] * tangents[:, :, 0]).sum(axis=2) / straight
        lacking = np.maximum(_WANTED_JACOBIAN - ratios, 0.0)
        pulls = (-2 * lacking / straight)[:, :, None, None] * cofactors
        forces = np.zeros_like(sags)
        np.add.at(forces, numbers, slopes.T @ pulls.reshape(len(pulls), -1, dim))
        total = (lacking**2).sum() + _STIFFNESS * unknowns @ unknowns
        return float(total), (forces[:-1] * lengths).ravel() + 2 * _STIFFNESS * unknowns

    options = {"maxiter": _MOST_STEPS}
    found = minimize(cost, np.zeros(n_free * dim), jac=True, method="L-BFGS-B", options=options).x
    line = lattice(2, degree)
    moves = 4 * line.prod(axis=1)[:, None] * (found.reshape(n_free, dim) * lengths)[:, None]
    moves += applied(basis(line, degree), mesh.curves.controls(ends))
    return replace(
        mesh, curves=joined_curves([Curves.of_edges(Patches.through(ends, moves)), mesh.curves])
    )
