"""The sources that do not depend on u: (f, v) in cells, and the points and lines of [[source]]."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from pcdg.assembly.separable import Separable
from pcdg.assembly.term import Term
from pcdg.base.arrays import Floats
from pcdg.case.table_types import Source, formulas_in
from pcdg.domain.point_loads import point_loads
from pcdg.formula.expression import TIME
from pcdg.formula.separation import time_factors
from pcdg.physics.scalar.data.derived import Derived
from pcdg.physics.scalar.data.materials import Materials
from pcdg.physics.scalar.data.scalars import on_cells
from pcdg.space.basis import add_moments
from pcdg.space.function import Function
from pcdg.space.space import Space


class VolumeSource(Term):
    """Its quadrature is costly, so the latest moments are kept."""

    is_source = True

    def __init__(self, materials: Materials) -> None:
        self._materials, self.uses_time = materials, materials.uses("source", TIME)
        formulas = formulas_in(tuple(each.source for each in materials.formulas))
        factors = time_factors(f.node for f in formulas) if self.uses_time else None
        self._moments = Separable(materials.space.team, factors, partial(_moments, materials))

    def add_residual(self, vector: Floats, u: Function, time: float) -> None:
        vector += self.moments(time)

    def moments(self, time: float) -> Floats:
        """(f, v) for each own basis function."""
        return self._moments(time if self.uses_time else self._materials.time)


def _moments(materials: Materials, time: float) -> Floats:
    """A constant needs no quadrature."""
    materials, space = materials.resolved(time, "source"), materials.space
    moments = np.zeros(space.n_unknowns)
    with space.team.together():
        for region, coefficients, cells in materials.by_region():
            source = coefficients.source
            values = None if isinstance(source, Derived) else on_cells(source, cells)
            if values is not None:
                space.add_uniform(moments, cells, values)
            for rule in materials.rules(region, "source") if values is None else ():
                add_moments(moments, space.basis, rule, coefficients.source_at(rule))
    return moments


class PointSources(Term):
    """`kappa`, a tensor for each own cell, shares a point out between materials."""

    is_source = True

    def __init__(self, space: Space, sources: Sequence[Source], kappa: Floats) -> None:
        self._loads, self.is_present = point_loads(space, sources, kappa), bool(sources)
        self.cells = np.concatenate([np.zeros(0, int), *(rule.cells for rule, _ in self._loads)])
        self.uses_time = any(source.rate.uses(TIME) for source in sources)

    def add_residual(self, vector: Floats, u: Function, time: float) -> None:
        with u.space.team.together():
            for rule, factor in self._loads:
                add_moments(vector, u.space.basis, rule, factor.at(time)(rule.x))


class UniformSource(Term):
    """A source with one value on each own cell."""

    is_source = True

    def __init__(self, values: Floats) -> None:
        self._values = values

    def add_residual(self, vector: Floats, u: Function, time: float) -> None:
        u.space.add_uniform(vector, np.arange(len(self._values)), self._values)
