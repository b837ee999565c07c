"""Derivatives of expressions.

SymPy would do this too, but it adds a quarter of a second to the start of every rank, and takes
twenty times as long over each formula as this table of rules.
"""

import math
from collections.abc import Callable
from functools import lru_cache

from pcdg.formula.expression import ONE, ZERO, Node, add, call, look_up, multiply, split, walk
from pcdg.formula.operations import COMPARISONS

_STEPS = {"number", "sign", "floor", "ceil", "round", *COMPARISONS}

# The partial derivatives of f = op(a) or f = op(a, b).
_PARTIALS: dict[str, Callable[..., list[Node]]] = {
    "sin": lambda f, a: [call("cos", a)],
    "cos": lambda f, a: [-call("sin", a)],
    "tan": lambda f, a: [1 + f**2],
    "asin": lambda f, a: [(1 - a**2) ** -0.5],
    "acos": lambda f, a: [-((1 - a**2) ** -0.5)],
    "atan": lambda f, a: [1 / (1 + a**2)],
    "sinh": lambda f, a: [call("cosh", a)],
    "cosh": lambda f, a: [call("sinh", a)],
    "tanh": lambda f, a: [1 - f**2],
    "asinh": lambda f, a: [(a**2 + 1) ** -0.5],
    "acosh": lambda f, a: [(a**2 - 1) ** -0.5],
    "atanh": lambda f, a: [1 / (1 - a**2)],
    "exp": lambda f, a: [f],
    "expm1": lambda f, a: [call("exp", a)],
    "log": lambda f, a: [1 / a],
    "log2": lambda f, a: [1 / (math.log(2) * a)],
    "log10": lambda f, a: [1 / (math.log(10) * a)],
    "log1p": lambda f, a: [1 / (1 + a)],
    "cbrt": lambda f, a: [f**-2 / 3],
    # Not sign(a): its square is 0 at a = 0, which would spoil the second derivative of abs(a)^2.
    "abs": lambda f, a: [call("where", call("<", a, 0), -1, 1)],
    "erf": lambda f, a: [2 / math.sqrt(math.pi) * call("exp", -(a**2))],
    "erfc": lambda f, a: [-2 / math.sqrt(math.pi) * call("exp", -(a**2))],
    "atan2": lambda f, a, b: [b / (a**2 + b**2), -a / (a**2 + b**2)],
    "hypot": lambda f, a, b: [a / f, b / f],
    "mod": lambda f, a, b: [ONE, -call("round", (a - f) / b)],
    "pow": lambda f, a, b: [b * a ** (b - 1), f * call("log", a)],
}


@lru_cache(maxsize=256)
def differentiate(root: Node, axis: int) -> Node:
    """The derivative along an axis, piece by piece: jumps and kinks give no delta functions."""
    slopes: dict[Node, Node] = {}
    for node in walk([root]):
        slopes[node] = _slope(node, [slopes[arg] for arg in node.args], axis)
    return slopes[root]


def _slope(node: Node, inner: list[Node], axis: int) -> Node:
    """The derivative of a node, given those of its arguments."""
    if node.op == "axis":
        return ONE if node.numbers[0] == axis else ZERO
    if node.op == "python" and axis < 3:
        return Node("python", (), tuple(sorted((*node.numbers, axis))), node.payload)
    if node.op in _STEPS or all(slope == ZERO for slope in inner):
        return ZERO
    if node.op == "sum":
        return add(zip(inner, node.numbers, strict=True))
    if node.op == "where":
        return call("where", node.args[0], *inner[1:])
    if node.op in ("min", "max"):
        return call("where", call("<=" if node.op == "min" else ">=", *node.args), *inner)
    if node.op == "product":
        factors = list(zip(node.args, node.numbers, strict=True))
        partials = [
            power * multiply([*factors[:i], (base, power - 1), *factors[i + 1 :]])
            for i, (base, power) in enumerate(factors)
        ]
    elif node.op == "table":
        partials = [look_up(node.payload.slope, *node.args) if node.payload.slope else ZERO]
    else:
        partials = _PARTIALS[node.op](node, *node.args)
    return add((_chain(*pair), 1.0) for pair in zip(partials, inner, strict=True))


def _chain(outer: Node, inner: Node) -> Node:
    """outer * inner, but zero where `inner` is switched off, even if `outer` is infinite there.

    That is the case in all the half plane x < 0 for sqrt(max(x, 0)).
    """
    scale, rest = split(inner)
    if scale == 0:
        return ZERO
    if rest.op == "where" and ZERO in rest.args[1:]:
        test, *branches = rest.args
        return scale * call("where", test, *(b if b == ZERO else outer * b for b in branches))
    return outer * inner
