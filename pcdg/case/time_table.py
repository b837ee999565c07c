"""[time]."""

import numpy as np

from pcdg.case.document import Table, convert, settle
from pcdg.case.entry import Entry
from pcdg.case.table_types import Time
from pcdg.errors import InputError

_MOST_SAVED = 100_000
_MOST_STEPS = 1e9
_SAME_TIME = 1e-12  # of their size: times that were meant alike, and typed with twelve digits


def time_table(table: Table, origin: str) -> Time:
    """The checked table. The end is always among the saved times."""
    if "end" not in table:
        raise InputError(f"{origin and origin + ': '}[time] needs an end, as in time.end = 10.")
    remedy = "Steps are either fixed, or chosen for the tolerance: keep one."
    settle(table, ("step",), ("tolerance",), remedy=remedy)
    start, end = table["start"].number() if "start" in table else 0.0, table["end"].number()
    if not end - start > 1e-9 * max(abs(start), abs(end)):
        table["end"].refuse(f"give a time after the start, which is {start:g}.")
    given = convert(
        table,
        step=Entry.positive,
        max_step=Entry.positive,
        tolerance=lambda entry: entry.positive(below=1),
    )
    for key in ("step", "max_step"):
        if given.get(key, end - start) * _MOST_STEPS < max(end - start, abs(start) / 10):
            table[key].refuse("that is too short for these times. Check its units.")
    if "step" in given:
        given["step"] = min(given["step"], given.get("max_step", np.inf))
    if given.get("tolerance", 1) < 1e-12:
        table["tolerance"].refuse("give 1e-12 or more, which is what double precision allows.")
    saved = _saved(table["save"], start, end) if "save" in table else [start]
    return Time(start, end, (*saved, end), **given)


def _saved(entry: Entry, start: float, end: float) -> list[float]:
    """Those before the end, ascending."""
    if not entry.is_list:
        count = entry.integer(1, _MOST_SAVED, ", for so many equal intervals; or a list of times")
        return [start + (end - start) * k / count for k in range(count)]
    wanted = f"a list of at most {_MOST_SAVED} times"
    times = np.unique(entry.numbers(wanted, range(_MOST_SAVED + 1)))
    slack = _SAME_TIME * max(abs(start), abs(end))
    for time in times[(times < start - slack) | (times > end + slack)][:1]:
        entry.refuse(f"{time:g} is not between the start and the end, {start:g} and {end:g}.")
    times = np.where(times < start + _SAME_TIME * abs(start), start, times)
    is_new = np.diff(times, prepend=-np.inf) > _SAME_TIME * np.abs(times)
    return list(times[is_new & (times < end - _SAME_TIME * abs(end))].tolist())
