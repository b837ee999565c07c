"""The unknowns of a case's equations, as the coefficients of each equation see them.

To an equation, another's unknown is data that depend on the time: a step records its stages here.
While equations are solved together, each iterate takes the place of what is recorded.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pcdg.base.arrays import Floats
from pcdg.formula.expression import TIME, call, number, substitute
from pcdg.formula.formula import Formula
from pcdg.formula.lenient import values_or_nan
from pcdg.formula.program import Program
from pcdg.formula.signals import signals_of
from pcdg.formula.unknowns import Places, Unknown, Where
from pcdg.space.function import Function
from pcdg.space.polynomials import Polynomials, evaluate
from pcdg.space.rules import Rule

T = TypeVar("T")
_TIMES_OF_A_STEP = 8  # its stages, and the times just beside its ends


@dataclass(frozen=True, eq=False)
class Known:
    """One equation's u, with its polynomials on the own cells and the halo's."""

    u: Function
    whole: Polynomials


class Unknowns:
    """Those of one run. Every method that takes a function is collective."""

    def __init__(self, used: Iterable[str] = ()) -> None:
        """Only those that are `used` by some equation are kept."""
        self.used = frozenset(used)
        self._recorded: dict[str, dict[float, Known]] = {}  # from the start of the step on
        self._trial: dict[str, Known] = {}
        self._latest: dict[str, list[Known]] = {}
        self.equations: dict[str, Any] = {}  # those that are set up, by name
        self.ranges: dict[str, tuple[float, float]] = {}  # that an unknown is known to stay in

    def start(self, name: str, u: Function, time: float) -> None:
        """Forget the unknown's earlier values. It has this one from now on."""
        if name in self.used:
            self._recorded[name] = {time: self._known(name, u)}

    def record(self, name: str, u: Function, time: float) -> None:
        """Add a stage of the step."""
        if name in self.used:
            self._recorded[name][time] = self._known(name, u)

    def trying(self, functions: Mapping[str, Function]) -> AbstractContextManager[None]:
        """Within the block, these are the unknowns at every time."""
        return self._holding({name: self._known(name, u) for name, u in functions.items()})

    def pinned(self, function: Callable[[], T], time: float) -> Callable[[], T]:
        """The function with the unknowns as they are at this time, whenever it is called."""
        known = {name: self.at(name, time) for name in self._recorded}

        def call() -> T:
            with self._holding(known):
                return function()

        return call if known else function

    @contextmanager
    def _holding(self, known: dict[str, Known]) -> Iterator[None]:
        before, self._trial = self._trial, self._trial | known
        try:
            yield
        finally:
            self._trial = before

    def at(self, name: str, time: float) -> Known:
        """The unknown at the recorded time that is nearest."""
        if name in self._trial:
            return self._trial[name]
        recorded = self._recorded[name]
        return recorded.get(time) or recorded[min(recorded, key=lambda t: abs(t - time))]

    def guides(self, name: str, time: float) -> list[tuple[float, Known]]:
        """The start of the step and its first stage, as far as they are not at this time."""
        return [pair for pair in self._recorded[name].items() if pair[0] != time][:2]

    def _known(self, name: str, u: Function) -> Known:
        """The same object for the same function, so that terms can tell what has not changed."""
        latest = self._latest.get(name, [])
        known = next((each for each in latest if each.u is u), None)
        known = known or Known(u, u.polynomials_with_halo())
        self._latest[name] = [known, *(each for each in latest if each is not known)][:3]
        return known


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Some unknowns at one time."""

    time: float
    polynomials: Mapping[str, Polynomials]
    # For their rates: each at up to two other times.
    guides: Mapping[str, list[tuple[float, Known]]] = field(default_factory=dict)

    def places(self, rule: Rule) -> Places:
        """The rule's points. An unknown is evaluated there when it is first asked for."""
        jets: dict[tuple[str, bool], Floats] = {}

        def values(unknown: Unknown) -> Floats:
            name, key = unknown.name, (unknown.name, unknown.is_rate)
            if key not in jets:
                jets[key] = evaluate(self._rate(name) if key[1] else self.polynomials[name], rule)
            jet = jets[key]
            return np.asarray(jet[unknown.part] if unknown.part < len(jet) else 0 * jet[0])

        return Places(rule.x, values)

    def _rate(self, name: str) -> Polynomials:
        """The slope of the parabola through the guides and the present value."""
        own, guides = self.polynomials[name], self.guides[name]
        slope = 0 * own.coefficients
        for time, known in guides:
            others = (t for t, _ in guides if t != time)
            weight = math.prod((self.time - t) / (time - t) for t in others) / (time - self.time)
            slope += weight * (known.whole.coefficients - own.coefficients)
        return own._replace(coefficients=slope)


def places_of(snapshot: Snapshot | None, rule: Rule) -> Where:
    """What a formula is evaluated on, whether or not its equation uses other unknowns."""
    return rule.x if snapshot is None else snapshot.places(rule)


class Dependence(NamedTuple):
    """What some formulas depend on, beside the place and u."""

    unknowns: Unknowns
    names: tuple[str, ...]
    clocks: tuple[Callable[[float], object], ...]  # they use t only through these functions of it
    uses_time: bool  # by t itself, or by an unknown that changes
    is_coupled: bool  # whether one of the unknowns is solved for together with this one

    @property
    def varies(self) -> bool:
        """Whether the formulas may change at all during a run."""
        return self.uses_time or self.is_coupled

    def stamp(self, time: float) -> tuple[object, ...]:
        """This is equal for two times or iterates only if the formulas' values are."""
        known = [self.unknowns.at(name, time) for name in self.names]
        return (*known, *[clock(time) for clock in self.clocks])

    def joined(self, other: "Dependence") -> "Dependence":
        """That of the formulas of both."""
        return Dependence(
            self.unknowns,
            tuple(sorted({*self.names, *other.names})),
            self.clocks + other.clocks,
            self.uses_time or other.uses_time,
            self.is_coupled or other.is_coupled,
        )


class Derivative(NamedTuple):
    """That of a formula by an unknown, at the points of a rule."""

    unknown: Unknown
    rule: Rule
    values: Floats


class Others:
    """The unknowns that one equation uses: those of other equations, and its own derivatives."""

    def __init__(
        self,
        unknowns: Unknowns | None = None,
        names: Iterable[str] = (),
        changing: Iterable[str] = (),
        group: Iterable[str] = (),
    ) -> None:
        """Those that are `changing` do so in time; those of the `group`, in every iteration."""
        self.unknowns, self.names = unknowns or Unknowns(), tuple(names)
        self.changing, self.group = frozenset(changing), frozenset(group)
        self._latest: tuple[tuple[object, ...], Snapshot] | None = None

    def at(self, time: float) -> Snapshot | None:
        """None if it uses none. While nothing changes, it is the same object."""
        if not self.names:
            return None
        unknowns = self.unknowns
        known = {name: unknowns.at(name, time) for name in self.names}
        guides = {name: unknowns.guides(name, time) for name in self.names}
        key = time, known, guides
        if self._latest is None or self._latest[0] != key:
            self._latest = key, Snapshot(time, {k: v.whole for k, v in known.items()}, guides)
        return self._latest[1]

    def places(self, rule: Rule, time: float) -> Where:
        """What its formulas are evaluated on."""
        return places_of(self.at(time), rule)

    def dependence(
        self, formulas: Iterable[Formula], more: Iterable[str] = (), by_values: bool = False
    ) -> Dependence:
        """That of the formulas, together with the unknowns of `more` names.

        `by_values` takes the trouble to find times at which the formulas are the same.
        """
        formulas = list(formulas)
        names = {each.name for formula in formulas for each in formula.unknowns} | set(more)
        moving = [formula.node for formula in formulas if formula.uses(TIME)]
        clocks: tuple[Callable[[float], object], ...] = (float,) if moving else ()
        if moving and by_values:
            program = Program(signals_of(moving, TIME), 1)
            clocks = (lru_cache(_TIMES_OF_A_STEP)(lambda t: program(np.array([[t]])).tobytes()),)
        uses_time, is_coupled = bool(moving or names & self.changing), bool(names & self.group)
        return Dependence(self.unknowns, tuple(sorted(names)), clocks, uses_time, is_coupled)

    def derivatives(
        self, formula: Formula, rule: Rule, where: Where, u: Floats | None
    ) -> Iterator[Derivative]:
        """By each unknown of the group. Where there is none, as of sqrt at 0, it counts as zero."""
        used = [each for each in formula.unknowns if each.name in self.group]
        slopes = [formula.derivative_by(each.node) for each in used]
        for each, values in zip(used, values_or_nan(slopes, where, u) if used else (), strict=True):
            yield Derivative(each, rule, np.nan_to_num(values))

    def within_ranges(self, formula: Formula) -> Formula:
        """With each unknown held to the range that it is known to have, for interval bounds."""
        held = {}
        for each in (each for each in formula.unknowns if not each.part):
            low, high = self.unknowns.ranges.get(each.name, (-math.inf, math.inf))
            node = call("max", each.node, low) if math.isfinite(low) else each.node
            held[each.node] = call("min", node, high) if math.isfinite(high) else node
        return replace(formula, node=substitute(formula.node, held)) if held else formula

    def typical(self, time: float) -> Callable[[Formula], Formula]:
        """What puts a number for each unknown: its mean at this time, or else 1. Collective."""
        means = {}
        for name in self.names:
            u = self.unknowns.at(name, time).u
            total, volume = u.space.team.sum([u.means() @ u.space.volumes, u.space.volumes.sum()])
            means[name] = total / volume

        def plain(formula: Formula) -> Formula:
            numbers = {
                each.node: number((not each.part and means[each.name]) or 1.0)
                for each in formula.unknowns
            }
            return replace(formula, node=substitute(formula.node, numbers)) if numbers else formula

        return plain
