"""From a case file, Python's tables and overrides to a checked Case."""

import os
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, get_args

import numpy as np

from pcdg.case.case import (
    MAX_DEGREE,
    Boundary,
    Case,
    Data,
    Degree,
    Kappa,
    Material,
    MeshField,
    Method,
    Output,
    Region,
    SchemeName,
    Selector,
    Solver,
    SolverName,
)
from pcdg.case.document import Document, Table, settle
from pcdg.case.entry import Entry, Layer, scalar, show
from pcdg.case.file import load
from pcdg.case.function import Function
from pcdg.case.keys import CONDITIONS
from pcdg.case.mesh_table import MAX_COUNT, carry_size, mesh_table
from pcdg.errors import InputError

_PAPER_SOLUTION = {2: "sin(2*pi*x)*cos(2*pi*y)", 3: "sin(2*pi*x)*cos(2*pi*y)*cos(2*pi*z)"}


def read_case(
    source: str | Path | Mapping[str, Any] | None = None,
    overrides: Sequence[str] = (),
    tables: Mapping[str, Any] | None = None,
) -> Case:
    """Read and check a case.

    `source` is a case file's path, or a dict shaped like one. `tables` are laid over it, and
    over both the `overrides`, each a KEY=VALUE as for --set. Without `source` and `tables`, the
    overrides apply to the paper's first problem.
    """
    document, origin = _merge(source, tables or {}, overrides)
    mesh = mesh_table(document.tables["mesh"])
    dim = len(mesh.box)  # 2 for a file, which gives the looser limit on the degree
    if source is None and all(table is None for table in (tables or {}).values()):
        _add_paper_solution(document, dim)
    problem = _material(document.tables["problem"])
    regions = tuple(_region(t, i, dim, origin) for i, t in enumerate(document.arrays["region"], 1))
    has_exact = any(m.exact is not None for m in (problem, *(r.material for r in regions)))
    return Case(
        mesh=mesh,
        problem=problem,
        regions=regions,
        boundaries=_boundaries(document.arrays["boundary"], has_exact, origin),
        method=_method(document.tables["method"], dim),
        solver=_solver(document.tables["solver"]),
        output=_output(document.tables["output"], inputs=(origin, mesh.file)),
        origin=origin,
        text=document.text(),
    )


def _merge(source: Any, tables: Mapping[str, Any], settings: Sequence[str]) -> tuple[Document, str]:
    document, origin = Document(), ""
    if isinstance(source, str | os.PathLike):
        path = Path(os.path.expanduser(source))
        origin = str(path)
        document.merge(load(path), Layer(1, f"{origin}: ", path.parent))
    elif isinstance(source, Mapping):
        document.merge(source, Layer(1))
    elif source is not None:
        raise InputError(f"{show(source)} is not a case. Give a case file's path, or a dict.")
    mesh = document.tables["mesh"]
    before = dict(mesh)
    document.merge(tables, Layer(2))
    carry_size(before, mesh)
    before = dict(mesh)
    for setting in [settings] if isinstance(settings, str) else settings:
        document.override(setting, Layer(3, "--set "))
    carry_size(before, mesh)
    return document, origin


def _add_paper_solution(document: Document, dim: int) -> None:
    """Unless the overrides pose a problem of their own, of which it is not the solution."""
    problem, boundaries = document.tables["problem"], document.arrays["boundary"]
    if any("source" in table for table in (problem, *document.arrays["region"])):
        return
    data = [table[key] for table in boundaries for key in CONDITIONS if key in table]
    data += [v for d in data if d.key.endswith("robin") for v in _robin(d).values()]
    if not boundaries or any(entry.word == "exact" for entry in data):
        problem.setdefault("exact", Entry("problem.exact", _PAPER_SOLUTION[dim], Layer(0)))


def _convert(table: Table, **converters: Callable[[Entry], Any]) -> dict[str, Any]:
    """The given keys, converted. The others are left to the defaults of the case's classes."""
    return {key: convert(table[key]) for key, convert in converters.items() if key in table}


def _material(table: Table) -> Material:
    function = Entry.function
    return Material(
        **_convert(table, kappa=_kappa, source=function, reaction=function, exact=function)
    )


def _kappa(entry: Entry) -> Kappa:
    if isinstance(entry.value, Mapping):
        name = entry.table("").get("field")
        if not name or not name.text("the name of a field in the mesh file"):
            entry.refuse('give { field = "NAME" }, with the name of a field in the mesh file.')
        return MeshField(unicodedata.normalize("NFC", name.text("")))
    if not entry.is_list:
        return entry.function()
    wanted = "a scalar, a diagonal of 2 or 3 entries, or the rows of a 2 x 2 or 3 x 3 tensor"
    rows = entry.items(wanted, (2, 3))
    if any(row.is_list for row in rows):
        wanted = f"a row of {len(rows)} entries"
        return tuple(tuple(v.function() for v in row.items(wanted, [len(rows)])) for row in rows)
    zero = Function.of(0, entry.label)
    return tuple(tuple(row.function() if v is row else zero for v in rows) for row in rows)


def _degree(entry: Entry, dim: int) -> Degree:
    highest = MAX_DEGREE[dim]
    remark = " in 3D" if dim == 3 else f" (in 3D, to {MAX_DEGREE[3]})"
    if entry.is_list:
        wanted = "one degree for each cell"
        degrees = entry.value
        if not isinstance(degrees, np.ndarray):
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


def _selector(table: Table, label: str) -> Selector:
    return Selector(label, **_convert(table, on=_tags, where=Entry.function))


def _tags(entry: Entry) -> tuple[str | int, ...]:
    wanted = "a tag's name or number, or a list of them"
    # A name may start with a bracket.
    several = entry.is_list and (not entry.word or entry.word.endswith("]"))
    tags: list[str | int] = []
    for item in entry.items(wanted) if several else [entry]:
        value = scalar(item.value)
        if isinstance(value, str) and re.fullmatch(r"[-+]?[0-9]{1,18}", item.word):
            tags.append(int(item.word))
        elif isinstance(value, str) and item.word:
            tags.append(unicodedata.normalize("NFC", value.strip()))
        elif item.number(wanted).is_integer():
            tags.append(int(value))
        else:
            item.refuse(f"give {wanted}.")
    if not tags:
        entry.refuse(f"give {wanted}.")
    return tuple(tags)


def _whole(table: Table, label: str, origin: str, message: str) -> InputError:
    """A refusal of a [[region]] or [[boundary]] as a whole."""
    layers = [entry.layer for entry in table.values()]
    in_file = origin and (not layers or any(layer.rank == 1 for layer in layers))
    return InputError(f"{origin + ': ' if in_file else ''}{label} {message}")


def _region(table: Table, number: int, dim: int, origin: str) -> Region:
    label = f"[[region]] {number}"
    if "on" not in table and "where" not in table:
        raise _whole(
            table,
            label,
            origin,
            'selects no cells. Give on = "TAG" or where = "x < 0.5"; values for the whole mesh '
            "belong under [problem].",
        )
    degree = _convert(table, degree=partial(_degree, dim=dim))
    return Region(_selector(table, label), _material(table), **degree)


def _boundaries(tables: list[Table], has_exact: bool, origin: str) -> tuple[Boundary, ...]:
    def data(entry: Entry) -> Data:
        if entry.word != "exact":
            return entry.function()
        if not has_exact:
            entry.refuse("there is no exact solution. Give problem.exact, or a value here.")
        return "exact"

    boundaries = []
    for number, table in enumerate(tables, 1):
        label = f"[[boundary]] {number}"
        remedy = "Keep one condition, and start another [[boundary]] for the other."
        settle(table, *((key,) for key in CONDITIONS), remedy=remedy)
        selector = _selector(table, label)
        if "dirichlet" in table:
            boundaries.append(Boundary(selector, "dirichlet", data(table["dirichlet"])))
        elif "neumann" in table:
            boundaries.append(Boundary(selector, "neumann", data(table["neumann"])))
        elif "robin" in table:
            robin = _robin(table["robin"])
            coefficient = robin["coefficient"].function()
            boundaries.append(Boundary(selector, "robin", data(robin["ambient"]), coefficient))
        else:
            raise _whole(
                table, label, origin, "has no condition. Give dirichlet, neumann or robin."
            )
        if not selector.on and selector.where is None and number < len(tables):
            raise _whole(
                table,
                label,
                origin,
                "has neither `on` nor `where`, so it takes every facet that is left, and the "
                "entries after it get none. Move it to the end.",
            )
    return tuple(boundaries)


def _robin(entry: Entry) -> Table:
    wanted = "{ coefficient = ..., ambient = ... }"
    table = entry.table(wanted)
    if "coefficient" not in table:
        entry.refuse(f"the coefficient is missing. Give {wanted}.")
    return {"ambient": Entry(f"{entry.key}.ambient", 0, entry.layer)} | table


def _method(table: Table, dim: int) -> Method:
    return Method(
        **_convert(
            table,
            name=lambda entry: entry.choice(get_args(SchemeName)),
            degree=partial(_degree, dim=dim),
            chi=_chi,
            gamma=lambda entry: entry.positive(below=1),
            switch=_switch,
            penalty=Entry.positive,
            quadrature=lambda entry: entry.integer(0, 20),
        )
    )


def _chi(entry: Entry) -> Any:
    if entry.word.isalpha():
        return entry.choice(("count", "sharp"), "a number above 0")
    return entry.positive()


def _switch(entry: Entry) -> Any:
    wanted = "a direction of 2 or 3 numbers, such as [1, 0]"
    if not entry.is_list:
        return entry.choice(("index", "size", "random"), wanted)
    direction = entry.numbers(wanted, (2, 3))
    if not any(direction):
        entry.refuse("give a direction that is not zero, such as [1, 0].")
    return direction


def _solver(table: Table) -> Solver:
    return Solver(
        **_convert(
            table,
            type=lambda entry: entry.choice(get_args(SolverName)),
            rtol=lambda entry: entry.positive(below=1),
            max_iterations=lambda entry: entry.integer(1, MAX_COUNT),
            petsc=lambda entry: entry.text("PETSc's options as on its command line"),
        )
    )


def _output(table: Table, inputs: tuple[str | Path | None, ...]) -> Output:
    output = Output(**_convert(table, file=Entry.path, probes=_probes, picture=Entry.boolean))
    protected = [os.path.realpath(path) for path in inputs if path]
    if "file" in table and os.path.realpath(output.file) in protected:
        table["file"].refuse(
            "the result would overwrite the case or its mesh. Choose another name."
        )
    return output


def _probes(entry: Entry) -> tuple[tuple[float, ...], ...]:
    points = entry.items("a list of points, as in [[0.6, 0.2]]")
    if points and not any(point.is_list for point in points):
        points = [entry]
    probes = tuple(point.numbers("a point of 2 or 3 coordinates", (2, 3)) for point in points)
    if len(set(map(len, probes))) > 1:
        entry.refuse("give the same number of coordinates for every point.")
    return probes
