"""From a case file, Python's tables and overrides to a checked Case."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import filterfalse
from pathlib import Path
from typing import Any, get_args

from pcdg.base.notes import taking_notes
from pcdg.case import values
from pcdg.case.case import Case
from pcdg.case.document import Document, Table, convert
from pcdg.case.entry import Entry, Layer, show
from pcdg.case.equations import check_equations, with_equations
from pcdg.case.file import load
from pcdg.case.keys import CONDITIONS, INTERFACE_CONDITIONS
from pcdg.case.mesh_table import MAX_COUNT, carry_size, mesh_table
from pcdg.case.modes import modes_table, without_data
from pcdg.case.parameters import sets_parameter
from pcdg.case.table_types import (
    Adapt,
    Adaptation,
    Earlier,
    Line,
    MatrixName,
    Method,
    Output,
    SchemeName,
    Solver,
    SolverName,
)
from pcdg.case.time_table import time_table
from pcdg.errors import InputError

_OWN_PROBLEM = {*INTERFACE_CONDITIONS, "gradient", "initial", "type"}
_PAPER_SOLUTION = {2: "sin(2*pi*x)*cos(2*pi*y)", 3: "sin(2*pi*x)*cos(2*pi*y)*cos(2*pi*z)"}
_LINE = '{ from = [0, 0], to = [1, 0], points = 101, file = "line.csv" }'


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
    timing = document.tables["time"]
    case = Case(
        mesh=mesh,
        method=_method(document.tables["method"], dim, mesh.fit),
        solver=_solver(document.tables["solver"]),
        adapt=_adapt(document),
        time=time_table(timing, origin) if timing or "time" in document.named else None,
        modes=modes_table(document),
        origin=origin,
    )
    case = with_equations(case, document)
    given = [value for member in case.members for value in vars(member.problem).values()]
    given += [solid.temperature for member in case.members for solid in member.solids]
    earlier = [value.file for value in given if isinstance(value, Earlier)]
    inputs: list[str | Path | None] = [origin, *mesh.paths, *document.parameters.files, *earlier]
    case = case.changed(output=_output(document.tables["output"], inputs), text=document.text())
    case = without_data(case)
    document.parameters.check_used(has_source=source is not None)
    check_equations(case, document)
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
    document.declare_equations()
    document.parameters.resolve()
    carry_size(before, mesh)
    before = dict(mesh)
    for setting in filterfalse(sets_parameter, settings):
        document.override(setting, Layer(3, "--set "))
    carry_size(before, mesh)
    document.declare_equations()
    return document, origin


def _add_paper_solution(document: Document, dim: int) -> None:
    """Unless the overrides pose a problem of their own, of which it is not the solution."""
    problem, boundaries = document.tables["problem"], document.arrays["boundary"]
    tables = [problem, *document.arrays["region"], *document.arrays["interface"]]
    is_posed = document.equations or document.arrays["source"] or modes_table(document)
    if is_posed or any(table.keys() & _OWN_PROBLEM for table in tables):
        return
    data = [table[key] for table in boundaries for key in CONDITIONS if key in table]
    data += [v for d in data if d.key.endswith("robin") for v in values.robin(d).values()]
    if not boundaries or any(entry.word == "exact" for entry in data):
        problem.setdefault("exact", Entry("problem.exact", _PAPER_SOLUTION[dim], Layer(0)))


def _method(table: Table, dim: int, is_fitted: bool) -> Method:
    method = Method(
        **convert(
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
    # Two cut cells share many facets, and a lifting for each would make the penalty far too large.
    is_joined = is_fitted and "chi" not in table and method.name in ("cdg", "br2")
    return replace(method, chi="joined") if is_joined else method


def _solver(table: Table) -> Solver:
    return Solver(
        **convert(
            table,
            type=lambda entry: entry.choice(get_args(SolverName)),
            matrix=lambda entry: entry.choice(get_args(MatrixName)),
            rtol=lambda entry: entry.positive(below=1),
            max_iterations=lambda entry: entry.integer(1, MAX_COUNT),
            petsc=lambda entry: entry.text("PETSc's options as on its command line"),
        )
    )


def _adapt(document: Document) -> Adapt | None:
    if not document.tables["adapt"] and "adapt" not in document.named:
        return None
    return Adapt(
        **convert(
            document.tables["adapt"],
            tolerance=lambda entry: entry.positive(below=1),
            max_dofs=lambda entry: entry.integer(1, 10**15),
            type=lambda entry: entry.choice(get_args(Adaptation)),
        )
    )


def _output(table: Table, inputs: list[str | Path | None]) -> Output:
    names = "picture", "partitions", "fluxes", "estimate", "history_every_step", "von_mises"
    flags = dict.fromkeys(names, Entry.boolean)
    output = Output(**convert(table, file=Entry.path, probes=values.probes, **flags))
    protected = [os.path.realpath(path) for path in inputs if path]
    if "file" in table and os.path.realpath(output.file) in protected:
        table["file"].refuse(
            "the result would overwrite the case or its mesh, or an input. Choose another name."
        )
    protected.append(os.path.realpath(output.file))
    if "history" in table:
        output = replace(output, history=table["history"].path())
        if os.path.realpath(table["history"].path()) in protected:
            table["history"].refuse(
                "it would overwrite an input or the result. Choose another file."
            )
        protected.append(os.path.realpath(table["history"].path()))
    lines, given = [], table.get("lines")
    items = (
        []
        if given is None
        else [given]
        if isinstance(given.value, Mapping)
        else given.items(f"a list of {_LINE}")
    )
    for number, item in enumerate(items, 1):
        lines.append(_line(item, f"line{number}.csv"))
        if os.path.realpath(lines[-1].file) in protected:
            item.refuse("it would overwrite an input or another output. Choose another file.")
        protected.append(os.path.realpath(lines[-1].file))
    return replace(output, lines=tuple(lines))


def _line(entry: Entry, default_file: str) -> Line:
    table = entry.table(_LINE)
    if "from" not in table or "to" not in table:
        entry.refuse(f"give {_LINE}.")
    start, end = values.point(table["from"]), values.point(table["to"])
    if len(start) != len(end) or start == end:
        entry.refuse("give two different points with the same number of coordinates.")
    count = table["points"].integer(2, 10**6) if "points" in table else 101
    return Line(
        entry.key,
        start,
        end,
        count,
        table["file"].path() if "file" in table else Path(default_file),
    )
