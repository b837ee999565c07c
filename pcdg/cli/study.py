"""`pcdg study`: refine in h or p, or sweep any key."""

from __future__ import annotations

import argparse
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pcdg.cli.run import add_case_arguments, standard_output_to_error
from pcdg.errors import InputError, SolverError

if TYPE_CHECKING:
    from pcdg.parallel.team import Team
    from pcdg.study.plan import Plan
    from pcdg.study.runs import Runner
    from pcdg.study.table import Table

_EXAMPLES = """Every combination of the values is solved. Rates are in h if the mesh varies,
and otherwise in p. With nothing to vary, the study is --levels 4.

examples:
  pcdg study                                    the paper's first problem, on 50 to 3200 cells
  pcdg study --cells 100 400 1600 --degrees 1 2 3
  pcdg study case.toml --meshes coarse.msh medium.msh fine.msh -o plate.csv
  pcdg study case.toml --degrees 1 2 3 4 5 6 --sweep method.name cdg ipdg
  mpirun -n 8 pcdg study case.toml --sweep problem.kappa 1 10 100 --json
"""
_KEYS = {
    "cells": "mesh.cells",
    "agglomerate": "mesh.agglomerate",
    "meshes": "mesh.file",
    "degrees": "method.degree",
}
_LEVELS = 4


def add_parser(subparsers: Any) -> None:
    """Add the command."""
    summary = "refine in h or p, or sweep any key: a table with rates, a CSV file and a plot"
    parser = subparsers.add_parser("study", help=summary, description=summary, epilog=_EXAMPLES)
    add_case_arguments(parser)
    varied = parser.add_argument_group("what to vary")
    in_h = varied.add_mutually_exclusive_group().add_argument
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    in_h("--levels", type=int, metavar="N", help="N meshes up to the case's own, halving h")
    in_h("--cells", metavar="N", help="sizes of a generated mesh, as mesh.cells", **several)
    in_h("--agglomerate", metavar="N", help="numbers of cells to merge the mesh into", **several)
    in_h("--meshes", metavar="FILE", help="mesh files", **several)
    varied.add_argument("--degrees", metavar="P", help="polynomial degrees", **several)
    varied.add_argument(
        "--sweep",
        nargs="+",
        action="append",
        default=[],
        metavar=("KEY", "VALUE"),
        help="any key and its values, as for --set; may be repeated",
    )
    add = parser.add_argument
    add("-o", "--output", default="study.csv", metavar="FILE.csv", help="the table (study.csv)")
    add("--plot", metavar="PICTURE", help=".png, .pdf, .svg or .jpg (the table's name, as .png)")
    add("--json", action="store_true", help="print the table as one JSON object")
    parser.set_defaults(func=run)


def run(options: argparse.Namespace) -> int:
    """Check all runs, solve them, and report as many as were solved."""
    from pcdg.parallel.team import Team
    from pcdg.study.report import write_csv
    from pcdg.study.runs import Runner
    from pcdg.study.table import tabulate

    team = Team()
    csv, picture = team.on_root(lambda: _outputs(options))
    runner = Runner(team)
    plan = _plan(options, runner, team)
    runner.check(plan)
    outcomes, table = [], None
    try:
        with standard_output_to_error(options.json):
            for outcome in runner.solve(plan):
                outcomes.append(outcome)
                table = tabulate(plan, outcomes)
                # After every run, so that a job that is killed leaves its rows.
                with team.together():
                    if team.rank == 0:
                        write_csv(table, csv)
    except InputError:
        if table is not None:
            team.on_root(lambda: _report(table, csv, picture, options.json))
        raise
    assert table is not None
    team.on_root(lambda: _report(table, csv, picture, options.json))
    if failures := [outcome.failure for outcome in outcomes if outcome.failure]:
        raise SolverError(f"{len(failures)} of {len(outcomes)} runs failed. First, {failures[0]}")
    return 0


def _outputs(options: argparse.Namespace) -> tuple[Path, Path]:
    from pcdg.files.output import check_writable
    from pcdg.parallel.team import Team
    from pcdg.plot.figure import check_picture_path

    csv = Path(options.output).expanduser()
    if csv.suffix.lower() != ".csv":
        raise InputError(f"cannot write a table to {csv}: end the name with .csv.")
    picture = Path(options.plot).expanduser() if options.plot else csv.with_suffix(".png")
    check_writable(csv, Team.alone())
    check_picture_path(picture)
    return csv, picture


def _plan(options: argparse.Namespace, runner: Runner, team: Team) -> Plan:
    from pcdg.case.read import read_case
    from pcdg.study.plan import Sweep, halvings, make_plan

    sweeps = [Sweep(key, values) for key, *values in options.sweep]
    sweeps += [Sweep(key, given) for name, key in _KEYS.items() if (given := vars(options)[name])]
    for value in (value for sweep in sweeps for value in sweep.values):
        if value.lower().endswith(".toml"):
            raise InputError(f"{value} was taken for a value. Put it first: pcdg study {value} ...")
    if options.levels is not None or not sweeps:
        levels = _LEVELS if options.levels is None else options.levels
        if levels < 2:
            raise InputError(f"--levels is {levels}, but a rate takes at least 2.")
        with team.together():
            case = read_case(options.case, options.set)
        sweeps.append(halvings(case.mesh, levels, *runner.mesh_size(case)))
    with team.together():
        return make_plan(options.case, options.set, sweeps, " ".join(options.petsc))


def _report(table: Table, csv: Path, picture: Path, as_json: bool) -> None:
    from pcdg.plot.figure import save_figure
    from pcdg.study.chart import make_chart
    from pcdg.study.report import format_table

    files = {"csv": str(csv), "plot": str(picture) if table.quantities else None}
    if as_json:
        varied = {"keys": table.keys, "refinement": table.refinement}
        print(json.dumps({**varied, "rows": table.rows, **files}), flush=True)
    else:
        print(f"{format_table(table)}\n\n{', '.join(filter(None, files.values()))}", flush=True)
    if table.quantities:
        save_figure(make_chart(table), picture)
