"""Reading a case of type = "elasticity", and keeping its keys and the scalar equation's apart."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from pcdg.base.spelling import listed
from pcdg.case import values
from pcdg.case.case import Case
from pcdg.case.document import Table, convert, settle
from pcdg.case.entry import Entry
from pcdg.case.keys import ELASTIC, LOADS, SOLID
from pcdg.case.lists import Item, Numbered, items, read_regions, require_last
from pcdg.case.table_types import (
    Boundary,
    CellData,
    Earlier,
    Elasticity,
    Material,
    MeshField,
    Solid,
)
from pcdg.errors import InputError
from pcdg.formula.formula import Formula

# The keys that mean the same for any type of equation.
_COMMON = {"type", "axisymmetric", "on", "where", "name", "equation", "degree", "active"}
_OWN = {
    "problem": {*SOLID, *ELASTIC},
    "region": set(SOLID),
    "boundary": set(LOADS),
    "interface": set(),
    "source": set(),
}
# What a user of the other type of equation may have meant.
_INSTEAD = {
    "density": "For the heat that a unit of volume stores, give `capacity`.",
    "temperature": "For its value at the start, give `initial`.",
    "force": "For what is produced in cells give `source`, and on a boundary `neumann` or `power`.",
    "pressure": "For a fixed value of u, give `dirichlet`.",
    "kappa": "Give `young` and `poisson`.",
    "source": "Give `force`, for each unit of volume.",
    "dirichlet": "Give `displacement`.",
    "neumann": "Give `traction` or `pressure`.",
    "gradient": "For a mean strain across periodic sides, give `strain`.",
    "gravity": "For the weight, give `force`: the density times the acceleration.",
    "exact": "Give one exact solution, for the whole mesh.",
}
_STATIC = (
    "elasticity is static, without inertia, so it cannot have [time] by itself. For the stress at "
    "the saved times of a thermal run, give the heat and the stress an [equation.NAME] each."
)
_ASYMMETRY = 1e-6  # of a tensor's largest entry: more than rounding to six digits leaves


def is_elastic(problem: Table) -> bool:
    """Whether the table poses a problem of elasticity."""
    return "type" in problem and problem["type"].choice(("scalar", "elasticity")) == "elasticity"


def own_keys(kind: str, entry: Table, problem: Table, users: list[Table]) -> Table:
    """A copy of an entry for one of its equations. If they differ in type, each takes its keys."""
    if len(set(map(is_elastic, users))) < 2:
        return dict(entry)
    elastic = is_elastic(problem)
    return {k: v for k, v in entry.items() if k in _COMMON or (k in _OWN[kind]) == elastic}


def refuse_other_keys(problem: Table, lists: Mapping[str, Numbered]) -> None:
    """Refuse the keys of the type of equation that this is not."""
    elastic = is_elastic(problem)
    for kind, tables in {"problem": {0: problem}, **lists}.items():
        for key, entry in (item for table in tables.values() for item in table.items()):
            is_common = key in _COMMON or (key, kind) == ("exact", "problem")
            if is_common or (key in _OWN[kind]) == elastic:
                continue
            fault = 'this key is for an equation with type = "elasticity".'
            if elastic:
                unused = "this key" if _OWN[kind] else f"any [[{kind}]]"
                fault = f'type = "elasticity" has no use for {unused}.'
            entry.refuse(f"{fault} {_INSTEAD.get(key, '') if _OWN[kind] else ''}".strip())


def with_elasticity(case: Case, problem: Table, lists: Mapping[str, Numbered]) -> Case:
    """The case with its solids and its supports and loads."""
    regions = read_regions(lists["region"], len(case.mesh.box), case.origin)
    solids = [_solid(table) for table in lists["region"].values()]
    for table, solid in zip(lists["region"].values(), solids, strict=True):
        if isinstance(solid.temperature, Earlier):
            table["temperature"].refuse("a region cannot take the temperature from a file.")
    for kind in ("interface", "source"):
        for item in items(kind, lists[kind], case.origin):
            item.refuse('cannot go with type = "elasticity". Leave it out.')
    entries, whole = list(items("boundary", lists["boundary"], case.origin)), _whole(problem, case)
    boundaries = tuple(_boundary(item, bool(whole.exact)) for item in entries)
    for item, boundary in list(zip(entries, boundaries, strict=True))[:-1]:
        require_last(item, boundary.selector)
    pairs = zip(regions, solids, strict=True)
    return replace(
        case,
        problem=Material(solid=_solid(problem)),
        regions=tuple(replace(region, material=Material(solid=own)) for region, own in pairs),
        boundaries=boundaries,
        elasticity=whole,
    )


def refuse_uses_of_solids(members: list[Case]) -> None:
    """Elasticity only follows other equations: no formula can use it, and it takes no steps."""
    solids = {member.name for member in members if member.elasticity is not None}
    with members[0].named_in_errors():
        if members[0].time is not None and len(solids) == len(members):
            raise InputError(_STATIC)
        for member in members:
            for name in solids.intersection(member.uses):
                raise InputError(
                    f"[equation.{member.name}] uses {name}, which is a displacement. Elasticity "
                    "can use other equations, but none can use it."
                )


def check_elasticity(case: Case) -> None:
    """Refuse the tables and the keys that do not go with elasticity."""
    if case.method.name not in ("cdg", "br2"):
        raise InputError(
            f'method.name is "{case.method.name}", but elasticity has the schemes "cdg" and "br2" '
            "only. Choose one of those."
        )
    if case.time is not None and not case.name:
        raise InputError(_STATIC)
    if case.output.fluxes and not case.name:
        raise InputError(
            "output.fluxes is for scalar equations. The summary of elasticity has the `forces`."
        )
    for solid in case.solids if case.mesh.agglomerate else ():
        if isinstance(solid.orientation, MeshField):
            raise InputError(
                f"mesh.agglomerate would average the angles of {solid.orientation.label}, which "
                "gives no orientation that the material has. Leave it out, or give each grain a "
                "[[region]]."
            )


def _solid(table: Table) -> Solid:
    remedy = "Give young and poisson for an isotropic material, or else the stiffness."
    settle(table, ("young", "poisson"), ("stiffness",), remedy=remedy)
    scalars = dict.fromkeys(("young", "poisson", "density"), values.cell_data)
    return Solid(
        **convert(table, **scalars, stiffness=_stiffness, orientation=_orientation),
        **convert(table, force=_body_force, expansion=_expansion, temperature=_temperature),
    )


def _whole(table: Table, case: Case) -> Elasticity:
    """The keys that a region cannot override."""
    plane = partial(Entry.choice, choices=("strain", "stress"))
    whole = Elasticity(**convert(table, plane=plane, strain=_strain, exact=_functions))
    if whole.plane and case.axisymmetric:
        table["plane"].refuse("a body of revolution is not plane. Leave one of the two keys out.")
    for axis, row in enumerate(whole.strain):
        if any(row) and axis not in case.mesh.periodic:
            table["strain"].refuse(
                f'it is imposed across periodic sides. Add "{"xyz"[axis]}" to mesh.periodic, or '
                "make that row and column 0."
            )
    given = table.get("temperature")
    if given and isinstance(_temperature(given), Earlier):
        if "reference" not in given.table(""):
            given.refuse("`reference` is missing. Give the temperature at which nothing expands.")
        whole = replace(whole, reference=given.table("")["reference"].number())
    return whole


def _boundary(item: Item, has_exact: bool) -> Boundary:
    kind, selector, zero = item.condition(LOADS), item.selector(), Formula.of(0)
    if kind is None:
        item.refuse(f"has no condition. Give {listed(LOADS)}.")
    entry = item.table[kind]
    if kind == "roller":
        return Boundary(selector, "roller" if entry.boolean() else "pressure", zero)
    if kind == "pressure":
        return Boundary(selector, "pressure", entry.function())
    if kind == "force":
        totals = tuple(part.total() for part in entry.items("its components", (2, 3)))
        return Boundary(selector, "traction", zero, is_total=True, vector=totals)
    if entry.word == "exact" and not has_exact:
        entry.refuse("there is no exact solution. Give problem.exact, or the components here.")
    if kind == "traction":
        vector = () if entry.word == "exact" else _functions(entry)
        return Boundary(selector, "traction", zero if vector else "exact", vector=vector)
    if entry.word == "exact":
        return Boundary(selector, "displacement", "exact")
    parts = entry.items('its components, as in [0, 0] or [0, "free"]', (2, 3))
    held = tuple(None if part.word == "free" else part.function() for part in parts)
    return Boundary(selector, "displacement", zero, vector=held)


def _functions(entry: Entry) -> tuple[Formula, ...]:
    return tuple(part.function() for part in entry.items('its components, as in [0, "x"]', (2, 3)))


def _body_force(entry: Entry) -> tuple[CellData, ...]:
    return tuple(map(values.cell_data, entry.items("its components, as in [0, -77000]", (2, 3))))


def _expansion(entry: Entry) -> tuple[CellData, ...]:
    if entry.is_array or not entry.is_list:
        return (values.cell_data(entry),)
    wanted = "one value, or one for each of the material's three axes"
    return tuple(map(values.cell_data, entry.items(wanted, (3,))))


def _temperature(entry: Entry) -> CellData | Earlier:
    return values.earlier_result(entry) or values.cell_data(entry)


def _orientation(entry: Entry) -> tuple[float, ...] | MeshField:
    if entry.is_array or isinstance(entry.value, Mapping):
        field = values.cell_data(entry)
        assert isinstance(field, MeshField)
        return field
    wanted = 'Bunge\'s three angles in degrees, one angle about z, or { field = "NAME" }'
    return entry.numbers(wanted, (3,)) if entry.is_list else (entry.number(wanted), 0.0, 0.0)


def _stiffness(entry: Entry) -> tuple[tuple[float, ...], ...]:
    rows = _symmetric(entry, "6 rows of 6 numbers, in the order xx, yy, zz, yz, xz, xy", (6,))
    eigenvalues = np.linalg.eigvalsh(np.array(rows) / (np.abs(rows).max() or 1.0))
    if not eigenvalues[0] > 1e-12 * eigenvalues[-1]:
        entry.refuse("it must be positive definite, or some strain would take no work.")
    return rows


def _strain(entry: Entry) -> tuple[tuple[float, ...], ...]:
    return _symmetric(entry, "the rows of a tensor, as in [[0.01, 0], [0, 0]]", (2, 3))


def _symmetric(entry: Entry, wanted: str, sizes: tuple[int, ...]) -> tuple[tuple[float, ...], ...]:
    rows = entry.items(wanted, sizes)
    matrix = np.array([row.numbers(f"a row of {len(rows)} numbers", [len(rows)]) for row in rows])
    half = matrix / 2
    if np.abs(half - half.T).max() > _ASYMMETRY * np.abs(half).max():
        entry.refuse("it must be symmetric.")
    return tuple(map(tuple, (half + half.T).tolist()))
