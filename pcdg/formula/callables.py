"""A user's Python function of position: calling it safely, and differentiating it."""

import inspect
import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pcdg.base.arrays import Floats, describe_point
from pcdg.errors import InputError
from pcdg.formula.derivative import differentiate
from pcdg.formula.differences import slopes
from pcdg.formula.expression import AXES, TIME, ZERO, Node, U
from pcdg.formula.parser import AS_UNKNOWN
from pcdg.formula.program import Program
from pcdg.formula.tracing import trace

_SERIALS = itertools.count(1)
_ARGUMENTS = {**dict(zip("xyz", AXES, strict=True)), "t": TIME, "u": U}
_CHECKED = 32  # points of each evaluation at which a trace is compared with the callable


class PythonFunction:
    """The payload of a "python" node: a vectorised f(x, y) or f(x, y, z)."""

    def __init__(self, function: Callable[..., Any], label: str) -> None:
        self.function, self.label, self.serial = function, label, next(_SERIALS)
        self.fewest, self.most = _coordinates(function)
        if self.fewest > 3 or self.most < 2:
            raise InputError(f"{label}: a callable must take the arguments (x, y) or (x, y, z).")
        # For each number of arguments, the expression and its program, or why there is none.
        self._traces: dict[int, tuple[Node, Program] | str] = {}
        self._slopes = [Node("python", payload=_Slope(self, axis)) for axis in range(3)]

    def __call__(self, *x: Floats, out: Floats) -> None:
        out[...] = self.values(np.array(x, dtype=np.float64))

    def values(self, x: Floats) -> Floats:
        """The values (N,), finite or not, at the points x (dim, N)."""
        try:
            with np.errstate(all="ignore"):
                # A copy, because a callable may write to its arguments.
                result = self.function(*x[: self.most].copy())
                values = np.asarray(result)
                if isinstance(result, np.ma.MaskedArray):
                    values = np.where(result.mask, np.nan, values)
        except Exception as error:
            raise InputError(
                f"{self.label}: the callable raised {type(error).__name__}: {error}. It is given "
                f"{min(len(x), self.most)} arrays of coordinates: use np.sin for math.sin, and "
                "np.where for if."
            ) from error
        if values.dtype.kind not in "biuf":
            found = "None" if result is None else f"values of type {values.dtype}"
            raise InputError(f"{self.label}: the callable returned {found}. Return real numbers.")
        if values.shape not in ((), x.shape[1:]):
            raise InputError(
                f"{self.label}: the callable returned the shape {values.shape} for "
                f"{x.shape[1]} points. Return one number for each point."
            )
        return np.broadcast_to(values.astype(np.float64, copy=False), x.shape[1:])

    def derivative(self, axes: tuple[int, ...], x: Floats) -> Node:
        """An expression for the derivative along `axes` that holds at the points x."""
        if max(axes) >= min(len(x), self.most):
            return ZERO
        traced = self._trace(x[: self.most])
        if isinstance(traced, Node):
            for axis in axes:
                traced = differentiate(traced, axis)
            return traced
        if len(axes) == 1:
            return self._slopes[axes[0]]
        raise InputError(
            f"{self.label}: the source cannot be derived, because the callable cannot be "
            f"differentiated twice ({traced}). Give `source` too, or write the callable with "
            "NumPy's arithmetic and np.where alone."
        )

    def _trace(self, x: Floats) -> Node | str:
        dim = len(x)
        # Outside the `try`, so that a callable that is simply broken is reported as such.
        sample = x[:, :: max(1, x.shape[1] // _CHECKED)]
        wanted = self.values(sample)
        if dim not in self._traces:
            try:
                node = trace(self.function, AXES[:dim])
                self._traces[dim] = node, Program([node], dim)
            except Exception as error:
                self._traces[dim] = str(error)
        traced = self._traces[dim]
        if isinstance(traced, str):
            return traced
        scale = np.abs(wanted[np.isfinite(wanted)]).max(initial=0.0)
        found = traced[1](sample)[0]
        # The floor allows for rounding where all values vanish, as they may on a boundary.
        agree = np.isclose(found, wanted, rtol=0, atol=1e-8 * scale + 1e-13, equal_nan=True)
        if not agree.all():
            point = describe_point(sample[:, agree.argmin()])
            return f"its value at {point} does not follow from its NumPy operations"
        return traced[0]


class _Slope:
    """The payload for the first derivative of a callable that cannot be traced."""

    def __init__(self, function: PythonFunction, axis: int) -> None:
        self.function, self.axis, self.serial = function, axis, next(_SERIALS)

    def __call__(self, *x: Floats, out: Floats) -> None:
        out[...] = slopes(self.function.values, np.array(x, dtype=np.float64), self.axis)


def state_arguments(function: Callable[..., Any], known: Mapping[str, Any]) -> dict[str, Node]:
    """The variables of a callable's arguments, if they are x, y and more than z; else none.

    Among the `known` names, those of equations may be arguments too.
    """
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return {}
    names = [p.name for p in parameters if p.default is p.empty or p.name == "z"]
    variables = dict(_ARGUMENTS)
    for name in (name for name in names if f"{name.lower()}{AS_UNKNOWN}" in known):
        variables[name] = known[name.lower()]
    is_known = names[:2] == ["x", "y"] and variables.keys() >= set(names)
    return {name: variables[name] for name in names} if is_known and set(names) - set("xyz") else {}


def traced_with_state(function: Callable[..., Any], names: dict[str, Node], label: str) -> Node:
    """The expression of such a callable. Its derivatives and its switches have to be known."""
    try:
        return trace(
            lambda *values: function(**dict(zip(names, values, strict=True))), list(names.values())
        )
    except Exception as error:
        raise InputError(
            f"{label}: a callable of ({', '.join(names)}) must be written with NumPy's arithmetic "
            f"and np.where alone ({error}). For measured data, use a table under [parameters]."
        ) from None


def _coordinates(function: Callable[..., Any]) -> tuple[int, int]:
    """The fewest and the most coordinates that a callable takes."""
    if isinstance(function, np.ufunc):
        return function.nin, function.nin
    if isinstance(function, np.vectorize):
        return _coordinates(function.pyfunc)
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return 2, 3
    places = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    required = sum(p.default is p.empty for p in places)
    if any(p.kind == p.VAR_POSITIONAL for p in parameters):
        return required, 3
    # In f(x, y, k=2) the third argument is a parameter, not a coordinate.
    third = len(places) > 2 and (required > 2 or places[2].name.lower() == "z")
    return required, 3 if third else min(len(places), 2)
