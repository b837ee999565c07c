"""A solved problem on one rank's part of the mesh, as a result file holds it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from pcdg.base.arrays import Floats, Ints
from pcdg.base.spelling import listed
from pcdg.errors import InputError
from pcdg.formula.formula import is_finite
from pcdg.parallel.part import Part
from pcdg.parallel.team import Team
from pcdg.physics.scalar.data.coefficients import Coefficients
from pcdg.space.polynomials import Components, Polynomials

_SHARED = ("seconds", "peak_mb", "notes", "adapt", "io")  # entries that only the whole run has


class Series(NamedTuple):
    """The saved times of a run, and what gives the result at the k-th. That is collective.

    Of a case with [modes], the modes' numbers take the place of the times.
    """

    times: list[float]
    result: Callable[[int], "Result"]


def time_index(times: Sequence[float], time: float, owner: str) -> int:
    """The place of a time among those saved, which it must match to about six digits."""
    if not times:
        raise InputError(f"{owner} is of a steady problem, and has no times. Leave the time out.")
    if not is_finite(time):
        raise InputError(f"the time is {time!r}; it must be a number.")
    k, *others = sorted(range(len(times)), key=lambda k: abs(times[k] - time))
    gap = min((abs(times[other] - times[k]) for other in others[:2]), default=math.inf)
    if abs(times[k] - time) > min(1e-5 * abs(times[k]) + 1e-9 * (times[-1] - times[0]), gap / 100):
        nearest = listed([f"{times[j]:.10g}" for j in sorted([k, *others[:2]])], "and")
        raise InputError(f"{owner} has no time {time:.10g}. The nearest saved: {nearest}.")
    return k


def place_in_series(summary: Mapping[str, Any]) -> float:
    """The time of a result, or the number of its mode."""
    return float(summary["mode" if "mode" in summary else "time"])


def series_index(
    summary: Mapping[str, Any],
    times: Sequence[float],
    time: float | None,
    mode: int | None,
    owner: str,
) -> int | None:
    """The place of a time or a mode in a result's series. By default, the first mode or None."""
    if "mode" not in summary:
        if mode is not None:
            raise InputError(
                f"{owner} has no modes, which take a case with [modes]. Leave the mode out."
            )
        return None if time is None else time_index(times, time, owner)
    count = len(summary["eigenvalues"])
    if time is not None:
        raise InputError(f"{owner} has modes, and no times. Choose a mode from 1 to {count}.")
    if mode is not None and (isinstance(mode, bool) or mode not in range(1, count + 1)):
        raise InputError(f"{owner} has no mode {mode!r}. Its modes count from 1 to {count}.")
    return 0 if mode is None else int(mode) - 1


def history_entry(summary: Mapping[str, Any]) -> dict[str, Any]:
    """What the history keeps of one time."""
    if "mean_stress" in summary:
        peaks = (key for key in ("displacement", "von_mises") if key in summary)
        found = {key: summary[key] for key in ("time", "probes", "stresses", "forces", "energy")}
        return found | {f"largest_{key}": summary[key]["maximum"] for key in peaks}
    keys = ("time", "probes", "fluxes", "integral", "minimum", "maximum")
    return {key: summary[key] for key in (*keys, *["melted"] * ("melted" in summary))}


@dataclass(frozen=True, eq=False)
class Result:
    """u_h on the own cells, and how it came about."""

    team: Team
    part: Part
    polynomials: Polynomials  # of a vector, the first component
    regions: Ints  # (own cells,) k for the k-th [[region]], from 1, or 0 for none
    case_text: str
    summary: dict[str, Any]  # the same on all ranks
    # By region. A result from a file has none, since the case may have held Python functions.
    coefficients: list[Coefficients] | None = None
    # Gives (facets, 2): the flux out of the first cell and into the second. Collective.
    fluxes: Callable[[], Floats] | None = None
    # Gives `darcy.flow_shapes`, which a file holds beside the fluxes.
    shapes: Callable[[], Floats] | None = None
    estimates: Floats | None = None  # (own cells,) of the error in the energy norm
    series: Series | None = None  # of a run in time
    # Each gives columns of coefficients like u_h's: "velocity", if that is computed or projected;
    # in time "storing", which a file holds beside the fluxes; and "stress". Collective.
    flow_data: Mapping[str, Callable[[], Floats]] = field(default_factory=dict)
    further: Components = ()  # of a vector, the components after the first

    # Of a case with several equations: the result of each, which has its name. The attributes
    # above are then those of the first, but for the summary and the series.
    equations: Mapping[str, "Result"] = field(default_factory=dict)
    name: str = ""
    others: Mapping[str, Polynomials] = field(default_factory=dict)  # beside one of those, all

    @property
    def members(self) -> list["Result"]:
        """The results of one equation that it consists of."""
        return list(self.equations.values()) or [self]

    def of(self, name: str) -> "Result":
        """That of the equation with this name, in any letter case, with the run's own entries."""
        known = next(
            (key for key in self.equations if key.casefold() == str(name).casefold()), None
        )
        if known is None:
            there = listed(self.equations, "and") if self.equations else "only u"
            raise InputError(f'the result has no equation "{name}". It has {there}.')
        member, series = self.equations[known], self.series
        return replace(
            member,
            summary={"name": known}
            | member.summary
            | {k: self.summary[k] for k in _SHARED if k in self.summary},
            series=series and Series(series.times, lambda k: series.result(k).of(name)),
            others={key: each.polynomials for key, each in self.equations.items()},
        )

    def named(self, quantity: str) -> str:
        """What outputs call a quantity: "u" and "flux" are "c" and "c.flux" for an equation c."""
        if not self.name:
            return quantity
        return self.name if quantity in ("u", "displacement") else f"{self.name}.{quantity}"

    def with_members(self, change: Callable[["Result"], "Result"]) -> "Result":
        """With the result of each equation changed."""
        if not self.equations:
            return change(self)
        return joined(
            {name: change(own) for name, own in self.equations.items()}, self.summary, self.series
        )

    @property
    def components(self) -> Components:
        """All components of u_h."""
        return (self.polynomials, *self.further)

    @cached_property
    def stress(self) -> Components:
        """Its components xx, yy, zz, and then xy in 2D or yz, xz, xy in 3D; or none."""
        columns = self.flow_data["stress"]().T if "stress" in self.flow_data else ()
        return tuple(self.polynomials._replace(coefficients=column.copy()) for column in columns)


def joined(
    members: Mapping[str, Result], summary: dict[str, Any], series: Series | None = None
) -> Result:
    """The result of several equations. The summary gains theirs."""
    equations = {name: replace(own, name=name, series=None) for name, own in members.items()}
    summary["equations"] = {name: own.summary for name, own in equations.items()}
    first = next(iter(equations.values()))
    return replace(first, summary=summary, series=series, equations=equations, name="")


def summaries_of(summary: Mapping[str, Any]) -> list[Any]:
    """The summary of each equation: those under `equations`, or else itself."""
    return list(summary.get("equations", {"": summary}).values())
