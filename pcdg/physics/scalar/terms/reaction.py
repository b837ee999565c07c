"""The reaction term, (c u, v). A constant c needs no quadrature: the basis is orthonormal."""

import numpy as np

from pcdg.assembly.mass import add_identity, add_mass
from pcdg.assembly.matrix import BlockMatrix
from pcdg.assembly.term import Term
from pcdg.base.arrays import Floats, Ints, take_rows
from pcdg.physics.scalar.data.materials import Materials
from pcdg.physics.scalar.data.scalars import Scalar, at_points, on_cells
from pcdg.space.basis import add_moments
from pcdg.space.function import Function
from pcdg.space.space import Space


class Reaction(Term):
    """For a c that depends on neither u nor t."""

    is_source = True

    def __init__(self, materials: Materials, sinks: Floats | None = None) -> None:
        """The `sinks` of a computed flow take u along with the fluid, which is a reaction too."""
        self._materials, space = materials, materials.space
        self._data: list[tuple[int, Scalar, Ints]] = []
        self.moments, least = np.zeros(space.n_unknowns), 0.0  # (c, v)
        with space.team.together():
            for region, coefficients, cells in materials.by_region():
                least = min(least, self._add(region, coefficients.reaction, cells))
                if sinks is not None:
                    self._add(region, sinks, cells)
        self.is_present = space.team.any(bool(self._data))
        self.indefinite_cause = "the reaction is negative" if space.team.any(least < 0) else None

    def add_residual(self, vector: Floats, u: Function, time: float) -> None:
        vector -= self.moments * u.space.on_unknowns(u.offset)
        space, correction = u.space, Function.of(u.space, u.correction)
        for region, data, cells in self._data if u.correction.any() else ():
            factors = identity_factors(space, data, cells)
            if factors is not None:
                add_multiples(vector, space, cells, -factors, u.correction)
            for rule in self._materials.rules(region, "reaction") if factors is None else ():
                values = at_points(data, rule) * correction.values(rule)[0]
                add_moments(vector, space.basis, rule, -values)

    def add_jacobian(self, matrix: BlockMatrix, u: Function, time: float) -> None:
        for region, data, cells in self._data:
            factors = identity_factors(u.space, data, cells)
            if factors is not None:
                add_identity(matrix, cells, factors)
            for rule in self._materials.rules(region, "reaction") if factors is None else ():
                add_mass(matrix, u.space.basis, rule, at_points(data, rule))

    def _add(self, region: int, data: Scalar, cells: Ints) -> float:
        """Take in a c on a region's cells, and give its least value."""
        space, values = self._materials.space, on_cells(data, cells)
        if values is None or values.any():
            self._data.append((region, data, cells))
        if values is not None:
            if values.any():
                space.add_uniform(self.moments, cells, values)
            return float(values.min())
        least = 0.0
        for rule in self._materials.rules(region, "reaction"):
            values = at_points(data, rule)
            add_moments(self.moments, space.basis, rule, values)
            least = min(least, values.min())
        return least


def identity_factors(space: Space, data: Scalar, cells: Ints) -> Floats | None:
    """c on each cell, if the term (c u, v) is that times the identity."""
    values = on_cells(data, cells)
    return None if values is None or (space.is_axisymmetric and values.any()) else values


def add_multiples(
    vector: Floats, space: Space, cells: Ints, factors: Floats, given: Floats
) -> None:
    """Add to these cells' rows their factors times those of the given vector."""
    is_all = len(cells) == space.part.n_own
    rows = slice(None) if is_all else take_rows(space.basis.offsets, cells)[1]
    vector[rows] += factors.repeat(space.sizes[cells]) * given[rows]
