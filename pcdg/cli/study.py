"""`pcdg study`: refine in h or p, or sweep any key."""

import argparse
import json
import tomllib
from pathlib import Path

from pcdg.case.read import read_case
from pcdg.cli.run import standard_output_to_error
from pcdg.errors import InputError, SolverError
from pcdg.files.storage.output import check_writable
from pcdg.parallel.team import Team
from pcdg.plot.figure import check_picture_path, save_figure
from pcdg.study.chart import make_chart
from pcdg.study.plan import Plan, Sweep, halvings, make_plan, refinements
from pcdg.study.report import format_table, write_csv
from pcdg.study.runs import Runner
from pcdg.study.table import Table, tabulate

_KEYS = {
    "cells": "mesh.cells",
    "agglomerate": "mesh.agglomerate",
    "meshes": "mesh.file",
    "degrees": "method.degree",
}
_LEVELS = 4


def run(options: argparse.Namespace) -> int:
    """Check all runs, solve them, and report as many as were solved."""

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

    csv = Path(options.output).expanduser()
    if csv.suffix.lower() != ".csv":
        raise InputError(f"cannot write a table to {csv}: end the name with .csv.")
    picture = Path(options.plot).expanduser() if options.plot else csv.with_suffix(".png")
    check_writable(csv, Team.alone())
    check_picture_path(picture)
    return csv, picture


def _plan(options: argparse.Namespace, runner: Runner, team: Team) -> Plan:

    sweeps = [Sweep(key, values) for key, *values in options.sweep]
    sweeps += [Sweep(key, given) for name, key in _KEYS.items() if (given := vars(options)[name])]
    for value in (value for sweep in sweeps for value in sweep.values):
        if value.lower().endswith(".toml"):
            raise InputError(f"{value} was taken for a value. Put it first: pcdg study {value} ...")
    if options.refine and (options.cells or options.agglomerate or options.meshes):
        remedy = "Give --levels N with it, and no meshes."
        raise InputError(f"--refine cuts the case's own mesh. {remedy}")
    if options.levels is not None or options.refine or not sweeps:
        levels = _LEVELS if options.levels is None else options.levels
        if levels < 2:
            raise InputError(f"--levels is {levels}, but a rate takes at least 2.")
        with team.together():
            case = read_case(options.case, options.set)
        if options.refine:
            sweeps.append(refinements(case.mesh, levels))
        else:
            has_kind = "kind" in tomllib.loads(case.text).get("mesh", {})
            sweeps.append(halvings(case.mesh, levels, *runner.mesh_size(case), has_kind))
    with team.together():
        return make_plan(options.case, options.set, sweeps, " ".join(options.petsc))


def _report(table: Table, csv: Path, picture: Path, as_json: bool) -> None:

    files = {"csv": str(csv), "plot": str(picture) if table.quantities else None}
    if as_json:
        varied = {"keys": table.keys, "refinement": table.refinement}
        print(json.dumps({**varied, "rows": table.rows, **files}), flush=True)
    else:
        print(f"{format_table(table)}\n\n{', '.join(filter(None, files.values()))}", flush=True)
    if table.quantities:
        save_figure(make_chart(table), picture)
