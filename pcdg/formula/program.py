"""Expressions turned into a list of NumPy calls that work in place on a few arrays."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from pcdg.base.arrays import Floats
from pcdg.formula.expression import ONE, Node, U, walk
from pcdg.formula.operations import OPERATIONS, Operation
from pcdg.formula.unknowns import is_unknown, unknowns_in

_BLOCK = 16384  # points at a time, so that the work arrays stay in the cache
_MAX_WORK = 2**22  # numbers in all work arrays together
_MAX_MULTIPLIED = 32  # higher powers are left to np.power

# A value is known by its number, as text so that it cannot be taken for a constant.
_Value: TypeAlias = str | float


class Program:
    """Evaluates expressions together. What they have in common is computed once."""

    def __init__(self, roots: Sequence[Node], dim: int, with_u: bool = False) -> None:
        """`with_u` says that the solution follows the coordinates, as one more row.

        After that come the values of the `unknowns`, if the expressions use any.
        """
        self._axes, self.unknowns = list("xyz"[:dim]), unknowns_in(roots)
        self._inputs = self._axes + ["u"] * with_u + [each.serial for each in self.unknowns]
        self._steps: dict[tuple[Operation, tuple[_Value, ...]], str] = {}
        values: dict[Node, _Value] = {}
        for node in walk(roots):
            values[node] = self._lower(node, [values[arg] for arg in node.args])
        self._allocate([values[root] for root in roots])

    def __call__(self, x: Floats) -> Floats:
        """The values (roots, N) at the points x (dim, N), finite or not, in the precision of x."""
        count = x.shape[1]
        block = min(_BLOCK, max(256, _MAX_WORK // (self._work + 1)))
        results = np.empty((self._results, count), dtype=x.dtype)
        work = np.empty((self._work, min(block, count)), dtype=x.dtype)
        with np.errstate(all="ignore"):
            for start in range(0, count, block):
                part = slice(start, start + block)
                slots = [*x[:, part], *results[:, part], *work[:, : count - start]]
                for operation, args, out in self._code:
                    inputs = [slots[arg] if isinstance(arg, int) else arg for arg in args]
                    operation(*inputs, out=slots[out])
        return results

    def _emit(self, operation: Operation, *args: _Value) -> str:
        return self._steps.setdefault((operation, args), str(len(self._steps)))

    def _lower(self, node: Node, args: list[_Value]) -> _Value:
        if node.op == "number":
            return node.numbers[0]
        if is_unknown(node):
            return str(node.payload.serial)
        if node.op == "axis":
            return "u" if node == U else self._axes[int(node.numbers[0])]
        if node.op == "python":
            return self._emit(node.payload, *self._axes)
        if node.op == "table":
            return self._emit(node.payload, *args)
        if node.op == "sum":
            return self._sum(node, args)
        if node.op == "product":
            return self._product(node, args)
        return self._emit(OPERATIONS[node.op], *args)

    def _sum(self, node: Node, args: list[_Value]) -> _Value:
        # With a positive term first, the negative ones are subtracted and need no sign change.
        terms = sorted(zip(node.args, args, node.numbers, strict=True), key=lambda t: t[2] < 0)
        total: _Value | None = None
        for term, value, weight in terms:
            scale = weight if total is None else abs(weight)
            if term == ONE:
                value = scale
            elif scale != 1:
                value = self._emit(np.multiply, value, scale)
            if total is not None:
                value = self._emit(np.subtract if weight < 0 else np.add, total, value)
            total = value
        assert total is not None
        return total

    def _product(self, node: Node, args: list[_Value]) -> _Value:
        total: _Value = 1.0
        for base, exponent in sorted(zip(args, node.numbers, strict=True), key=lambda f: f[1] < 0):
            power = self._power(base, abs(exponent))
            if exponent < 0:
                total = self._emit(np.divide, total, power)
            else:
                total = power if total == 1.0 else self._emit(np.multiply, total, power)
        return total

    def _power(self, base: _Value, exponent: float) -> _Value:
        if exponent == 1:
            return base
        if exponent == 0.5:
            return self._emit(np.sqrt, base)
        if not (exponent <= _MAX_MULTIPLIED and (2 * exponent).is_integer()):
            return self._emit(np.power, base, exponent)
        rest = exponent % 1 or exponent % 2
        if rest:
            parts = self._power(base, exponent - rest), self._power(base, rest)
            return self._emit(np.multiply, *parts)
        return self._emit(np.square, self._power(base, exponent / 2))

    def _allocate(self, outputs: list[_Value]) -> None:
        """Give each value a slot (coordinates, results, work), reusing those of dead values."""
        slots = {axis: i for i, axis in enumerate(self._inputs)}
        first_result, first_work = len(slots), len(slots) + len(outputs)
        for slot, value in enumerate(outputs, first_result):
            if isinstance(value, str):
                slots.setdefault(value, slot)
        last_use = {arg: value for (_, args), value in self._steps.items() for arg in args}
        self._results, self._work = len(outputs), 0
        self._code: list[tuple[Operation, list[int | float], int]] = []
        free: list[int] = []

        def place(value: _Value) -> int | float:
            return slots[value] if isinstance(value, str) else float(value)

        for (operation, args), value in self._steps.items():
            dead = {slots[a] for a in args if isinstance(a, str) and last_use[a] == value}
            free.extend(slot for slot in dead if slot >= first_work)
            if value not in slots:
                if not free:
                    free.append(first_work + self._work)
                    self._work += 1
                slots[value] = free.pop()
            self._code.append((operation, [place(arg) for arg in args], slots[value]))
        for slot, value in enumerate(outputs, first_result):
            if not isinstance(value, str) or slots[value] != slot:
                self._code.append((_copy, [place(value)], slot))


def _copy(value: Any, out: Floats) -> None:
    out[...] = value
