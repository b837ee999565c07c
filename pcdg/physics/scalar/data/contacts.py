"""The resistances and ratios of a case's interfaces, at the nodes of their facets."""

from typing import NamedTuple

import numpy as np

from pcdg.base.arrays import Floats, Ints, describe_point
from pcdg.case.case import Case
from pcdg.case.table_types import formulas_in
from pcdg.domain.interfaces import Interfaces
from pcdg.errors import InputError
from pcdg.formula.expression import U
from pcdg.formula.formula import Formula
from pcdg.formula.unknowns import Places, Where
from pcdg.physics.scalar.data.boundary import AtNodes, at_nodes, non_negative
from pcdg.physics.unknowns import Others
from pcdg.space.function import Function
from pcdg.space.polynomials import evaluate
from pcdg.space.rules import Rule, boundary_rule
from pcdg.space.space import Space

_LEAST_RATIO = 1e-12  # a smaller one would be lost to rounding in the matrix


class Sampled(NamedTuple):
    """On each contact, u - factor * (the u across) = resistance * (the flux to that side).

    The u is that of the side which lifts. The resistance is for a unit of the mesh's own measure.
    """

    resistances: AtNodes
    factors: Floats  # like the resistances' values


class Contacts:
    """Those of one equation."""

    def __init__(self, case: Case, space: Space, interfaces: Interfaces, others: Others) -> None:
        self._space, self._others = space, others
        pairs = zip(case.interfaces, interfaces.selected, strict=True)
        self._entries = [pair for pair in pairs if pair[0].kind == "resistance"]
        formulas = list(formulas_in(tuple((e.value, e.ratio) for e, _ in self._entries)))
        self.is_present, self.dependence = bool(self._entries), others.dependence(formulas)
        self.uses_u = any(formula.uses(U) for formula in formulas)
        self.has_ratios = any(entry.ratio for entry, _ in self._entries)

    def at(self, time: float, u: Function | None, sides: Ints | None = None) -> Sampled:
        """For the `sides` that lift; by default each facet's first. Collective.

        A formula takes the mean of an unknown's two sides. But in a ratio, and in the resistance
        beside one, u is that on the first side of `between`.
        """
        space, parts, factors = self._space, [], [np.zeros(0)]
        whole = u.polynomials_with_halo() if u is not None and self.uses_u else None
        with space.team.together():
            for entry, (facets, signs) in self._entries:
                assert isinstance(entry.value, Formula)
                rules = [
                    boundary_rule(space.facets, space.basis.frames, facets, k)[0] for k in (0, 1)
                ]
                where, counts = self._between(rules, time), np.diff(rules[0].offsets)
                both = None if whole is None else np.array([evaluate(whole, r)[0] for r in rules])
                factor, own = np.ones(len(rules[0].weights)), None if both is None else both.mean(0)
                scale: Floats | float = 1.0
                if entry.ratio is not None and signs is not None:
                    is_first = (signs > 0).repeat(counts)
                    own = None if both is None else np.where(is_first, both[0], both[1])
                    ratio = _positive(entry.ratio.at(time), where, own, rules[0].x)
                    lifts = is_first == (
                        True if sides is None else sides[facets].repeat(counts) == 0
                    )
                    factor, scale = np.where(lifts, 1 / ratio, ratio), np.where(lifts, 1.0, ratio)
                values = non_negative(entry.value.at(time), where, own) * scale
                parts.append((facets, rules[0], values / space.girths(rules[0].x[0])))
                factors.append(factor)
        return Sampled(at_nodes(parts, space.part.mesh.n_facets), np.concatenate(factors))

    def _between(self, rules: list[Rule], time: float) -> Where:
        first, second = (self._others.places(rule, time) for rule in rules)
        if not (isinstance(first, Places) and isinstance(second, Places)):
            return first
        return Places(first.x, lambda unknown: (first.values(unknown) + second.values(unknown)) / 2)


def _positive(ratio: Formula, where: Where, u: Floats | None, x: Floats) -> Floats:
    """One that uses an unknown may be zero where that is, and is then kept just above."""
    values, is_live = ratio(where, u), ratio.uses(U) or bool(ratio.unknowns)
    if values.min(initial=1.0) <= 0 and not is_live:
        raise InputError(
            f"{ratio.label} must be positive, but it is {values.min():g} at "
            f"{describe_point(x[:, values.argmin()])}"
        )
    return np.maximum(values, _LEAST_RATIO) if is_live else values
