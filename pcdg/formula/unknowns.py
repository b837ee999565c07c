"""The variables by which a formula uses the unknowns of several equations, and their values."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeAlias

import numpy as np

from pcdg.base.arrays import Floats, Ints
from pcdg.formula.derivative import differentiate
from pcdg.formula.expression import TIME, Node, U, add, walk

_FIRST = int(TIME.numbers[0]) + 1
_PARTS = 4  # the value and three derivatives


class Unknown(NamedTuple):
    """An equation's unknown, or a derivative of it. It is the payload of its variable."""

    name: str
    equation: int  # its place among the case's equations
    part: int = 0  # 0 for the value, and 1, 2 or 3 for the derivative along x, y or z
    is_rate: bool = False  # whether it is differentiated in time too

    @property
    def serial(self) -> str:
        """What tells it from any other."""
        return repr(self)

    @property
    def node(self) -> Node:
        """Its variable."""
        number = _FIRST + _PARTS * (2 * self.equation + self.is_rate) + self.part
        return Node("axis", numbers=(number,), payload=self)

    @property
    def text(self) -> str:
        """As a formula spells it."""
        return f"d{'xyz'[self.part - 1]}({self.name})" if self.part else self.name


def unknowns_in(roots: Iterable[Node]) -> list[Unknown]:
    """Those that the expressions use, in the same order on every rank."""
    return sorted(node.payload for node in walk(roots) if is_unknown(node))


def is_unknown(node: Node) -> bool:
    """Whether the node is such a variable."""
    return node.op == "axis" and node.payload is not None


def partial_derivative(root: Node, variable: Node) -> Node:
    """With all other variables held fixed."""
    return differentiate(root, int(variable.numbers[0]))


def derivative_along(root: Node, axis: int, own: Unknown | None) -> Node:
    """By the chain rule, for an expression in the values of unknowns. u stands for `own`."""
    pairs = [(each.node, each) for each in unknowns_in([root])] + ([(U, own)] if own else [])
    terms = [
        partial_derivative(root, node) * each._replace(part=1 + axis).node for node, each in pairs
    ]
    return add((term, 1.0) for term in (differentiate(root, axis), *terms))


def rate_of(root: Node) -> Node:
    """The derivative in time at a fixed u, by the chain rule."""
    terms = [
        partial_derivative(root, each.node) * each._replace(is_rate=True).node
        for each in unknowns_in([root])
    ]
    return add((term, 1.0) for term in (partial_derivative(root, TIME), *terms))


class Places(NamedTuple):
    """Points, and what gives an unknown's values at them."""

    x: Floats  # (dim, points)
    values: Callable[[Unknown], Floats]


# Points as (dim, points) are enough for a formula that uses no unknown but u.
Where: TypeAlias = Floats | Places


def coordinates(where: Where) -> Floats:
    """The points, as (dim, points)."""
    return where.x if isinstance(where, Places) else where


def taken(where: Where, points: Ints) -> Where:
    """Some of the points, which may be repeated."""
    if not isinstance(where, Places):
        return where.take(points, axis=1)
    values = where.values
    return Places(where.x.take(points, axis=1), lambda unknown: values(unknown)[points])


def repeated(where: Where, count: int) -> Where:
    """Each point so many times in a row."""
    return taken(where, np.arange(coordinates(where).shape[1]).repeat(count))
