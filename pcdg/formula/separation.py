"""Formulas that are sums of products of a function of t and a function of the place."""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from pcdg.base.arrays import Floats
from pcdg.formula.expression import AXES, ONE, TIME, Node, add, call, multiply, substitute, walk
from pcdg.formula.program import Program
from pcdg.formula.unknowns import is_unknown

_MOST_FACTORS = 16  # each costs its user the memory of a vector


class TimeFactors:
    """A few functions of t. Their latest values are kept, since several users ask for each time."""

    def __init__(self, nodes: Sequence[Node]) -> None:
        self._program = Program([substitute(node, {TIME: AXES[0]}) for node in nodes], 1)
        self._latest: dict[float, Floats] = {}

    def __call__(self, time: float) -> Floats:
        """Their values, which are not to be changed."""
        if time not in self._latest:
            self.prepare([time])
        return self._latest[time]

    def at(self, times: Floats) -> Floats:
        """As (factors, times)."""
        return self._program(times[None])

    def prepare(self, times: Sequence[float]) -> None:
        """Evaluate them at the times that will be asked for next, for about the cost of one."""
        self._latest = dict(zip(times, self.at(np.array(times)).T.copy(), strict=True))


def time_factors(roots: Iterable[Node]) -> TimeFactors | None:
    """Functions of t, the first of which is 1, in which all the expressions are linear; or None."""
    roots = list(roots)
    factors: dict[Node, list[Node] | None] = {}
    has_place: dict[Node, bool] = {}
    for node in walk(roots):
        if is_unknown(node):
            return None
        is_leaf = node.op in ("axis", "python") and node != TIME
        has_place[node] = is_leaf or any(has_place[arg] for arg in node.args)
        factors[node] = _factors(node, factors, has_place)
    found = _joined([[ONE], *(factors[root] for root in roots)])
    return None if found is None else TimeFactors(found)


def _factors(
    node: Node, known: dict[Node, list[Node] | None], has_place: dict[Node, bool]
) -> list[Node] | None:
    inner = [known[arg] for arg in node.args]
    if node != TIME and all(each == [ONE] for each in inner):
        return [ONE]
    if not has_place[node]:
        return [node]
    if node.op == "sum":
        return _joined(inner)
    if node.op == "where":
        test, *branches = inner
        either = _joined(branches)
        if test == [ONE] or either is None or has_place[node.args[0]]:
            return either if test == [ONE] else None
        return _joined([either, [call("where", node.args[0], each, 0) for each in either]])
    if node.op == "exp" and node.args[0].op == "sum":
        terms = list(zip(node.args[0].args, node.args[0].numbers, strict=True))
        moving = [term for term in terms if known[term[0]] != [ONE]]
        return None if any(has_place[n] for n, _ in moving) else [call("exp", add(moving))]
    if node.op != "product":
        return None
    products = [ONE]
    for each, power in zip(inner, node.numbers, strict=True):
        if each is None or len(products) * len(each) > _MOST_FACTORS:
            return None
        if power != 1 and len(each) > 1:
            return None
        pairs = itertools.product(products, each)
        products = [multiply([(a, 1.0), (b, float(power))]) for a, b in pairs]
    return products


def _joined(lists: list[list[Node] | None]) -> list[Node] | None:
    found = list(dict.fromkeys(node for each in lists for node in each or ()))
    return None if None in lists or len(found) > _MOST_FACTORS else found
