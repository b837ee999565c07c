"""Polynomials on a simplex in Bernstein's form, which move its points off the flat simplex.

`controls` is (simplices, coefficients, dim). A place is a row of barycentric coordinates.
"""

import functools
import itertools
import math

import numpy as np
from scipy.special import comb, factorial, roots_jacobi, roots_legendre

from pcdg.base.arrays import Floats, Ints
from pcdg.kernels.algebra import product
from pcdg.kernels.jit import inner_kernel

# The degree of all curves, by the dimension of the mesh. An arc of 45 degrees is then right to
# 1e-12 of its radius in 2D. In 3D, where far more cells are bent, one of 20 degrees is to 1e-8.
DEGREE = {2: 8, 3: 4}
# That of the pieces of tetrahedra that are cut beside an exact surface. Pieces of different sizes
# fit together only as well as they follow it, so they must do that far better than their parent.
PIECE_DEGREE = 6
_RUN = 20  # simplices in one product, so that their rows stay in the fastest cache
_FEKETE = (
    0.2165423647  # two barycentric coordinates of the inner Fekete points of a quartic triangle
)


@functools.cache
def powers(corners: int, degree: int) -> Ints:
    """(coefficients, corners): the exponents of the barycentric coordinates."""
    every = itertools.product(range(degree, -1, -1), repeat=corners)
    return np.array([row for row in every if sum(row) == degree])


@functools.cache
def degree_of(corners: int, n_coefficients: int) -> int:
    """The degree of a polynomial with so many coefficients."""
    return next(k for k in itertools.count() if math.comb(k + corners - 1, k) >= n_coefficients)


def lattice(corners: int, degree: int) -> Floats:
    """The evenly spaced places, one for each coefficient."""
    return np.asarray(powers(corners, degree) / degree)


@functools.cache
def multinomials(corners: int, degree: int) -> Floats:
    """The factor of each of Bernstein's polynomials."""
    return np.asarray(factorial(degree) / factorial(powers(corners, degree)).prod(axis=1))


def basis(places: Floats, degree: int) -> Floats:
    """Bernstein's polynomials at the places (..., corners), as (..., coefficients)."""
    exponents = powers(places.shape[-1], degree)
    rows = places.reshape(-1, places.shape[-1]).T
    raised = np.ones((degree + 1, *rows.shape))
    for k in range(degree):
        raised[k + 1] = raised[k] * rows
    values = multinomials(len(rows), degree)[:, None] * raised[exponents[:, 0], 0]
    for corner in range(1, len(rows)):
        values *= raised[exponents[:, corner], corner]
    return np.asarray(values.T.reshape(*places.shape[:-1], len(exponents)))


def basis_for(places: Floats, controls: Floats) -> Floats:
    """The `basis` of the degree that these controls have."""
    return basis(places, degree_of(places.shape[-1], controls.shape[1]))


@functools.cache
def _differences(corners: int, degree: int) -> Floats:
    """(corners - 1, lower coefficients, coefficients): the derivatives along the edges from 0."""
    lower, upper = powers(corners, degree - 1), powers(corners, degree)
    steps = lower + np.eye(corners, dtype=np.int64)[:, None]
    is_raised = 1.0 * (steps[:, :, None] == upper).all(axis=3)
    return np.asarray(degree * (is_raised[1:] - is_raised[0]))


def slopes(places: Floats, degree: int) -> Floats:
    """The derivatives of `basis` along the edges from corner 0, (corners - 1, n, coefficients)."""
    return np.asarray(basis(places, degree - 1) @ _differences(places.shape[-1], degree))


@functools.cache
def interpolation(corners: int, degree: int) -> Floats:
    """The matrix that gives the coefficients from the values on the lattice."""
    return np.linalg.inv(basis(lattice(corners, degree), degree))


@functools.cache
def fekete(corners: int, degree: int) -> tuple[Floats, Floats]:
    """Places inside an edge or a triangle at which interpolation errs least, also in the mean.

    With them comes the matrix that takes values there to the coefficients of the polynomial that
    vanishes on the rim.
    """
    if corners == 2:
        shares = (roots_jacobi(degree - 1, 1, 1)[0] + 1) / 2
        places = np.column_stack([1 - shares, shares])
    else:
        assert degree == 4
        places = _FEKETE + (1 - 3 * _FEKETE) * np.eye(3)
    is_inner = powers(corners, degree).all(axis=1)
    inverse = np.linalg.inv(basis(places, degree)[:, is_inner])
    return places, np.eye(len(is_inner))[:, is_inner] @ inverse


@functools.cache
def extension(corners: int, side: tuple[int, ...], degree: int) -> Floats:
    """The matrix that continues a polynomial from the edge or face with these corners.

    It must vanish on the rim of that side. It then vanishes on all sides that do not contain that
    one, and keeps its degree, so a parabola bends its simplex as a second-order element does.
    """
    own = lattice(corners, degree)[:, side]
    nearest = own + (1 - own.sum(axis=1, keepdims=True)) / len(side)
    fading = own.prod(axis=1) / np.maximum(nearest.prod(axis=1), np.finfo(float).tiny)
    return np.asarray(interpolation(corners, degree) @ (fading[:, None] * basis(nearest, degree)))


@functools.cache
def product_rule(corners: int, count: int) -> tuple[Floats, Floats]:
    """The places and weights on the unit simplex of Gauss's rule, so many along each axis."""
    nodes, unit = roots_legendre(count)
    s, places, weights = (nodes + 1) / 2, np.ones((1, 1)), np.ones(1)
    for power in range(corners - 1):
        places = np.column_stack([np.kron(places, s[:, None]), np.tile(1 - s, len(places))])
        weights = np.kron(weights, s**power * unit / 2)
    return places, weights


def applied(matrix: Floats, controls: Floats) -> Floats:
    """The matrix times each simplex's rows, in one product.

    Ranks that cut the same curve must get the very same points. So this avoids BLAS, whose last
    bits depend on the number of simplices.
    """
    n, size, dim = controls.shape
    spread = (matrix.T[:, None, :, None] * np.eye(dim)[:, None]).reshape(size * dim, -1)
    rows = np.require(controls, float, ["C", "W"]).reshape(n, size * dim)
    result = np.empty((n, len(matrix) * dim))
    _product_in_runs(result, rows, np.ascontiguousarray(spread))
    return result.reshape(n, len(matrix), dim)


@inner_kernel
def _product_in_runs(out: Floats, rows: Floats, matrix: Floats) -> None:
    for start in range(0, len(rows), _RUN):
        product(out[start : start + _RUN], rows[start : start + _RUN], matrix, 0.0)


def displacements(controls: Floats, rows: Ints, places: Floats) -> Floats:
    """Those of the simplices `rows` at places (n, count, corners) of their own; (n, count, dim)."""
    k, degree = places.shape[2], degree_of(places.shape[2], controls.shape[1])
    scaled = np.ascontiguousarray(controls * multinomials(k, degree)[:, None])
    result, raised = np.zeros((*places.shape[:2], controls.shape[2])), np.ones((k, degree + 1))
    _add_displacements(
        result, scaled, rows, np.ascontiguousarray(places), powers(k, degree), raised
    )
    return result


@inner_kernel
def _add_displacements(
    out: Floats, controls: Floats, rows: Ints, places: Floats, exponents: Ints, raised: Floats
) -> None:
    """The controls have their multinomials in them. `raised` is room for a place's powers."""
    last = out.shape[2] - 1
    for s in range(len(rows)):
        for q in range(places.shape[1]):
            for corner in range(len(raised)):
                for power in range(1, raised.shape[1]):
                    raised[corner, power] = raised[corner, power - 1] * places[s, q, corner]
            x = y = z = 0.0
            for i in range(len(exponents)):
                weight = 1.0
                for corner in range(len(raised)):
                    weight *= raised[corner, exponents[i, corner]]
                x += weight * controls[rows[s], i, 0]
                y += weight * controls[rows[s], i, 1]
                z += weight * controls[rows[s], i, last]
            out[s, q, 0], out[s, q, 1], out[s, q, last] = x, y, z


def largest(values: Floats) -> Floats:
    """The largest magnitude in each of (n, ...), for which NumPy takes several times as long."""
    rows = np.require(values, float, ["C", "W"]).reshape(len(values), math.prod(values.shape[1:]))
    result = np.empty(len(rows))
    _find_largest(result, rows)
    return result


@inner_kernel
def _find_largest(out: Floats, rows: Floats) -> None:
    for row in range(len(rows)):
        most = total = 0.0
        for value in rows[row]:
            most, total = max(most, abs(value)), total + value
        out[row] = total if math.isnan(total) else most


def extents(corners: Floats) -> Floats:
    """The longest side of the box around each simplex (n, corners, dim)."""
    each = corners.swapaxes(0, 1)
    return largest(functools.reduce(np.maximum, each) - functools.reduce(np.minimum, each))


def at_degree(controls: Floats, corners: int, degree: int) -> Floats:
    """The polynomials of this degree that agree with the given ones on its lattice."""
    if (given := degree_of(corners, controls.shape[1])) == degree:
        return controls
    if given < degree:  # this formula keeps the zeros on a flat side, where interpolation has noise
        shares = comb(powers(corners, degree)[:, None], powers(corners, given)).prod(axis=2)
        return applied(shares / math.comb(degree, given), controls)
    return applied(
        interpolation(corners, degree) @ basis(lattice(corners, degree), given), controls
    )


def combined(weights: Floats, rows: Floats) -> Floats:
    """As `applied`, and the weights may differ by simplex."""
    return np.asarray(sum(weights[..., k, None] * rows[:, None, k] for k in range(rows.shape[1])))


def mapped(corners: Floats, controls: Floats, places: Floats) -> tuple[Floats, Floats]:
    """The same places in each bent simplex, and the tangents there along its edges from corner 0.

    The points are (dim, simplices, places), from corner 0, and the tangents have one more axis
    before those.
    """
    n, k, dim = corners.shape
    edges = corners[:, 1:] - corners[:, :1]
    rows = (
        np.concatenate([edges, controls], axis=1)
        .transpose(2, 0, 1)
        .reshape(dim * n, k - 1 + controls.shape[1])
    )
    table = tabulated(places.tobytes(), k, degree_of(k, controls.shape[1]))
    both = (rows @ table).reshape(k, dim, n, len(places))
    return both[0], both[1:]


@functools.lru_cache(maxsize=64)
def tabulated(stored: bytes, k: int, degree: int) -> Floats:
    """The weights of edges and controls at the places of a rule, and those for the tangents."""
    places = np.frombuffer(stored).reshape(-1, k)
    units = np.broadcast_to(np.eye(k - 1)[:, None], (k - 1, len(places), k - 1))
    values = np.hstack([places[:, 1:], basis(places, degree)])
    along = np.concatenate([units, slopes(places, degree)], axis=2)
    return np.ascontiguousarray(np.concatenate([values[None], along]).swapaxes(1, 2))


def mapped_each(corners: Floats, controls: Floats, places: Floats) -> tuple[Floats, Floats]:
    """As `mapped`, with a place of its own for each simplex, and so without the last axis."""
    degree, edges = degree_of(corners.shape[1], controls.shape[1]), corners[:, 1:] - corners[:, :1]
    points = places[:, None, 1:] @ edges + basis(places, degree)[:, None] @ controls
    tangents = edges + slopes(places, degree).swapaxes(0, 1) @ controls
    return points[:, 0].T, np.asarray(tangents.transpose(1, 2, 0), dtype=float)


def area_vectors(tangents: Floats) -> Floats:
    """The normals (dim, ...) of a facet, as long as its Jacobian."""
    if len(tangents[0]) == 2:
        return np.array([tangents[0, 1], -tangents[0, 0]])
    (a, b, c), (d, e, f) = tangents[:2]
    return np.array([b * f - c * e, c * d - a * f, a * e - b * d])


def jacobians(tangents: Floats) -> Floats:
    """Those of a facet, or with their signs those of a cell's simplex."""
    areas = area_vectors(tangents)
    if len(tangents) < len(areas):
        return np.asarray(np.sqrt((areas**2).sum(axis=0)))
    return np.asarray((areas * tangents[-1]).sum(axis=0) * (1 if len(areas) == 3 else -1))
