"""The whole matrix on one rank, in pcdg's basis or the paper's, and its spectrum."""

from typing import Any

import numpy as np
from scipy import linalg, sparse, special
from scipy.sparse.linalg import LinearOperator, eigsh

from pcdg.assembly.matrix import BlockMatrix
from pcdg.base.arrays import Floats, Ints, offsets_of, take_rows
from pcdg.errors import InputError
from pcdg.mesh.geometry import cell_boxes
from pcdg.solver.direct import factor, gathered
from pcdg.space.basis import add_moments
from pcdg.space.monomials import exponents
from pcdg.space.rules import cell_chunks, cell_rule
from pcdg.space.space import Space

_MOST_ROWS_FOR_DENSE = 1000


def whole_matrix(space: Space, rows: BlockMatrix, basis: str) -> sparse.csr_matrix | None:
    """On rank 0, the matrix with its cells in the input's order. Collective."""
    change, matrix = _change(space, basis), gathered(rows)
    if change is None or matrix is None:
        return None
    return (change.T @ matrix @ change).tocsr()


def whole_vector(space: Space, rows: Floats, basis: str) -> Floats | None:
    """On rank 0, the right-hand side that goes with `whole_matrix`. Collective."""
    change, pieces = _change(space, basis), space.team.gather(rows)
    return None if change is None else np.asarray(change.T @ np.concatenate(pieces))


def spectrum(matrix: sparse.csr_matrix) -> tuple[float, float, float]:
    """The smallest and the largest eigenvalue, and the least magnitude of any."""
    if matrix.shape[0] <= _MOST_ROWS_FOR_DENSE:
        values = linalg.eigvalsh(matrix.toarray())
        return float(values[0]), float(values[-1]), float(np.abs(values).min())
    start = np.random.default_rng(0).standard_normal(matrix.shape[0])

    def extreme(**options: Any) -> float:
        return float(eigsh(matrix, 1, v0=start, tol=1e-8, return_eigenvectors=False, **options)[0])

    factors, is_definite = factor(matrix)
    nearest = extreme(sigma=0.0, OPinv=LinearOperator(matrix.shape, factors.solve, dtype=float))
    smallest = nearest if is_definite else extreme(which="SA", ncv=80)
    return smallest, extreme(which="LA", ncv=40), abs(nearest)


def _change(space: Space, basis: str) -> sparse.csr_matrix | None:
    """On rank 0, the matrix from coefficients in the basis, by input order, to the solver's."""
    if basis not in ("pcdg", "paper"):
        raise InputError(f'basis is "{basis}"; it must be "pcdg" or "paper"')
    part = space.part
    sizes = np.diff(space.basis.offsets[: part.n_own + 1])
    own = sparse.identity(space.n_unknowns)
    if basis == "paper":
        scalar = _legendre(space.with_components(1), sizes)
        own = sparse.kron(scalar, sparse.identity(space.components), format="csr")
    pieces = space.team.gather((own, space.components * sizes, part.cell_numbers[: part.n_own]))
    if not pieces:
        return None
    changes, all_sizes, numbers = zip(*pieces, strict=True)
    _, order = take_rows(offsets_of(np.concatenate(all_sizes)), np.argsort(np.concatenate(numbers)))
    return sparse.block_diag([c for c in changes if c.shape[0]], format="csr")[:, order]


def _legendre(space: Space, sizes: Ints) -> sparse.csr_matrix:
    """The own cells' products of normalised Legendre polynomials on their bounding boxes."""
    part, basis = space.part, space.basis
    degree = int(basis.degrees.max(initial=1))
    powers, boxes = exponents(degree, part.mesh.dim), cell_boxes(part.mesh, part.n_own)
    moments = np.zeros((len(powers), space.n_unknowns))
    for cells in cell_chunks(part.simplices, np.arange(part.n_own), space.orders):
        rule = cell_rule(part.simplices, basis.frames, cells, space.orders)
        low, high = np.repeat(boxes[cells], np.diff(rule.offsets), axis=0).T
        unit = 2 * (rule.x - low) / (high - low) - 1
        factors = special.eval_legendre(np.arange(degree + 1), unit[..., None])
        factors *= np.sqrt(np.arange(degree + 1) + 0.5)
        for j, power in enumerate(powers):
            values = np.prod([factors[axis, :, k] for axis, k in enumerate(power)], axis=0)
            add_moments(moments[j], basis, rule, values)
    offsets, columns = take_rows(basis.offsets, np.repeat(np.arange(part.n_own), sizes))
    rows = np.repeat(np.arange(space.n_unknowns), np.diff(offsets))
    places = columns - np.repeat(basis.offsets[: part.n_own], sizes**2)
    return sparse.csr_matrix((moments[places, rows], columns, offsets), (space.n_unknowns,) * 2)
