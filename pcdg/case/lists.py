"""Checking the tables of which a case has a list: regions, boundaries, interfaces and sources."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, NoReturn, TypeAlias

from pcdg.base.spelling import listed
from pcdg.case import values
from pcdg.case.document import Table, convert, settle
from pcdg.case.entry import Entry
from pcdg.case.keys import CONDITIONS, INTERFACE_CONDITIONS
from pcdg.case.table_types import Boundary, Data, Interface, Material, Region, Selector, Source
from pcdg.errors import InputError
from pcdg.formula.formula import Formula


class Item(NamedTuple):
    """One table of a list."""

    table: Table
    label: str
    origin: str

    def refuse(self, message: str) -> NoReturn:
        """Refuse it as a whole."""
        layers = [entry.layer for entry in self.table.values()]
        in_file = self.origin and (not layers or any(layer.rank == 1 for layer in layers))
        raise InputError(f"{self.origin + ': ' if in_file else ''}{self.label} {message}")

    def selector(self, where: Callable[[Entry], Any] = Entry.function) -> Selector:
        given = convert(self.table, on=values.tags, where=where, name=values.name)
        return Selector(self.label, given_name=given.pop("name", ""), **given)

    def condition(self, keys: tuple[str, ...]) -> str | None:
        """The one of these keys that it has."""
        remedy = f"A facet takes one condition: keep one, or start another {self.label.split()[0]}."
        settle(self.table, *((key,) for key in keys), remedy=remedy)
        return next((key for key in keys if key in self.table), None)


# The tables of a list by their numbers in the case, from 1. An equation may have only some.
Numbered: TypeAlias = dict[int, Table]


def items(name: str, tables: Numbered, origin: str) -> Iterator[Item]:
    """The tables of the list with this name."""
    return (Item(table, f"[[{name}]] {k}", origin) for k, table in tables.items())


def _data(entry: Entry, has_exact: bool) -> Data:
    if entry.word != "exact":
        return entry.function()
    if not has_exact:
        entry.refuse("there is no exact solution. Give problem.exact, or a value here.")
    return "exact"


def material(table: Table) -> Material:
    """The keys that [problem] and a [[region]] share."""
    data, remedy = (
        values.cell_data,
        "The capacity is the slope of what is stored: give one of them.",
    )
    settle(table, ("capacity",), ("stored",), remedy=remedy)
    return Material(
        **convert(table, stored=values.stored, latent_heat=values.latent_heat),
        **convert(table, kappa=values.kappa, source=data, reaction=data, exact=Entry.function),
        **convert(table, velocity=values.velocity, initial=values.initial, capacity=data),
        **convert(table, dispersivity=values.dispersivity, gravity=values.gravity),
    )


def read_regions(tables: Numbered, dim: int, origin: str) -> tuple[Region, ...]:
    """The [[region]] entries."""
    regions = []
    for item in items("region", tables, origin):
        selector = item.selector(values.cell_data)
        if selector.is_for_all:
            item.refuse(
                'selects no cells. Give on = "TAG" or where = "x < 0.5"; values for the whole mesh '
                "belong under [problem]."
            )
        remedy = "Give the source for each unit of volume, or the power in all."
        settle(item.table, ("source",), ("power",), remedy=remedy)
        degree = partial(values.degree, dim=dim)
        given = convert(item.table, degree=degree, power=Entry.total, active=Entry.boolean)
        regions.append(Region(selector, material(item.table), **given))
        if regions[-1].power and regions[-1].power.constant != 0 and not regions[-1].active:
            item.refuse("has a power, but is not active. Set the power to 0, or remove one key.")
    return tuple(regions)


def read_boundaries(
    tables: Numbered, has_exact: bool, origin: str, zero: float
) -> tuple[Boundary, ...]:
    """The [[boundary]] entries. `zero` is the absolute zero of u."""
    boundaries = []
    for item in items("boundary", tables, origin):
        kind, selector = item.condition(CONDITIONS), item.selector()
        remedy = "A fixed value does not feel radiation: keep one."
        settle(item.table, ("dirichlet",), ("radiation",), remedy=remedy)
        kind = kind if kind in item.table else None
        entry = item.table.get(kind or "radiation")
        if entry is None:
            item.refuse(f"has no condition. Give {listed([*CONDITIONS, 'radiation'])}.")
        if kind is None:
            boundaries.append(Boundary(selector, "neumann", Formula.of(0)))
        elif kind == "robin":
            robin = values.robin(entry)
            ambient = _data(robin["ambient"], has_exact)
            boundaries.append(Boundary(selector, "robin", ambient, robin["coefficient"].function()))
        elif kind == "power":
            boundaries.append(Boundary(selector, "neumann", entry.total(), is_total=True))
        elif kind == "neumann":
            boundaries.append(Boundary(selector, "neumann", _data(entry, has_exact)))
        else:
            boundaries.append(Boundary(selector, "dirichlet", _data(entry, has_exact)))
        if "radiation" in item.table:
            radiation = values.radiation(item.table["radiation"], zero)
            boundaries[-1] = replace(boundaries[-1], radiation=radiation)
        if len(boundaries) < len(tables):
            require_last(item, selector)
    return tuple(boundaries)


def require_last(item: Item, selector: Selector) -> None:
    """Refuse a [[boundary]] that others follow, if it leaves them nothing."""
    if selector.is_for_all:
        item.refuse(
            "has neither `on` nor `where`, so it takes every facet that is left, and the "
            "entries after it get none. Move it to the end."
        )


def read_interfaces(tables: Numbered, has_exact: bool, origin: str) -> tuple[Interface, ...]:
    """The [[interface]] entries."""
    interfaces = []
    for item in items("interface", tables, origin):
        table, kind, selector = item.table, item.condition(INTERFACE_CONDITIONS), item.selector()
        between = values.tags(table["between"]) if "between" in table else ()
        if len(between) > 2 or len(set(between)) < len(between):
            table["between"].refuse('give two different regions or cell tags: ["die", "sink"].')
        if selector.is_for_all and not between:
            item.refuse('selects no facets. Give between = ["A", "B"], on = "TAG" or `where`.')
        if between and not (selector.given_name or selector.on):
            selector = replace(selector, given_name=" / ".join(map(str, between)))
        interface = Interface(selector, between)
        if kind == "power":
            interface = replace(interface, kind="source", value=table[kind].total(), is_total=True)
        elif kind == "dirichlet":
            interface = replace(interface, kind="dirichlet", value=_data(table[kind], has_exact))
        elif kind == "source":
            interface = replace(interface, kind="source", value=table[kind].function())
        elif kind == "resistance":
            interface = replace(interface, kind="resistance", value=table[kind].function())
        if "ratio" in table:
            interface = _with_ratio(interface, table["ratio"])
        interfaces.append(interface)
    return tuple(interfaces)


def _with_ratio(interface: Interface, entry: Entry) -> Interface:
    """It is a contact, whose resistance may be zero."""
    if interface.kind not in (None, "resistance"):
        entry.refuse("only a resistance can go with it. A facet takes one condition: keep one.")
    if not interface.between:
        entry.refuse('it needs between = ["A", "B"]: u in B is then the ratio times u in A.')
    ratio = entry.function()
    if ratio.constant is not None and not ratio.constant > 0:
        entry.refuse("give a number above 0.")
    value = interface.value if interface.kind else Formula.of(0.0)
    return replace(interface, kind="resistance", value=value, ratio=ratio)


def read_sources(tables: Numbered, origin: str) -> tuple[Source, ...]:
    """The [[source]] entries."""
    sources = []
    for item in items("source", tables, origin):
        table = item.table
        settle(table, ("at",), ("along",), remedy="A source is a point or a line.")
        if "rate" not in table or not table.keys() & {"at", "along"}:
            item.refuse("needs a `rate`, and at = [x, y] or, in 3D, along = [[x, y, z], ...].")
        points = (values.point(table["at"]),) if "at" in table else values.probes(table["along"])
        if "along" in table and len(set(points)) < 2:
            table["along"].refuse("give two or more different points: [[0, 0, 0], [0, 0, 1]].")
        name = values.name(table["name"]) if "name" in table else ""
        label = item.label + f' ("{name}")' * bool(name)
        sources.append(Source(label, points, table["rate"].total(), name))
    return tuple(sources)
