"""Slips in a case or between its runs, and `pcdg run --strict`."""

import json

import pytest
from support import needs_petsc, notes_of, on_any_ranks

import pcdg
from pcdg.case.read import read_case
from pcdg.errors import InputError
from pcdg.parallel.team import Team
from pcdg.run.recording import run_to_file
from pcdg.run.setup import discretise

pytest_plugins = ["command_line"]

ACROSS = [{"on": "xmin", "dirichlet": 1}, {"on": "xmax", "dirichlet": 0}]
IN_TIME = {"mesh": {"cells": [4, 1]}, "method": {"degree": 1}, "time": {"end": 1, "step": 1}}
RING = {"where": "0.1 < max(abs(x - 0.5), abs(y - 0.5)) < 0.3", "active": False}


@pytest.mark.parametrize(
    "tables",
    [
        {"problem": {"kappa": "1 + T"}},
        {"parameters": {"k": "1 + T"}, "problem": {"kappa": "k"}},
        {"boundary": [{"neumann": "20 - T"}]},
    ],
)
def test_a_capital_t_is_noted(tables):
    (note,) = read_case(IN_TIME | tables).notes
    assert "T is taken for the time" in note and "is u" in note
    with pytest.raises(InputError, match="for a temperature write u"):
        read_case(tables)


def test_other_names_with_a_t_are_not():
    tables = {"parameters": {"T0": 1, "dT": 2}, "problem": {"source": "T0 + dT*TAN(t)"}}
    assert read_case(IN_TIME | tables).notes == ()


def test_a_material_without_a_capacity_is_noted():
    first, second = {"where": "x < 0.5", "capacity": 2}, {"where": "x > 0.5", "kappa": 1}
    notes = notes_of(IN_TIME, problem={"kappa": 3}, region=[first, second])
    assert "gives capacity for 2 cells" in notes and "Give it in [[region]] 2" in notes
    assert notes_of(IN_TIME, region=[first]) == ""
    assert "gives capacity" in notes_of(IN_TIME, region=[first | {"capacity": 3.6e6}])


@on_any_ranks
def test_a_closed_pore_is_blamed_on_the_inactive_cells(_):
    notes = notes_of(mesh={"cells": [5, 5]}, region=[RING], boundary=ACROSS)
    assert "active = false" in notes and f"{1 / 17:.1%} of the volume" in notes
    assert "merge" not in notes


def test_pieces_that_the_mesh_came_in_are_not():
    points = [[x, y] for x in (0, 1, 2, 3, 4) for y in (0, 1)]
    mesh = pcdg.make_mesh(points, [[k, k + 2, k + 3, k + 1] for k in (0, 4, 6)])
    notes = notes_of(mesh=mesh, region=[{"where": "x > 3", "active": False}], boundary=ACROSS[:1])
    assert "set mesh.merge" in notes and "active" not in notes


def strip(height=1.0, field=1.0, hot=0, steel=0):
    points = [[x, y] for x in range(4) for y in (-height, height)]
    return pcdg.make_mesh(
        points,
        [[k, k + 2, k + 3, k + 1] for k in (0, 2, 4)],
        regions={"steel": [steel]},
        boundaries={"hot": [[hot, hot + 1]]},
        fields={"K": [1, 1, field]},
    )


@on_any_ranks
def test_resuming_refuses_another_mesh(_, shared_tmp):
    def resume(mesh, end):
        tables = {"problem": {"capacity": {"field": "K"}}, "time": {"end": end, "step": 1}}
        case = read_case(tables | {"output": {"file": shared_tmp / "u.vtkhdf", "picture": False}})
        return run_to_file(discretise(Team(), case, mesh), shared_tmp / "u.csv", True, bool)

    resume(strip(), 1)
    for changed, message in (
        (strip(field=10), 'the field "K"'),
        (strip(hot=6), 'facets in the tag "hot"'),
        (strip(steel=2), 'cells in the tag "steel"'),
        (strip(height=2), "another extent"),
    ):
        with pytest.raises(InputError, match=message):
            resume(changed, 2)
    assert resume(strip(), 2)["time"] == 2


STRICT = "run", "--strict", "--json", "--set=mesh.cells=[2,2]"
NOTED = "--set=problem.initial=1"


def test_strict_fails_on_a_note_alone(command, tmp_path):
    assert "--strict allows no note" in command([*STRICT, NOTED], status=1)
    assert (tmp_path / "solution.vtkhdf").exists()
    assert json.loads(command(list(STRICT)))["notes"] == []


@needs_petsc
@pytest.mark.long
def test_strict_prints_the_summary_on_several_ranks(launch, tmp_path):
    done = launch(2, "-m", "pcdg", *STRICT, NOTED, cwd=tmp_path)
    assert (done.returncode, done.stderr.count("--strict allows no note")) == (1, 1)
    assert len(json.loads(done.stdout)["notes"]) == 1
