"""One step of the implicit part of Kennedy and Carpenter's ARK4(3)6L[2]SA. All is collective.

With S(U) what is stored since the step's start, and F(U, t) the residual, stage i solves

    S(U_i) = h (a_i1 K_1 + ... + a_ii K_i),        K_i = F(U_i, t + c_i h).

It has order 4, and 2 in its stages. It is L-stable, the last stage is the result, and all a_ii are
equal, so that one matrix serves. K_1 is the last K of the step before.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from pcdg.algorithms.averages import Averaged
from pcdg.algorithms.extrapolation import History
from pcdg.algorithms.guesses import Guesses
from pcdg.algorithms.newton import Iterate, Newton, Problem
from pcdg.algorithms.schedule import Step
from pcdg.algorithms.sizes import worst
from pcdg.algorithms.tableau import B_LOWER, GAMMA, A, B, C
from pcdg.assembly.operator import Operator, Sizes
from pcdg.base.arrays import Floats
from pcdg.space.function import Function

_BELOW = [np.array(row) for row in A]
_DIFFERENCE = (B - B_LOWER) / GAMMA
# The error where the residual jumps just after a step's start, over what the estimate shows of it.
_AT_JUMPS = float(B[0] / (B[0] - B_LOWER[0]))
# Of Newton's method, beyond which a shorter step is cheaper. At a front that helps less, and so
# three times as many are allowed.
_MOST_ITERATIONS = 30
# Of all that has moved: what a stage may fail to store on the whole, and what a saved time may.
_MOST_LEAK, _EXACT = 1e-4, 1e-12
_MOST_SECANTS = 12  # for that; each gains digits unless a point melts on the way
_MOST_SOLVES = 4  # of a linear stage; the first nearly always does
_LOOSEST, _TIGHTEST = 0.2, 1e-10  # tolerances of a linear solve
_NEAR = 0.2  # a nonlinear problem keeps its matrix while the step's length changes by less
_NONE = np.zeros(0)


# Of u and t. It is called while the terms still hold their data of that time.
Observer: TypeAlias = Callable[[Function, float], Floats]


class StepHistory(NamedTuple):
    """What a step hands to the next."""

    u: Function
    rate: Floats  # K
    inflow: Sizes  # the sum of F over the own cells
    length: float = 0.0  # of that step; 0 if there was none, or the data have jumped since
    behind: tuple[Floats, ...] = ()  # u's correction at its middle and at its start
    misses: tuple[Floats, ...] = ()  # by how much its stages differed from their parabolas
    owed: Floats | float = 0.0  # what has flowed in, and an unfinished iteration has not stored
    is_smooth: bool = False  # whether that step followed another, with no jump of the data between


class Goal(NamedTuple):
    """How well the stages are solved."""

    error: Callable[[Floats], Sizes]  # of u on any cell, given its change since the step's start
    at_end: float  # the factor on that for the last stage
    moved: Sizes  # all that the run has stored so far, without signs
    defect: Sizes  # the fraction of that which the cells may fail to store, without signs
    is_exact: bool  # whether the step must store all that has flowed in, and leave none to the next


class Taken(NamedTuple):
    """A step. The sums are over the own cells."""

    history: StepHistory
    # Estimates its error. Given that of its start too, it adds what is left of that.
    error: Callable[[Floats | None], Floats]
    inflow: Sizes  # through the boundary and from the sources
    stored: Sizes
    moved: Sizes  # the same without signs, and what a change of the material has moved
    observed: Floats  # the integral of what the observer gives, by the step's own quadrature


class Esdirk:
    """Takes steps, with a matrix that lasts while their length does."""

    def __init__(
        self,
        operator: Operator,
        newton: Newton,
        observe: Observer,
        record: Callable[[Function, float, bool], None],
    ) -> None:
        """`record` gets each stage and its time, as `Hooks.record` does."""
        self._observe, self._record = observe, record
        self._operator, self._newton, self._space = operator, newton, operator.space
        # The stages differ from their guesses in much the same few ways.
        self._corrections = History(self._space.team)
        self._length = 0.0  # in the matrix
        self._sizes = [np.inf] * len(C)  # of each stage's last correction

    def first(self, u: Function, time: float, owed: Floats | float) -> StepHistory:
        """At the start, or just after a jump of the data."""
        rate = self._operator.residual(u, time)
        self._sizes = [np.inf] * len(C)
        if not self._operator.has_constant_jacobian:
            self._newton.forget()  # its coefficients may have jumped too
        return StepHistory(u, rate, self._operator.sums(self._space.totals(rate)), owed=owed)

    def forget(self) -> None:
        """Drop all that goes with the matrix, whose coefficients have changed."""
        self._newton.forget()
        self._corrections.clear()

    def take(self, last: StepHistory, step: Step, goal: Goal, added: Averaged | None) -> Taken:
        """The last stage also stores what the others, and the step before, have left.

        What is `added` to the data holds within this step alone.
        """
        h, start, totals = step.length, last.u, self._space.totals
        sums = self._operator.sums
        self._set_length(start, step)
        is_exact = self._is_exact(start, step)
        guesses = Guesses(start.correction, last.behind, last.misses, h / (last.length or np.inf))
        rates, inflows = np.empty((len(C), len(last.rate))), [last.inflow]
        rates[0], owed, aging = last.rate, last.owed, 0.0
        observed = h * B[0] * self._observe(start, step.time(0))
        if added is not None:
            rates[0] += added.loads[0]
            inflows[0] = inflows[0] + sums(totals(added.loads[0]))
            observed += h * B.dot(added.observed)
        for i in range(1, len(C)):
            known = (h * _BELOW[i]).dot(rates[:i])
            if i == len(C) - 1:
                known, owed = known + owed, 0.0
            given = known if added is None else known + h * GAMMA * added.loads[i]
            held = self._aging(start, step.start, step.time(C[i]))
            shifted = 0.0 if isinstance(held, float) else sums(np.abs(totals(held)))
            if is_exact:
                stage, stored = self._solve_exactly(start, step, step.time(C[i]), given)
            else:
                stage, stored = self._solve(
                    i, start, step, given - held, guesses.of(i, self._operator.is_steep), goal
                )
                guesses.add(i, stage.u.correction)
                stored = stored + held
            self._record(stage.u, stage.time, False)
            if i == 1:
                middle = stage.u.correction
            np.subtract(stored, known, out=rates[i])
            rates[i] *= stage.shift
            if not B[i]:
                inflows.append(0 * last.inflow)
                continue
            net = 0.0 if is_exact else self._net(stage.residual)
            owed = owed + h * B[i] * net
            # What a capacity that depends on t adds to S has not flowed in.
            rate = self._stored_rate(start, stage.u, stage.time)
            inflows.append(sums(totals(rates[i] + stage.residual - rate)))
            aging += 0.0 if isinstance(rate, float) else h * B[i] * totals(rate)
            observed += h * B[i] * self._observe(stage.u, stage.time)
        behind, is_smooth = (middle, start.correction), bool(last.behind)
        next_rate, next_inflow = rates[-1] + (net - rate), inflows[-1]
        if added is not None:
            next_rate -= added.loads[-1]
            next_inflow = next_inflow - sums(totals(added.loads[-1]))
        history = StepHistory(
            stage.u,
            next_rate,
            next_inflow,
            h,
            behind,
            tuple(guesses.misses),
            owed,
            is_smooth,
        )

        def error(before: Floats | None) -> Floats:
            # Through the stage's matrix, so that what the method damps does not count.
            difference = _DIFFERENCE.dot(rates)
            if self._operator.has_jumped(start, stage.u, stage.time):
                difference *= _AT_JUMPS
                if before is None:
                    return self._across_a_jump(stage, start, difference)
            if before is None:
                return self._newton.correction(stage, difference, _LOOSEST)
            # That is damped as by Euler's method over a part of the step, so rather too little.
            difference += stage.shift * self._operator.stored(
                stage.u, stage.u.plus(before), stage.time
            )
            return self._newton.correction(stage, difference, _LOOSEST / 4)

        gains = totals(stored) - aging
        moved = sums(np.abs(gains)) + shifted
        return Taken(history, error, h * B.dot(inflows), sums(gains), moved, observed)

    def _across_a_jump(self, stage: Iterate, start: Function, difference: Floats) -> Floats:
        """The larger of the errors through the matrices of the step's two ends.

        Where u ends on the steep ramp that stands for a jump, that matrix damps an error which
        stays when u leaves the ramp.
        """
        at_end = self._newton.correction(stage, difference, _LOOSEST)
        self._newton.forget()
        at_start = self._newton.correction(stage._replace(u=start), difference, _LOOSEST)
        self._newton.forget()
        is_larger = self._operator.largest(at_start) > self._operator.largest(at_end)
        return at_start if np.any(is_larger) else at_end

    def _is_exact(self, start: Function, step: Step) -> bool:
        """Whether each stage is one solve with factors, which needs no guess."""
        if not self._operator.has_constant_jacobian:
            return False
        state = Iterate(start, step.time(C[1]), 1 / (GAMMA * step.length), _NONE, _NONE)
        return self._newton.solver(state).is_exact

    def _solve_exactly(
        self, start: Function, step: Step, time: float, known: Floats
    ) -> tuple[Iterate, Floats]:
        """Solve a linear stage for its change since the step's start, and say what that stores."""
        newton, shift = self._newton, 1 / (GAMMA * step.length)
        residual = self._operator.residual(start, time)
        residual += shift * known
        # The tolerance counts only if the factors fail, and multigrid takes over.
        u = start.plus(
            newton.correction(Iterate(start, time, shift, residual, _NONE), rtol=_TIGHTEST)
        )
        assert newton.outcome is not None
        stage = Iterate(u, time, shift, newton.outcome.residuals, _NONE)
        return stage, self._operator.stored(start, u, time)

    def _set_length(self, u: Function, step: Step) -> None:
        """Drop the matrix if it is for another length."""
        operator, h = self._operator, step.length
        if abs(h - self._length) > (1e-9 if operator.has_constant_jacobian else _NEAR) * h:
            self._newton.forget()
            if self._length:
                more, zero = (1 / h - 1 / self._length) / GAMMA, u.with_correction(0 * u.correction)
                self._corrections.adjust(
                    lambda x: more * operator.stored(zero, u.with_correction(x), step.start)
                )
            self._length = h

    def _net(self, residual: Floats) -> Floats:
        """A source with the residual's total on each piece, in the cells where that is large."""
        space, net = self._space, np.zeros_like(residual)
        sizes = np.abs(totals := space.totals(residual))
        ratios = space.piece_sums(totals) / np.maximum(
            space.piece_sums(sizes), np.finfo(float).tiny
        )
        net[space.constants] = sizes * ratios[space.pieces] / space.root_measures
        return net

    def _aging(self, u: Function, since: float, time: float) -> Floats | float:
        return self._operator.aging(u, since, time) if self._operator.storage_uses_time else 0.0

    def _stored_rate(self, start: Function, end: Function, time: float) -> Floats | float:
        operator = self._operator
        return operator.stored_rate(start, end, time) if operator.storage_uses_time else 0.0

    def _solve(
        self, i: int, start: Function, step: Step, known: Floats, guess: Floats, goal: Goal
    ) -> tuple[Iterate, Floats]:
        """A stage, and what its change of u has stored."""
        operator, space, is_last = self._operator, self._space, i == len(C) - 1
        time, shift = step.time(C[i]), 1 / (GAMMA * step.length)
        latest = start, known

        def stored(u: Function) -> Floats:
            nonlocal latest
            if latest[0] is not u:
                latest = u, operator.stored(start, u, time)
            return latest[1]

        def evaluate(u: Function) -> Iterate:
            residual = operator.residual(u, time) + self._stored_rate(start, u, time)
            residual -= (stored(u) - known) * shift
            return Iterate(u, time, shift, residual, operator.lagged(u, time))

        def wanted(correction: Floats) -> Sizes:
            return (goal.at_end if is_last else 1.0) * goal.error(correction - start.correction)

        def totals(stage: Iterate) -> tuple[Sizes, Sizes, Sizes]:
            """What is not stored, without signs and with them; and all that has moved."""
            lacks = space.totals(stage.residual) / shift
            own = np.abs(lacks), lacks, np.abs(space.totals(stored(stage.u)))
            defect, leak, moved = space.team.sum([operator.sums(each) for each in own])
            return defect, leak, moved + goal.moved

        def is_balanced(stage: Iterate) -> bool:
            defect, leak, moved = totals(stage)
            is_small = (defect / goal.defect <= moved) & (abs(leak) <= _MOST_LEAK * moved)
            return bool(np.all(is_small | (moved == 0)))

        stage = evaluate(start.with_correction(guess))
        if operator.has_constant_jacobian:
            stage = self._solve_linear(i, stage, wanted)
        else:
            problem = Problem(evaluate, lambda s: wanted(s.u.correction), is_balanced)
            stage = self._newton.solve(
                problem, stage, _MOST_ITERATIONS * (1 + 2 * operator.is_steep)
            )
        if is_last and goal.is_exact:
            stage = self._conserving(evaluate, stage, _EXACT * totals(stage)[2] * shift)
        return stage, stored(stage.u)

    def _conserving(
        self, evaluate: Callable[[Function], Iterate], stage: Iterate, each: Sizes
    ) -> Iterate:
        """The stage, moved in one direction until its residual adds up to within `each`."""
        # Of several unknowns, those with a front leave the most, so they alone count.
        space, steep = self._space, self._operator.steep | (not self._operator.is_steep)
        allowed = max(float(np.min(np.where(steep, each, np.inf))), 1e-300)
        weights = steep * allowed / np.maximum(each, allowed)

        def total(state: Iterate) -> float:
            return float(
                np.sum(weights * space.team.sum(self._operator.sums(space.totals(state.residual))))
            )

        direction = self._newton.correction(stage, self._net(stage.residual))
        best, tried, length = stage, [(0.0, total(stage))], 1.0
        for _ in range(_MOST_SECANTS):
            if abs(tried[0][1]) <= allowed:
                break
            trial = evaluate(stage.u.plus(length * direction))
            tried = sorted([*tried, (length, left := total(trial))], key=lambda each: abs(each[1]))
            (a, first), (b, second) = tried[:2]
            best = trial if first == left else best
            if (
                first == second
                or abs(length := a - first * (b - a) / (second - first)) > _MOST_SECANTS
            ):
                break
        return best

    def _solve_linear(self, i: int, stage: Iterate, wanted: Callable[[Floats], Sizes]) -> Iterate:
        newton, guess = self._newton, stage.u.correction
        # The matrix is exact, so each solve leaves the fraction of the error that it was asked for.
        self._corrections.metric = newton.metrics(stage)[1]
        change = self._corrections.projected(stage.residual)
        # Afresh: mixing the remembered products would pass their rounding on, magnified each time.
        residual = stage.residual - newton.solver(stage).multiply(change)
        found = guess + change
        allowed = wanted(found)
        excess = min(worst(self._sizes[i], allowed), 1e6)
        for count in range(_MOST_SOLVES):
            rtol = min(max(0.5 / max(excess, 1e-300), _TIGHTEST), _LOOSEST)
            change = newton.correction(stage, residual, rtol)
            assert newton.outcome is not None
            found, residual = found + change, newton.outcome.residuals
            size, allowed = self._operator.largest(change), wanted(found)
            self._sizes[i] = self._sizes[i] if count else size
            excess = rtol * worst(size, allowed)
            if excess <= 2:
                break
        self._corrections.add(found - guess, stage.residual - residual)
        return stage._replace(u=stage.u.with_correction(found), residual=residual)
