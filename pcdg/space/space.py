"""The discrete space on one rank's part of the mesh."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pcdg.base.arrays import Bools, Floats, Ints, describe_point, offsets_of, take_rows
from pcdg.errors import InputError
from pcdg.parallel.halo import Halo, halo_of
from pcdg.parallel.part import Part
from pcdg.parallel.team import Team
from pcdg.space.basis import Basis, add_moments
from pcdg.space.facets import Facets, Frames, make_facets
from pcdg.space.monomials import dimension, recurrence
from pcdg.space.orthonormal import orthonormal_basis, round_frames
from pcdg.space.rules import Rule, cell_chunks, cell_rule


@dataclass(frozen=True, eq=False)
class Space:
    """Piecewise polynomials on the own cells, with copies of the halo cells' bases."""

    team: Team
    part: Part
    halo: Halo
    basis: Basis
    facets: Facets
    orders: Ints  # (own cells,) of the rule for coefficients and the source
    n_pieces: int  # of the whole mesh
    is_axisymmetric: bool = False  # integrals then have the weight 2 pi x
    gaps: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))  # facets where u jumps

    @property
    def n_unknowns(self) -> int:
        """The number of unknowns of the own cells."""
        return int(self.basis.offsets[self.part.n_own])

    @cached_property
    def sizes(self) -> Ints:
        """The number of unknowns of each own cell."""
        return np.diff(self.basis.offsets[: self.part.n_own + 1])

    @property
    def constants(self) -> Ints:
        """Each own cell's first unknown, whose basis function is constant."""
        return self.basis.offsets[: self.part.n_own]

    @cached_property
    def root_measures(self) -> Floats:
        """The integral of each own cell's first basis function, the constant one."""
        constants: Floats = self.basis.matrices[self.basis.matrix_offsets[: self.part.n_own]]
        return 1 / constants

    def piece_sums(self, values: Floats, cells: Ints | None = None) -> Floats:
        """The sum on each piece of a value for each own cell, or for these cells. Collective."""
        pieces = self.part.pieces if cells is None else self.part.pieces[cells]
        return self.team.sum(np.bincount(pieces, values, self.n_pieces).astype(float))

    def piece_maxima(self, values: Floats) -> Floats:
        """The largest on each piece of the mesh of a value for each own cell. Collective."""
        largest = np.full(self.n_pieces, -np.inf)
        if self.n_pieces == 1:
            largest[0] = values.max(initial=-np.inf)
        else:
            np.maximum.at(largest, self.part.pieces, values)
        return self.team.max(largest)

    def largest(self, unknowns: Floats) -> float:
        """The largest root mean square of a function on any cell. Collective."""
        norms = np.sqrt(np.add.reduceat(unknowns**2, self.constants)) / self.root_measures
        return float(self.team.max(np.nan_to_num(norms, nan=np.inf).max(initial=0.0)))

    def first_on_pieces(self, among: Bools) -> Bools:
        """Of the marked own cells, that of the lowest number on each piece. Collective."""
        keys = np.where(among, -1.0 * self.part.cell_numbers[: self.part.n_own], -np.inf)
        return np.asarray(among & (keys == self.piece_maxima(keys)[self.part.pieces]))

    def add_with_halo(self, vector: Floats, added: Floats) -> None:
        """Add a vector that covers the halo too, each entry at its owner. Collective."""
        vector += added[: len(vector)]
        self.halo.entries(self.basis.offsets).add_to_owners(vector, added[len(vector) :])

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

    def girths(self, x: Floats) -> Floats:
        """The weight of integrals at these first coordinates."""
        return 2 * np.pi * np.maximum(x, 0.0) if self.is_axisymmetric else np.ones_like(x)

    @cached_property
    def volumes(self) -> Floats:
        """The measure of the body that each own cell stands for."""
        geometry = self.part.geometry
        return geometry.measures * self.girths(geometry.centroids[:, 0])

    def add_uniform(self, vector: Floats, cells: Ints, values: Floats) -> None:
        """Add the moments of a function that has one value on each of these own cells."""
        if self.is_axisymmetric:
            offsets, rows = take_rows(self.basis.offsets, cells)
            vector[rows] += np.repeat(values, np.diff(offsets)) * self._girth_moments[rows]
        else:
            vector[self.constants[cells]] += values * self.root_measures[cells]

    def integrals(self, unknowns: Floats) -> Floats:
        """The integral of a function over each own cell."""
        if self.is_axisymmetric:
            return np.add.reduceat(unknowns * self._girth_moments, self.constants)
        return np.asarray(unknowns[self.constants] * self.root_measures)

    @cached_property
    def _girth_moments(self) -> Floats:
        moments = np.zeros(self.n_unknowns)
        for cells in cell_chunks(self.part.simplices, np.arange(self.part.n_own), self.orders):
            rule = self.rule(cells, self.orders)
            add_moments(moments, self.basis, rule, np.ones_like(rule.weights))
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
