"""A basis that is orthonormal on each cell and ordered by degree, and integrals against it."""

from typing import NamedTuple

import numpy as np

from pcdg.base.arrays import Floats, Ints
from pcdg.kernels.algebra import combine, fill, product, scale_rows
from pcdg.kernels.jit import inline_kernel, inner_kernel
from pcdg.kernels.lanes import WIDTH, load, multiply_add, scratch, spread, total, view
from pcdg.space.facets import Frames
from pcdg.space.monomials import raise_powers
from pcdg.space.rules import Rule

POINTS_AT_ONCE = 128


class Basis(NamedTuple):
    """Function j of a cell is the sum over i of C[i, j] times monomial i of the cell's frame.

    C is upper triangular, so the first dim + 1 functions span the linear polynomials.
    """

    degrees: Ints  # (cells,)
    offsets: Ints  # (cells + 1,) each cell's first unknown
    frames: Frames
    matrix_offsets: Ints  # (cells + 1,)
    matrices: Floats  # each cell's C, row by row
    steps: Ints  # the monomials' recurrence, up to the highest degree


@inline_kernel
def traces(out: Floats, basis: Basis, cell: int, xi: Floats, scale: Floats, work: Floats) -> None:
    """out[q, j] = scale[0, q] times the cell's function j at the point xi[:, q]."""
    m, n = out.shape
    powers = view(work, 0, n, m, m)
    combine(powers[:1], 1.0, scale, 0.0)
    raise_powers(powers, basis.steps, xi)
    product(out, powers.T, view(basis.matrices, basis.matrix_offsets[cell], n, n, n), 0.0)


def add_moments(vector: Floats, basis: Basis, rule: Rule, values: Floats) -> None:
    """Add to the vector the integrals of the values times each basis function."""
    work = np.empty((len(basis.steps) + 1) * POINTS_AT_ONCE)
    _add_moments(vector, basis, rule, (values * rule.weights).reshape(1, -1), work)


def mass_matrices(basis: Basis, rule: Rule, values: Floats) -> Floats:
    """The integrals of values[k] phi_i phi_j over each group, as (groups, k, n, n).

    A cell of lower degree than the highest uses the leading rows and columns.
    """
    n = int((basis.offsets[rule.cells + 1] - basis.offsets[rule.cells]).max(initial=0))
    out = np.zeros((len(rule.cells), len(values), n, n))
    work = np.empty((3, max(n, 1) * POINTS_AT_ONCE))
    work[2] = 1.0
    _mass_matrices(out.reshape(-1), n, basis, rule, values * rule.weights, work)
    return out


@inner_kernel
def _add_moments(vector: Floats, basis: Basis, rule: Rule, weighted: Floats, work: Floats) -> None:
    """Integrate against the monomials, which is cheap at each point, and then change basis."""
    for group in range(len(rule.cells)):
        cell, last = rule.cells[group], rule.offsets[group + 1]
        n = basis.offsets[cell + 1] - basis.offsets[cell]
        moments = view(work, n * POINTS_AT_ONCE, 1, n, n)
        fill(moments, 0.0)
        for start in range(rule.offsets[group], last, POINTS_AT_ONCE):
            end = min(start + POINTS_AT_ONCE, last)
            powers = view(work, 0, n, end - start, POINTS_AT_ONCE)
            combine(powers[:1], 1.0, weighted[:, start:end], 0.0)
            raise_powers(powers, basis.steps, rule.xi[:, start:end])
            for k in range(n):
                partial = spread(0.0)
                for q in range(0, end - start, WIDTH):
                    partial = multiply_add(1.0, load(powers, k, q), partial)
                moments[0, k] += total(partial)
        change = view(basis.matrices, basis.matrix_offsets[cell], n, n, n)
        product(view(vector, basis.offsets[cell], 1, n, n), moments, change, 1.0)


@inner_kernel
def _mass_matrices(
    out: Floats, size: int, basis: Basis, rule: Rule, weighted: Floats, work: Floats
) -> None:
    """`out` is (groups, k, size, size), flat; `work` has two spare rows and a row of ones."""
    for group in range(len(rule.cells)):
        cell, last = rule.cells[group], rule.offsets[group + 1]
        n = basis.offsets[cell + 1] - basis.offsets[cell]
        for start in range(rule.offsets[group], last, POINTS_AT_ONCE):
            end = min(start + POINTS_AT_ONCE, last)
            values, scaled = scratch(work[0], end - start, n), scratch(work[1], end - start, n)
            traces(values, basis, cell, rule.xi[:, start:end], work[2:, : end - start], work[1])
            for k in range(len(weighted)):
                scale_rows(scaled, weighted[k : k + 1, start:end], values, 0.0)
                mass = view(out, (group * len(weighted) + k) * size * size, n, n, size)
                product(mass, values.T, scaled, 1.0)
