"""The expression behind a Python callable, found by calling it on stand-ins for the arrays."""

from __future__ import annotations

import numbers
import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from pcdg.formula.expression import ONE, ZERO, Node, both, call, either, number
from pcdg.formula.operations import COMPARISONS, UFUNCS

# By name, so that SciPy's erf is known without importing SciPy.
_UFUNCS: dict[str, Callable[..., Node]] = {
    **{ufunc.__name__: partial(call, op) for op, ufunc in (UFUNCS | COMPARISONS).items()},
    **{name: partial(call, name) for name in ("erf", "erfc")},
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
    "float_power": operator.pow,
    "positive": lambda a: a,
    "square": lambda a: a**2,
    "sqrt": lambda a: a**0.5,
    "reciprocal": lambda a: 1 / a,
    "exp2": lambda a: call("pow", 2, a),
    "expit": lambda a: (1 + call("tanh", a / 2)) / 2,
    "fabs": partial(call, "abs"),
    "floor_divide": lambda a, b: call("floor", a / b),
    "heaviside": lambda a, b: call("where", call("==", a, 0), b, call(">", a, 0)),
    **dict.fromkeys(("logical_and", "bitwise_and"), both),
    **dict.fromkeys(("logical_or", "bitwise_or"), either),
    **dict.fromkeys(("logical_not", "invert"), lambda a: call("==", a, 0)),
}
_FUNCTIONS: dict[str, Callable[..., Node]] = {
    "where": partial(call, "where"),
    "clip": lambda a, low, high: call("min", call("max", a, low), high),
    "zeros_like": lambda a: ZERO,
    "ones_like": lambda a: ONE,
    "full_like": lambda a, value: value,
    "copy": lambda a: a,
}


def trace(function: Callable[..., Any], arguments: Sequence[Node]) -> Node:
    """What a function of these arguments computes. Any exception means it cannot be told."""
    with np.errstate(all="ignore"):
        return _node(function(*map(_Tracer, arguments)))


class _Tracer(NDArrayOperatorsMixin):
    """Stands in for an array, and records what NumPy is asked to do with it."""

    def __init__(self, node: Node) -> None:
        self.node = node

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        (out,) = options.pop("out", (_Tracer(ZERO),))
        if method != "__call__" or options or ufunc.__name__ not in _UFUNCS:
            raise TypeError(f"it uses {ufunc.__name__}")
        out.node = _UFUNCS[ufunc.__name__](*map(_node, inputs))
        return out

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function.__name__ not in _FUNCTIONS or set(options) - {"dtype"}:
            raise TypeError(f"it uses numpy.{function.__name__}")
        return _Tracer(_FUNCTIONS[function.__name__](*map(_node, args)))

    def __array__(self, *args: Any, **options: Any) -> Any:
        raise TypeError("it makes a new array of its arguments")

    def __bool__(self) -> bool:
        raise TypeError("it branches on its arguments")

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"it uses an array's .{name}")

    def __getitem__(self, index: Any) -> Any:
        raise TypeError("it indexes an array")

    def __setitem__(self, index: Any, value: Any) -> None:
        raise TypeError("it assigns to a part of an array")

    def copy(self) -> _Tracer:
        return _Tracer(self.node)


def _node(value: Any) -> Node:
    if isinstance(value, _Tracer):
        return value.node
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    if isinstance(value, numbers.Real):
        return number(float(value))
    raise TypeError(f"it computes with a value of type {type(value).__name__}")
