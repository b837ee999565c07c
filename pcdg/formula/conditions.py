"""A condition taken apart into smooth surfaces, and the logic that joins their sides.

Each comparison gives a surface, on which the difference of its two sides is zero. Where that
difference has a kink or a jump, as `abs`, `min`, `mod` and tables have, the condition branches
there, and each branch has a smooth surface of its own.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pcdg.base.arrays import Floats, Ints
from pcdg.errors import InputError
from pcdg.formula.bounds import GENTLE, over_boxes, transparent
from pcdg.formula.curve import Curve
from pcdg.formula.expression import ONE, ZERO, Node, add, call, number, split, substitute, walk
from pcdg.formula.formula import Formula
from pcdg.formula.operations import COMPARISONS

# Whether a comparison holds where its difference is negative, zero and positive.
Holds: TypeAlias = tuple[bool, bool, bool]
States: TypeAlias = NDArray[np.int8]
NO, YES, UNDECIDED = 0, 1, 2  # the last is also the sign of a function that may have either

_BELOW: Holds = True, False, False
_ON: Holds = False, True, False
_OFF: Holds = True, False, True
_KINKS = {"abs", "min", "max", "sign", "floor", "ceil", "round", "mod", "atan2", "table"}
_MOST_SURFACES = 5000  # each takes some milliseconds to prepare, and thousands of simplices
# Of the range of g on the mesh. For an interface, a narrower band abs(g) < c only means g = 0.
_THIN_BAND = 1e-3


class Side(NamedTuple):
    """A comparison of one surface's function with zero."""

    surface: int
    holds: Holds

    @property
    def is_equality(self) -> bool:
        """Whether it tells the surface itself from its two sides."""
        return self.holds[0] == self.holds[2]


class Junction(NamedTuple):
    """The `or` or the `and` of several conditions."""

    is_any: bool
    parts: tuple[Condition, ...]


class Branch(NamedTuple):
    """One condition where the test holds, and another elsewhere."""

    test: Condition
    then: Condition
    otherwise: Condition


Condition: TypeAlias = bool | Side | Junction | Branch
Doubts: TypeAlias = list[tuple[Side, Ints]]


class Conditions:
    """The smooth surfaces of some conditions within a box (dim, 2). Equal ones are listed once."""

    def __init__(self, box: Floats) -> None:
        self.surfaces: list[Formula] = []
        self._box, self._label, self._with_bands = box, "", False
        self._numbers: dict[Node, int] = {}

    def add(self, where: Formula, samples: Floats, with_bands: bool = False) -> Condition:
        """Take one more apart. A callable is traced at the `samples` (dim, n).

        `with_bands` lets a narrow band about a surface stand for that surface.
        """
        self._label, self._with_bands = where.label, with_bands
        if (node := transparent(where, samples)) is None:
            where(samples)  # which refuses z on a 2D mesh
            raise InputError(
                f"{where.label}: mesh.fit cannot look into this Python function. Give a formula"
            )
        try:
            return self._truth(node)
        except RecursionError:
            raise self._too_many() from None

    def _too_many(self) -> InputError:
        return InputError(
            f"{self._label} has too many surfaces, kinks or jumps for mesh.fit, which takes "
            f"{_MOST_SURFACES} smooth pieces. Simplify it, or give the geometry as an image"
        )

    def _truth(self, node: Node) -> Condition:
        if node.op in ("!=", "==") and node.args[1] == ZERO and _is_logical(node.args[0]):
            inner = self._truth(node.args[0])  # which `not` or `or` compares with zero
            return inner if node.op == "!=" else Branch(inner, False, True)
        if node.op in COMPARISONS:
            compare = COMPARISONS[node.op]
            holds = bool(compare(-1, 0)), bool(compare(0, 0)), bool(compare(1, 0))
            return self._compared(node.args[0] - node.args[1], holds)
        if node.op != "where":
            return self._compared(node, _OFF)
        # A long `or` or `and` nests in its first argument, and is unrolled without recursion.
        is_any, parts = node.args[1] == ONE, []
        while node.op == "where" and node.args[2 - is_any] == (ONE if is_any else ZERO):
            parts.append(self._truth(node.args[1 + is_any]))
            node = node.args[0]
        if parts:
            return Junction(is_any, (self._truth(node), *reversed(parts)))
        return Branch(*map(self._truth, node.args))

    def _compared(self, function: Node, holds: Holds) -> Condition:
        if function.constant is not None:
            return holds[1 + (function.constant > 0) - (function.constant < 0)]
        if (simpler := self._simplified(function, holds)) is not None:
            return simpler
        for node in walk([function]):  # the innermost comes first, so its arguments are smooth
            if node.op in _KINKS or node.op in COMPARISONS or node.op == "where":
                return self._branched(function, holds, node)
        if function.op == "sum" and function.numbers[0] < 0:
            function, holds = -function, _turned(holds)
        if function not in self._numbers:
            if len(self.surfaces) == _MOST_SURFACES:
                raise self._too_many()
            self._numbers[function] = len(self.surfaces)
            self.surfaces.append(Formula(function, self._label))
        return Side(self._numbers[function], holds)

    def _simplified(self, function: Node, holds: Holds) -> Condition | None:
        """The comparison as one of simpler functions, where that needs no surface for a kink."""
        factor, rest = split(function)
        if rest.op == "product" and (len(rest.args) > 1 or rest.numbers[0] % 1 == 0):
            return self._of_product(rest, holds if factor > 0 else _turned(holds))
        is_sum = function.op == "sum"
        terms = dict(zip(function.args, function.numbers, strict=True)) if is_sum else {function: 1}
        for term, weight in terms.items():
            others = add((node, w) for node, w in terms.items() if node != term)
            level = -(others.constant or 0.0) / weight
            if level > 0 and term.op == "product" and term.numbers == (2.0,):
                root = call("abs", term.args[0]) - math.sqrt(level)
                return self._compared(math.copysign(1, weight) * root, holds)
            if term.op == "atan2" and others.constant is not None and holds[0] != holds[2]:
                return self._of_angle(term, level, holds if weight > 0 else _turned(holds))
            if term.op not in ("abs", "min", "max") or holds[0] == holds[2]:
                continue
            first = term.args[0]
            is_band = self._with_bands and term.op == "abs" and level > 0
            if is_band and level < _THIN_BAND * np.ptp(self._range(first)):
                return self._compared(first, _ON if holds[0] == (weight > 0) else _OFF)
            options = (first, -first) if term.op == "abs" else term.args
            is_largest = (term.op != "min") == (weight > 0)
            parts = tuple(self._compared(others + weight * option, holds) for option in options)
            return Junction(is_largest != holds[0], parts)
        return None

    def _of_angle(self, angle: Node, level: float, holds: Holds) -> Condition:
        """The angles below a level lie between two planes."""
        if abs(level) >= math.pi:
            return holds[0 if level > 0 else 2]
        y, x = angle.args
        across = self._compared(math.cos(level) * y - math.sin(level) * x, holds)
        is_lower = self._compared(y, _BELOW)
        return (
            Branch(is_lower, holds[0], across) if level > 0 else Branch(is_lower, across, holds[2])
        )

    def _of_product(self, product: Node, holds: Holds) -> Condition:
        """A product's sign follows from its factors', whose surfaces may cross each other."""
        first, power = product.args[0], product.numbers[0]
        rest = Node("product", product.args[1:], product.numbers[1:]) if product.args[1:] else ONE
        rest = rest.args[0] if rest.numbers == (1.0,) and rest.args else rest
        turned = _turned(holds) if power % 2 == 1 else holds
        signed = Branch(
            self._compared(first, _BELOW), self._compared(rest, turned), self._compared(rest, holds)
        )
        return Branch(self._compared(first, _ON), holds[1], signed)

    def _branched(self, function: Node, holds: Holds, kink: Node) -> Condition:
        def given(value: Node) -> Condition:
            return self._compared(substitute(function, {kink: value}), holds)

        a, op = kink.args[0], kink.op
        if op in COMPARISONS:
            return Branch(self._truth(kink), given(ONE), given(ZERO))
        if op == "where":
            return Branch(self._truth(a), given(kink.args[1]), given(kink.args[2]))
        argument, ends, values = self._pieces(kink)

        def among(first: int, end: int) -> Condition:
            if end - first == 1:
                return given(values[first])
            middle = (first + end) // 2
            test = self._compared(argument - ends[middle - 1], _BELOW)
            return Branch(test, among(first, middle), among(middle, end))

        return among(0, len(values))

    def _pieces(self, kink: Node) -> tuple[Node, list[float], list[Node]]:
        """A function, its values at which the operation breaks, and the smooth pieces between."""
        op, a, b = kink.op, kink.args[0], kink.args[-1]
        if op in ("min", "max"):
            return a - b, [0.0], [a, b] if op == "min" else [b, a]
        if op in ("abs", "sign"):
            return a, [0.0], [-a, a] if op == "abs" else [-ONE, ONE]
        if op == "atan2":  # by the half angle from the axis in the middle of each half plane
            lower, upper = (2 * call("atan", b / (call("hypot", a, b) + s * a)) for s in (-1, 1))
            return a, [0.0], [lower - math.pi / 2, math.pi / 2 - upper]
        if op == "table":
            return a, *self._segments(kink.payload, a)
        argument = {"floor": a, "ceil": a + 1, "round": a + 0.5, "mod": a / b}[op]
        low, high = self._range(call("floor", argument))
        if not high - low < _MOST_SURFACES:
            raise self._too_many()
        whole = np.arange(low, high + 1).tolist()
        return argument, whole[1:], [a - k * b if op == "mod" else number(k) for k in whole]

    def _segments(self, curve: Curve, argument: Node) -> tuple[list[float], list[Node]]:
        knots, values = curve.knots.tolist(), curve.values.tolist()
        ends, pieces = [knots[0]], [number(values[0])]
        for k in np.flatnonzero(np.diff(knots)).tolist():
            slope = (values[k + 1] - values[k]) / (knots[k + 1] - knots[k])
            ends.append(knots[k + 1])
            pieces.append(values[k] + slope * (argument - knots[k]))
        first, last = np.searchsorted(ends, self._range(argument)).tolist()
        return ends[first:last], [*pieces, number(values[-1])][first : last + 1]

    def _range(self, node: Node) -> tuple[float, float]:
        bounds = over_boxes(node, self._box[None], GENTLE)
        return float(bounds.low[0]), float(bounds.high[0])


def _is_logical(node: Node) -> bool:
    return node.op == "where" or node.op in COMPARISONS


def _turned(holds: Holds) -> Holds:
    """The same comparison for the function with the other sign."""
    return holds[2], holds[1], holds[0]


def decided(
    condition: Condition, items: Ints, signs: Callable[[Side, Ints], States]
) -> tuple[States, Doubts]:
    """Whether the condition holds on each item, by Kleene's logic of three values.

    `signs` gives -1, 0, 1 or UNDECIDED for a surface on some of the items. The second result has
    the comparisons that leave the condition undecided, each with the items on which it does.
    """
    if isinstance(condition, bool) or not len(items):
        return np.full(len(items), condition is True, dtype=np.int8), []
    if isinstance(condition, Side):
        states = np.array([*condition.holds, UNDECIDED], dtype=np.int8)[signs(condition, items) + 1]
        return states, [(condition, items[states == UNDECIDED])]
    if isinstance(condition, Junction):
        states, doubts = np.full(len(items), not condition.is_any, dtype=np.int8), []
        for part in condition.parts:
            rows = np.flatnonzero(states != condition.is_any)
            own, more = decided(part, items[rows], signs)
            states[rows] = np.where(own == (not condition.is_any), states[rows], own)
            doubts += more
    else:
        tests, doubts = decided(condition.test, items, signs)
        states = np.full(len(items), -1, dtype=np.int8)
        for part, excluded in ((condition.then, NO), (condition.otherwise, YES)):
            rows = np.flatnonzero(tests != excluded)
            own, more = decided(part, items[rows], signs)
            states[rows] = np.where((states[rows] < 0) | (states[rows] == own), own, UNDECIDED)
            doubts += more
    undecided = items[states == UNDECIDED]
    doubts = [(side, rows[np.isin(rows, undecided)]) for side, rows in doubts if len(rows)]
    return states, [(side, rows) for side, rows in doubts if len(rows)]
