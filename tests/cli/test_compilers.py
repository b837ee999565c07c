"""The processes that compile side by side: each job is done once, and none is lost."""

import logging
from contextlib import nullcontext
from types import SimpleNamespace

import pytest

import pcdg
from pcdg.case.read import read_case
from pcdg.cli import compilers, warmup


@pytest.fixture
def done_here(monkeypatch):
    """The jobs that this process does. Other processes do theirs in earnest."""
    jobs = []
    monkeypatch.setattr(compilers, "do", jobs.append)
    return jobs


def test_a_job_that_fails_elsewhere_is_done_again_here(done_here, monkeypatch):
    monkeypatch.setenv("PCDG_COMPILERS", "2")
    monkeypatch.setattr(compilers, "all_jobs", lambda: [("solver", 2, 2), ("no such stage",)])
    compilers.compile_kernels()
    assert done_here == [("no such stage",)]


@pytest.mark.parametrize(
    "variables",
    [{"PCDG_COMPILERS": "1"}, {"PCDG_COMPILERS": "4", "PMI_RANK": "0", "PMI_SIZE": "1"}],
)
def test_one_core_or_a_rank_does_all_jobs_itself(variables, done_here, monkeypatch):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    compilers.compile_kernels()
    assert done_here == warmup.all_jobs()


def test_a_job_that_is_taken_is_left_alone(done_here, tmp_path):
    (tmp_path / "1").mkdir()
    compilers._work(tmp_path, ["a", "b", "c"])
    assert done_here == ["a", "c"]
    assert sorted(path.parent.name for path in tmp_path.glob("*/done")) == ["0", "2"]


def test_no_process_or_folder_outlives_a_run_that_fails():
    with pytest.raises(KeyError), compilers._workers([("results", 2)], 1) as (folder, workers):
        raise KeyError
    assert workers[0].returncode is not None and not folder.exists()


@pytest.mark.parametrize("dim", [2, 3])
def test_the_later_stages_run_by_themselves(dim):
    """Only other processes run them, where a failure would cost time without a word."""
    jobs = warmup.later_stages(read_case({"mesh": {"cells": [2] * dim}, "problem": {"exact": 1}}))
    assert jobs == [("solver", dim, 2), ("results", dim)]
    for job in jobs:
        warmup.do(job)


def test_only_a_first_run_starts_processes(monkeypatch):
    pcdg.solve(mesh={"cells": [2, 2]}, problem={"exact": "x"})
    started, workers = [], compilers._workers
    monkeypatch.setenv("PCDG_COMPILERS", "2")
    monkeypatch.setattr(
        compilers, "_workers", lambda jobs, n: started.append(n) or workers(jobs, 0)
    )
    with compilers.compiling_ahead(read_case()):
        assert started == []
    monkeypatch.setattr(compilers, "is_cached", lambda _: False)
    with compilers.compiling_ahead(read_case()):
        assert started == [1]


@pytest.mark.parametrize("text", ["0", "many", "-1"])
def test_a_bad_number_of_processes_is_refused(text, monkeypatch):
    monkeypatch.setenv("PCDG_COMPILERS", text)
    with pytest.raises(pcdg.InputError, match="PCDG_COMPILERS must be a positive whole number"):
        compilers.compile_kernels()


@pytest.mark.parametrize("count", ["1", "2"])
def test_a_full_cache_shows_no_progress(count, monkeypatch, caplog):
    warmup.do(("solver", 2, 2))
    monkeypatch.setenv("PCDG_COMPILERS", count)
    monkeypatch.setattr(compilers, "all_jobs", lambda: [("solver", 2, 2)] * 3)
    monkeypatch.setattr(compilers, "progress", lambda _: nullcontext(pytest.fail))
    monkeypatch.setattr(logging.getLogger("pcdg"), "handlers", [caplog.handler])
    with caplog.at_level(logging.INFO, "pcdg"):
        compilers.compile_kernels()
    assert caplog.messages == []


def test_progress_shows_when_a_job_that_compiled_is_done(tmp_path, monkeypatch):
    def steps():
        """What a worker does between two looks: compile or not, and finish a job or not."""
        for k, (compiles, finishes) in enumerate([(1, 0), (1, 1), (0, 1), (0, 0), (1, 0), (1, 0)]):
            with (tmp_path / "1.log").open("a") as log:
                log.write("line" * compiles)
            if finishes:
                (tmp_path / str(k)).mkdir()
                (tmp_path / str(k) / "done").touch()
            yield None
        yield 0

    shown = []
    monkeypatch.setattr(compilers, "_SECONDS_BETWEEN_LOOKS", 0)
    monkeypatch.setattr(compilers, "progress", lambda _: nullcontext(shown.append))
    compilers._wait(tmp_path, [SimpleNamespace(poll=steps().__next__)], 4)
    assert shown == [0.25, 0.5]
