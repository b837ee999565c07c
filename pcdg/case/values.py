"""The values that can take several forms, each converted from an entry."""

import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np

from pcdg.base.spelling import normal_word
from pcdg.case.document import Table, convert
from pcdg.case.entry import Entry, scalar
from pcdg.case.table_types import (
    MAX_DEGREE,
    CellData,
    Degree,
    Dispersivity,
    Earlier,
    Flux,
    Kappa,
    LatentHeat,
    MeshField,
    Radiation,
    Velocity,
)
from pcdg.formula.expression import Node, U
from pcdg.formula.formula import Formula
from pcdg.formula.parser import AS_UNKNOWN


def cell_data(entry: Entry) -> CellData:
    """A function, a field, or an array with a value for each cell."""
    if isinstance(entry.value, Mapping):
        name = entry.table("").get("field")
        if not name or not name.text("the name of a field in the mesh file"):
            entry.refuse('give { field = "NAME" }, with the name of a field in the mesh file.')
        return MeshField(unicodedata.normalize("NFC", name.text("")))
    if not entry.is_array:
        return entry.function()
    try:
        values = np.asarray(entry.value)
        if isinstance(entry.value, np.ma.MaskedArray):
            values = np.where(entry.value.mask, np.nan, values)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.dtype.kind not in "biuf" or not values.size:
        entry.refuse("give a function, or an array with a number for each cell.")
    return MeshField(entry.key, np.array(values, dtype=float, order="C").reshape(len(values), -1))


def kappa(entry: Entry) -> Kappa:
    if entry.is_array or not entry.is_list:
        return cell_data(entry)
    wanted = "a scalar, a diagonal of 2 or 3 entries, or the rows of a 2 x 2 or 3 x 3 tensor"
    rows = entry.items(wanted, (2, 3))
    if any(row.is_list and not row.is_array for row in rows):
        wanted = f"a row of {len(rows)} entries"
        return tuple(tuple(map(cell_data, row.items(wanted, [len(rows)]))) for row in rows)
    zero = Formula.of(0, entry.label)
    return tuple(tuple(cell_data(row) if v is row else zero for v in rows) for row in rows)


def velocity(entry: Entry) -> Velocity:
    wanted = 'its components, as in [1, "x"], or { field = "NAME" }, or { file = "flow.vtkhdf" }'
    table = entry.table("") if isinstance(entry.value, Mapping) else {}
    if "flux" in table:
        if table.keys() - {"flux", "factor"}:
            entry.refuse('give { flux = "NAME" }, with a factor at most.')
        factor = table["factor"].number() if "factor" in table else 1.0
        return Flux(entry.key, equation_name(table["flux"]), factor)
    if earlier := earlier_result(entry):
        return earlier
    if not (entry.is_array or isinstance(entry.value, Mapping)):
        return tuple(map(cell_data, entry.items(wanted, (2, 3))))
    field = cell_data(entry)
    assert isinstance(field, MeshField)
    return field


def equation_name(entry: Entry) -> str:
    """The name of one of the case's equations, as its table spells it."""
    names, ending = entry.layer.names, AS_UNKNOWN
    variable = names.get(normal_word(entry.text("an equation's name")) + ending)
    if isinstance(variable, Node) and entry.word:
        return str(variable.payload.name)
    known = [name for name in names if name + ending in names]
    if not known:
        entry.refuse("the case has no [equation.NAME] that this could name.")
    return str(entry.choice(known))


def dispersivity(entry: Entry) -> Dispersivity:
    wanted = "{ longitudinal = ..., transverse = ... }, which are lengths"
    table = entry.table(wanted)
    for key in (key for key in Dispersivity._fields if key not in table):
        entry.refuse(f"`{key}` is missing. Give {wanted}.")
    return Dispersivity(**convert(table, longitudinal=cell_data, transverse=cell_data))


def gravity(entry: Entry) -> tuple[CellData, ...]:
    return tuple(map(cell_data, entry.items('its components, as in [0, "-0.025*c"]', (2, 3))))


def initial(entry: Entry) -> CellData | Earlier:
    return earlier_result(entry) or cell_data(entry)


def stored(entry: Entry) -> Formula:
    function = entry.function()
    if not function.uses(U):
        entry.refuse('give what a unit of volume holds, as a formula in u such as "0.3*u".')
    return function


def latent_heat(entry: Entry) -> LatentHeat:
    wanted = "{ amount = ..., at = ... }, with the melting point as `at`"
    table = entry.table(wanted)
    for key in sorted({"amount", "at"} - table.keys()):
        entry.refuse(f"`{key}` is missing. Give {wanted}.")
    heat = LatentHeat(
        **convert(table, amount=Entry.function, at=Entry.function, width=Entry.number)
    )
    for key, value in (("amount", heat.amount.constant or 0.0), ("width", heat.width)):
        if value < 0:
            table[key].refuse("it must not be negative.")
    return heat


def bounds(entry: Entry) -> tuple[float, float]:
    wanted = "the least and the largest value, as in [0, 1] or [0, inf]"

    def end(item: Entry) -> float:
        text = item.word or str(scalar(item.value))
        return float(text) if text.lstrip("+-") in ("inf", "infinity") else item.number()

    low, high = map(end, entry.items(wanted, (2,)))
    if not low < high:
        entry.refuse(f"give {wanted}.")
    return low, high


def radiation(entry: Entry, zero: float) -> Radiation:
    wanted = "{ emissivity = ..., ambient = ... }"
    table = entry.table(wanted)
    for key in sorted({"emissivity", "ambient"} - table.keys()):
        entry.refuse(f"the {key} is missing. Give {wanted}.")
    given = convert(table, emissivity=Entry.function, ambient=Entry.function, sigma=Entry.positive)
    return Radiation(**given, zero=zero)


def earlier_result(entry: Entry) -> Earlier | None:
    """The file that the value names, if it is a table with more than a field."""
    table = entry.table("") if isinstance(entry.value, Mapping) else {}
    if not table.keys() - {"field"}:
        return None
    if "file" not in table or "field" in table:
        entry.refuse(
            "give either a field, or a result's file. Only a velocity's file takes a factor."
        )
    factor = table["factor"].number() if "factor" in table else 1.0
    given = convert(table, time=Entry.number, equation=name)
    return Earlier(entry.key, table["file"].path(), factor, **given)


def degree(entry: Entry, dim: int) -> Degree:
    highest = MAX_DEGREE[dim]
    remark = " in 3D" if dim == 3 else f" (in 3D, to {MAX_DEGREE[3]})"
    if isinstance(entry.value, Mapping):
        return cell_data(entry)
    if entry.is_list:
        wanted = "one degree for each cell"
        degrees = entry.value
        if isinstance(degrees, list) and all(type(p) is int and abs(p) < 99 for p in degrees):
            degrees = np.array(degrees)  # a million entries would be slow to check one by one
        elif not isinstance(degrees, np.ndarray):
            degrees = np.array([item.number("a degree") for item in entry.items(wanted)])
        if degrees.ndim != 1 or not len(degrees) or degrees.dtype.kind not in "iuf":
            entry.refuse(f"give {wanted}, as a flat array of whole numbers.")
        wrong = np.flatnonzero(~np.isin(degrees, np.arange(1, highest + 1)))
        if len(wrong):
            entry.refuse(
                f"it has {degrees[wrong[0]]:g} at index {wrong[0]}. Give whole numbers from 1 to "
                f"{highest}{remark}."
            )
        return np.array(degrees, dtype=np.int64)
    if entry.word or callable(entry.value):
        function = entry.function()
        if function.constant is None:
            return function
    return entry.integer(1, highest, remark)


def tags(entry: Entry) -> tuple[str | int, ...]:
    wanted = "a tag's name or number, or a list of them"
    # A name may start with a bracket.
    several = entry.is_list and (not entry.word or entry.word.endswith("]"))
    found: list[str | int] = []
    for item in entry.items(wanted) if several else [entry]:
        value = scalar(item.value)
        if item.word:  # "3" stays text: only the mesh can tell whether it is a name or a number
            found.append(unicodedata.normalize("NFC", value.strip()))
        elif item.number(wanted).is_integer():
            found.append(int(value))
        else:
            item.refuse(f"give {wanted}.")
    if not found:
        entry.refuse(f"give {wanted}.")
    return tuple(found)


def robin(entry: Entry) -> Table:
    wanted = "{ coefficient = ..., ambient = ... }"
    table = entry.table(wanted)
    if "coefficient" not in table:
        entry.refuse(f"the coefficient is missing. Give {wanted}.")
    return {"ambient": Entry(f"{entry.key}.ambient", 0, entry.layer)} | table


def chi(entry: Entry) -> Any:
    # A case may have had a parameter of the last name before that was a rule.
    if entry.word.isalpha() and entry.word not in set(entry.layer.names) - {"count", "sharp"}:
        return entry.choice(("count", "sharp", "joined"), "a number above 0")
    return entry.positive()


def switch(entry: Entry) -> Any:
    wanted = "a direction of 2 or 3 numbers, such as [1, 0]"
    if not entry.is_list:
        return entry.choice(("index", "size", "random"), wanted)
    direction = entry.numbers(wanted, (2, 3))
    if not any(direction):
        entry.refuse("give a direction that is not zero, such as [1, 0].")
    return direction


def point(entry: Entry) -> tuple[float, ...]:
    return entry.numbers("a point of 2 or 3 coordinates", (2, 3))


def name(entry: Entry) -> str:
    is_number = type(entry.value) is int and abs(entry.value) < 10**18
    text = str(entry.value) if is_number and not entry.typed else entry.text("a name")
    if not text or not text.isprintable():
        entry.refuse("give a name on one line.")
    return unicodedata.normalize("NFC", text)


def probes(entry: Entry) -> tuple[tuple[float, ...], ...]:
    points = entry.items("a list of points, as in [[0.6, 0.2]]")
    if points and not any(item.is_list for item in points):
        points = [entry]
    found = tuple(map(point, points))
    if len(set(map(len, found))) > 1:
        entry.refuse("give the same number of coordinates for every point.")
    return found
