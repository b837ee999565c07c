"""Bounds on a formula over boxes or simplices, and on the part of it that is not smooth there.

Samples cannot show what lies between them. Interval arithmetic can, and for a smooth formula it
costs a few operations on each cell. An operation is *gentle* where its argument varies so little
that a polynomial follows it. Rounding is not directed: the bounds only steer quadrature.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pcdg.base.arrays import Floats
from pcdg.base.rounding import ROUNDING
from pcdg.formula.curve import Curve
from pcdg.formula.expression import Node, substitute, walk
from pcdg.formula.formula import Formula
from pcdg.formula.operations import COMPARISONS, OPERATIONS
from pcdg.formula.unknowns import is_unknown

# A step this close to the end of an interval, as a share of its width, lies on the cell's border.
_HAIR = 1e-8
_POLE = 1e-13
# The `reach` within which a few samples in time follow a function.
GENTLE = 2.0


class Bounds(NamedTuple):
    """low <= f <= high, and f is within `rough` of a smooth function. Arrays, or numbers for all.

    At a pole, some of them are not finite.
    """

    low: Any
    high: Any
    rough: Any = 0.0
    corners: Any = None  # (corners, simplices) the values there, if f is linear
    noise: Any = 0.0  # what rounding of the coordinates may add

    @property
    def width(self) -> Any:
        """high - low."""
        return self.high - self.low

    @property
    def largest(self) -> Any:
        """The largest magnitude."""
        return np.maximum(self.high, -self.low)

    @property
    def least(self) -> Any:
        """The least magnitude."""
        return np.maximum(np.maximum(self.low, -self.high), 0.0)


def transparent(function: Formula, x: Floats) -> Node | None:
    """The function's expression with its callables traced at the points x, if they all can be."""
    if function.uses_z and len(x) < 3:
        return None
    traced: dict[Node, Node] = {}
    for node in walk([function.node]):
        if node.op == "python":
            payload = node.payload
            if not x.shape[1]:
                return None
            found = payload._trace(x[: payload.most])
            if isinstance(found, Node) and node.numbers:
                found = payload.derivative(node.numbers, x)
            if not isinstance(found, Node):
                return None
            traced[node] = found
    return substitute(function.node, traced) if traced else function.node


def over_boxes(node: Node, boxes: Floats, reach: Any) -> Bounds:
    """The bounds on each of the boxes (n, dim, 2).

    `reach` is how far the argument of exp or sin may vary for that to be gentle.
    """
    low, high = np.ascontiguousarray(boxes.T)
    return _bounds(node, list(map(Bounds, low, high)), reach)


def over_space_and_time(
    node: Node,
    boxes: Floats,
    times: tuple[float, float],
    u: tuple[float, float] | Floats = (0.0, 0.0),
) -> Bounds:
    """The same while t and u run through intervals."""
    limits = np.zeros((len(boxes), 5, 2))
    limits[:, : boxes.shape[1]], limits[:, 3], limits[:, 4] = boxes, u, times
    return over_boxes(node, limits, GENTLE)


def over_simplices(node: Node, corners: Floats, reach: Any) -> Bounds:
    """The same on the simplices (n, corners, dim). A slanted plane along their sides is no step."""
    return _bounds(node, [_linear(values) for values in np.ascontiguousarray(corners.T)], reach)


def _bounds(root: Node, axes: list[Bounds], reach: Any) -> Bounds:
    noise = [ROUNDING * float(np.abs(axis.high).max(initial=0.0)) for axis in axes]
    axes = [axis._replace(noise=n) for axis, n in zip(axes, noise, strict=True)]
    known: dict[Node, Bounds] = {}
    with np.errstate(all="ignore"):
        for node in walk([root]):
            args = [known[arg] for arg in node.args]
            if node.op == "number":
                value = np.float64(node.numbers[0])
                known[node] = Bounds(value, value, corners=value)
            elif is_unknown(node):
                known[node] = Bounds(np.float64(-np.inf), np.float64(np.inf))
            elif node.op == "axis":
                known[node] = axes[int(node.numbers[0])]
            else:
                known[node] = _apply(node, args, reach)
    low, high, rough = (np.broadcast_to(part, axes[0].low.shape) for part in known[root][:3])
    is_finite = np.isfinite(low) & np.isfinite(high) & np.isfinite(rough)
    return Bounds(low, high, np.where(is_finite, rough, np.inf))


def _apply(node: Node, args: list[Bounds], reach: Any) -> Bounds:
    op, a = node.op, args[0]
    if op == "sum":
        return _sum(args, node.numbers)
    if op == "product":
        factors = [_power(arg, e, reach) for arg, e in zip(args, node.numbers, strict=True)]
        while len(factors) > 1:
            factors.append(_product(factors.pop(), factors.pop()))
        return factors[0]
    if op in _MONOTONE:
        return _monotone(op, a, reach)
    if op in COMPARISONS:
        return _compare(op, _sum(args, (1.0, -1.0)))
    if op == "where":
        return _where(*args)
    if op == "table":
        return _table(node.payload, a)
    return _OTHERS[op](*args, reach)


def _linear(corners: Floats) -> Bounds:
    return Bounds(corners.min(axis=0), corners.max(axis=0), corners=corners)


def _sum(terms: list[Bounds], weights: tuple[float, ...]) -> Bounds:
    pairs = list(zip(terms, weights, strict=True))
    noise = sum(abs(w) * term.noise for term, w in pairs)
    if all(term.corners is not None for term in terms):
        return _linear(np.asarray(sum(w * term.corners for term, w in pairs)))._replace(noise=noise)
    low = sum(w * (term.low if w > 0 else term.high) for term, w in pairs)
    high = sum(w * (term.high if w > 0 else term.low) for term, w in pairs)
    return Bounds(low, high, sum(abs(w) * term.rough for term, w in pairs), noise=noise)


def _product(a: Bounds, b: Bounds) -> Bounds:
    p, q, r, s = a.low * b.low, a.low * b.high, a.high * b.low, a.high * b.high
    low = np.minimum(np.minimum(p, q), np.minimum(r, s))
    high = np.maximum(np.maximum(p, q), np.maximum(r, s))
    if not (np.any(a.rough) or np.any(b.rough)):
        return Bounds(low, high)
    return Bounds(low, high, np.minimum(a.rough * b.largest + b.rough * a.largest, high - low))


def _through(a: Bounds, low: Any, high: Any, is_gentle: Any) -> Bounds:
    """The bounds of an operation on `a`: a gentle one passes on the share that is rough."""
    if not np.any(a.rough) and np.all(is_gentle):
        return Bounds(low, high)
    share = np.where(a.rough > 0, np.minimum(2 * a.rough / a.width, 1.0), 0.0)
    return Bounds(low, high, (high - low) * np.where(is_gentle, share, 1.0))


def _power(a: Bounds, exponent: float, reach: Any) -> Bounds:
    if exponent == 1:
        return a
    if not exponent.is_integer():
        a = Bounds(np.maximum(a.low, 0.0), np.maximum(a.high, 0.0), a.rough)
    ends = (a.low, a.high) if exponent % 2 == 1 else (a.least, a.largest)
    first, second = (end**exponent for end in ends)
    low, high = np.minimum(first, second), np.maximum(first, second)
    if exponent < 0:
        high = np.where(a.least <= _POLE * a.largest, np.inf, high)
    if exponent > 0 and exponent.is_integer():
        is_gentle = (exponent < 4 * reach) | (exponent * a.width <= reach * a.largest)
    else:
        is_gentle = (abs(exponent) + 1) * a.width <= reach * a.least
    return _through(a, low, high, is_gentle)


def _to_one(a: Bounds) -> Any:
    return (1 - a.largest) / 2


def _to_zero(a: Bounds) -> Any:
    return a.least / 2


# For each monotone function its domain, and the length over which it is smooth on an interval.
_LINE, _UNIT = (-np.inf, np.inf), (-1.0, 1.0)
_MONOTONE: dict[str, tuple[tuple[float, float], Callable[[Bounds], Any]]] = {
    **dict.fromkeys(("exp", "expm1", "sinh"), (_LINE, lambda a: 1.0)),
    **dict.fromkeys(("tanh", "erf", "erfc"), (_LINE, lambda a: 0.5)),
    **dict.fromkeys(("atan", "asinh"), (_LINE, lambda a: np.maximum(a.least, 1.0) / 2)),
    **dict.fromkeys(("log", "log2", "log10"), ((0.0, np.inf), _to_zero)),
    **dict.fromkeys(("asin", "acos", "atanh"), (_UNIT, _to_one)),
    "log1p": ((-1.0, np.inf), lambda a: (1 + a.low) / 2),
    "acosh": ((1.0, np.inf), lambda a: (a.low - 1) / 2),
    "cbrt": (_LINE, _to_zero),
}


def _at(op: str, *values: Any) -> Floats:
    out = np.empty(np.broadcast(*values).shape)
    OPERATIONS[op](*values, out=out)
    return out


def _monotone(op: str, a: Bounds, reach: Any) -> Bounds:
    domain, length = _MONOTONE[op]
    p, q = (_at(op, np.clip(end, *domain)) for end in (a.low, a.high))
    return _through(a, np.minimum(p, q), np.maximum(p, q), a.width <= reach * length(a))


def _sine(a: Bounds, reach: Any, phase: float = 0.0) -> Bounds:
    # In turns from a crest, so that whole numbers are crests and halves are troughs.
    start, end = ((value + phase) / (2 * np.pi) - 0.25 for value in (a.low, a.high))
    p, q = np.sin(a.low + phase), np.sin(a.high + phase)
    low = np.where(np.floor(end - 0.5) >= start - 0.5, -1.0, np.minimum(p, q))
    high = np.where(np.floor(end) >= start, 1.0, np.maximum(p, q))
    return _through(a, low, high, a.width <= reach)


def _inside(a: Bounds) -> tuple[Any, Any]:
    """The interval less a hair, unless it is that of a function with steps."""
    hair = np.minimum(_HAIR * a.width + 4 * a.noise, a.width / 2)
    hair = np.where((a.rough > 0) | ~np.isfinite(hair), 0.0, hair)
    return a.low + hair, a.high - hair


def _steps(op: str, a: Bounds) -> Bounds:
    low, high = (_at(op, end) for end in _inside(a))
    return Bounds(low, high, high - low)


def _compare(op: str, difference: Bounds) -> Bounds:
    low, high = _inside(difference)
    p, q = (COMPARISONS[op](end, 0.0).astype(float) for end in (low, high))
    may_switch = p != q
    if op in ("==", "!="):
        may_switch |= (difference.rough > 0) & (low < 0) & (high > 0)
    return Bounds(np.where(may_switch, 0.0, p), np.where(may_switch, 1.0, p), 1.0 * may_switch)


def _where(test: Bounds, a: Bounds, b: Bounds) -> Bounds:
    low, high = np.minimum(a.low, b.low), np.maximum(a.high, b.high)
    is_true = (test.least > 0) | ((test.rough == 0) & (test.largest > 0))
    parts = zip(a[:3], b[:3], (low, high, high - low), strict=True)
    return Bounds(*(np.where(is_true, p, np.where(test.largest == 0, q, r)) for p, q, r in parts))


def _extreme(pick: np.ufunc, a: Bounds, b: Bounds) -> Bounds:
    low, high = pick(a.low, b.low), pick(a.high, b.high)
    takes_a = _compare(">" if pick is np.maximum else "<", _sum([a, b], (1.0, -1.0)))
    return Bounds(low, high, np.minimum(_where(takes_a, a, b).rough, high - low))


def _magnitude(a: Bounds) -> Bounds:
    low, high = _inside(a)
    return _through(a, a.least, a.largest, (low >= 0) | (high <= 0))._replace(noise=a.noise)


def _hypot(a: Bounds, b: Bounds, reach: Any) -> Bounds:
    low, high = np.hypot(a.least, b.least), np.hypot(a.largest, b.largest)
    is_gentle = 1.5 * np.maximum(a.width, b.width) <= reach * low
    return Bounds(low, high, np.where(is_gentle, a.rough + b.rough, high - low))


def _angle(a: Bounds, b: Bounds, reach: Any) -> Bounds:
    bottom, top = _inside(a)
    angles = [np.arctan2(y, x) for y in (bottom, top) for x in (b.low, b.high)]
    is_cut = (bottom < 0) & (top >= 0) & (b.low < 0)
    low = np.where(is_cut, -np.pi, np.min(angles, axis=0))
    high = np.where(is_cut, np.pi, np.max(angles, axis=0))
    is_gentle = (high - low <= reach / 2) & (a.rough + b.rough == 0)
    return Bounds(low, high, np.where(is_gentle, 0.0, high - low))


def _remainder(a: Bounds, b: Bounds, reach: Any) -> Bounds:
    quotient = _product(a, _power(b, -1.0, reach))._replace(noise=a.noise / b.largest)
    whole = _steps("floor", quotient)
    rest = _sum([a, _product(b, whole)], (1.0, -1.0))
    wrapped = Bounds(np.minimum(b.low, 0.0), np.maximum(b.high, 0.0), b.largest)
    parts = zip(wrapped[:3], rest[:3], strict=True)
    low, high, rough = (np.where(whole.rough > 0, p, q) for p, q in parts)
    return Bounds(low, high, rough, noise=a.noise)


def _table(table: Any, a: Bounds) -> Bounds:
    """A curve bends or jumps at its knots. Its slope counts as singular, so it is sampled."""
    if not isinstance(table, Curve):
        return Bounds(-np.inf, np.inf, np.inf)
    knots, values = table.knots, np.append(table.values, 0.0)
    low, high = _inside(a)
    # A jump at the very end of the interval lies outside it.
    passed = partial(np.searchsorted, table.jumps, side="right")
    places = (
        np.where(passed(end) == passed(inner), end, inner)
        for end, inner in ((a.low, low), (a.high, high))
    )
    ends = np.array([np.interp(place, knots, table.values) for place in places])
    stops = np.searchsorted(knots, high, "right" if len(table.jumps) else "left")
    runs = np.column_stack([np.searchsorted(knots, low, "right"), stops])
    has_knots = runs[:, 1] > runs[:, 0]
    low, high = (
        pick(pick(*ends), np.where(has_knots, pick.reduceat(values, runs.ravel())[::2], ends[0]))
        for pick in (np.minimum, np.maximum)
    )
    return _through(a, low, high, ~has_knots)


def _cosh(a: Bounds, reach: Any) -> Bounds:
    return _through(a, np.cosh(a.least), np.cosh(a.largest), a.width <= reach)


def _cosine(a: Bounds, reach: Any) -> Bounds:
    return _sine(a, reach, np.pi / 2)


_OTHERS: dict[str, Callable[..., Bounds]] = {
    "sin": _sine,
    "cos": _cosine,
    "tan": lambda a, reach: _product(_sine(a, reach), _power(_cosine(a, reach), -1.0, reach)),
    "cosh": _cosh,
    "abs": lambda a, reach: _magnitude(a),
    "sign": lambda a, reach: _steps("sign", a),
    "floor": lambda a, reach: _steps("floor", a),
    "ceil": lambda a, reach: _steps("ceil", a),
    "round": lambda a, reach: _steps("round", a),
    "min": lambda a, b, reach: _extreme(np.minimum, a, b),
    "max": lambda a, b, reach: _extreme(np.maximum, a, b),
    "hypot": _hypot,
    "atan2": _angle,
    "mod": _remainder,
    "pow": lambda a, b, reach: _monotone("exp", _product(b, _monotone("log", a, reach)), reach),
}
