"""The matrices K and M of an operator's eigenproblem K x = lambda M x. All is collective.

M is the mass, which may be zero in places. A block of vectors has a row for each.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh, qr

from pcdg.assembly.matrix import BlockMatrix
from pcdg.assembly.operator import Operator
from pcdg.assembly.product import Product
from pcdg.assembly.term import StorageTerm
from pcdg.base.arrays import Floats, Ints
from pcdg.base.rounding import ROUNDING
from pcdg.errors import SolverError
from pcdg.kernels.stacks import leading_parts
from pcdg.parallel.halo import Halo
from pcdg.space.function import Function

_LEAST_GAP = 1e-12  # as a fraction of the diagonal, which is a thousand times its rounding
# The diagonal entry of a cell's constant is about 10 cells^(2 / dim) times the lowest eigenvalue,
# and this keeps the first shift a hundred times below that.
_FIRST_GAP = 1e-3


class Ritz(NamedTuple):
    """Approximate eigenvalues in ascending order, with vectors that are orthonormal in M."""

    values: Floats
    vectors: Floats


class Pencil:
    """Of a linear and symmetric operator that has a storage term, and no pinned null space."""

    def __init__(self, operator: Operator) -> None:
        self.operator, self.space, self.team = operator, operator.space, operator.space.team
        self._zero = Function.constant(self.space)
        self._stiffness = operator.jacobian(self._zero, 0.0)
        self._mass = self._own_blocks()
        for term in operator.terms:
            if isinstance(term, StorageTerm):
                term.add_mass(self._mass, self._zero, 0.0, 1.0)
        self._products = Product(self._stiffness), Product(self._mass)
        self.diagonal, self.masses = np.abs(self._stiffness.diagonal()), self._mass.diagonal()
        self._is_lumped = np.count_nonzero(self._mass.blocks.values) == np.count_nonzero(
            self.masses
        )
        self._is_lumped = not self.team.any(not self._is_lumped)
        self.rank = int(self.team.sum(np.count_nonzero(self.masses)))  # the number of modes

    def stiffness(self, vector: Floats) -> Floats:
        """K x."""
        return self._products[0](self._stiffness, vector)

    def mass(self, vector: Floats) -> Floats:
        """M x."""
        return self.masses * vector if self._is_lumped else self._products[1](self._mass, vector)

    def shifted(self, shift: float) -> BlockMatrix:
        """K + shift M."""
        return self.operator.jacobian(self._zero, 0.0, shift)

    @cached_property
    def local_bounds(self) -> Floats:
        """For each own cell, the lowest eigenvalue of its reactions; infinite without mass."""
        matrix, bounds = self._own_blocks(), np.zeros(self.space.part.n_own)
        for term in self.operator.terms:
            if term.is_source:
                term.add_jacobian(matrix, self._zero, 0.0)
        sizes, starts = matrix.sizes, matrix.blocks.starts
        has_mass = np.add.reduceat(self.masses, np.cumsum(sizes) - sizes) > 0
        for size in np.unique(sizes) if matrix.blocks.values.any() else ():
            cells = np.flatnonzero((sizes == size) & has_mass)
            reaction, mass = (
                leading_parts(each.blocks.values, starts[cells], sizes[cells], size)
                for each in (matrix, self._mass)
            )
            # A capacity that is zero in a part of a cell leaves its block nearly singular.
            mass += _LEAST_GAP * np.einsum("cii->c", mass)[:, None, None] * np.eye(size)
            roots = np.linalg.inv(np.linalg.cholesky(mass))
            bounds[cells] = np.linalg.eigvalsh(roots @ reaction @ roots.swapaxes(1, 2))[:, 0]
        return np.where(has_mass, bounds, np.inf)

    @cached_property
    def lower_bound(self) -> float:
        """A bound of all eigenvalues, if no reaction is negative where there is no mass."""
        least = float(self.team.min(self.local_bounds.min(initial=np.inf)))
        return min(least, 0.0) if self.rank < self.team.sum(len(self.masses)) else least

    @cached_property
    def ceiling(self) -> float:
        """The largest Rayleigh quotient of a basis function, far above what the mesh resolves."""
        has_mass = self.masses > 0
        return float(
            self.team.max((self.diagonal[has_mass] / self.masses[has_mass]).max(initial=0))
        )

    @cached_property
    def least_gap(self) -> float:
        """The least distance from an eigenvalue to a shift that rounding leaves its sign."""
        weights = self.space.on_unknowns(self.space.volumes)
        stiffness, mass = self.team.sum([self.diagonal @ weights, self.masses @ weights])
        return float(_LEAST_GAP * stiffness / mass)

    @cached_property
    def safe_shift(self) -> float:
        """A shift that makes K + shift M definite, and is mostly small beside the eigenvalues."""
        part, rows = self.space.part, self.space.constants[self.masses[self.space.constants] > 0]
        softest = self.team.min((self.diagonal[rows] / self.masses[rows]).min(initial=np.inf))
        guess = _FIRST_GAP * softest * part.n_total ** (-2 / part.mesh.dim)
        return float(max(guess, self.least_gap)) - self.lower_bound

    def rounding(self, vectors: Floats) -> Floats:
        """For each vector, about how much the rounding of K's entries changes x' K x."""
        return np.asarray(ROUNDING * self.team.sum(vectors**2 @ self.diagonal))

    def inner(self, first: Floats, second: Floats) -> Floats:
        """The products of each vector of one block with each of another."""
        return np.asarray(self.team.sum(first @ second.T))

    def orthonormal(self, vectors: Floats) -> Floats:
        """A basis of their span that is orthonormal in M, however nearly parallel they are."""
        size, n = vectors.shape
        # Householder's QR on each rank, and again on all their triangles (Demmel and others, 2012).
        padded = vectors if n >= size else np.pad(vectors, ((0, 0), (0, size - n)))
        own, triangle = qr(padded.T, mode="economic", check_finite=False)
        change = np.linalg.qr(np.concatenate(self.team.all_gather(triangle)))[0]
        basis = change[size * self.team.rank :][:size].T @ own[:n].T
        try:
            root = np.linalg.cholesky(self.inner(basis, np.array(list(map(self.mass, basis)))))
        except np.linalg.LinAlgError:
            raise SolverError(
                "too few unknowns have a capacity for so many modes. Lower modes.count, or use "
                "smaller cells where the capacity is not zero"
            ) from None
        return np.asarray(np.linalg.inv(root) @ basis)

    def ritz(self, vectors: Floats) -> Ritz:
        """The best approximations within their span, by the method of Rayleigh and Ritz."""
        basis = self.orthonormal(vectors)
        values, change = eigh(self.inner(basis, np.array(list(map(self.stiffness, basis)))))
        return Ritz(values, self.team.broadcast(change).T @ basis)

    def _own_blocks(self) -> BlockMatrix:
        """A zero matrix with only the cells' own blocks."""
        whole, nobody = self._stiffness, np.zeros(self.team.size + 1, dtype=np.int64)
        cells: Ints = np.arange(whole.n_cells + 1)
        columns, halo = (
            whole.blocks.columns[whole.own_blocks],
            Halo(self.team, cells[:0], nobody, nobody),
        )
        return BlockMatrix.zeros(cells, columns, cells[:-1], whole.sizes[: whole.n_cells], halo)
