"""A coefficient that is a formula or has a value for each cell, and how it is evaluated."""

from dataclasses import replace
from typing import TypeAlias

import numpy as np

from pcdg.base.arrays import Floats, Ints, describe_point
from pcdg.domain.resolution import Data
from pcdg.errors import InputError
from pcdg.formula.expression import U, parts_without
from pcdg.formula.formula import Formula
from pcdg.formula.unknowns import Where, rate_of
from pcdg.space.rules import Rule

Scalar: TypeAlias = Formula | Floats


def on_cells(data: Scalar, cells: Ints) -> Floats | None:
    """Its value on each of the cells, unless it may vary within them."""
    if not isinstance(data, Formula):
        return np.asarray(data[cells])
    return None if data.constant is None else np.full(len(cells), data.constant)


def at_points(
    data: Scalar, rule: Rule, where: Where | None = None, u: Floats | None = None
) -> Floats:
    """Its values at the rule's points. A formula with unknowns needs them in `where`."""
    if isinstance(data, Formula):
        return data(rule.x if where is None else where, u)
    return np.repeat(data[rule.cells], np.diff(rule.offsets))


def formula_data(data: Scalar | None) -> Data | None:
    """What a rule for it has to resolve: of a formula with unknowns, the parts without."""
    if not isinstance(data, Formula):
        return None
    nodes = parts_without(data.node, U, *(each.node for each in data.unknowns))
    return Data(tuple(replace(data, node=node) for node in nodes)) if nodes else None


def rate(formula: Formula) -> Formula:
    """Its derivative in time at a fixed u."""
    return Formula(rate_of(formula.node), f"the slope of {formula.label}", derived=True)


def require_positive(values: Floats, x: Floats, name: str = "the capacity") -> None:
    """Refuse negative values at the points x."""
    if values.min() < 0:
        raise InputError(
            f"{name} must not be negative, but it is {values.min():g} at "
            f"{describe_point(x[:, values.argmin()])}"
        )
