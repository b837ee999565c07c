"""What a computed flow exchanges inside cells, beyond the sinks of a steady one."""

from collections.abc import Sequence

import numpy as np

from pcdg.assembly.mass import add_identity, add_mass
from pcdg.assembly.matrix import BlockMatrix
from pcdg.assembly.term import Term
from pcdg.base.arrays import Floats
from pcdg.physics.scalar.terms.transport import Transport
from pcdg.space.function import Function
from pcdg.space.rules import cell_chunks
from pcdg.space.space import Space


class VaryingRemoval(Term):
    """(r u, v), for the rate r at which a flow in time loses fluid to sinks and to storage."""

    is_source = uses_time = has_constant_load = True
    has_constant_jacobian = False

    def __init__(self, transport: Transport) -> None:
        self._transport = transport
        self.is_present = transport.computed is not None and not transport.has_constant_jacobian
        self.is_coupled = transport.dependence.is_coupled

    def add_residual(self, vector: Floats, u: Function, time: float) -> None:
        space, rates = u.space, self._rates(time)
        if not space.is_axisymmetric:
            vector -= space.on_unknowns(rates) * u.unknowns()
            return
        for cells in cell_chunks(space.part.simplices, np.arange(len(rates)), space.orders):
            rule = space.rule(cells, space.orders)
            values = rates[cells].repeat(np.diff(rule.offsets)) * u.values(rule)
            space.add_moments(vector, rule, -values)

    def add_jacobian(self, matrix: BlockMatrix, u: Function, time: float) -> None:
        space, rates = u.space, self._rates(time)
        if not space.is_axisymmetric:
            add_identity(matrix, np.arange(len(rates)), rates)
            return
        for cells in cell_chunks(space.part.simplices, np.arange(len(rates)), space.orders):
            rule = space.rule(cells, space.orders)
            add_mass(matrix, space.basis, rule, rates[cells].repeat(np.diff(rule.offsets)))

    def _rates(self, time: float) -> Floats:
        removal = self._transport.flow(time)[0].removal
        assert removal is not None
        return removal


class SourceTruncation(Term):
    """Where a flow has a source, this takes from the case's sources the moments that it lacks.

    What a well brings is then spread over its cell just as its water is, at any pair of degrees.
    """

    is_source = True

    def __init__(self, space: Space, transport: Transport, sources: Sequence[Term]) -> None:
        self._transport, self._sources = transport, [term for term in sources if term.is_present]
        first, varies = transport.first, not transport.has_constant_jacobian
        sizes = None if first is None else first.source_sizes
        self.is_present = sizes is not None and (
            varies or space.team.any((sizes < space.sizes).any())
        )
        self.is_coupled = any(term.is_coupled for term in (transport, *self._sources))
        self.uses_time = varies or any(term.uses_time for term in self._sources)

    def add_residual(self, vector: Floats, u: Function, time: float) -> None:
        space, moments = u.space, np.zeros_like(vector)
        for term in self._sources:
            term.add_residual(moments, u, time)
        sizes = self._transport.flow(time)[0].source_sizes
        assert sizes is not None
        vector -= moments * (np.arange(len(vector)) >= space.on_unknowns(space.constants + sizes))
