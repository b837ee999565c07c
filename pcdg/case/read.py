"""From a case file, Python's tables and overrides to a checked Case."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import filterfalse
from pathlib import Path
from typing import Any, get_args

from pcdg.base.notes import taking_notes
from pcdg.case import values
from pcdg.case.case import (
    Boundary,
    Case,
    Data,
    Material,
    Method,
    Output,
    Region,
    SchemeName,
    Selector,
    Solver,
    SolverName,
)
from pcdg.case.document import Document, Table, settle
from pcdg.case.entry import Entry, Layer, show
from pcdg.case.file import load
from pcdg.case.keys import CONDITIONS
from pcdg.case.mesh_table import MAX_COUNT, carry_size, mesh_table
from pcdg.case.parameters import sets_parameter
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
    with taking_notes() as notes:
        case = _read(source, overrides, tables or {})
    return replace(case, notes=tuple(notes))


def _read(source: Any, overrides: Sequence[str], tables: Mapping[str, Any]) -> Case:
    document, origin = _merge(source, tables, overrides)
    mesh = mesh_table(document.tables["mesh"])
    dim = len(mesh.box)  # 2 for a file, which gives the looser limit on the degree
    if source is None and all(table is None for table in tables.values()):
        _add_paper_solution(document, dim)
    problem = _material(document.tables["problem"])
    regions = tuple(_region(t, i, dim, origin) for i, t in enumerate(document.arrays["region"], 1))
    has_exact = any(m.exact is not None for m in (problem, *(r.material for r in regions)))
    case = Case(
        mesh=mesh,
        problem=problem,
        regions=regions,
        boundaries=_boundaries(document.arrays["boundary"], has_exact, origin),
        method=_method(document.tables["method"], dim),
        solver=_solver(document.tables["solver"]),
        output=_output(
            document.tables["output"],
            inputs=(origin, *mesh.paths, *document.parameters.files),
        ),
        origin=origin,
        text=document.text(),
    )
    document.parameters.check_used(has_source=source is not None)
    return case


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
    settings = [settings] if isinstance(settings, str) else settings
    # The parameters are final before any number is read.
    for setting in filter(sets_parameter, settings):
        document.override(setting, Layer(3, "--set "))
    document.parameters.resolve()
    carry_size(before, mesh)
    before = dict(mesh)
    for setting in filterfalse(sets_parameter, settings):
        document.override(setting, Layer(3, "--set "))
    carry_size(before, mesh)
    return document, origin


def _add_paper_solution(document: Document, dim: int) -> None:
    """Unless the overrides pose a problem of their own, of which it is not the solution."""
    problem, boundaries = document.tables["problem"], document.arrays["boundary"]
    if any("source" in table for table in (problem, *document.arrays["region"])):
        return
    data = [table[key] for table in boundaries for key in CONDITIONS if key in table]
    data += [v for d in data if d.key.endswith("robin") for v in values.robin(d).values()]
    if not boundaries or any(entry.word == "exact" for entry in data):
        problem.setdefault("exact", Entry("problem.exact", _PAPER_SOLUTION[dim], Layer(0)))


def _convert(table: Table, **converters: Callable[[Entry], Any]) -> dict[str, Any]:
    """The given keys, converted. The others are left to the defaults of the case's classes."""
    return {key: convert(table[key]) for key, convert in converters.items() if key in table}


def _material(table: Table) -> Material:
    function = Entry.function
    return Material(
        **_convert(table, kappa=values.kappa, source=function, reaction=function, exact=function)
    )


def _selector(table: Table, label: str) -> Selector:
    return Selector(label, **_convert(table, on=values.tags, where=Entry.function))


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
    degree = _convert(table, degree=partial(values.degree, dim=dim))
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
            robin = values.robin(table["robin"])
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


def _method(table: Table, dim: int) -> Method:
    return Method(
        **_convert(
            table,
            name=lambda entry: entry.choice(get_args(SchemeName)),
            degree=partial(values.degree, dim=dim),
            chi=values.chi,
            gamma=lambda entry: entry.positive(below=1),
            switch=values.switch,
            penalty=Entry.positive,
            quadrature=lambda entry: entry.integer(0, 40),
        )
    )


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
    output = Output(**_convert(table, file=Entry.path, probes=values.probes, picture=Entry.boolean))
    protected = [os.path.realpath(path) for path in inputs if path]
    if "file" in table and os.path.realpath(output.file) in protected:
        table["file"].refuse(
            "the result would overwrite the case or its mesh. Choose another name."
        )
    return output
