"""Starting MPI on sound and broken stacks, and failures that must end the whole job."""

import pytest

START = """
from pcdg import InputError
from pcdg.parallel import start
start._PATIENCE_SECONDS = {patience}
world = start.mpi().COMM_WORLD
"""
IMPATIENT, PATIENT = START.format(patience=0.2), START.format(patience=60)
MPICH_WITHOUT_PMIX = """
def Is_initialized(): return False
def Get_library_version(): return "MPICH Version:\\t5.0.2\\nMPICH configure: --with-device=ch4"
def Init_thread(level): raise SystemExit("crashed in MPI_Init")
"""
# What a library does under a launcher that it does not understand.
EACH_ALONE = """
class COMM_WORLD: size, rank = 1, 0
def Is_initialized(): return True
def Is_finalized(): return False
def Get_library_version(): return "Open MPI v4.1.4, package: Debian"
"""


@pytest.fixture
def with_mpi(launch, tmp_path):
    """Start MPI where mpi4py.MPI has the given source."""

    def run(source, **variables):
        package = tmp_path / "mpi4py"
        package.mkdir(exist_ok=True)
        (package / "__init__.py").write_text("class rc: initialize, finalize = True, None")
        (package / "MPI.py").write_text(source)
        return launch(None, "-c", IMPATIENT, env={"PYTHONPATH": tmp_path, **variables})

    return run


@pytest.mark.parametrize("error", ["RuntimeError('cannot load')", "ImportError('libmpi.so.40')"])
def test_a_missing_library_names_the_remedy(with_mpi, error):
    done = with_mpi(f"raise {error}")
    assert "PcdgError: MPI cannot be loaded" in done.stderr
    assert "pip install mpi4py mpich" in done.stderr


@pytest.mark.parametrize(
    ("source", "rank", "others", "remedy"),
    [
        (EACH_ALONE, "PMI_RANK", {"PMI_SIZE": 4}, "pcdg doctor"),
        (EACH_ALONE, "SLURM_PROCID", {"SLURM_STEP_NUM_TASKS": 4}, "--mpi=pmix"),
        (
            MPICH_WITHOUT_PMIX,
            "OMPI_COMM_WORLD_RANK",
            {"OMPI_COMM_WORLD_SIZE": 4, "PMIX_RANK": 0},
            "is MPICH 5.0.2. Use the launcher",
        ),
    ],
    ids=["mpiexec", "srun", "mpirun"],
)
def test_a_foreign_launcher_is_refused_by_the_first_process(with_mpi, source, rank, others, remedy):
    first, second = (with_mpi(source, **{rank: number}, **others) for number in (0, 1))
    assert first.returncode == second.returncode == 1
    assert remedy in first.stderr
    assert second.stderr == ""


def test_independent_tasks_may_be_asked_for(with_mpi):
    done = with_mpi(EACH_ALONE, SLURM_PROCID=2, SLURM_STEP_NUM_TASKS=4, PCDG_INDEPENDENT_TASKS=1)
    assert (done.returncode, done.stderr) == (0, "")


def test_a_step_of_srun_without_mpi_is_one_rank_or_is_refused(launch):
    step = {"SLURM_JOBID": 7, "SLURM_STEP_ID": 0, "SLURM_NODELIST": "node", "SLURM_PROCID": 0}
    code = f"{IMPATIENT}\nimport os\nprint(world.size, os.environ['SLURM_NODELIST'])"
    step["SLURM_PTY_PORT"] = 1  # inherited from the shell of salloc
    one, four = (launch(None, "-c", code, env=step | {"SLURM_STEP_NUM_TASKS": n}) for n in (1, 4))
    assert one.stdout == "1 node\n", one.stderr
    assert four.returncode == 1
    assert "--mpi=pmix" in four.stderr


def test_a_quick_start_leaves_no_settings_and_no_files(launch, tmp_path):
    code = f"import os, pcdg\nbefore = dict(os.environ)\n{PATIENT}\nassert os.environ == before"
    unset = dict.fromkeys(["OMPI_MCA_pml", "OMPI_MCA_orte_tmpdir_base"])
    done = launch(None, "-c", code, env={"TMPDIR": tmp_path, **unset})
    assert (done.returncode, done.stderr) == (0, "")
    assert not list(tmp_path.glob("pcdg*"))


@pytest.mark.parametrize("error", ["ZeroDivisionError", "InputError", "KeyboardInterrupt"])
def test_an_exception_on_one_rank_ends_the_job(launch, error):
    code = f"{IMPATIENT}\nif world.rank == 1: raise {error}('only ' + 'here')\nworld.recv(source=1)"
    done = launch(2, "-c", code, needs_petsc=False, timeout=60)
    assert done.returncode != 0
    assert "rank 1 of 2 failed" in done.stderr
    assert f"{error}: only here" in done.stderr


def test_an_input_error_on_all_ranks_is_printed_once(launch):
    done = launch(3, "-c", f"{PATIENT}\nraise InputError('bad ' + 'key')", needs_petsc=False)
    assert done.returncode != 0
    assert done.stderr.count("bad key") == 1
    assert "abort" not in done.stderr.lower().replace("has been aborted", "")
