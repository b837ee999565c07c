"""Fixtures for all tests, and what keeps the ranks of an MPI run of pytest in step."""

import collections
import contextlib
import functools
import itertools
import logging
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from pcdg.base import environment
from pcdg.parallel.launcher import launch_command
from pcdg.parallel.start import mpi
from pcdg.solver.petsc.loading import load_petsc

TESTS = Path(__file__).resolve().parent
NO_PETSC = "several ranks need PETSc"
# What a launcher, or a test that has started MPI, leaves in the environment.
LEFT_BY_MPI = ("OMPI_", "PMI", "PRTE_", "HYDRA_", "MPI_LOCAL", "SLURM_STEP", "H5PY_ALWAYS")
# Tests run side by side on few cores: ranks must not be pinned, nor spin while they wait.
SHARING_CORES = {
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_pml": "ob1",
}
# How long a rank whose test has failed waits for the others to finish that test.
PATIENCE_SECONDS = 20

# No deadline: a first example may compile kernels.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _log_level():
    """A command that runs in this process sets the level for good."""
    log = logging.getLogger("pcdg")
    level = log.level
    yield
    log.setLevel(level)


@pytest.fixture(scope="session")
def launch():
    """launch(n_ranks, *python_args, cwd=None, env=None, timeout=120) -> CompletedProcess.

    Runs Python under MPI, or with no launcher if n_ranks is None. `env` is added to a clean
    environment; None removes a variable. On several ranks the test is skipped where there is no
    PETSc, unless needs_petsc=False.
    """

    def run(n_ranks, *python_args, cwd=None, env=None, timeout=120, needs_petsc=True):
        if needs_petsc and (n_ranks or 1) > 1 and load_petsc() is None:
            pytest.skip(NO_PETSC)
        command = [] if n_ranks is None else launch_command(n_ranks)
        command += [sys.executable, *map(str, python_args)]
        # Two mpiruns that share a session folder may remove it under each other.
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as session:
            given = {"OMPI_MCA_orte_tmpdir_base": session, **(env or {})}
            return _run(command, cwd, _clean_environment(given), timeout)

    return run


def _clean_environment(given):
    kept = {name: value for name, value in os.environ.items() if not name.startswith(LEFT_BY_MPI)}
    kept["PYTHONPATH"] = os.pathsep.join(filter(None, [str(TESTS), kept.get("PYTHONPATH")]))
    merged = kept | SHARING_CORES | given
    return {name: str(value) for name, value in merged.items() if value is not None}


def _run(command, cwd, env, timeout):
    with subprocess.Popen(
        command,
        cwd=cwd,
        env=env,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            output, errors = process.communicate(timeout=timeout)
        except BaseException:
            print(*_stop(process), sep="\n")
            raise
    return subprocess.CompletedProcess(command, process.returncode, output, errors)


def _stop(process):
    """End the process group, gently first: only the launcher can reach the ranks' own groups."""
    for number in (signal.SIGTERM, signal.SIGKILL):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, number)
        with contextlib.suppress(subprocess.TimeoutExpired):
            return process.communicate(timeout=5)
    return ()


@pytest.fixture
def shared_tmp():
    """One empty folder, the same on all ranks."""
    world = mpi().COMM_WORLD
    folder = Path(world.bcast(tempfile.mkdtemp(prefix="pcdg-test-") if world.rank == 0 else None))
    yield folder
    _wait_for_all_ranks()
    if world.rank == 0:
        shutil.rmtree(folder, ignore_errors=True)


@pytest.fixture(scope="session")
def public_meshes():
    """The folder of public meshes, which are not part of the project."""
    folder = Path(os.environ.get("PCDG_MESHES") or TESTS.parents[1] / "shared" / "meshes")
    if not folder.is_dir():
        pytest.skip("no public meshes: set PCDG_MESHES to their folder")
    return folder


_failures = []


@functools.cache
def _ranks():
    """A communicator of the ranks that run pytest together, or None if it runs alone."""
    launched = environment.launch()
    return mpi().COMM_WORLD.Dup() if launched and launched.size > 1 else None


def _wait_for_all_ranks():
    """A test that fails on one rank may leave the others in a collective call: end them."""
    if _ranks() is None:
        return
    arrived = _ranks().Ibarrier()
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not arrived.Test():
        if _failures and time.monotonic() > deadline:
            os.write(_real_stderr, f"\nrank {_ranks().rank}: {_failures[0]}\n".encode())
            _ranks().Abort(1)
        time.sleep(0.001)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Leave most cases of sweeps, and of repeats on ranks, to the long checks."""
    tests = collections.defaultdict(list)
    for item in items:
        if hasattr(item, "callspec") and not item.get_closest_marker("long"):
            tests[item.function, item.callspec.params.get("_") == "ranks"].append(item)
    for (_, is_repeat), cases in tests.items():
        if is_repeat:
            kept = [] if cases[0].get_closest_marker("long_on_ranks") else cases[:1]
        elif sweep := cases[0].get_closest_marker("sweep"):
            kept = _covering(cases, *sweep.args)
        elif slow := cases[0].get_closest_marker("long_cases"):
            kept = [case for case in cases if case.callspec.id not in slow.args]
        else:
            continue
        for case in (case for case in cases if case not in kept):
            case.add_marker(pytest.mark.long)


def _covering(cases, together=1):
    """Few cases, in which each value of a parameter occurs; or each pair, with together=2."""

    def shown(case):
        values = [(name, id(value)) for name, value in case.callspec.params.items()]
        return set(itertools.combinations(values, together))

    kept, missing = [], set().union(*map(shown, cases))
    while missing:
        kept.append(max(cases, key=lambda case: len(shown(case) & missing)))
        missing -= shown(kept[-1])
    return kept


def pytest_sessionstart():
    global _real_stderr
    # Nothing is being captured at this moment.
    _real_stderr = os.dup(2)
    _ranks()


def pytest_runtest_setup():
    if _ranks() is not None and load_petsc() is None:
        pytest.skip(NO_PETSC)


def pytest_runtest_logreport(report):
    if report.failed:
        _failures.append(f"{report.nodeid} failed\n{report.longreprtext}")


def pytest_runtest_logfinish():
    _wait_for_all_ranks()
    _failures.clear()
