"""Where formulas switch, and where they change fast, as one variable runs through an interval.

Samples could step over a pulse. Bounds cannot, so the interval is halved for as long as they
leave room for one.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from pcdg.base.arrays import Floats
from pcdg.errors import InputError
from pcdg.formula.bounds import GENTLE, Bounds, over_boxes
from pcdg.formula.curve import Curve
from pcdg.formula.expression import AXES, ONE, TIME, Node, add, call, substitute, walk
from pcdg.formula.operations import COMPARISONS
from pcdg.formula.program import Program

_MOST_PIECES = 400_000
_OFF_A_JUMP = 1e-13  # of a time: so far from a switch, rounding cannot put it on the wrong side
# Times are told apart down to this fraction of the interval. That matters only near zero, where
# numbers are dense enough for a nanosecond's pulse before an hour's cooling.
FINEST = 1e-30
_APART = 8  # units in the last place
_HALVINGS = 110  # enough for that


def signals_of(roots: Iterable[Node], variable: Node) -> tuple[Node, ...]:
    """The largest parts of expressions that depend on the variable alone, with x in its place."""
    roots = list(roots)
    nodes, leaves = walk(roots), _leaves(roots)
    parts = [*roots, *(arg for node in nodes if leaves[node] != {variable} for arg in node.args)]
    for node in nodes:
        # In exp(-r^2 - t^2), the pulse is a factor that has not been written as one.
        if node.op == "exp" and node.args[0].op == "sum" and leaves[node] > {variable}:
            terms = zip(node.args[0].args, node.args[0].numbers, strict=True)
            pulse = call("exp", add(t for t in terms if leaves[t[0]] == {variable} or t[0] == ONE))
            leaves[pulse] = {variable} if pulse.constant is None else set()
            parts.append(pulse)
    own = (part for part in parts if leaves[part] == {variable})
    return tuple(dict.fromkeys(substitute(part, {variable: AXES[0]}) for part in own))


def moving_parts(root: Node) -> list[Node]:
    """The largest parts of an expression that mix t with the position, and have no u or callable.

    Of a sum, the terms that lack one of the two are left out.
    """
    leaves = _leaves([root])

    def is_mixed(node: Node) -> bool:
        return TIME in leaves[node] and bool(leaves[node] & set(AXES))

    def parts(node: Node) -> list[Node]:
        if not is_mixed(node):
            return []
        if not leaves[node] <= {TIME, *AXES}:
            return [part for arg in node.args for part in parts(arg)]
        if node.op != "sum":
            return [node]
        terms = [term for term in zip(node.args, node.numbers, strict=True) if is_mixed(term[0])]
        return [add(terms)] if terms else []

    return parts(root)


def _leaves(roots: Sequence[Node]) -> dict[Node, set[Node]]:
    """For each node, the variables and callables that it depends on."""
    leaves: dict[Node, set[Node]] = {}
    for node in walk(roots):
        is_leaf = node.op in ("axis", "python")
        leaves[node] = {node} if is_leaf else set().union(*(leaves[arg] for arg in node.args))
    return leaves


def find_switches(signals: Sequence[Node], low: float, high: float) -> tuple[Floats, Floats]:
    """The places from `low` to `high` at which a signal may jump, and those at which it bends."""
    found: list[list[Floats]] = [[np.zeros(0)], [np.zeros(0)]]
    slack = _OFF_A_JUMP * max(abs(low), abs(high))
    for argument, branch, is_jump in _switches(signals):
        program, boxes = Program([argument], 1), np.array([[low - slack, high + slack]])
        for left in reversed(range(_HALVINGS + 1)):
            bounds = _bounds(argument, boxes)
            with np.errstate(invalid="ignore"):
                boxes = boxes[branch(bounds.low) != branch(bounds.high)]
            # Where an argument only touches its threshold, the bounds never rule a switch out.
            is_found = (
                not left or (np.diff(boxes)[:, 0] <= np.spacing(np.abs(boxes).max(axis=1))).all()
            )
            if len(boxes) > _MOST_PIECES // 2 or is_found:
                # The bounds and the values round differently, so they may switch a little apart.
                wider = boxes + _APART * np.spacing(np.abs(boxes)) * [-1, 1]
                ends = branch(program(wider.reshape(1, -1))[0]).reshape(-1, 2)
                is_crowded, boxes = (not is_found) * len(boxes), boxes[ends[:, 0] != ends[:, 1]]
                if is_crowded and len(boxes) > is_crowded // 100:
                    raise InputError(f"a formula switches over {_MOST_PIECES // 2:,} times")
            if is_found:
                break
            boxes = _halved(boxes)
        found[not is_jump].append(boxes.mean(axis=1))
    jumps, bends = (np.unique(np.concatenate(places)) for places in found)
    return jumps, bends


def gentle_ends(signals: Sequence[Node], ends: Floats, tolerance: float) -> Floats:
    """The ascending ends, with as many more as make each signal smooth from one to the next.

    What is below the tolerance times the signal's largest value may be rough.
    """
    found, finest = [ends], FINEST * (ends[-1] - ends[0])
    for signal in signals:
        program, boxes = Program([signal], 1), np.column_stack([ends[:-1], ends[1:]])
        largest = 0.0
        for _ in range(_HALVINGS):
            margins = np.maximum(_OFF_A_JUMP * np.abs(boxes).max(axis=1, keepdims=True), finest)
            is_wide = np.diff(boxes)[:, 0] > 4 * margins[:, 0]
            boxes, inner = boxes[is_wide], (boxes + margins * [1, -1])[is_wide]
            if not 0 < len(boxes) <= _MOST_PIECES:
                break
            values = np.abs(program(boxes.mean(axis=1)[None])[0])
            largest = max(largest, values[np.isfinite(values)].max(initial=0.0))
            boxes = boxes[_bounds(signal, inner).rough > tolerance * largest]
            found.append(boxes.mean(axis=1))
            boxes = _halved(boxes)
    return np.asarray(np.unique(np.concatenate(found)))


def _switches(signals: Sequence[Node]) -> Iterator[tuple[Node, Callable[[Floats], Floats], bool]]:
    """For each operation with branches: what decides, which branch that gives, and if it jumps."""

    def side(values: Floats) -> Floats:
        return np.sign(values)

    for node in walk(signals):
        op, args = node.op, node.args
        if op in COMPARISONS or op in ("min", "max"):
            yield args[0] - args[1], side, op in COMPARISONS
        elif op in ("sign", "abs"):
            yield args[0], side, op == "sign"
        elif op in ("floor", "ceil", "round"):
            yield args[0] + 0.5 * (op == "round"), np.floor, True
        elif op == "mod":
            yield args[0] / args[1], np.floor, True
        elif op == "table":
            table = node.payload
            yield args[0], table.jumps.searchsorted, True
            yield args[0], table.knots.searchsorted, False


def _bounds(node: Node, boxes: Floats) -> Bounds:
    return over_boxes(node, boxes[:, None, :], GENTLE)


def _halved(boxes: Floats) -> Floats:
    middles = boxes.mean(axis=1)
    return np.column_stack([boxes[:, 0], middles, middles, boxes[:, 1]]).reshape(-1, 2)


def long_tables(signals: Sequence[Node]) -> list[Node]:
    """The tables in the signals that have too many rows for a step at each."""
    tables = (node for node in walk(signals) if isinstance(node.payload, Curve))
    return [node for node in tables if node.payload.is_long]


def outlines(signals: Sequence[Node], tolerance: float) -> list[Node]:
    """The signals, with each table thinned out to the rows at which it is not smooth."""
    tables = long_tables(signals)
    thinned = {node: node.payload.outline(tolerance).of(node.args[0]) for node in tables}
    return [substitute(signal, thinned) for signal in signals]
