"""What each operation of an expression does to arrays.

All are called as `operation(*arguments, out=array)`. A condition is 1 or 0, or NaN where it was
asked of a NaN, so that a formula cannot hide an undefined value behind a comparison.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from pcdg.base.arrays import Floats

Operation: TypeAlias = Callable[..., Any]


def _comparison(compare: np.ufunc) -> Operation:
    def operation(a: Floats, b: Floats, out: Floats) -> None:
        undefined = np.isnan(a) | np.isnan(b)
        out[...] = compare(a, b)
        if undefined.any():
            out[undefined] = np.nan

    return operation


def _where(test: Floats, a: Floats, b: Floats, out: Floats) -> None:
    undefined = np.isnan(test)
    out[...] = np.where(test != 0, a, b)
    if undefined.any():
        out[undefined] = np.nan


def _special(name: str) -> Operation:
    def operation(a: Floats, out: Floats) -> None:
        import scipy.special  # slow to import, and rarely needed

        out[...] = getattr(scipy.special, name)(np.asarray(a, dtype=np.float64))

    return operation


UFUNCS: dict[str, np.ufunc] = {
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "asinh": np.arcsinh,
    "acosh": np.arccosh,
    "atanh": np.arctanh,
    "exp": np.exp,
    "expm1": np.expm1,
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "cbrt": np.cbrt,
    "abs": np.absolute,
    "sign": np.sign,
    "floor": np.floor,
    "ceil": np.ceil,
    "round": np.rint,
    "min": np.minimum,
    "max": np.maximum,
    "hypot": np.hypot,
    "mod": np.remainder,
    "pow": np.power,
}
COMPARISONS: dict[str, np.ufunc] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
OPERATIONS: dict[str, Operation] = {
    **UFUNCS,
    **{name: _comparison(compare) for name, compare in COMPARISONS.items()},
    "where": _where,
    "erf": _special("erf"),
    "erfc": _special("erfc"),
}
