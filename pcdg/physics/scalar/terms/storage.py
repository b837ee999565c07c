"""The term capacity du/dt, in the regions where the capacity does not use u."""

import functools

import numpy as np

from pcdg.assembly.mass import add_identity, add_mass
from pcdg.assembly.matrix import BlockMatrix
from pcdg.assembly.term import StorageTerm
from pcdg.base.arrays import Floats
from pcdg.formula.expression import U
from pcdg.formula.formula import Formula
from pcdg.physics.scalar.data.coefficients import Coefficients
from pcdg.physics.scalar.data.materials import Materials
from pcdg.physics.scalar.data.scalars import Scalar, at_points, require_positive
from pcdg.physics.scalar.terms.reaction import add_multiples, identity_factors
from pcdg.space.basis import add_moments
from pcdg.space.function import Function


class Storage(StorageTerm):
    """A steady case has none."""

    def __init__(self, materials: Materials, is_present: bool) -> None:
        self._materials, self.is_present = materials, is_present
        dependence = materials.dependence("capacity")
        self.uses_time, self.is_coupled = dependence.varies, dependence.is_coupled
        self.has_constant_jacobian = not self.uses_time

    def add_stored(self, vector: Floats, start: Function, end: Function, time: float) -> None:
        if self._diagonal is None:
            self._add_integrals(vector, start, end, time, "capacity")
        else:
            vector += self._diagonal * (end.correction - start.correction)

    def add_stored_rate(self, vector: Floats, start: Function, end: Function, time: float) -> None:
        self._add_integrals(vector, start, end, time, "capacity_rate")

    def add_mass(self, matrix: BlockMatrix, u: Function, time: float, factor: float) -> None:
        materials, space = self._at(time), u.space
        with space.team.together():
            for region, coefficients, cells in materials.by_region():
                capacity = _linear(coefficients, "capacity")
                factors = identity_factors(space, capacity, cells)
                if factors is not None:
                    require_positive(factors, space.part.geometry.centroids[cells].T)
                    add_identity(matrix, cells, factor * factors)
                for rule in materials.rules(region, "capacity") if factors is None else ():
                    values = at_points(capacity, rule, coefficients.places(rule))
                    require_positive(values, rule.x)
                    add_mass(matrix, space.basis, rule, factor * values)

    @functools.cached_property
    def _diagonal(self) -> Floats | None:
        """That of the mass matrix, if it never changes and has no other entries. Collective."""
        space, values = self._materials.space, np.zeros(self._materials.space.part.n_own)
        for _, coefficients, cells in self._materials.by_region():
            factors = identity_factors(space, _linear(coefficients, "capacity"), cells)
            values[cells] = np.nan if factors is None else factors
        is_diagonal = self.has_constant_jacobian and not space.team.any(np.isnan(values).any())
        return space.on_unknowns(values) if is_diagonal else None

    def _at(self, time: float) -> Materials:
        return self._materials.resolved(
            time if self.uses_time else self._materials.time, "capacity"
        )

    def _add_integrals(
        self, vector: Floats, start: Function, end: Function, time: float, name: str
    ) -> None:
        """Add the moments of a coefficient times the change from the start to the end."""
        materials, space = self._at(time), start.space
        change = Function.of(space, end.correction - start.correction)
        with space.team.together():
            for region, coefficients, cells in materials.by_region():
                data = _linear(coefficients, name)
                factors = identity_factors(space, data, cells)
                if factors is not None:
                    add_multiples(vector, space, cells, factors, change.correction)
                for rule in materials.rules(region, "capacity") if factors is None else ():
                    values = at_points(data, rule, coefficients.places(rule))
                    add_moments(vector, space.basis, rule, values * change.values(rule)[0])


def _linear(coefficients: Coefficients, name: str) -> Scalar:
    capacity = coefficients.capacity
    is_left = isinstance(capacity, Formula) and capacity.uses(U)
    data: Scalar = Formula.of(0.0) if is_left else getattr(coefficients, name)
    return data
