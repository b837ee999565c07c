"""Equations that use each other's unknowns, as one operator with a component for each.

Each equation keeps its own operator, to which the others' unknowns are data. This sets those to
the iterate, and adds the Jacobian's blocks that couple them. All is collective.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from pcdg.assembly.matrix import BlockMatrix, Layout
from pcdg.assembly.operator import Operator, Sizes
from pcdg.base.arrays import Bools, Floats
from pcdg.base.notes import about
from pcdg.physics.scalar.coupling.derivatives import Coupling
from pcdg.physics.unknowns import Others
from pcdg.space.function import Function

T = TypeVar("T")
_LEAST_RANGE = 1e-9  # of an unknown's size: the scale of one that is uniform


class Member(NamedTuple):
    """One of the equations."""

    name: str
    operator: Operator
    coupling: Coupling
    others: Others


class JointOperator(Operator):
    """Each component has units of its own, so ranges and sizes are arrays with one for each."""

    def __init__(self, members: Sequence[Member], is_lean: bool = False) -> None:
        self.members, self._operators = members, [member.operator for member in members]
        operators, couplings = self._operators, [member.coupling for member in members]
        space = operators[0].space.with_components(len(members))
        terms = [term for operator in operators for term in operator.terms]
        super().__init__(space, terms, _woven([each.null_space for each in operators]))
        self.is_linear &= all(coupling.is_linear for coupling in couplings)
        self.has_constant_jacobian &= all(coupling.is_constant for coupling in couplings)
        self.is_symmetric, self._layout = False, Layout.BLOCKS if is_lean else Layout.AIJ
        self.indefinite_cause = self.indefinite_cause or "one unknown drives another"
        self._is_exact = all(coupling.is_exact for coupling in couplings)
        self._unknowns, self.scales = members[0].others.unknowns, np.zeros(len(members))
        self.names = tuple(member.name for member in members)
        self._latest: list[tuple[Function, list[Function]]] = []

    def join(self, functions: Sequence[Function]) -> Function:
        """The function with these components."""
        offsets, corrections = (
            [getattr(u, key) for u in functions] for key in ("offset", "correction")
        )
        return Function(self.space, _woven(offsets), _woven(corrections))

    def split(self, u: Function) -> list[Function]:
        """Its components. They are the same objects for the last few functions."""
        found = next((pair for pair in self._latest if pair[0] is u), None)
        if found is None:
            count, parts = len(self.members), []
            # An operator keeps its loads for as long as the offset is the same array.
            same = next((pair[1] for pair in self._latest if pair[0].offset is u.offset), None)
            for k, operator in enumerate(self._operators):
                offset = same[k].offset if same else u.offset[k::count].copy()
                parts.append(Function(operator.space, offset, u.correction[k::count].copy()))
            found = u, parts
        self._latest = [found, *(pair for pair in self._latest if pair is not found)][:3]
        return found[1]

    def assemble(self, u: Function, time: float) -> None:
        self._each(u, lambda operator, own: operator.assemble(own, time))

    def residual(self, u: Function, time: float) -> Floats:
        return _woven(self._each(u, lambda operator, own: operator.residual(own, time)))

    def jacobian(self, u: Function, time: float, shift: float = 0.0) -> BlockMatrix:
        matrix, count = self.pattern.zeros_like(), len(self.members)
        with self._at(u) as parts:
            for k, ((_, operator, coupling, _), own) in enumerate(
                zip(self.members, parts, strict=True)
            ):
                matrix.add_component(operator.jacobian(own, time, shift), k, k, count)
                for name, block in coupling.matrices(operator.pattern, own, time, shift):
                    if name in self.names:
                        matrix.add_component(block, k, self.names.index(name), count)
        return matrix

    def lagged(self, u: Function, time: float) -> Floats:
        found = self._each(u, lambda operator, own: operator.lagged(own, time))
        return np.concatenate([*found, np.ones(0 if self._is_exact else 1)])

    def follow(self, u: Function, time: float, length: float = 1.0) -> bool:
        return any(self._each(u, lambda operator, own: operator.follow(own, time, length)))

    def has_jumped(self, start: Function, end: Function, time: float) -> bool:
        with self._at(end) as ends:
            each = zip(self._operators, self.split(start), ends, strict=True)
            return any([operator.has_jumped(a, b, time) for operator, a, b in each])

    def bounds(self, u: Function) -> tuple[Floats, Floats]:
        low, high = np.transpose([own.bounds() for own in self.split(u)])
        return low, high

    def largest(self, change: Floats) -> Floats:
        columns = change.reshape(-1, len(self.members)).T
        return np.array([self._operators[0].space.largest(column) for column in columns])

    def sums(self, values: Floats) -> Floats:
        return np.asarray(values.reshape(-1, len(self.members)).sum(axis=0))

    @property
    def steep(self) -> Bools:
        return np.array([operator.is_steep for operator in self._operators])

    def survey(self, low: Sizes, high: Sizes) -> None:
        for operator, *ends in zip(self._operators, low.tolist(), high.tolist(), strict=True):
            operator.survey(*ends)
        self.is_steep = any(operator.is_steep for operator in self._operators)
        self.scales = high - low + _LEAST_RANGE * np.maximum(high, -low)

    def stored(self, start: Function, end: Function, time: float) -> Floats:
        with self._at(start) as starts:
            before = [member.others.at(time) for member in self.members]
        with self._at(end) as ends:
            found = []
            for member, earlier, a, b in zip(self.members, before, starts, ends, strict=True):
                found.append(member.operator.stored(a, b, time))
                member.coupling.add_stored(found[-1], a, time, earlier, member.others.at(time))
        return _woven(found)

    def aging(self, u: Function, since: float, time: float) -> Floats:
        return _woven(self._each(u, lambda operator, own: operator.aging(own, since, time)))

    def stored_rate(self, start: Function, end: Function, time: float) -> Floats:
        with self._at(end) as ends:
            each = zip(self._operators, self.split(start), ends, strict=True)
            return _woven([operator.stored_rate(a, b, time) for operator, a, b in each])

    def sources(self, u: Function, time: float) -> Floats:
        return _woven(self._each(u, lambda operator, own: operator.sources(own, time)))

    def fluxes(self, u: Function, time: float, wanted: Bools) -> Floats:
        return _woven(self._each(u, lambda operator, own: operator.fluxes(own, time, wanted)))

    def conductances(self, u: Function, time: float) -> Floats:
        return _woven(self._each(u, lambda operator, own: operator.conductances(own, time)))

    @contextmanager
    def _at(self, u: Function) -> Iterator[list[Function]]:
        """Within the block, each equation takes the others' unknowns from u."""
        parts = self.split(u)
        with self._unknowns.trying(dict(zip(self.names, parts, strict=True))):
            yield parts

    def _each(self, u: Function, method: Callable[[Operator, Function], T]) -> list[T]:
        with self._at(u) as parts:
            found = []
            for member, own in zip(self.members, parts, strict=True):
                with about(member.name):
                    found.append(method(member.operator, own))
            return found


def _woven(arrays: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """Their rows in turn."""
    return np.asarray(np.stack(arrays, axis=1)).reshape(-1, *arrays[0].shape[1:])
