"""The result file of a run in time: reading it, playing it, and going on from it."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from stored_files import played
from support import needs_petsc, on_any_ranks, sample_points

import pcdg
from pcdg.cli.main import main

SAMPLE = Path(__file__).parent / "version-2-result.vtkhdf"
RAMP = {
    "mesh": {"cells": 5},
    "problem": {"exact": "1 + t*x + t^2*y", "kappa": "1 + t"},
    "time": {"end": 2, "save": 4},
    "output": {"probes": [[0.5, 0.5]], "fluxes": True},
}
CASE = """
mesh.cells = 12
problem = { initial = 300, kappa = "u/300" }
boundary = [{ on = "xmin", dirichlet = "300 + 10*sin(3*t)" }]
time = { end = 1, save = 4, tolerance = 1e-3 }
output.probes = [[0.5, 0.5]]
"""
# The last rank sends itself the signal when a function is called for the n-th time.
SIGNALLED = """
import os, sys
from pcdg.cli.main import main
from pcdg.files.storage.writer import Writer
from pcdg.parallel.team import Team
from pcdg.algorithms.stepping import Stepper
owner, name, left, number = eval(sys.argv[1])
plain = getattr(owner, name)
def counted(*arguments):
    global left
    left -= 1
    if not left and Team().rank == Team().size - 1:
        os.kill(os.getpid(), number)
    return plain(*arguments)
setattr(owner, name, counted)
sys.exit(main(["run", "case.toml"]))
"""


def ramp(points, time):
    return 1 + time * points[:, 0] + time**2 * points[:, 1]


def assert_is_the_ramp(path):
    points = sample_points(2)
    assert pcdg.load(path).times == [0, 0.5, 1, 1.5, 2]
    for k, time in enumerate(pcdg.load(path).times):
        solution = pcdg.load(path, time=time)
        assert solution(points) == pytest.approx(ramp(points, time), abs=1e-5)
        assert (solution.summary["time"], len(solution.summary["history"])) == (time, k + 1)
    times, frames = zip(*played(path), strict=True)
    assert times == (0, 0.5, 1, 1.5, 2)
    for time, frame in zip(times, frames, strict=True):
        assert frame["u"] == pytest.approx(ramp(frame["points"], time), abs=1e-5)
        assert np.allclose(frame["flux"], -(1 + time) * np.array([time, time**2, 0]), atol=1e-3)


@on_any_ranks
def test_every_time_is_read_back_and_played(_, shared_tmp):
    solution, path = pcdg.solve(RAMP), shared_tmp / "ramp.vtkhdf"
    solution.save(path)
    assert_is_the_ramp(path)
    assert pcdg.load(path).at(1).facet_fluxes() == pytest.approx(solution.at(1).facet_fluxes())
    with (shared_tmp / "ramp-history.csv").open() as file:
        rows = np.array([[row["time"], row["probe_1"]] for row in csv.DictReader(file)], float)
    assert rows[:, 1] == pytest.approx(1 + rows[:, 0] / 2 + rows[:, 0] ** 2 / 2, abs=1e-5)
    with pytest.raises(pcdg.InputError, match=r"no time 0\.6\. The nearest saved: 0, 0\.5 and 1"):
        pcdg.load(path, time=0.6)


def test_the_sample_of_version_2_opens_whole():
    """Never write it again."""
    assert_is_the_ramp(SAMPLE)
    assert pcdg.load(SAMPLE).summary["ranks"] == 2


def test_pictures_and_info_take_a_time(tmp_path, capsys):
    for options in (
        ["--time", "0.5", "--show", "error"],
        ["--show", "history"],
        ["--show", "flux"],
    ):
        assert (
            main(["plot", str(SAMPLE), "-o", str(tmp_path / "a.png"), "--dpi", "30", *options]) == 0
        )
    assert main(["info", str(SAMPLE)]) == 0
    assert "5 saved" in capsys.readouterr().out
    steady = SAMPLE.with_name("version-1-result.vtkhdf")
    assert main(["plot", str(steady), "--time", "1", "-o", str(tmp_path / "a.png")]) == 2
    assert "has no times" in capsys.readouterr().err


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "case.toml").write_text(CASE)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def assert_resumes(capsys):
    unbroken = pcdg.solve("case.toml")
    assert main(["run", "case.toml", "--resume", "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    for key in ("time", "probes", "integral"):
        found, wanted = (
            [entry[key] for entry in s["history"]] for s in (summary, unbroken.summary)
        )
        np.testing.assert_allclose(found, wanted, atol=1e-3)
    assert summary["stored"] == pytest.approx(unbroken.summary["stored"], abs=1e-3)
    for time, frame in played("solution.vtkhdf"):
        assert frame["u"].max() == pytest.approx(unbroken.at(time).summary["maximum"], abs=0.1)


@pytest.mark.long_cases("None")
@pytest.mark.parametrize("ranks", [None, pytest.param(2, marks=needs_petsc)])
def test_sigterm_saves_and_the_run_resumes_on_other_ranks(ranks, folder, launch, capsys):
    done = launch(ranks, "-c", SIGNALLED, "Stepper, 'advance', 6, 15", cwd=folder)
    assert done.returncode == 1
    assert "--resume" in done.stderr
    stopped = pcdg.load("solution.vtkhdf").summary
    assert stopped["steps"] == 6
    assert stopped["time"] % 0.25
    assert_resumes(capsys)


def test_a_kill_while_writing_keeps_the_times_before(folder, launch, capsys):
    assert launch(None, "-c", SIGNALLED, "Writer, 'commit', 3, 9", cwd=folder).returncode == -9
    assert pcdg.load("solution.vtkhdf").times == [0, 0.25]
    assert [time for time, _ in played("solution.vtkhdf")] == [0, 0.25]
    assert_resumes(capsys)


def test_what_may_change_on_resuming(folder, capsys):
    def resume(*settings):
        status = main(["run", "case.toml", "--resume", *(f"--set={s}" for s in settings)])
        return status, capsys.readouterr().err, pcdg.load("solution.vtkhdf").times

    short = "time.save=1", "time.end=0.1"
    assert resume(*short)[::2] == resume(*short)[::2] == (0, [0, 0.1])
    assert resume("time.save=[]", "time.end=0.2", "time.step=0.1")[::2] == (0, [0, 0.1, 0.2])
    for setting, message in (("problem.source=1", "another [problem]"), ("time.end=0.1", "beyond")):
        status, error, times = resume(setting)
        assert (status, times) == (2, [0, 0.1, 0.2])
        assert message in error
