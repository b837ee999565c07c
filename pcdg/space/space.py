"""The discrete space on one rank's part of the mesh."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pcdg.base.arrays import Bools, Floats, Ints, describe_point, offsets_of, take_rows
from pcdg.errors import InputError
from pcdg.parallel.halo import Halo, halo_of
from pcdg.parallel.part import Part
from pcdg.parallel.team import Team
from pcdg.space.basis import Basis, add_moments
from pcdg.space.bent import raised_orders
from pcdg.space.facets import Facets, Frames, make_facets
from pcdg.space.monomials import dimension, recurrence
from pcdg.space.orthonormal import orthonormal_basis, round_frames
from pcdg.space.rules import Rule, cell_chunks, cell_rule


@dataclass(frozen=True, eq=False)
class Space:
    """Piecewise polynomials on the own cells, with copies of the halo cells' bases.

    With several components, every array that has an entry for each unknown, cell, facet or piece
    of the mesh has one for each component in turn. So a cell's unknowns stay together, ordered by
    degree, and code for one component serves for any number.
    """

    team: Team
    part: Part
    halo: Halo
    basis: Basis
    facets: Facets
    orders: Ints  # (own cells,) of the rule for coefficients and the source
    n_mesh_pieces: int  # the connected pieces of the whole mesh
    is_axisymmetric: bool = False  # integrals then have the weight 2 pi x
    gaps: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))  # facets where u jumps
    components: int = 1

    def with_components(self, count: int) -> "Space":
        """The space of so many functions with this basis."""
        return self if count == self.components else replace(self, components=count)

    def interleaved(self, numbers: Ints) -> Ints:
        """The entries of all components, for these unknowns, cells, facets or pieces."""
        return np.add.outer(self.components * numbers, np.arange(self.components)).ravel()

    @property
    def n_unknowns(self) -> int:
        """The number of unknowns of the own cells."""
        return self.components * int(self.basis.offsets[self.part.n_own])

    @property
    def n_pieces(self) -> int:
        """The number of sets of unknowns that no facet joins."""
        return self.components * self.n_mesh_pieces

    @cached_property
    def sizes(self) -> Ints:
        """The number of basis functions of each own cell."""
        return np.diff(self.basis.offsets[: self.part.n_own + 1])

    @cached_property
    def constants(self) -> Ints:
        """Each own cell's first unknown, whose basis function is constant."""
        return self.interleaved(self.basis.offsets[: self.part.n_own])

    @cached_property
    def pieces(self) -> Ints:
        """That of each own cell."""
        return self.interleaved(self.part.pieces)

    @cached_property
    def root_measures(self) -> Floats:
        """The integral of each own cell's first basis function, the constant one."""
        constants: Floats = self.basis.matrices[self.basis.matrix_offsets[: self.part.n_own]]
        return (1 / constants).repeat(self.components)

    def degree_range(self) -> list[int]:
        """The lowest and the highest degree, on all ranks. Collective."""
        own = self.basis.degrees[: self.part.n_own]
        return [int(self.team.min(own.min(initial=99))), int(self.team.max(own.max(initial=0)))]

    def totals(self, moments: Floats) -> Floats:
        """For each own cell the integral of a function, from those against the basis."""
        return np.asarray(moments[self.constants] * self.root_measures)

    def cell_sums(self, values: Floats) -> Floats:
        """For each own cell, the sum of a value for each of its unknowns."""
        firsts = self.basis.offsets[: self.part.n_own]
        return np.add.reduceat(values.reshape(-1, self.components), firsts).ravel()

    def on_unknowns(self, values: NDArray[Any]) -> NDArray[Any]:
        """Each own cell's value, for each of its unknowns."""
        return values.reshape(-1, self.components).repeat(self.sizes, axis=0).ravel()

    def piece_sums(self, values: Floats, cells: Ints | None = None) -> Floats:
        """The sum on each piece of a value for each own cell, or for these cells. Collective."""
        pieces = self.pieces if cells is None else self.pieces[cells]
        return self.team.sum(np.bincount(pieces, values, self.n_pieces).astype(float))

    def piece_maxima(self, values: Floats) -> Floats:
        """The largest on each piece of the mesh of a value for each own cell. Collective."""
        largest = np.full(self.n_pieces, -np.inf)
        if self.n_pieces == 1:
            largest[0] = values.max(initial=-np.inf)
        else:
            np.maximum.at(largest, self.pieces, values)
        return self.team.max(largest)

    def piece_means(self, integrals: Floats) -> Floats:
        """For each own cell the mean over its piece, from the cells' integrals. Collective."""
        return np.asarray(self.piece_sums(integrals) / self.piece_sums(self.volumes))[self.pieces]

    def largest(self, unknowns: Floats) -> float:
        """The largest root mean square of a function on any cell. Collective."""
        norm = (np.sqrt(self.cell_sums(unknowns**2)) / self.root_measures).max(initial=0.0)
        return float(self.team.max(np.inf if np.isnan(norm) else norm))

    def first_on_pieces(self, among: Bools) -> Bools:
        """Of the marked own cells, that of the lowest number on each piece. Collective."""
        numbers = self.part.cell_numbers[: self.part.n_own].repeat(self.components)
        keys = np.where(among, -1.0 * numbers, -np.inf)
        return np.asarray(among & (keys == self.piece_maxima(keys)[self.pieces]))

    @cached_property
    def unknowns_halo(self) -> Halo:
        """That of vectors."""
        return self.halo.entries(self.components * self.basis.offsets)

    def add_with_halo(self, vector: Floats, added: Floats) -> None:
        """Add a vector that covers the halo too, each entry at its owner. Collective."""
        vector += added[: len(vector)]
        self.unknowns_halo.add_to_owners(vector, added[len(vector) :])

    def add_moments(self, vector: Floats, rule: Rule, values: Floats) -> None:
        """Add the integrals of the values (components, points) times each basis function."""
        for k, row in enumerate(values):
            moments = np.zeros(len(vector) // self.components)
            add_moments(moments, self.basis, rule, row)
            vector[k :: self.components] += moments

    def rule(self, cells: Ints, orders: Ints) -> Rule:
        """Quadrature inside these own cells, of the order `orders[cell]`."""
        return self.weighted(cell_rule(self.part.simplices, self.basis.frames, cells, orders))

    def weighted(self, rule: Rule) -> Rule:
        """The rule for the whole body, from one for the mesh."""
        return (
            rule._replace(weights=rule.weights * self.girths(rule.x[0]))
            if self.is_axisymmetric
            else rule
        )

    def with_moments(self, facets: Ints, rule: Rule, values: Floats) -> Floats:
        """(facets, 1 + dim): each facet's integral, and its moments about its first vertex."""
        origins = self.facets.points[self.facets.simplices[self.facets.offsets[facets], 0]]
        arms = rule.x - np.repeat(origins.T, np.diff(rule.offsets), axis=1)
        return np.column_stack([rule.integrals(values * f) for f in (1.0, *arms)])

    def wave_energies(self, stiffness: Floats) -> Floats:
        """For each own cell, about the energy of a wave too short for its degree, at L2 norm 1.

        `stiffness` (own cells, dim, dim) weighs the gradient.
        """
        n_own, axes = self.part.n_own, self.basis.frames.axes[: self.part.n_own]
        across = np.einsum("cak,cak->c", axes, stiffness @ axes) / self.part.mesh.dim
        return np.asarray(across * (self.basis.degrees[:n_own] + 2.0) ** 2)

    def girths(self, x: Floats) -> Floats:
        """The weight of integrals at these first coordinates."""
        return 2 * np.pi * np.maximum(x, 0.0) if self.is_axisymmetric else np.ones_like(x)

    @cached_property
    def volumes(self) -> Floats:
        """The measure of the body that each own cell stands for."""
        geometry = self.part.geometry
        return (geometry.measures * self.girths(geometry.centroids[:, 0])).repeat(self.components)

    def add_uniform(self, vector: Floats, cells: Ints, values: Floats) -> None:
        """Add the moments of a scalar that has one value on each of these own cells."""
        if self.is_axisymmetric:
            offsets, rows = take_rows(self.basis.offsets, cells)
            vector[rows] += np.repeat(values, np.diff(offsets)) * self._girth_moments[rows]
        else:
            vector[self.constants[cells]] += values * self.root_measures[cells]

    def integrals(self, unknowns: Floats) -> Floats:
        """The integral of a function over each own cell."""
        if self.is_axisymmetric:
            return self.cell_sums(unknowns * self._girth_moments)
        return self.totals(unknowns)

    @cached_property
    def _girth_moments(self) -> Floats:
        moments = np.zeros(self.n_unknowns)
        for cells in cell_chunks(self.part.simplices, np.arange(self.part.n_own), self.orders):
            rule = self.rule(cells, self.orders)
            self.add_moments(moments, rule, np.ones((self.components, len(rule.weights))))
        return moments


def make_space(team: Team, part: Part, own_degrees: Ints, extra_degree: int = 0) -> Space:
    """The space with these degrees; formulas get rules of `extra_degree` more. Collective."""
    mesh, extra = part.mesh, (extra_degree + 1) // 2
    halo = halo_of(team, part)
    degrees = halo.extend(own_degrees)
    first, second = part.facet_cells.T
    # Between cells only polynomials are integrated; the boundary carries formulas.
    orders = np.where(
        second < 0, degrees[first] + 2 + extra, np.maximum(degrees[first], degrees[second]) + 1
    )
    if mesh.curves is not None:
        bends = part.simplices.bends
        bulges = np.append(halo.extend(bends.cell_bulges), 0.0)[part.facet_cells].max(axis=1)
        orders = raised_orders(
            orders, np.maximum(bulges * (bends.facet_bulges > 0), bends.facet_bulges)
        )
    facets = make_facets(part, orders)
    frames = round_frames(part.simplices, part.geometry.centroids)
    own, failed = orthonormal_basis(facets, part.simplices, frames, own_degrees)
    with team.together():
        if len(failed):
            cell = failed[0]
            raise InputError(
                f"cell {part.cell_numbers[cell]} at {describe_point(frames.centres[cell])} is too "
                f"thin for polynomials of degree {degrees[cell]}: lower its degree, or split it"
            )
    sizes = dimension(degrees, mesh.dim)
    matrix_offsets = offsets_of(sizes**2)
    basis = Basis(
        degrees=degrees,
        offsets=offsets_of(sizes),
        frames=Frames(halo.extend(frames.centres), halo.extend(frames.axes)),
        matrix_offsets=matrix_offsets,
        matrices=halo.entries(matrix_offsets).extend(own.matrices),
        steps=recurrence(int(degrees.max(initial=1)), mesh.dim),
    )
    n_pieces = int(team.max(part.pieces.max(initial=0))) + 1
    return Space(team, part, halo, basis, facets, own_degrees + 1 + extra, n_pieces)
