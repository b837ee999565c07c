"""The coefficients of all regions on the own cells, and the quadrature that resolves them."""

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from pcdg.base.arrays import Bools, Ints
from pcdg.case.case import Case
from pcdg.case.table_types import formulas_in
from pcdg.domain.cell_rules import covering_rules, finer_rules
from pcdg.domain.fields import require_finite
from pcdg.errors import InputError
from pcdg.formula.expression import TIME, Node
from pcdg.formula.formula import Formula
from pcdg.physics.scalar.data.coefficients import Carrier, Coefficients, region_coefficients
from pcdg.physics.scalar.data.derived import Derived
from pcdg.physics.scalar.data.scalars import formula_data
from pcdg.physics.unknowns import Dependence, Others
from pcdg.space.function import Function
from pcdg.space.rules import Rule, cell_chunks
from pcdg.space.space import Space

# The coefficients that may need a finer rule than the usual one.
Resolved: TypeAlias = Literal["source", "reaction", "nonlinear_source", "capacity"]


class Materials:
    """At one time, and maybe at one u. Making one, `at` and `resolved` are collective."""

    def __init__(
        self,
        case: Case,
        space: Space,
        regions: Ints,
        base: "Materials | None" = None,
        others: Others | None = None,
    ) -> None:
        """`base` has the same cells with lower degrees. Its finer rules are taken over."""
        self.space, self._effort = space, case.method.effort
        self.others = others or Others()
        self._flow: tuple[Callable[[float], Carrier], Dependence] | None = None
        self.regions = regions  # (own cells,) an index into `coefficients`
        self._cells = [np.flatnonzero(regions == k) for k in range(1 + len(case.regions))]
        with space.team.together():
            # These keep their t, where `coefficients` are those of one time.
            self.formulas = self.coefficients = region_coefficients(case, space.part.mesh)
            self._check_fields()
        self._spread_powers(case)
        self._uses_time = any(formula.uses(TIME) for formula in case.formulas)
        self._finer: dict[Resolved, dict[int, Rule]] = {} if base is None else base._finer.copy()
        self._latest: Materials | None = None  # so that the terms of a stage share one copy
        self._stale = {
            name for name in get_args(Resolved) if name not in self._finer or self.uses(name, TIME)
        }
        self._moving = {name for name in self._stale if self.uses(name, TIME)}
        self.time, self.coefficients = (
            case.start_time,
            [each.at(case.start_time) for each in self.formulas],
        )
        for name in get_args(Resolved):
            self._resolve(name)

    def at(self, time: float, u: Function | None = None) -> "Materials":
        """At another time, and with this u in the formulas that use it."""
        latest = self._latest or self
        if self._uses_time and time != latest.time:
            self._latest = None
            latest = copy.copy(self)
            latest.time, latest.coefficients = time, [each.at(time) for each in self.formulas]
            latest._finer, latest._stale = self._finer.copy(), self._moving.copy()
            self._latest = latest
        state: dict[str, Any] = {} if u is None else {"state": u.polynomials[0]}
        if self.others.names:
            state["others"] = self.others.at(time)
        if self._flow is not None:
            state["carrier"] = self._flow[0](time)
        if not state:
            return latest
        taken = copy.copy(latest)
        taken.coefficients = [replace(c, **state) for c in taken.coefficients]
        return taken

    def dispersed_by(self, carrier: Callable[[float], Carrier], flow: Dependence) -> "Materials":
        """With the dispersion of the velocity that `carrier` gives for each time."""
        other = copy.copy(self)
        other._flow, other._latest = (carrier, flow), None
        return other

    def dependence(self, *names: str) -> Dependence:
        """That of some attributes of `Coefficients`, in all regions."""
        given = tuple(getattr(each, name) for each in self.formulas for name in names)
        return self.others.dependence(formulas_in(given))

    @property
    def kappa_dependence(self) -> Dependence:
        """That of kappa, with its dispersion."""
        own = self.others.dependence(f for each in self.formulas for f in each.kappa_formulas)
        return own if self._flow is None else own.joined(self._flow[1])

    @property
    def kappa_uses_u(self) -> bool:
        """Whether kappa depends on u in some region."""
        return any(each.kappa_uses_u for each in self.formulas)

    def resolved(self, time: float, name: Resolved) -> "Materials":
        """At another time, with `rules` that resolve this coefficient as it is then."""
        latest = self.at(time)
        latest._resolve(name)
        return latest

    def with_kappas(self, functions: Sequence[tuple[Formula, ...]]) -> "Materials":
        """With these in place of each region's functions for kappa."""
        other = copy.copy(self)
        other.formulas = [
            replace(c, functions=f) for c, f in zip(self.formulas, functions, strict=True)
        ]
        other.coefficients, other._latest = [each.at(self.time) for each in other.formulas], None
        return other

    def finer(self, region: int, name: Resolved) -> Rule | None:
        """The first of a region's `rules`, if the usual one does not resolve a coefficient."""
        return self._finer[name].get(region)

    def uses(self, name: str, variable: Node) -> bool:
        """Whether an attribute of `Coefficients` depends on a variable in some region."""
        given = [getattr(each, name) for each in self.formulas]
        groups = (g.functions if isinstance(g, Derived) else g for g in given)
        items = (item for group in groups for item in (group if type(group) is tuple else [group]))
        return any(isinstance(item, Formula) and item.uses(variable) for item in items)

    def by_region(self) -> Iterator[tuple[int, Coefficients, Ints]]:
        """The regions that have own cells: their numbers, coefficients and cells."""
        for k, cells in enumerate(self._cells):
            if len(cells):
                yield k, self.coefficients[k], cells

    def chunks(
        self, orders: Ints, among: Bools | None = None
    ) -> Iterator[tuple[Coefficients, Ints]]:
        """Own cells, in runs that share their coefficients and have rules of moderate size."""
        for _, coefficients, cells in self.by_region():
            chosen = cells if among is None else cells[among[cells]]
            for chunk in cell_chunks(self.space.part.simplices, chosen, orders):
                yield coefficients, chunk

    def rules(self, region: int, name: Resolved, among: Bools | None = None) -> Iterator[Rule]:
        """Rules that together cover a region's own cells, and resolve a coefficient.

        With `among` they cover those, and the cells that have a finer rule.
        """
        cells = self._cells[region]
        cells = cells if among is None else cells[among[cells]]
        return covering_rules(self.space, cells, self._finer[name].get(region))

    @property
    def has_finer_rules(self) -> bool:
        """Whether the usual rule fails to resolve the data on some own cell."""
        return any(self._finer.values())

    def _resolve(self, name: Resolved) -> None:
        if name in self._stale:
            self._stale.remove(name)
            data = [
                c.source_data
                if name == "source"
                else formula_data(c.stored if name == "capacity" and c.stored else getattr(c, name))
                for c in self.coefficients
            ]
            self._finer[name] = finer_rules(
                self.space, data, self.regions, name == "source", self._effort
            )

    def _check_fields(self) -> None:
        centroids = self.space.part.geometry.centroids
        for _, coefficients, cells in self.by_region():
            named = [
                (key, getattr(coefficients, key)) for key in ("source", "reaction", "capacity")
            ]
            for key in ("velocity", "gravity", "dispersivity"):
                named += [(key, each) for each in getattr(coefficients, key)]
            for key, data in named:
                if isinstance(data, np.ndarray):
                    require_finite(data, cells, centroids, f"the field for the {key}")

    def _spread_powers(self, case: Case) -> None:
        for k, region in enumerate(case.regions, 1):
            if region.power is not None and region.active:
                label = region.selector.label
                volume = float(self.space.team.sum(self.space.volumes[self._cells[k]].sum()))
                if not volume:
                    raise InputError(f"{label} has a power, but earlier entries take all its cells")
                self.formulas[k] = replace(self.formulas[k], source=region.power * (1 / volume))
