"""Nonlinear boundary conditions: what flows in, as a function of u there."""

from typing import NamedTuple

import numpy as np

from pcdg.base.arrays import Floats, describe_point
from pcdg.case.table_types import Boundary, Radiation
from pcdg.errors import InputError
from pcdg.formula.expression import U, call
from pcdg.formula.formula import Formula
from pcdg.formula.unknowns import Where, coordinates
from pcdg.physics.unknowns import Snapshot, places_of
from pcdg.space.function import Function
from pcdg.space.rules import Rule

SOLUTION = Formula(U, "u")
# u_h may undershoot a little, so a limit is broken only by this share of the values' size.
_SLACK = 1e-2


class Limit(NamedTuple):
    """A function that means something only from 0 to `most`."""

    function: Formula
    most: float = np.inf
    remedy: str = ""

    def check(self, where: Where, u: Floats | None) -> None:
        """Refuse it if it does not at the points, where the solution is u."""
        values, x = self.function(where, u), coordinates(where)
        uses_any = self.function.uses(U) or bool(self.function.unknowns)
        excess = np.maximum(-values, values - self.most)
        if excess.max(initial=0.0) > _SLACK * uses_any * np.abs(values).max(initial=0):
            bounds = "not be negative" if self.most == np.inf else f"be from 0 to {self.most:g}"
            raise InputError(
                f"{self.function.label} must {bounds}, but it is {values[excess.argmax()]:g} at "
                f"{describe_point(x[:, excess.argmax()])}{self.remedy}"
            )


class BoundaryLaw(NamedTuple):
    """The inflow for each unit of area."""

    inflow: Formula
    limits: tuple[Limit, ...]


def check_limits(
    law: BoundaryLaw | None, rule: Rule, u: Function | None, others: Snapshot | None = None
) -> None:
    """Refuse a negative absolute temperature and the like. Without u, check only the data."""
    for limit in law.limits if law else ():
        if u is not None or not (limit.function.uses(U) or limit.function.unknowns):
            limit.check(places_of(others, rule), None if u is None else u.values(rule)[0])


def is_law(condition: Boundary) -> bool:
    """Whether a flux uses any unknown but linearly u, or has a coefficient that uses t."""
    value, coefficient = condition.value, condition.coefficient
    has_unknowns = isinstance(value, Formula) and (value.uses(U) or bool(value.unknowns))
    is_live = has_unknowns or (coefficient is not None and coefficient.is_live)
    return is_live and condition.kind != "dirichlet"


def boundary_law(condition: Boundary, exact: Formula | None) -> BoundaryLaw | None:
    """The part of a condition that a linear solve cannot take. `exact` may stand for its value."""
    value = condition.value if isinstance(condition.value, Formula) else exact
    terms, limits = [], []
    if condition.coefficient is not None and is_law(condition) and value is not None:
        terms.append(condition.coefficient * (value - SOLUTION))
        limits.append(Limit(condition.coefficient))
    elif value is not None and is_law(condition):
        terms.append(value)
    if (radiation := condition.radiation) is not None:
        inflow = _radiated(radiation)
        # "exact" stands for the data under which the exact solution fulfils the whole condition.
        is_exact = condition.value == "exact" and exact is not None
        terms.append(inflow - inflow.given(U, exact) if exact and is_exact else inflow)
        remedy = ". Check the powers, and set problem.absolute_zero = -273.15 for degrees Celsius"
        label = f"{condition.selector.label}: the absolute temperature"
        limits += [
            Limit(radiation.emissivity, 1.0),
            Limit(
                (radiation.ambient - radiation.zero).labelled(f"{label} of the ambient"),
                remedy=remedy,
            ),
            Limit((SOLUTION - radiation.zero).labelled(label), remedy=remedy),
        ]
    return BoundaryLaw(sum(terms[1:], terms[0]), tuple(limits)) if terms else None


def _radiated(radiation: Radiation) -> Formula:
    """sigma emissivity (A^4 - T^4), in factors, so that a small difference keeps its digits.

    Below absolute zero, where an iteration may stray, the inflow goes on rising.
    """
    outer, own = radiation.ambient.node - radiation.zero, call("abs", U - radiation.zero)
    factor = Formula((outer + own) * (outer**2 + own**2), "radiation")
    inflow = radiation.sigma * radiation.emissivity * (radiation.ambient - SOLUTION) * factor
    return inflow.labelled(f"the radiation to {radiation.ambient.label}")
