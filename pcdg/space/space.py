"""The discrete space on one rank's part of the mesh."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pcdg.base.arrays import Floats, Ints, describe_point, offsets_of
from pcdg.errors import InputError
from pcdg.parallel.halo import Halo
from pcdg.parallel.part import Part
from pcdg.parallel.team import Team
from pcdg.space.basis import Basis
from pcdg.space.facets import Facets, Frames, make_facets
from pcdg.space.monomials import dimension, recurrence
from pcdg.space.orthonormal import orthonormal_basis, round_frames
from pcdg.space.rules import Rule, cell_rule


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

    def rule(self, cells: Ints, orders: Ints) -> Rule:
        """Quadrature inside these own cells, of the order `orders[cell]`."""
        return cell_rule(self.part.simplices, self.basis.frames, cells, orders)


def make_space(team: Team, part: Part, own_degrees: Ints, extra_degree: int = 0) -> Space:
    """The space with these degrees; formulas get rules of `extra_degree` more. Collective."""
    mesh, extra = part.mesh, (extra_degree + 1) // 2
    halo = Halo.of(team, part.starts, part.positions[part.n_own :])
    degrees = halo.extend(own_degrees)
    first, second = mesh.facet_cells.T
    # Between cells only polynomials are integrated; the boundary carries formulas.
    orders = np.where(
        second < 0, degrees[first] + 2 + extra, np.maximum(degrees[first], degrees[second]) + 1
    )
    facets = make_facets(mesh, part.simplices, orders)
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
