"""What the launcher's variables say, and which launcher goes with the MPI in use."""

import os
import sys

import pytest

from pcdg.base import environment
from pcdg.parallel import launcher
from pcdg.parallel.start import library_name, mpi

BATCH = {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "4", "SLURM_PROCID": "0"}
SRUN = BATCH | {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "3"}
SHELL = SRUN | {"SLURM_PROCID": "0", "SLURM_PTY_PORT": "1", "SLURM_TASK_PID": "20"}


@pytest.fixture
def processes(monkeypatch, tmp_path):
    """A process table with a shell on a terminal, a task without one, a batch script, and us."""
    for pid, name, terminal, command in (
        ("20", "bash", 34817, "bash\0"),
        ("21", "my (own) task", 0, "sh\0task.sh\0"),
        ("22", "bash", 0, "bash\0/var/spool/job00007/slurm_script\0"),
        ("24", "python", 34817, "python\0"),
        ("self", "python", 34817, "python\0"),
    ):
        (tmp_path / pid).mkdir()
        (tmp_path / pid / "stat").write_text(f"{pid} ({name}) S 9 {pid} 8 {terminal} -1 4194304")
        (tmp_path / pid / "cmdline").write_text(command)
    monkeypatch.setattr(environment, "_PROCESSES", tmp_path)
    monkeypatch.setattr(os, "getpid", lambda: 24)


@pytest.mark.parametrize(
    ("variables", "rank_and_size"),
    [
        pytest.param({}, None, id="plain"),
        pytest.param(BATCH, None, id="plain in a batch script"),
        pytest.param(SHELL, None, id="plain in srun --pty"),
        pytest.param(SHELL | {"SLURM_TASK_PID": "21"}, (0, 4), id="srun in that shell"),
        pytest.param(SHELL | {"SLURM_PROCID": "1"}, (1, 4), id="a task beside that shell"),
        pytest.param(SHELL | {"SLURM_TASK_PID": "22"}, None, id="plain in a job from that shell"),
        pytest.param(SHELL | {"SLURM_TASK_PID": "23"}, None, id="in a container in that shell"),
        pytest.param(SRUN, (3, 4), id="srun"),
        pytest.param({"PMI_RANK": "1", "PMI_SIZE": "2"}, (1, 2), id="MPICH"),
        pytest.param(
            SRUN | {"OMPI_COMM_WORLD_RANK": "9", "OMPI_COMM_WORLD_SIZE": "64"},
            (9, 64),
            id="mpirun in an allocation",
        ),
        pytest.param({"PMI_RANK": "", "PMI_SIZE": "many"}, None, id="garbage"),
    ],
)
@pytest.mark.usefixtures("processes")
def test_launch_is_recognised_and_h5py_is_told(monkeypatch, variables, rank_and_size):
    monkeypatch.setattr(os, "environ", dict(variables))
    launched = environment.launch()
    assert (launched and (launched.rank, launched.size)) == rank_and_size
    environment.prepare()
    assert ("H5PY_ALWAYS_USE_MPI" in os.environ) == (rank_and_size is not None)


@pytest.mark.usefixtures("processes")
def test_python_as_the_task_on_a_terminal_is_alone_only_as_a_prompt(monkeypatch):
    monkeypatch.setattr(os, "environ", SHELL | {"SLURM_TASK_PID": "24"})
    monkeypatch.delattr(sys, "ps1", raising=False)
    assert environment.launch() == ("srun", 0, 4)
    monkeypatch.setattr(sys, "ps1", ">>> ", raising=False)
    assert environment.launch() is None


def test_the_launcher_that_is_found_starts_one_job(launch):
    code = "from pcdg.parallel.start import mpi; assert mpi().COMM_WORLD.size == 3"
    done = launch(3, "-c", code, needs_petsc=False)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("version", "open_mpi"),
    [("mpiexec (OpenRTE) 4.1.4", True), ("mpirun (Open MPI) 5.0.7", True), ("HYDRA build", False)],
)
def test_a_launcher_fits_only_its_own_family(tmp_path, version, open_mpi):
    program = tmp_path / "mpiexec"
    program.write_text(f"#!/bin/sh\necho '{version}'\n")
    program.chmod(0o755)
    assert launcher.fits(str(program)) == (open_mpi == ("Open MPI" in library_name(mpi())))


@pytest.mark.parametrize(("quota", "cores"), [("max 100000", 3), ("150000 100000", 2)])
def test_cores_are_physical_and_within_the_containers_quota(monkeypatch, tmp_path, quota, cores):
    for cpu in range(8):
        topology = tmp_path / f"cpu{cpu}" / "topology"
        topology.mkdir(parents=True)
        (topology / "thread_siblings_list").write_text(f"{cpu % 4},{cpu % 4 + 4}\n")
    (tmp_path / "cpu.max").write_text(quota)
    monkeypatch.setattr(launcher, "_CPUS", tmp_path)
    monkeypatch.setattr(launcher, "_CPU_QUOTA", tmp_path / "cpu.max")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1, 2, 4, 5}, raising=False)
    assert launcher.usable_cores() == cores
