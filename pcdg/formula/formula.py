"""Scalar functions of position, t and u, from numbers, formulas or Python callables."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from pcdg.base.arrays import Floats, describe_point
from pcdg.base.spelling import shorten
from pcdg.errors import InputError
from pcdg.formula.callables import PythonFunction, state_arguments, traced_with_state
from pcdg.formula.derivative import differentiate
from pcdg.formula.expression import AXES, TIME, Node, U, number, substitute, walk
from pcdg.formula.parser import NO_NAMES, Names, parse
from pcdg.formula.program import Program
from pcdg.formula.unknowns import Places, Unknown, Where, coordinates, is_unknown, unknowns_in


@dataclass(frozen=True)
class Formula:
    """A scalar function of position. Make one with `Formula.of`."""

    node: Node = field(repr=False)
    label: str  # opens messages: problem.source = "1/x"
    derived: bool = field(default=False, repr=False)  # whether pcdg differentiated a part of it
    is_snapshot: bool = field(default=False, repr=False)  # whether a time has been put in for t

    __array_ufunc__ = None  # so that a NumPy scalar times a Formula is a Formula

    @classmethod
    def of(
        cls,
        value: Formula | float | str | Callable[..., Any],
        label: str = "",
        names: Names = NO_NAMES,
    ) -> Formula:
        """From a number, a formula, which may use `names`, or a vectorised f(x, y[, z])."""
        if isinstance(value, Formula):
            return value.labelled(label or value.label)
        if isinstance(value, str):
            label = label or f'"{shorten(value)}"'
            return cls(parse(value, label, names), label)
        if callable(value):
            label = label or getattr(value, "__name__", "a callable")
            if arguments := state_arguments(value, names):
                return cls(traced_with_state(value, arguments, label), label)
            return cls(Node("python", payload=PythonFunction(value, label)), label)
        if not is_finite(value):
            raise InputError(f"{label or value}: give a finite number, a formula or a callable.")
        return cls(number(value), label or f"{float(value):g}")

    @property
    def constant(self) -> float | None:
        """The value, if it is the same everywhere."""
        return self.node.constant

    @cached_property
    def uses_z(self) -> bool:
        """Whether it needs a third coordinate."""
        return any(
            node == AXES[2] or (node.op == "python" and node.payload.fewest == 3)
            for node in walk([self.node])
        )

    @cached_property
    def _variables(self) -> set[Node]:
        return {node for node in walk([self.node]) if node.op == "axis"}

    def uses(self, variable: Node) -> bool:
        """Whether it depends on this variable, which is no coordinate."""
        return variable in self._variables

    @cached_property
    def unknowns(self) -> list[Unknown]:
        """Those that it uses beside u: of other equations, and derivatives of any."""
        return unknowns_in(node for node in self._variables if is_unknown(node))

    @property
    def is_live(self) -> bool:
        """Whether it may change during a run."""
        return self.is_snapshot or not self._variables.issubset(AXES)

    def given(self, variable: Node, value: Formula | float) -> Formula:
        """With this in place of a variable."""
        if not self.uses(variable):
            return self
        return replace(self, node=substitute(self.node, {variable: Formula.of(value).node}))

    def at(self, time: float) -> Formula:
        """At one time."""
        if not self.uses(TIME):
            return self
        node, label = substitute(self.node, {TIME: number(time)}), f"{self.label} at t = {time:.9g}"
        if not math.isfinite(node.constant or 0.0):
            raise InputError(f"{label} is not a finite number. It must be one at all times.")
        return Formula(node, label, self.derived, is_snapshot=True)

    def derivative_by(self, variable: Node) -> Formula:
        """As `derivative`, for a variable that is no coordinate."""
        node = differentiate(self.node, int(variable.numbers[0]))
        return Formula(node, f"the slope of {self.label}", derived=True)

    def labelled(self, label: str) -> Formula:
        """The same function under another name in messages."""
        return replace(self, label=label)

    def derivative(self, axis: int) -> Formula:
        """The partial derivative. Jumps and kinks are ignored: it holds on either side of them."""
        label = f"the {'xyz'[axis]}-derivative of {self.label}"
        return Formula(differentiate(self.node, axis), label, derived=True)

    def __call__(self, x: Where, u: Floats | None = None) -> Floats:
        """The values (N,) at the points x (dim, N), where the solution is u (N,)."""
        values: Floats = evaluate([self], x, u)[0]
        return values

    def __add__(self, other: Formula | float) -> Formula:
        return self._combine(Node.__add__, "+", other)

    def __sub__(self, other: Formula | float) -> Formula:
        return self._combine(Node.__sub__, "-", other)

    def __mul__(self, other: Formula | float) -> Formula:
        return self._combine(Node.__mul__, "*", other)

    def __rsub__(self, other: float) -> Formula:
        return Formula.of(other) - self

    def __neg__(self) -> Formula:
        return replace(self, node=-self.node)

    __radd__ = __add__
    __rmul__ = __mul__

    def _combine(
        self, operation: Callable[[Node, Node], Node], sign: str, other: Formula | float
    ) -> Formula:
        other = Formula.of(other)
        # A constant cannot be the cause of a bad value, so it stays out of the label.
        varying = [f.label for f in (self, other) if f.constant is None] or [self.label]
        label = shorten(f" {sign} ".join(varying), 240)
        return Formula(operation(self.node, other.node), label, self.derived or other.derived)


def evaluate(functions: Sequence[Formula], where: Where, u: Floats | None = None) -> Floats:
    """The values (k, N) of k functions at N points, sharing what they can."""
    x = np.asarray(coordinates(where), dtype=np.float64)
    if not x.shape[1]:
        return np.empty((len(functions), 0))
    for function in functions:
        if len(x) < 3 and function.uses_z:
            raise InputError(f"{function.label} uses z, but the mesh is 2D. Use x and y alone.")
        if u is None and function.uses(U):
            raise InputError(f"{function.label} depends on u, which only a result has.")
        if function.unknowns and not isinstance(where, Places):
            name = function.unknowns[0].name
            raise InputError(f"{function.label} depends on {name}, which only a result has.")
    values = run(_program([function.node for function in functions], x, u is not None), where, u)
    if not np.isfinite(values).all():
        for function, row in zip(functions, values, strict=True):
            if function.unknowns or (u is not None and function.uses(U)):
                _require_finite(function, where, u, row)
            _repair(function, x, row)
    return values


def run(program: Program, where: Where, u: Floats | None) -> Floats:
    """The program's values, finite or not."""
    x, rows = np.asarray(coordinates(where), dtype=np.float64), [] if u is None else [u]
    if isinstance(where, Places):
        rows += map(where.values, program.unknowns)
    return program(np.vstack([x, *rows]) if rows else x)


def is_finite(value: object) -> bool:
    """Whether a value is a real number that a float can hold."""
    try:
        return isinstance(value, numbers.Real) and math.isfinite(value)
    except OverflowError:
        return False


def _program(nodes: Sequence[Node], x: Floats, with_u: bool = False) -> Program:
    """The program for these points. How a callable is differentiated can depend on them."""
    roots = tuple(nodes)
    leaves = _derivatives_of_callables(roots)
    known = tuple((leaf, leaf.payload.derivative(leaf.numbers, x)) for leaf in leaves)
    return _compile(roots, known, len(x), with_u)


@lru_cache(maxsize=256)
def _derivatives_of_callables(roots: tuple[Node, ...]) -> list[Node]:
    return [node for node in walk(roots) if node.op == "python" and node.numbers]


@lru_cache(maxsize=256)
def _compile(
    roots: tuple[Node, ...], known: tuple[tuple[Node, Node], ...], dim: int, with_u: bool
) -> Program:
    return Program(
        [substitute(root, dict(known)) if known else root for root in roots], dim, with_u
    )


def _require_finite(function: Formula, where: Where, u: Floats | None, values: Floats) -> None:
    for k in np.flatnonzero(~np.isfinite(values))[:1]:
        state = [f"u is {u[k]:.6g}"] if u is not None and function.uses(U) else []
        if isinstance(where, Places):
            state += [f"{each.text} is {where.values(each)[k]:.6g}" for each in function.unknowns]
        raise InputError(
            f"{function.label} is not a finite number at "
            f"{describe_point(coordinates(where)[:, k])}, where {' and '.join(state)}"
        )


def _repair(function: Formula, x: Floats, values: Floats) -> None:
    """Replace values that only the way of computing them made undefined. Refuse the rest."""
    bad = np.flatnonzero(~np.isfinite(values))
    if not len(bad):
        return
    program = _program([function.node], x)
    with np.errstate(all="ignore"):
        # The slope of 1/(1 + exp(1000*x)) is inf/inf until exponents have a wider range.
        # Infinite values are not tried again: other rounding would only move them off their pole.
        nan = bad[np.isnan(values[bad])]
        values[nan] = program(x[:, nan].astype(np.longdouble))[0]
        bad = bad[~np.isfinite(values[bad])]
        if function.derived and len(bad):
            # The product rule gives 0 * inf at the origin for (x^2 + y^2)^(3/2). Take the limit,
            # if it is the same from two sides and distances.
            step = 1e-13 * (np.abs(x).max() or 1.0) * np.array([[0.8], [0.5], [0.3]])[: len(x)]
            near, far = program(x[:, bad] + 8 * step)[0], program(x[:, bad] - 24 * step[::-1])[0]
            scale = np.abs(values[np.isfinite(values)]).max(initial=0.0) or 1.0
            exists = np.isfinite(near) & (np.abs(near - far) <= 1e-5 * (scale + np.abs(near)))
            values[bad[exists]] = near[exists]
            bad = bad[~exists]
    if len(bad):
        found = "not a number (NaN)" if np.isnan(values[bad[0]]) else "infinite"
        raise InputError(
            f"{function.label} is {found} at {describe_point(x[:, bad[0]])}. It must be finite "
            "wherever it applies; where(test, a, b) can give it another value there."
        )
