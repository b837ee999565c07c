"""Formulas in u, rewritten so that an iteration can follow them."""

import itertools
from collections.abc import Sequence

import numpy as np

from pcdg.formula.expression import ONE, Node, U, call, multiply, number, substitute, walk
from pcdg.formula.operations import COMPARISONS

_MOST_TERMS = 12  # of a separated formula; each needs a table of its own


def with_u(root: Node) -> list[Node]:
    """The parts of an expression that depend on u, each after its arguments."""
    found = {U: None}
    for node in walk([root]):
        if any(arg in found for arg in node.args):
            found[node] = None
    return list(found) if root in found else []


def jump_tests(root: Node) -> list[tuple[Node, Node]]:
    """For each jump in u, an expression that is zero there, and one that changes only at jumps."""
    tests = []
    for node in with_u(root):
        if node.op in COMPARISONS:
            tests.append((node.args[0] - node.args[1], node))
        elif node.op in ("sign", "floor", "ceil", "round"):
            tests.append((node.args[0], node))
        elif node.op == "mod":
            tests.append((node.args[0], call("floor", node.args[0] / node.args[1])))
        elif node.op == "table":
            jumps = np.asarray(node.payload.jumps).tolist()
            tests += [(node.args[0] - jump, call("<", node.args[0], jump)) for jump in jumps]
    return tests


def ramped(root: Node, width: float) -> Node:
    """Linear in u from one multiple of the width to the next, wherever it may jump between them."""
    below = width * call("floor", U / width)
    above, has_jump = below + width, number(0)
    for _, test in jump_tests(root):
        has_jump += call("!=", substitute(test, {U: below}), substitute(test, {U: above}))
    low, high = substitute(root, {U: below}), substitute(root, {U: above})
    return call("where", has_jump, low + (high - low) * (U - below) / width, root)


def continued(root: Node, end: float, step: float) -> Node:
    """Linear in u beyond a bound, and on the last `step` before it, which points inwards."""
    outer, inner = (substitute(root, {U: number(u)}) for u in (end, end + step))
    line = outer + (inner - outer) * (U - end) / step
    return call("where", call("<" if step > 0 else ">", U, end + step), line, root)


def denominators(root: Node) -> list[Node]:
    """The expressions in u that it divides by."""
    parts = with_u(root)
    pairs = (
        pair for n in parts if n.op == "product" for pair in zip(n.args, n.numbers, strict=True)
    )
    return list(dict.fromkeys(base for base, power in pairs if power < 0 and base in parts))


def separated(root: Node) -> list[tuple[Node, Node]] | None:
    """As a sum of products of a factor without u and one in u alone; None if it is no such sum."""
    if not with_u(root):
        return [(root, ONE)]
    if all(node == U or node.op not in ("axis", "python") for node in walk([root])):
        return [(ONE, root)]
    inner = [separated(arg) for arg in root.args]
    parts = [each for each in inner if each is not None]
    if len(parts) < len(inner):
        return None
    if root.op == "sum":
        return [(w * f, g) for each, w in zip(parts, root.numbers, strict=True) for f, g in each]
    if root.op == "where" and not with_u(test := root.args[0]):
        return [(call("where", test, f, 0), g) for f, g in parts[1]] + [
            (call("where", test, 0, f), g) for f, g in parts[2]
        ]
    if root.op != "product" or np.prod(list(map(len, parts))) > _MOST_TERMS:
        return None
    if any(len(each) > 1 and power != 1 for each, power in zip(parts, root.numbers, strict=True)):
        return None
    products = (zip(*pairs, strict=True) for pairs in itertools.product(*parts))
    powers = [float(power) for power in root.numbers]
    return [
        (multiply(zip(f, powers, strict=True)), multiply(zip(g, powers, strict=True)))
        for f, g in products
    ]


def is_affine(root: Node, variables: Sequence[Node] = (U,)) -> bool:
    """Whether it is linear in the variables together, but for a part without them."""
    degrees = dict.fromkeys(variables, 1.0)
    for node in walk([root]):
        inner = [degrees.get(arg, 0.0) for arg in node.args]
        if not any(inner):
            continue
        if node.op == "sum" or (node.op == "where" and not inner[0]):
            degrees[node] = max(inner)
        elif node.op == "product":
            pairs = zip(inner, node.numbers, strict=True)
            degrees[node] = sum(d if power == 1 else 2 * d for d, power in pairs)
        else:
            return False
    return degrees.get(root, 0.0) <= 1
