"""`pcdg doctor` on this machine's stack, and on stacks with a part broken or missing."""

import json
import shutil
from importlib.machinery import EXTENSION_SUFFIXES

import numpy as np
import pytest

from pcdg.files.storage.hdf5 import is_parallel
from pcdg.parallel.linkage import linked_mpi
from pcdg.parallel.start import mpi
from pcdg.solver.eigen.loading import load_slepc
from pcdg.solver.petsc import debian
from pcdg.solver.petsc.loading import load_petsc

DOCTOR = ("-m", "pcdg", "doctor")
# An extension module that is linked to no MPI.
SERIAL_EXTENSION = np.random.mtrand.__file__


def petsc_with(scalar, extension):
    return {
        "petsc4py/__init__.py": "def init(args): raise SystemExit('a bad PETSc was started')",
        "petsc4py/lib.py": (
            "import types\n"
            "def ImportPETSc():\n"
            f"    return types.SimpleNamespace(ScalarType={scalar!r}, __file__={extension!r})"
        ),
    }


def h5py_with(parallel, extension):
    return {
        "h5py/__init__.py": (
            "from types import SimpleNamespace as N\n"
            f"h5p, version = N(__file__={extension!r}), N(version='3', hdf5_version='1')\n"
            f"def get_config(): return N(mpi={parallel})"
        )
    }


@pytest.fixture
def doctor(launch, tmp_path):
    """The report, where the given files stand in for installed packages."""

    def run(files, ranks=None):
        for name, source in files.items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_text(source)
        done = launch(ranks, *DOCTOR, "--json", env={"PYTHONPATH": tmp_path}, needs_petsc=False)
        assert "Traceback" not in done.stderr
        report = json.loads(done.stdout)
        assert done.returncode == (0 if report["ok"] else 1)
        return report

    return run


@pytest.fixture
def another_mpi(tmp_path):
    """A library with MPI's symbols that is not the one in use: a copy of it."""
    return str(shutil.copy(linked_mpi(mpi()), tmp_path / "libother.so"))


def test_this_stack_is_sound(doctor):
    report = doctor({})
    assert report["ok"]
    assert report["launcher"]["path"]
    assert report["hdf5"]["parallel"] == is_parallel()
    assert (report["petsc"]["version"] is None) == (load_petsc() is None)
    assert (report["slepc"]["version"] is None) == (load_slepc() is None)


def test_several_ranks_print_one_report(launch):
    done = launch(2, *DOCTOR)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("; 2 ranks") == done.stdout.count("No problems found") == 1


@pytest.mark.parametrize(
    ("files", "words"),
    [
        (petsc_with("complex128", ""), "built for complex128 numbers"),
        (petsc_with("float32", ""), "built for float32 numbers"),
        (petsc_with("float64", SERIAL_EXTENSION), "PETSc was built without MPI"),
        ({"petsc4py/__init__.py": "raise ValueError('numpy.dtype size changed')"}, "another NumPy"),
        ({"petsc4py/__init__.py": "raise ImportError('libpetsc.so')"}, "Check PETSC_DIR"),
    ],
)
def test_an_unusable_petsc_is_refused_before_it_starts(doctor, files, words):
    assert words in doctor(files)["petsc"]["problem"]


def test_libraries_of_another_mpi_are_not_used(doctor, another_mpi):
    report = doctor(petsc_with("float64", another_mpi) | h5py_with(True, another_mpi))
    assert "libother.so, but mpi4py uses" in report["petsc"]["problem"]
    assert "libother.so, but mpi4py uses" in report["hdf5"]["notice"]
    assert not report["hdf5"]["parallel"]


def test_serial_h5py_is_only_a_notice(doctor):
    report = doctor(h5py_with(False, SERIAL_EXTENSION))
    assert report["ok"]
    assert "one after another" in report["hdf5"]["notice"]


def test_the_rest_is_reported_without_mpi(doctor):
    report = doctor({"mpi4py/__init__.py": "raise ImportError('no libmpi')"})
    assert "no libmpi" in report["mpi"]["problem"]
    assert report["kernels"]["cache"]


def test_a_problem_on_another_rank_is_reported(doctor):
    files = h5py_with(False, SERIAL_EXTENSION)
    files["h5py/__init__.py"] += (
        "\nfrom mpi4py import MPI\nif MPI.COMM_WORLD.rank: raise ImportError('no libhdf5')"
    )
    problem = doctor(files, ranks=2)["hdf5"]["problem"]
    assert problem.startswith("on rank 1")
    assert "no libhdf5" in problem


def test_debians_newest_real_petsc_is_chosen(monkeypatch, tmp_path):
    monkeypatch.setattr(debian, "BUILDS", tmp_path)
    assert debian.real_petsc4py_folder() is None
    packages = "lib/python3/dist-packages"
    for build in ("3.9/a-real", "3.18/a-real", "3.22/a-complex", "64-3.22/a-real"):
        folder = tmp_path / f"petsc{build}" / packages / "petsc4py" / "lib"
        folder.mkdir(parents=True)
        (folder / f"PETSc{EXTENSION_SUFFIXES[0]}").touch()
    assert debian.real_petsc4py_folder() == tmp_path / "petsc3.18/a-real" / packages
