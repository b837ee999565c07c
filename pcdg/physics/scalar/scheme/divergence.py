"""The weak divergence of a flux G that is a polynomial on each cell,

    -(G, grad v) + <{G} . n, [v]>,

where {G} weighs the two sides of a facet in any given way. In a body of revolution G includes the
weight 2 pi x, so all rules are those of the plane.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from pcdg.assembly.mass import add_blocks, add_mass
from pcdg.assembly.matrix import BlockMatrix, Layout
from pcdg.base.arrays import Bools, Floats, Ints
from pcdg.physics.scalar.data.flow import facet_chunks
from pcdg.physics.scalar.terms.transport import add_upwind
from pcdg.space.basis import add_moments
from pcdg.space.polynomials import evaluate, to_polynomials
from pcdg.space.rules import Rule, boundary_rule, cell_chunks, cell_rule
from pcdg.space.slopes import slope_matrices
from pcdg.space.space import Space


def slopes_of(space: Space, size: int) -> Floats:
    """(dim, own cells, n, n): the integrals of a derivative of phi_i times phi_j."""
    part, basis = space.part, space.basis
    slopes = np.zeros((part.mesh.dim, part.n_own, size, size))
    for cells in cell_chunks(part.simplices, np.arange(part.n_own), space.orders):
        rule = cell_rule(part.simplices, basis.frames, cells, space.orders)
        for own, unit in zip(slopes, np.eye(len(slopes)), strict=True):
            found = slope_matrices(basis, rule, unit[:, None])
            own[cells, : found.shape[1], : found.shape[1]] = found
    return slopes


class Divergence:
    """G is given by its coefficients in the basis, as (dim, own unknowns). All is collective."""

    def __init__(self, space: Space, weights: Floats) -> None:
        """`weights` (facets, 2) are those of each facet's sides."""
        self._space, self._weights = space, weights
        self.size = int(space.team.max(space.sizes.max(initial=0)))  # of the largest basis
        self._matrices: list[BlockMatrix] = []

    @cached_property
    def slopes(self) -> Floats:
        """See `slopes_of`."""
        return slopes_of(self._space, self.size)

    def moments(self, flux: Floats) -> Floats:
        """The term for each own basis function."""
        space, total = self._space, np.zeros(self._space.basis.offsets[-1])
        is_used = np.arange(self.slopes.shape[-1]) < space.sizes[:, None]
        padded = np.zeros((len(flux), *is_used.shape))
        padded[:, is_used] = flux
        for _, rules, across in self._across(flux):
            for sign, rule in zip((1, -1), rules, strict=False):
                add_moments(total, space.basis, rule, sign * across)
        inside = np.einsum("acij,acj->ci", self.slopes, padded)[is_used]
        return np.asarray(total[: space.n_unknowns] - inside)

    def add_fluxes(self, fluxes: Floats, flux: Floats, wanted: Bools) -> None:
        """As a term's. The owner of a facet's first cell has all of its flux."""
        for facets, rules, across in self._across(flux):
            is_own = (wanted[facets] | (len(rules) == 1)) & (
                rules[0].cells < self._space.part.n_own
            )
            fluxes[facets] += is_own[:, None] * self._space.with_moments(facets, rules[0], across)

    def matrices(self, pattern: BlockMatrix) -> list[BlockMatrix]:
        """The term as a matrix for each component of G."""
        assert pattern.layout is not Layout.HALF  # they are not symmetric
        if not self._matrices:
            space, cells = self._space, np.arange(self._space.part.n_own)
            self._matrices = [pattern.zeros_like() for _ in self.slopes]
            for matrix, slopes in zip(self._matrices, self.slopes, strict=True):
                add_blocks(matrix, cells, -slopes)
            for _, rules, normals, weights in self._facets():
                for matrix, normal in zip(self._matrices, normals, strict=True):
                    if len(rules) == 1:
                        add_mass(matrix, space.basis, rules[0], weights[0] * normal)
                    else:
                        add_upwind(matrix, space, rules[0], rules[1], *(weights * normal))
        return self._matrices

    def _across(self, flux: Floats) -> Iterator[tuple[Ints, list[Rule], Floats]]:
        """{G} . n on each run of facets."""
        basis, halo = self._space.basis, self._space.unknowns_halo
        whole = [to_polynomials(basis, len(basis.degrees), halo.extend(row)) for row in flux]
        for facets, rules, normals, weights in self._facets():
            sides = np.array([[evaluate(each, rule)[0] for each in whole] for rule in rules])
            yield facets, rules, np.einsum("sq,saq,aq->q", weights[: len(rules)], sides, normals)

    def _facets(self) -> Iterator[tuple[Ints, list[Rule], Floats, Floats]]:
        """Runs of those with a weight: their rules in their cells, normals and weights."""
        space = self._space
        inner, outer = np.flatnonzero(space.facets.cells[:, 1] >= 0), space.part.boundary
        for every, count in ((inner, 2), (outer, 1)):
            for facets in facet_chunks(space.facets, every[self._weights[every].any(axis=1)]):
                found = [
                    boundary_rule(space.facets, space.basis.frames, facets, k) for k in range(count)
                ]
                weights = self._weights[facets].T.repeat(space.facets.sizes[facets], axis=1)
                yield facets, [rule for rule, _ in found], found[0][1], weights
