"""Expressions as graphs, simplified as they are built: constants fold and like terms merge.

Equal subexpressions are equal nodes, and every walk visits a node once. So a derivative is never
more than a fixed multiple of its formula's size, where a tree would grow exponentially.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from hashlib import blake2b
from typing import Any

import numpy as np

from pcdg.formula.operations import COMPARISONS, OPERATIONS

# Longer sums and products stay nested, which keeps the cost of the product rule linear.
_MAX_TERMS = 24
_MAX_FACTORS = 6


class Node:
    """One operation. Build nodes with the functions below, which simplify.

    | `op`       | value                                                                |
    |------------|----------------------------------------------------------------------|
    | "number"   | numbers[0]                                                           |
    | "axis"     | the coordinate numbers[0], or a later variable: u, t or an unknown   |
    | "sum"      | the sum of numbers[i] * args[i]                                      |
    | "product"  | the product of args[i] ** numbers[i]                                 |
    | "python"   | the callable `payload`, differentiated along the axes in `numbers`   |
    | "table"    | `payload`, a curve or its slope, at args[0]                          |
    | any other  | OPERATIONS[op](*args)                                                |
    """

    __slots__ = ("args", "key", "numbers", "op", "payload")

    def __init__(
        self,
        op: str,
        args: tuple[Node, ...] = (),
        numbers: tuple[float, ...] = (),
        payload: Any = None,
    ) -> None:
        self.op, self.args, self.numbers, self.payload = op, args, numbers, payload
        # Unlike hash(), a digest orders the terms of a sum alike on every rank.
        parts = (op, [arg.key for arg in args], numbers, payload and payload.serial)
        self.key: int = int.from_bytes(blake2b(repr(parts).encode(), digest_size=16).digest())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Node) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)

    @property
    def constant(self) -> float | None:
        return self.numbers[0] if self.op == "number" else None

    def __add__(self, other: Node | float) -> Node:
        return add([(self, 1.0), (_node(other), 1.0)])

    def __sub__(self, other: Node | float) -> Node:
        return add([(self, 1.0), (_node(other), -1.0)])

    def __rsub__(self, other: float) -> Node:
        return number(other) - self

    def __neg__(self) -> Node:
        return add([(self, -1.0)])

    def __mul__(self, other: Node | float) -> Node:
        return multiply([(self, 1.0), (_node(other), 1.0)])

    def __truediv__(self, other: Node | float) -> Node:
        return multiply([(self, 1.0), (_node(other), -1.0)])

    def __rtruediv__(self, other: float) -> Node:
        return number(other) / self

    def __pow__(self, other: Node | float) -> Node:
        return call("pow", self, other)

    __radd__ = __add__
    __rmul__ = __mul__


def number(value: float) -> Node:
    return Node("number", numbers=(float(value) + 0.0,))  # adding 0.0 turns -0.0 into 0.0


def _node(value: Node | float) -> Node:
    return value if isinstance(value, Node) else number(value)


ZERO, ONE = number(0), number(1)
AXES = tuple(Node("axis", numbers=(axis,)) for axis in range(3))
U = Node("axis", numbers=(3,))  # the solution
TIME = Node("axis", numbers=(4,))


def split(node: Node) -> tuple[float, Node]:
    """A node as a numerical coefficient times the rest."""
    if node.op == "number":
        return node.numbers[0], ONE
    if node.op == "sum" and len(node.args) == 1:
        return node.numbers[0], node.args[0]
    return 1.0, node


def add(terms: Iterable[tuple[Node, float]]) -> Node:
    """The sum of node * coefficient."""
    merged: dict[Node, float] = {}
    for term, coefficient in terms:
        scale, term = split(term)
        scale *= coefficient
        # A shift such as x - 1e6 stays as written: multiplied out, it would lose digits.
        if term.op == "sum" and ONE not in term.args and len(term.args) < _MAX_TERMS:
            for inner, weight in zip(term.args, term.numbers, strict=True):
                merged[inner] = merged.get(inner, 0.0) + scale * weight
        else:
            merged[term] = merged.get(term, 0.0) + scale
    args, weights = _in_order(merged)
    if args in ((), (ONE,)):
        return number(sum(weights))
    return args[0] if weights == (1.0,) else Node("sum", args, weights)


def multiply(factors: Iterable[tuple[Node, float]]) -> Node:
    """The product of node ** exponent."""
    coefficient = 1.0
    merged: dict[Node, float] = {}
    for factor, exponent in factors:
        whole = exponent.is_integer()  # (a b)^p = a^p b^p needs a whole p: think of (x^2)^0.5
        if factor.op == "number" or (whole and abs(exponent) <= 8):
            scale, factor = split(factor)
            coefficient *= _fold("pow", scale, exponent) if exponent != 1 else scale
        if whole and factor.op == "product" and len(factor.args) < _MAX_FACTORS:
            for inner, power in zip(factor.args, factor.numbers, strict=True):
                merged[inner] = merged.get(inner, 0.0) + exponent * power
        elif factor != ONE:
            merged[factor] = merged.get(factor, 0.0) + exponent
    args, exponents = _in_order(merged)
    if not args:
        return number(coefficient)
    product = args[0] if exponents == (1.0,) else Node("product", args, exponents)
    return product if coefficient == 1 else add([(product, coefficient)])


def call(op: str, *arguments: Node | float) -> Node:
    """One of OPERATIONS, applied."""
    args = tuple(_node(argument) for argument in arguments)
    if all(arg.op == "number" for arg in args):
        return number(_fold(op, *(arg.numbers[0] for arg in args)))
    if op == "pow" and args[1].constant is not None:
        return multiply([(args[0], args[1].constant)])
    if op == "pow" and args[0].constant == math.e:
        return call("exp", args[1])
    if op == "where" and args[0].constant is not None:
        return args[1] if args[0].constant else args[2]
    if op == "where" and args[1] == args[2]:
        return args[1]
    return Node(op, args)


def look_up(table: Any, argument: Node) -> Node:
    """A curve or its slope, applied."""
    if argument.constant is None:
        return Node("table", (argument,), payload=table)
    out = np.empty(1)
    table(np.array(argument.numbers), out=out)
    return number(out[0])


def both(a: Node, b: Node) -> Node:
    """`a and b`. Like its namesake, it does not mind what b is where a settles the matter."""
    return call("where", a, _truth(b), 0)


def either(a: Node, b: Node) -> Node:
    """`a or b`."""
    return call("where", a, 1, _truth(b))


def walk(roots: Iterable[Node]) -> list[Node]:
    """Every node once, after its arguments."""
    done: dict[Node, None] = {}
    stack = [(root, False) for root in roots]
    while stack:
        node, ready = stack.pop()
        if ready:
            done[node] = None
        elif node not in done:
            stack.append((node, True))
            stack.extend((arg, False) for arg in node.args)
    return list(done)


def parts_without(root: Node, *variables: Node) -> list[Node]:
    """The largest parts of an expression that are neither constant nor depend on the variables."""
    nodes, depends = walk([root]), set(variables)
    for node in nodes:
        if depends.intersection(node.args):
            depends.add(node)
    parts = [root, *(arg for node in nodes if node in depends for arg in node.args)]
    return [part for part in dict.fromkeys(parts) if part not in depends and part.constant is None]


def substitute(root: Node, replacements: Mapping[Node, Node]) -> Node:
    """An expression with some of its parts replaced."""
    new: dict[Node, Node] = {}
    for node in walk([root]):
        args = [new[arg] for arg in node.args]
        if not args or node in replacements:
            new[node] = replacements.get(node, node)
        elif node.op in ("sum", "product"):
            combine = add if node.op == "sum" else multiply
            new[node] = combine(zip(args, node.numbers, strict=True))
        elif node.op == "table":
            new[node] = look_up(node.payload, *args)
        else:
            new[node] = call(node.op, *args)
    return new[root]


def _truth(node: Node) -> Node:
    return node if node.op in COMPARISONS else call("!=", node, 0)


def _in_order(merged: Mapping[Node, float]) -> tuple[tuple[Node, ...], tuple[float, ...]]:
    args = tuple(sorted((node for node in merged if merged[node] != 0), key=lambda n: n.key))
    return args, tuple(merged[node] for node in args)


def _fold(op: str, *values: float) -> float:
    """An operation on numbers, in floating point: 9**9**9**9 is infinite at once."""
    out = np.empty(1)
    with np.errstate(all="ignore"):
        OPERATIONS[op](*(np.array([value]) for value in values), out=out)
    return float(out[0])
