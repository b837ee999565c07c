"""How the equations of a case depend on each other, and so in which order they are solved."""

from collections.abc import Sequence

from pcdg.case.case import Case
from pcdg.case.table_types import Flux
from pcdg.errors import InputError
from pcdg.formula.expression import TIME


def groups(members: Sequence[Case]) -> list[list[Case]]:
    """The equations that use each other, directly or not. A group comes after those that it uses.

    Within a group, a flow comes before what it carries.
    """
    reach = _reach(members)
    found: dict[frozenset[str], list[Case]] = {}
    for member in sorted(members, key=lambda each: (len(reach[each.name]), _depth(each, members))):
        found.setdefault(reach[member.name], []).append(member)
    return list(found.values())


def changing(members: Sequence[Case]) -> frozenset[str]:
    """The names of the unknowns that may change in time."""

    def changes(case: Case) -> bool:
        has_file = getattr(case.problem.velocity, "file", None) is not None
        uses_time = any(formula.uses(TIME) for formula in case.formulas)
        return case.time is not None and (case.has_capacity or has_file or uses_time)

    causes = {member.name for member in members if changes(member)}
    return frozenset(name for name, used in _reach(members).items() if used & causes)


def _reach(members: Sequence[Case]) -> dict[str, frozenset[str]]:
    """For each equation, itself and all that it depends on, by Warshall's algorithm."""
    reach = {member.name: frozenset([member.name, *member.uses]) for member in members}
    for via in reach:
        for name in (name for name in reach if via in reach[name]):
            reach[name] |= reach[via]
    return reach


def _depth(case: Case, members: Sequence[Case]) -> int:
    """The length of the chain of equations in which each is carried by the next one's flux."""
    by_name, depth = {member.name: member for member in members}, 0
    while isinstance(velocity := case.problem.velocity, Flux):
        case, depth = by_name[velocity.equation], depth + 1
        if depth > len(members):
            with case.named_in_errors():
                raise InputError(
                    f"{velocity.label} is a flux that this velocity itself is a part of. Take the "
                    "flux of an equation that it does not carry."
                )
    return depth
