"""Whether the steps in time have been short enough for what is reported. All is collective."""

import numpy as np

from pcdg.algorithms.integrator import Integrator
from pcdg.algorithms.sizes import worst
from pcdg.algorithms.stepping import Stepper
from pcdg.base.notes import note
from pcdg.case.table_types import Time
from pcdg.checks.result.bounds import NOISE
from pcdg.errors import InputError
from pcdg.space.function import Function

_WORTH_A_NOTE = 1e-2  # of the range of u, for the error of fixed steps
_FEW_DIGITS = 10.0  # tolerances: what is smaller than that has about one digit right
# Tolerances: a smaller change of several unknowns may be the iteration's error, which need not
# satisfy those that are steady, and so tells nothing of growth.
_SOLVED_TO = 1e-2
_MUCH_GROWTH = 3.0  # as an exponent. An error that grows less is still near the tolerance


def check_steps(time: Time, stepper: Stepper, size: float, error: float, largest: float) -> None:
    """At a time that is reported, when the magnitude of u is at most `largest`.

    `size` is its range so far, and `error` that which fixed steps have accumulated.
    """
    now = stepper.progress
    if stepper.missed is not None:
        label, step = stepper.missed
        note(
            "%s has a pulse between t = %.6g and %.6g that the fixed steps pass over. Shorten "
            "time.step, or leave it out",
            label,
            step.start,
            step.end,
        )
    if error > _WORTH_A_NOTE * size + NOISE * largest:
        note(
            "the fixed steps are too long: at t = %.6g their error is estimated at %.2g, or %.0f%% "
            "of the range of u. Shorten time.step, or leave it out",
            now.time,
            error,
            100 * error / max(size, error),
        )
    if time.step is None and largest < time.tolerance * size:
        note(
            "by t = %.6g u has decayed to %.1e, which is less than time.tolerance times its "
            "earlier range. Its digits mean nothing: if they matter, lower time.tolerance",
            now.time,
            largest,
        )


def check_growth(
    time: Time, integrator: Integrator, stepper: Stepper, start: Function, length: float
) -> None:
    """Note a small change in a step from `start`, if the equation amplifies it."""
    now, data_time = stepper.progress, stepper.data_time
    operator, end, totals = integrator.operator, integrator.u, integrator.totals
    if operator.indefinite_cause is None or time.step is not None or start.offset is not end.offset:
        return
    change = end.correction - start.correction
    noises, sizes = time.tolerance * (totals.high - totals.low), operator.largest(change)
    size = worst(sizes, noises)
    if not _SOLVED_TO * (len(operator.names) > 1) < size < _FEW_DIGITS:
        return
    change = change / size
    try:
        nearby = end.plus(change)
        if operator.has_jumped(end, nearby, data_time):
            return  # a switch of the source is no rate of growth
        gain = operator.residual(nearby, data_time) - operator.residual(end, data_time)
        products = [change * gain, change * operator.stored(end, nearby, data_time)]
    except InputError:
        return
    gained, stored = end.space.team.sum([operator.sums(each) for each in products])
    # Of several unknowns, those count that change most. In a mode of growth they have one rate.
    counts = (stored > 0) & (2 * sizes >= size * noises)
    rate = float(np.min(np.where(counts, gained / np.where(counts, stored, 1.0), np.inf)))
    # u is about this far from the state that it is leaving, in tolerances.
    distance = size / max(rate * length, 1e-300)
    if _MUCH_GROWTH < rate * (time.end - now.time + length) < np.inf and distance < _FEW_DIGITS:
        note(
            "at t = %.6g, u grows again from a size that time.tolerance does not resolve, since "
            "that is relative to the range so far. The error grows with it: lower time.tolerance",
            now.time,
        )
