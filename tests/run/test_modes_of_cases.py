"""[modes] from the case to its numbers, notes, files and pictures."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq
from support import on_any_ranks, voronoi

import pcdg
from pcdg.checks.input import size
from pcdg.files.storage.hdf5 import reading
from pcdg.parallel.team import Team

pytest_plugins = ["command_line"]

ROOT = Path(__file__).parents[2]
FIXED = [{"dirichlet": 0}]
ROD = {"cells": [12, 1], "box": [[0, 1], [0, 0.05]]}
STEEL = {"type": "elasticity", "plane": "stress", "young": 2e11, "poisson": 0.3, "density": 8000}
BEAM = {"mesh": {"cells": [20, 1], "box": [[0, 1], [0, 0.005]]}, "problem": STEEL}
RECTANGLE = {"mesh": {"cells": [6, 4], "box": [[0, 2], [0, 1]]}, "boundary": FIXED}
OF_RECTANGLE = np.pi**2 * np.array([1.25, 2, 3.25])


def summary_of(count, **tables):
    return pcdg.solve(modes={"count": count}, **tables).summary


@pytest.mark.long
@on_any_ranks
def test_the_l_shape_has_its_published_eigenvalues(_):
    summary = pcdg.solve(ROOT / "examples" / "modes" / "l_shaped_drum.toml").summary
    errors = np.abs(np.array([9.6397238440, 15.1972519265, 2 * np.pi**2]) - summary["eigenvalues"])
    assert (errors < summary["estimate"]["eigenvalues"]).all() and summary["notes"] == []
    assert max(summary["estimate"]["eigenvalues"]) < 1e-4
    assert summary["adapt"][-1]["dofs"] == summary["dofs"] < 3000


@pytest.mark.long
@on_any_ranks
def test_nafems_fv32(_):
    summary = pcdg.solve(ROOT / "examples" / "modes" / "tapered_cantilever.toml").summary
    expected = [44.617, 130.009, 162.689, 245.986, 379.717, 391.404]
    assert summary["frequencies"] == pytest.approx(expected, rel=5e-4)


@on_any_ranks
def test_a_mode_is_normalised_and_its_error_bar_holds(_):
    solution = pcdg.solve(
        RECTANGLE, problem={"capacity": 4}, modes={"count": 3}, output={"estimate": True}
    )
    summary = solution.summary
    ratios = summary["estimate"]["eigenvalues"] / np.abs(OF_RECTANGLE / 4 - summary["eigenvalues"])
    assert ((ratios > 1) & (ratios < 10)).all() and summary["notes"] == []
    assert solution([0.9, 0.4]) == pytest.approx(
        0.5**0.5 * np.sin(0.45 * np.pi) * np.sin(0.4 * np.pi), 0.01
    )
    # What leaves through the boundary is what the decay releases.
    assert summary["fluxes"] == pytest.approx(
        [4 * summary["eigenvalues"][0] * summary["integral"]], 1e-5
    )


@pytest.mark.mpi
def test_repeated_modes_are_the_same_on_any_ranks():
    case, point = {"mesh": {"cells": [6, 6]}, "modes": {"count": 4}}, [0.13, 0.71]
    alone, together = (pcdg.solve(case, comm=comm) for comm in (Team.alone().comm, None))
    for k in range(1, 5):
        assert together.mode(k)(point) == pytest.approx(alone.mode(k)(point), abs=1e-4)


def test_data_are_ignored_with_a_note_but_their_coefficients_count():
    summary = summary_of(
        2,
        mesh=ROD,
        problem={"source": 4},
        boundary=[{"on": "xmax", "robin": {"coefficient": 3, "ambient": 300}}],
        output={"probes": [[1, 0]]},
    )
    roots = [brentq(lambda k: k * np.tan(k) - 3, a, a + 1.5) for a in (0, np.pi)]
    assert summary["eigenvalues"] == pytest.approx(np.square(roots), rel=1e-5)
    assert summary["fluxes"] == pytest.approx([3 * 0.05 * summary["probes"][0]])
    assert summary["notes"] == [
        "[modes] takes all data as zero, and so ignores `source` and the value of [[boundary]] 1"
    ]


def test_a_free_beam_has_its_rigid_motions_and_its_bending_frequencies():
    summary = summary_of(4, **BEAM, method={"degree": 3}, output={"estimate": True})
    bending = 4.73004074**2 * (2e11 / 8000 / 12) ** 0.5 * 0.005 / (2 * np.pi)
    assert summary["frequencies"][:3] == [0, 0, 0] and summary["notes"] == []
    assert summary["frequencies"][3] == pytest.approx(bending, rel=2e-4)
    assert 0 < summary["estimate"]["frequencies"][3] < 1e-4 * bending


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"mesh": {"cells": [2, 2]}, "boundary": FIXED}, "too coarse for mode 2"),
        # Across its one cell, the second degree does nothing for the third mode.
        ({"mesh": ROD | {"box": [[0, 1], [0, 0.8]]}, "method": {"degree": 1}}, "18.75 to 15.4"),
        (
            BEAM | {"method": {"degree": 1}, "boundary": [{"on": "xmin", "displacement": [0, 0]}]},
            "too coarse for mode 1",
        ),
        ({"mesh": {"cells": [5, 5]}, "problem": {"axisymmetric": True}}, "all round the axis"),
        (
            {"mesh": ROD, "boundary": [{"on": "xmin", "robin": {"coefficient": 1e-14}}]},
            "leave eigenvalue 1, given as 0, uncertain",
        ),
    ],
)
def test_what_may_be_wrong_draws_a_note(tables, words):
    (note,) = summary_of(3, **tables)["notes"]
    assert words in note


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"time": {"end": 1}}, r"cannot go with \[time\]"),
        ({"equation": {"a": {}, "b": {}}}, "is for one equation"),
        ({"problem": {"velocity": [1, 0]}}, "symmetric"),
        (
            {
                "region": [{"name": "a", "where": "x < 0.5"}],
                "interface": [{"between": ["a"], "ratio": 2}],
            },
            "symmetric",
        ),
        ({"problem": {"capacity": "1 + u"}}, "linear problem, but problem.capacity"),
        ({"problem": {"stored": "2*u"}}, "linear"),
        ({"boundary": [{"radiation": {"emissivity": 1, "ambient": 300}}]}, "radiation"),
        ({"problem": {"exact": "x"}}, "exact"),
        ({"problem": {"capacity": 0}}, "no capacity"),
        ({"problem": {"capacity": 0}, "boundary": FIXED}, "capacity is zero everywhere"),
        ({"problem": {"capacity": -1}}, "capacity"),
        ({"problem": STEEL | {"density": None}}, "Give `density`"),
        ({"modes": {"near": 1e12}}, "far too large for any eigenvalue above"),
        ({"modes": {"count": 0}}, "modes.count"),
    ],
)
def test_what_has_no_modes_is_refused(tables, words):
    with pytest.raises(pcdg.InputError, match=words):
        pcdg.solve({"mesh": {"cells": [2, 2]}, "modes": {}} | tables)


def test_more_modes_than_memory_holds_are_refused(monkeypatch):
    monkeypatch.setattr(size, "available_bytes", lambda: 10**7)
    assert pcdg.assemble(mesh={"cells": [10, 10]}, modes={"count": 5}).dofs == 600
    with pytest.raises(pcdg.InputError, match="fewer cells or modes"):
        pcdg.assemble(mesh={"cells": [10, 10]}, modes={"count": 500})


def test_adapting_takes_one_step_for_a_constant():
    summary = summary_of(1, mesh=voronoi(10), problem={"reaction": 3}, adapt={})
    assert summary["eigenvalues"] == pytest.approx([3]) and len(summary["adapt"]) == 1


@on_any_ranks
def test_the_file_holds_every_mode(shared_tmp, _):
    solution, path = pcdg.solve(RECTANGLE, modes={"count": 3}), shared_tmp / "modes.vtkhdf"
    solution.mode(2).save(path)
    loaded, point = pcdg.load(path), [0.3, 0.6]
    assert loaded.times == [] and loaded.summary["mode"] == 1 and loaded(point) == solution(point)
    assert loaded.mode(3)(point) == pcdg.load(path, mode=3)(point) == solution.mode(3)(point)
    assert loaded.mode(2).summary["maximum"] == solution.mode(2).summary["maximum"]
    with reading(path) as file:
        assert file["pcdg"].attrs["version"] == 4
        assert file["VTKHDF/Steps/Values"][:].tolist() == [1, 2, 3]
    for choice, words in (({"mode": 0}, "from 1 to 3"), ({"time": 1}, "has modes, and no times")):
        with pytest.raises(pcdg.InputError, match=words):
            pcdg.load(path, **choice)
    with pytest.raises(pcdg.InputError, match="holds modes"):
        pcdg.solve(RECTANGLE, problem={"initial": {"file": path}}, time={"end": 1})


def test_the_sample_of_version_4_opens():
    solution = pcdg.load(ROOT / "tests" / "files" / "version-4-modes.vtkhdf", mode=2)
    assert solution.summary["eigenvalues"] == pytest.approx([0, 9.870536452338058])
    assert abs(solution([0.1, 0.1])) == pytest.approx(8**0.5 * np.cos(0.1 * np.pi), rel=0.01)
    with pytest.raises(pcdg.InputError, match="has no modes"):
        pcdg.load(ROOT / "tests" / "files" / "version-2-result.vtkhdf", mode=1)


def test_the_commands_show_modes(command, tmp_path):
    case = "--set modes.count=2 --set mesh.cells=[16,4] --set mesh.box=[[0,1],[0,0.25]]"
    line = "mode 2     eigenvalue 9.8696"
    assert line in command(f"run {case} -o rod.vtkhdf") and line in command("info rod.vtkhdf")
    assert command("plot rod.vtkhdf --mode 2 --dpi 30") == "rod-2-u.png\n"
    assert "no mode 3" in command("plot rod.vtkhdf --mode 3", status=2)
    assert {path.name for path in tmp_path.iterdir()} == {"rod.vtkhdf", "rod-2-u.png"}
    rows = json.loads(command(f"study {case} --levels 3 --json"))["rows"]
    assert rows[-1]["eigenvalue_2_rate"] == pytest.approx(4, abs=0.3)
