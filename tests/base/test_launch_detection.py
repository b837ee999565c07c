"""What the launcher's variables say, and which launcher goes with the MPI in use."""

import os

import pytest

from pcdg.base import environment
from pcdg.parallel import launcher
from pcdg.parallel.start import library_name, mpi

BATCH = {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "4", "SLURM_PROCID": "0"}
SRUN = BATCH | {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "3"}


@pytest.mark.parametrize(
    ("variables", "rank_and_size"),
    [
        pytest.param({}, None, id="plain"),
        pytest.param(BATCH, None, id="plain in a batch script"),
        pytest.param(SRUN | {"SLURM_PTY_PORT": "1"}, None, id="plain in srun --pty"),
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
def test_launch_is_recognised_and_h5py_is_told(monkeypatch, variables, rank_and_size):
    monkeypatch.setattr(os, "environ", dict(variables))
    launched = environment.launch()
    assert (launched and (launched.rank, launched.size)) == rank_and_size
    environment.prepare()
    assert ("H5PY_ALWAYS_USE_MPI" in os.environ) == (rank_and_size is not None)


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
