"""Reading the equation of a case, or each of its [equation.NAME] with the entries for it."""

import itertools
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, TypeVar

from pcdg.base.notes import about
from pcdg.base.spelling import listed, normal_word
from pcdg.case import values
from pcdg.case.case import Case
from pcdg.case.combinations import check_combinations
from pcdg.case.dependencies import groups
from pcdg.case.document import Document, Table, convert
from pcdg.case.elasticity import (
    is_elastic,
    own_keys,
    refuse_other_keys,
    refuse_uses_of_solids,
    with_elasticity,
)
from pcdg.case.entry import Entry
from pcdg.case.keys import ARRAYS, WHOLE_CASE
from pcdg.case.lists import (
    Numbered,
    items,
    material,
    read_boundaries,
    read_interfaces,
    read_regions,
    read_sources,
)
from pcdg.case.mesh_keys import MeshTable
from pcdg.case.table_types import Boundary, Flux, Interface, Region, Well
from pcdg.formula.formula import Formula

Listed = TypeVar("Listed", Region, Boundary, Interface)

# An entry with none but these keys gives no value, and so may be for all equations.
_WITHOUT_VALUE = {"on", "where", "name", "between", "degree", "active"}


def with_equations(case: Case, document: Document) -> Case:
    """The case with its materials and entries. So far it has all else."""
    problem = document.tables["problem"]
    lists = {name: dict(enumerate(document.arrays[name], 1)) for name in ARRAYS}
    if not document.equations:
        for table in (table for name in ARRAYS for table in document.arrays[name]):
            for key in table.keys() & {"equation", "brings"}:
                table[key].refuse("the case has no [equation.NAME] that this could name.")
        return _equation(case, problem, lists)
    for key in (key for key in problem if key not in WHOLE_CASE):
        problem[key].refuse(
            f"the case has [equation.{next(iter(document.equations))}], so this key belongs under "
            f"an equation's name. [problem] keeps only {listed(WHOLE_CASE, 'and')}."
        )
    users = {name: _users(name, lists[name], list(document.equations), case) for name in ARRAYS}
    members = {}
    for name, table in document.equations.items():
        own = {
            kind: {
                k: own_keys(kind, entry, table, [document.equations[n] for n in users[kind][k]])
                for k, entry in lists[kind].items()
                if name in users[kind][k]
            }
            for kind in ARRAYS
        }
        own["region"] |= _borrowed_regions(own, lists["region"])
        with document.parameters.reading(name):
            members[name] = _equation(replace(case, name=name), table | problem, own)
    refuse_uses_of_solids(list(members.values()))
    _add_wells(members, lists["source"], users["source"])
    for group in groups(list(members.values())):
        if len(group) > 1 or group[0].name in group[0].uses:
            names = tuple(each.name for each in group)
            members |= {each.name: replace(each, group=names) for each in group}
    return _whole(case, tuple(members.values()))


def check_equations(case: Case, document: Document) -> None:
    """Refuse or note the keys that do not go together."""
    for member in case.members:
        table = document.equations.get(member.name, document.tables["problem"])
        with about(member.name):
            check_combinations(member, has_zero="absolute_zero" in table)


def _equation(case: Case, table: Table, lists: dict[str, Numbered]) -> Case:
    refuse_other_keys(table, lists)
    if is_elastic(table):
        return with_elasticity(replace(case, **_whole_problem(table, case.mesh)), table, lists)
    problem, origin = material(table), case.origin
    # A mesh from a file counts as 2D here, which gives the looser limit on the degree.
    regions = read_regions(lists["region"], len(case.mesh.box), origin)
    has_exact = any(m.exact is not None for m in (problem, *(r.material for r in regions)))
    zero = table["absolute_zero"].number() if "absolute_zero" in table else 0.0
    return replace(
        case,
        problem=problem,
        regions=regions,
        boundaries=read_boundaries(lists["boundary"], has_exact, origin, zero),
        interfaces=read_interfaces(lists["interface"], has_exact, origin),
        sources=read_sources(lists["source"], origin),
        **_whole_problem(table, case.mesh),
    )


def _users(kind: str, tables: Numbered, names: list[str], case: Case) -> dict[int, list[str]]:
    """The equations that each entry of a list applies to."""
    found = {}
    for k, item in zip(tables, items(kind, tables, case.origin), strict=True):
        given = item.table.get("equation")
        if given is None and len(names) > 1 and item.table.keys() - _WITHOUT_VALUE:
            item.refuse(
                f'gives a value, but not for which equation. Add equation = "{names[0]}", or a '
                "list of names."
            )
        found[k] = names
        if given is not None:
            entries = given.items("a name or a list of them") if given.is_list else [given]
            found[k] = list(map(values.equation_name, entries))
            if not entries:
                given.refuse("give an equation's name, or a list of them.")
            is_active = "active" not in item.table or item.table["active"].boolean()
            if not is_active and set(found[k]) != set(names):
                given.refuse(
                    "all equations have one mesh, so a region with active = false is for all of "
                    "them. Leave this key out."
                )
    return found


def _borrowed_regions(own: dict[str, Numbered], regions: Numbered) -> Numbered:
    """Those of other equations that this one's interfaces name, without their values."""

    def name_of(table: Table) -> str:
        return normal_word(values.name(table["name"])) if "name" in table else ""

    between = (table["between"] for table in own["interface"].values() if "between" in table)
    wanted = {normal_word(str(tag)) for entry in between for tag in values.tags(entry)}
    wanted -= set(map(name_of, own["region"].values()))
    return {
        k: {key: table[key] for key in table.keys() & {"on", "where", "name"}}
        for k, table in regions.items()
        if name_of(table) in wanted
    }


def _add_wells(members: dict[str, Case], tables: Numbered, users: dict[int, list[str]]) -> None:
    """Give each equation the sources of the flow that carries it, with what they bring."""
    for k, table in tables.items():
        brought = _brought(table["brings"]) if "brings" in table else {}
        for name, member in members.items():
            velocity, value = member.problem.velocity, brought.get(name)
            if isinstance(velocity, Flux) and velocity.equation in users[k]:
                source = read_sources({k: dict(table)}, member.origin)[0]
                well = Well(replace(source, rate=velocity.factor * source.rate), value)
                members[name] = replace(member, wells=(*member.wells, well))
            elif value is not None:
                table["brings"].refuse(
                    f"this source's flow does not carry {name}. Give equation.{name}.velocity = "
                    f'{{ flux = "{users[k][0]}" }}.'
                )


def _brought(entry: Entry) -> dict[str, Formula]:
    if not isinstance(entry.value, dict):
        entry.refuse("give the value of each unknown in what is injected, as in { c = 1 }.")
    found = {}
    for name, value in entry.value.items():
        own = (
            value if isinstance(value, Entry) else Entry(f"{entry.key}.{name}", value, entry.layer)
        )
        found[values.equation_name(replace(entry, value=name))] = own.total()
    return found


def _whole(case: Case, members: tuple[Case, ...]) -> Case:
    """With each entry once. A region with a degree goes before the active ones without."""
    runs = itertools.groupby(_each_once(m.regions for m in members), lambda region: region.active)
    return replace(
        case,
        equations=members,
        axisymmetric=members[0].axisymmetric,
        regions=tuple(r for _, run in runs for r in sorted(run, key=lambda r: r.degree is None)),
        boundaries=_each_once(member.boundaries for member in members),
        interfaces=_each_once(member.interfaces for member in members),
    )


def _each_once(lists: Iterable[tuple[Listed, ...]]) -> tuple[Listed, ...]:
    by_number = {int(entry.selector.label.split()[1]): entry for own in lists for entry in own}
    return tuple(by_number[number] for number in sorted(by_number))


def _whole_problem(table: Table, mesh: MeshTable) -> dict[str, Any]:
    """The keys of [problem] that a region cannot override."""
    given = convert(
        table,
        axisymmetric=Entry.boolean,
        gradient=values.point,
        project=Entry.boolean,
        bounds=values.bounds,
    )
    if given.get("axisymmetric") and 0 in mesh.periodic:
        table["axisymmetric"].refuse("x is the radius, which cannot be periodic.")
    for axis, slope in enumerate(given.get("gradient", ())):
        if slope and axis not in mesh.periodic:
            table["gradient"].refuse(
                f'it is imposed across periodic sides. Add "{"xyz"[axis]}" to mesh.periodic, or '
                "make that component 0."
            )
    return given
